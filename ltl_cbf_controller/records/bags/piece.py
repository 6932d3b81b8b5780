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
from urllib.parse import quote

from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.records.bags import paths, salvage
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
            with self._open() as reader:
                self.start, self.end = reader.metadata.start_time, reader.metadata.end_time
                for link in reader.connections:
                    if link.msgcount:
                        self.counts[absolute(link.topic)] += link.msgcount
                        self.types[absolute(link.topic)] = link.msgtype
        except Exception as error:  # a damaged file surfaces as the error of any of five decoders
            cause = next(iter(self.flaws), f"{self.name} is unreadable ({error})")
            raise RecordError(f"{cause}, and nothing of it is read") from error

    def read(self, wanted: Collection[str], flaws: Flaws) -> Iterator[Entry]:
        """Damage on the way is added to `flaws`."""
        decode, counted = messages.typestore().deserialize_cdr, 0
        try:
            for link, arrival, data in self._raw(wanted):
                topic, counted = absolute(link.topic), counted + 1
                try:
                    plain = salvage.unpack_message(data) if data[:4] == paths.ZSTD else data
                    message = decode(plain, link.msgtype)
                except Exception:
                    flaws[f"{self.name} has damaged messages on {topic}"] = Weight.HOLE
                    continue
                yield topic, arrival, message
        except Exception as error:
            flaws[f"{self.name} is damaged, and read only in part ({error})"] = Weight.HOLE
            return
        if counted < sum(self.counts[topic] for topic in wanted):
            flaws[f"{self.name} has fewer messages than its index counts"] = Weight.HOLE

    def _raw(self, wanted: Collection[str]) -> Iterator[tuple[Any, int, bytes]]:
        with self._open() as reader:
            links = [link for link in reader.connections if absolute(link.topic) in wanted]
            # Without an index, `messages` gives up at the first that is out of order.
            unindexed = isinstance(reader, McapReader) and not reader.chunks
            if links:
                yield from reader.messages_scan(links) if unindexed else reader.messages(links)

    def _open(self) -> closing[Any]:
        reader: McapReader | Sqlite3Reader
        if paths.head(self._file).startswith(paths.MCAP):
            reader = McapReader(self._file)
        else:
            reader = Sqlite3Reader(Path(quote(bytes(self._file.resolve()))))  # it goes in a URI
        reader.open()
        return closing(reader)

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
