"""All the pieces of a recording. Each is read, or named among the flaws.

The files are the truth. metadata.yaml, which a killed recorder never writes and which goes stale
when files are moved, only tells what is missing.
"""

from __future__ import annotations

import heapq
import itertools
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath

import yaml

from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.records.bags import paths
from ltl_cbf_controller.records.bags.paths import METADATA, series, unpacked_name
from ltl_cbf_controller.records.bags.piece import Entry, Piece, absolute
from ltl_cbf_controller.records.bags.salvage import JOURNALS
from ltl_cbf_controller.records.streams.flaws import Flaws, Weight
from ltl_cbf_controller.wire import messages
from ltl_cbf_controller.wire.transforms import SECOND

SEAM = SECOND // 2  # by which neighbouring pieces may overlap
NAMES_SHOWN = 5


@dataclass
class _Listing:
    """What metadata.yaml says."""

    names: list[str] = field(default_factory=list)  # as unpacked
    counts: Counter[str] = field(default_factory=Counter)
    start: int = 0
    end: int = 0


class Recording:
    """Times are nanoseconds on the recorder's clock."""

    def __init__(self, path: Path) -> None:
        self.flaws: Flaws = {}
        self._pieces: list[Piece] = []
        self._listing = _Listing()
        place = paths.bag_path(path)
        try:
            if place.is_dir():
                self._gather(place)
            else:
                self._take([place])
                with suppress(PermissionError):  # a folder may be entered but not listed
                    self._name_neighbours(place)
        except OSError as error:
            raise RecordError(f"{path}: cannot read this bag: {error.strerror}") from error
        if not self._pieces and any(weight >= Weight.HOLE for weight in self.flaws.values()):
            raise RecordError(f"{path}: cannot read this bag: {'; '.join(self.flaws)}")
        self.types = {topic: kind for piece in self._pieces for topic, kind in piece.types.items()}
        self.start = min((piece.start for piece in self._pieces), default=0)
        self.duration = max((piece.end for piece in self._pieces), default=0) - self.start

    def read(self, wanted: Collection[str]) -> Iterator[Entry]:
        """In the order of arrival."""
        found = sum((piece.counts for piece in self._pieces), Counter[str]())
        for topic in wanted:
            if found[topic] < (due := self._listing.counts[topic]):
                text = f"{METADATA} counts {due} messages on {topic}, and {found[topic]} are there"
                self.flaws[text] = Weight.HOLE
        chains = (
            itertools.chain.from_iterable([piece.read(wanted, self.flaws) for piece in pieces])
            for pieces in self._series()
        )
        return heapq.merge(*chains, key=lambda entry: entry[1])

    def _series(self) -> list[list[Piece]]:
        ordered = sorted(self._pieces, key=lambda piece: series(piece.name))
        groups = itertools.groupby(ordered, key=lambda piece: series(piece.name)[0])
        return sorted((list(group) for _, group in groups), key=lambda group: group[0].start)

    def _gather(self, folder: Path) -> None:
        self._listing = self._read_listing(folder)
        listed = self._listing.names
        files = sorted(
            {*paths.pieces_in(folder), *filter(Path.is_file, map(folder.joinpath, listed))}
        )
        if not files and not listed:
            raise RecordError(f"{folder} has no {METADATA} and no .mcap or .db3 file")
        twins: dict[str, list[Path]] = {}
        for file in sorted(
            files, key=lambda file: (not self._is_listed(file.name), file.name[0] == ".")
        ):
            twins.setdefault(unpacked_name(file.name), []).append(file)
        for group in twins.values():
            self._take(group)
        self._name_missing(twins)
        self._name_skipped_numbers(twins, folder)
        self._name_strays(twins, folder)
        for journal in sorted(file for kind in JOURNALS for file in folder.glob(f"[!.]*{kind}")):
            if journal.name.rpartition("-")[0] not in twins and journal.stat().st_size:
                text = f"{journal.name} is not read: no database has its name"
                self.flaws[text] = Weight.HOLE
        for pieces in self._series():
            for before, piece in itertools.pairwise(pieces):
                if piece.start < before.end - SEAM and _shares_poses(before, piece):
                    text = f"{piece.name} begins before {before.name} ends: the clock went back"
                    self.flaws[text] = Weight.HOLE

    def _read_listing(self, folder: Path) -> _Listing:
        if not (folder / METADATA).exists():
            return _Listing()
        listing = _Listing()
        try:
            fields = yaml.safe_load((folder / METADATA).read_bytes())["rosbag2_bagfile_information"]
            names = (PureWindowsPath(name).name for name in fields["relative_file_paths"])
            listing.names = list(dict.fromkeys(map(unpacked_name, names)))
            listing.start = int(fields["starting_time"]["nanoseconds_since_epoch"])
            listing.end = listing.start + int(fields["duration"]["nanoseconds"])
            for topic in fields["topics_with_message_count"]:
                name = absolute(topic["topic_metadata"]["name"])
                listing.counts[name] += int(topic["message_count"])
        except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError, AttributeError):
            self.flaws[f"{METADATA} is damaged, and is passed over"] = Weight.NOTE
        return listing

    def _take(self, twins: list[Path]) -> None:
        """Playing a bag, or a kill while packing it, leaves a piece both packed and unpacked."""
        opened: list[Piece] = []
        failures: Flaws = {}
        for file in twins:
            try:
                opened.append(Piece(file))
            except RecordError as error:
                failures[str(error)] = Weight.HOLE
        if not opened:
            self.flaws |= failures
            return
        piece = max(opened, key=lambda piece: (piece.counts.total(), not piece.flaws))
        if rival := next((other for other in self._pieces if _are_rivals(other, piece)), None):
            why, weight = "it has other poses for the time of", Weight.HOLE
            if _extent(rival) == _extent(piece):
                why, weight = "it seems a copy of", Weight.DOUBT
            self.flaws[f"{piece.name} is not read: {why} {rival.name}"] = weight
            return
        self.flaws |= piece.flaws
        if piece.counts:
            self._pieces.append(piece)

    def _name_missing(self, present: Collection[str]) -> None:
        listing = self._listing
        missing = [name for name in listing.names if name not in present]
        extra = [piece.name for piece in self._pieces if not self._is_listed(piece.name)]
        within = (p for p in self._pieces if p.start <= listing.end and p.end > listing.start)
        found = sum((piece.counts for piece in within), Counter[str]())
        renamed = len(extra) >= len(missing) and listing.counts and found >= listing.counts
        if missing and not renamed:
            self.flaws[f"{_some(missing)}: listed in {METADATA}, but missing"] = Weight.HOLE
        if extra and listing.names:
            self.flaws[f"{_some(extra)}: read, though not listed in {METADATA}"] = Weight.NOTE

    def _name_skipped_numbers(self, present: Collection[str], folder: Path) -> None:
        listed = self._listing.names
        known = sorted({series(name) for name in (*present, *listed) if series(name)[1] >= 0})
        for stem, group in itertools.groupby(known, key=lambda pair: pair[0]):
            numbers = {number for _, number in group}
            # What the metadata lists is whole by its own account.
            vouched = max((n for own, n in map(series, listed) if own == stem), default=-1)
            skipped = [f"{stem}_{n}" for n in range(vouched + 1, max(numbers)) if n not in numbers]
            is_split = len(numbers) > 1 or stem == folder.resolve().name
            if skipped and (is_split or not listed):  # else it is a name like trial_3
                text = f"{_some(skipped)}: missing, to judge by the numbers of the pieces"
                self.flaws[text] = Weight.HOLE if is_split else Weight.DOUBT

    def _name_strays(self, present: Collection[str], folder: Path) -> None:
        """A folder within may hold another run, or pieces of this one that were moved."""
        known = set(map(series, present))
        for inner in sorted(filter(Path.is_dir, folder.iterdir())):
            with suppress(PermissionError):
                for file in paths.pieces_in(inner):
                    stem, _ = place = series(file.name)
                    is_lacking = place not in known and any(stem == own for own, _ in known)
                    text = f"{file.relative_to(folder)} is not read: it is in another folder"
                    self.flaws[text] = Weight.HOLE if is_lacking else Weight.NOTE

    def _name_neighbours(self, file: Path) -> None:
        """The user chose one file, perhaps without knowing that it is only a piece."""
        own = unpacked_name(file.name)
        names = [unpacked_name(other.name) for other in paths.pieces_in(file.parent)]
        kin = [name for name in names if series(name)[0] == series(own)[0] and series(name)[1] >= 0]
        listed = self._read_listing(file.parent).names
        whole = [*listed, *kin] if own in listed else kin if own in kin else []
        is_split = own in listed or any(series(name)[1] == 0 for name in kin)
        if is_split and (others := [name for name in dict.fromkeys(whole) if name != own]):
            text = f"{_some(others)}: not read; give the folder to read the whole recording"
            self.flaws[text] = Weight.DOUBT

    def _is_listed(self, name: str) -> bool:
        return unpacked_name(name) in self._listing.names


def _extent(piece: Piece) -> tuple[int, int, Counter[str]]:
    return piece.start, piece.end, piece.counts


def _shares_poses(one: Piece, other: Piece) -> bool:
    return any(one.types[t] in messages.POSE_TYPES for t in one.types.keys() & other.types.keys())


def _are_rivals(one: Piece, other: Piece) -> bool:
    """Whether both tell of one robot at one time, and are not numbered to follow each other."""
    (stem, number), (other_stem, other_number) = series(one.name), series(other.name)
    if stem == other_stem and number != other_number and min(number, other_number) >= 0:
        return False
    overlap = min(one.end, other.end) - max(one.start, other.start)
    return _extent(one) == _extent(other) or (overlap > SEAM and _shares_poses(one, other))


def _some(names: list[str]) -> str:
    more = f" and {len(names) - NAMES_SHOWN} more" if len(names) > NAMES_SHOWN else ""
    return ", ".join(names[:NAMES_SHOWN]) + more
