"""What the base must remember to go on after a restart, in an SQLite file."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec import Struct

from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.onboard.base.judge import Bookmark, Cue
from ltl_cbf_controller.onboard.base.link import Link
from ltl_cbf_controller.wire.radio import Fix, plain

State = TypeVar("State")

CUES = -1  # in place of a robot
SCHEMA = """
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = NORMAL;
    CREATE TABLE IF NOT EXISTS states (name TEXT PRIMARY KEY, value BLOB);
    CREATE TABLE IF NOT EXISTS entries (robot INTEGER, t REAL, value BLOB, PRIMARY KEY (robot, t))
        WITHOUT ROWID;
"""

_encode = msgspec.msgpack.Encoder(enc_hook=plain).encode


class Ledger(Struct):
    """A run as of the base's last round. `doubts` and `held` are as in a `Checkpoint`."""

    mission: str
    run: str
    links: list[Link]
    cue: Cue
    mission_time: float = 0.0
    t: float = 0.0
    doubts: list[str] = []
    held: str = ""
    deaf: float = 0.0  # seconds in which no base heard the inputs
    is_closed: bool = False  # the base was shut down, and did not die


class Journal:
    """A Judge's bookmark, and the fixes and cues after it. With no path it is kept in memory.

    Nothing is acknowledged or granted before `commit` has written it.
    """

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        try:
            if path:
                path.parent.mkdir(parents=True, exist_ok=True)
            self._file = sqlite3.connect(path or ":memory:")
            self._file.executescript(SCHEMA)
        except (OSError, sqlite3.Error) as error:
            raise RecordError(f"cannot keep the base's state in {path}: {error}") from None

    def ledger(self) -> Ledger | None:
        return self._state("ledger", Ledger)

    def bookmark(self) -> Bookmark | None:
        return self._state("bookmark", Bookmark)

    def fixes(self, robot: int, after: float) -> list[Fix]:
        return [msgspec.msgpack.decode(value, type=Fix) for value in self._entries(robot, after)]

    def cues(self, after: float) -> list[Cue]:
        return [msgspec.msgpack.decode(value, type=Cue) for value in self._entries(CUES, after)]

    def add(self, robot: int, entries: Iterable[Fix | Cue]) -> None:
        rows = [(robot, entry.t, _encode(entry)) for entry in entries]
        self._file.executemany("REPLACE INTO entries VALUES (?, ?, ?)", rows)

    def mark(self, bookmark: Bookmark) -> None:
        self._put("bookmark", bookmark)
        times = [*enumerate(fix.t for fix in bookmark.fixes), (CUES, bookmark.cue.t)]
        self._file.executemany("DELETE FROM entries WHERE robot = ? AND t <= ?", times)

    def commit(self, ledger: Ledger) -> None:
        self._put("ledger", ledger)
        self._file.commit()

    def clear(self) -> None:
        self._file.execute("DELETE FROM states")
        self._file.execute("DELETE FROM entries")

    def close(self) -> None:
        self._file.close()

    def _put(self, name: str, state: Struct) -> None:
        row = name, _encode(state)
        self._file.execute("REPLACE INTO states VALUES (?, ?)", row)

    def _state(self, name: str, kind: type[State]) -> State | None:
        row = self._file.execute("SELECT value FROM states WHERE name = ?", [name]).fetchone()
        try:
            return row and msgspec.msgpack.decode(row[0], type=kind)
        except msgspec.DecodeError as error:
            raise RecordError(f"{self._path} is not a base's state: {error}") from None

    def _entries(self, robot: int, after: float) -> list[bytes]:
        query = "SELECT value FROM entries WHERE robot = ? AND t > ? ORDER BY t"
        return [value for (value,) in self._file.execute(query, [robot, after])]
