"""One data file of a recording. Its content says what it is, whatever its name or the metadata."""

from __future__ import annotations

import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import closing
from functools import cached_property
from pathlib import Path
from typing import Any

from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.records.bags import paths, salvage
from ltl_cbf_controller.records.bags.storage import open_storage
from ltl_cbf_controller.records.streams.flaws import Flaws, Weight
from ltl_cbf_controller.wire import messages

Entry = tuple[str, int, Any]  # topic, arrival in nanoseconds, and message


def absolute(topic: str) -> str:
    return "/" + topic.lstrip("/")


class Piece:
    """Raises RecordError if nothing of the file can be read."""

    def __init__(self, path: Path) -> None:
        self.name = path.name
        self.flaws: Flaws = {}
        self.counts: Counter[str] = Counter()
        self.types: dict[str, str] = {}
        self._file = path  # or the readable copy of it
        try:
            self._prepare(path)
            with closing(open_storage(self._file)) as storage:
                self.start, self.end = storage.span()
                self._topics = {topic.id: topic for topic in storage.topics() if topic.messages}
        except Exception as error:  # a damaged file surfaces as the error of any of five decoders
            cause = next(iter(self.flaws), f"{self.name} is unreadable ({error})")
            raise RecordError(f"{cause}, and nothing of it is read") from error
        for topic in self._topics.values():
            self.counts[absolute(topic.name)] += topic.messages
            self.types[absolute(topic.name)] = topic.kind

    def read(self, wanted: Collection[str], flaws: Flaws) -> Iterator[Entry]:
        """Damage on the way is added to `flaws`."""
        counted = 0
        try:
            for topic, kind, arrival, data in self._raw(wanted):
                counted += 1
                if (message := _decode(data, kind)) is None:
                    flaws[f"{self.name} has damaged messages on {topic}"] = Weight.HOLE
                else:
                    yield topic, arrival, message
        except Exception as error:
            flaws[f"{self.name} is damaged, and read only in part ({error})"] = Weight.HOLE
            return
        if counted < sum(self.counts[topic] for topic in wanted):
            flaws[f"{self.name} has fewer messages than its index counts"] = Weight.HOLE

    def _raw(self, wanted: Collection[str]) -> Iterator[tuple[str, str, int, bytes]]:
        names = {key: absolute(topic.name) for key, topic in self._topics.items()}
        if ids := [key for key, name in names.items() if name in wanted]:
            with closing(open_storage(self._file)) as storage:
                for key, arrival, data in storage.read(ids):
                    yield names[key], self._topics[key].kind, arrival, data

    def _prepare(self, path: Path) -> None:
        cut_short = f"{self.name} is cut short"
        if paths.unpacker(paths.head(path)):
            self._file = self._scratch / "unpacked"
            with self._file.open("wb") as target:
                if not salvage.unpack(path, target):
                    self.flaws[cut_short] = Weight.HOLE
        start = paths.head(self._file)
        if start.startswith(paths.MCAP):
            if not salvage.is_closed_mcap(self._file):
                source, self._file = self._file, self._scratch / "closed"
                only_index = salvage.close_mcap(source, self._file)
                self.flaws[cut_short] = Weight.DOUBT if only_index else Weight.HOLE
        elif start.startswith(paths.SQLITE):
            self._apply_journal(path)
            if not salvage.is_whole_database(self._file):
                self.flaws[cut_short] = Weight.HOLE
                source, self._file = self._file, self._scratch / "rebuilt"
                salvage.rebuild_database(source, self._file)
        else:
            if any(magic.startswith(start) for magic in (paths.MCAP, paths.SQLITE, paths.ZSTD)):
                self.flaws[cut_short] = Weight.HOLE
            raise ValueError("it is neither MCAP nor sqlite3")

    def _apply_journal(self, path: Path) -> None:
        for kind in salvage.JOURNALS:
            for place in (path, path.resolve()):
                journal = place.with_name(paths.unpacked_name(place.name) + kind)
                if journal.is_file() and journal.stat().st_size:
                    source, self._file = self._file, self._scratch / "applied"
                    if not salvage.apply_journal(source, journal, self._file):
                        self.flaws[f"{journal.name} is cut short or damaged"] = Weight.HOLE
                    return

    @cached_property
    def _scratch(self) -> Path:
        folder = tempfile.mkdtemp(prefix="ltl_cbf_")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)


def _decode(data: bytes, kind: str) -> Any:
    try:
        plain = salvage.unpack_message(data) if data[:4] == paths.ZSTD else data
        return messages.decode(plain, kind)
    except Exception:  # it is not packed after all, or not even bytes
        return None
