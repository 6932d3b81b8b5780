"""The jobs in an SQLite file."""

from __future__ import annotations

import sqlite3
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import msgspec
from msgspec import Struct

from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.mission.jobs import States
from ltl_cbf_controller.wire.jobs import Listing

SCHEMA = """
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    CREATE TABLE IF NOT EXISTS jobs (name TEXT UNIQUE, value BLOB);
    CREATE TABLE IF NOT EXISTS jobs_header (id INTEGER PRIMARY KEY, value BLOB);
"""
UPSERT = "INSERT INTO jobs VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET value = excluded.value"


class Entry(Struct, omit_defaults=True):
    """A job has `states` once it is bound to its robot, by an action that was done or `ordered`."""

    listing: Listing
    states: States = ()
    ordered: str = ""


class Header(Struct):
    """The run's mission time was `t` when the wall clock showed `wall`.

    `out` has the robots that are out of service, with their last poses if those are known.
    `rules` has, by their formulae, the states of the rules about actions.
    """

    out: dict[str, list[float] | None] = {}
    rules: dict[str, list[int]] = {}
    run: str = ""
    t: float = 0.0
    wall: float = 0.0


class Store:
    """Raises RecordError."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with self._errors():
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = sqlite3.connect(path)
            self._file.executescript(SCHEMA)
            row = self._file.execute("SELECT value FROM jobs_header").fetchone()
            self.header = msgspec.json.decode(row[0], type=Header) if row else Header()

    @property
    def time_now(self) -> float:
        """By the clock of the run that wrote last."""
        return self.header.t + max(time.time() - self.header.wall, 0.0)

    def entries(self) -> list[Entry]:
        with self._errors():
            rows = self._file.execute("SELECT value FROM jobs ORDER BY rowid")
            return [msgspec.json.decode(value, type=Entry) for (value,) in rows]

    def write(self, changes: Mapping[str, Entry | None], header: Header) -> None:
        """None removes an entry."""
        self.header = header
        with self._errors(), self._file:
            for name, entry in changes.items():
                if entry is None:
                    self._file.execute("DELETE FROM jobs WHERE name = ?", [name])
                else:
                    self._file.execute(UPSERT, [name, msgspec.json.encode(entry)])
            row = [msgspec.json.encode(header)]
            self._file.execute("REPLACE INTO jobs_header VALUES (0, ?)", row)

    def close(self) -> None:
        self._file.close()

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error, msgspec.DecodeError) as error:
            raise RecordError(f"cannot keep the jobs in {self._path}: {error}") from None
