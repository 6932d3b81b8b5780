"""Every job that was sent, how it stands, and which robots are out of service."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType

from msgspec.structs import replace

from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.jobs.store import Entry, Store
from ltl_cbf_controller.logic.clause import Clause
from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.document.problems import nearest, quote
from ltl_cbf_controller.mission.jobs import Job, Resumed, States, plain
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.mission.reading.jobs import parse_job
from ltl_cbf_controller.wire.jobs import OPEN, Board, Listing


@dataclass(frozen=True)
class JobStatus:
    """`state` is queued or running, and at last met, late, broken, cancelled or refused."""

    state: str
    robot: str | None
    reason: str


class Book:
    """`open` has the jobs that have not ended, oldest first. `serial` rises with each change.

    The planner keeps `t` at mission time. With a path, `save` makes the changes outlast a crash.
    It also keeps `places`, where the robots that are out were last seen, and `rules`, the states
    of the rules about actions. A new run takes those up, and says so in `resumed`.
    """

    def __init__(self, mission: Mission, path: Path | None = None) -> None:
        self.mission, self._names = mission, [robot.name for robot in mission.robots]
        self._store = Store(path) if path else None
        self.entries: dict[str, Entry] = {}
        self.open: dict[str, Job] = {}
        self.out: frozenset[int] = frozenset()
        self.places: dict[int, list[float]] = {}
        self.rules: dict[str, list[int]] = {}
        self.resumed: Resumed = ()
        self.serial, self.t, self._run = 0, 0.0, ""
        self._ended: deque[str] = deque()
        self._unsaved: dict[str, None] = {}
        self._inherited: set[str] = set()  # their times are by the clock of the file's run
        self._saved = 0
        self._statuses: tuple[int, Mapping[str, JobStatus]] = 0, {}
        self._board: tuple[int, Board | None] = 0, None
        if self._store:
            self._load(self._store)

    def add(self, job: Job) -> None:
        """One that is sent again counts once. Raises MissionError if its name is another's."""
        if known := self.entries.get(job.name):
            if known.listing.job != job.request:
                raise MissionError(f"there is another job {job.name}; choose a new name")
            return
        is_full = len(self.open) >= limits.OPEN_JOBS
        self.open[job.name] = job
        self._put(Entry(Listing(job.name, "queued", job.request, self.t)))
        if is_full:
            self.end(job.name, "refused", f"the queue is full, at {limits.OPEN_JOBS:,} jobs")

    def cancel(self, name: str) -> None:
        """A job that has ended stays as it is."""
        if name not in self.entries:
            raise ValueError(f"there is no job {quote(name)}{nearest(name, self.open)}")
        if name in self.open:
            entry = self.entries[name]
            left = f"{entry.listing.robot} had begun its actions, which are not undone"
            self.end(name, "cancelled", left if entry.states else "")

    def set_in_service(self, values: Mapping[str, bool]) -> None:
        for robot in values.keys() - set(self._names):
            raise ValueError(f"there is no robot {quote(robot)}{nearest(robot, self._names)}")
        each = enumerate(self._names)
        out = frozenset(i for i, name in each if not values.get(name, i not in self.out))
        self.serial, self.out = self.serial + (out != self.out), out
        self.places = {robot: pose for robot, pose in self.places.items() if robot in out}

    def learn_out(self, out: frozenset[int]) -> None:
        """From a run that is under way, for a book that has neither a file nor that run."""
        if not (self._store or self._run):
            self.set_in_service({self._names[robot]: False for robot in out})

    def start(self, name: str, robot: int, began: float) -> None:
        self._change(name, state="running", robot=self._names[robot], began=began, reason="")

    def requeue(self, name: str, reason: str) -> None:
        self.keep(name, (), "")
        self._change(name, state="queued", robot=None, began=None, reason=plain(reason))

    def explain(self, name: str, reason: str) -> None:
        self._change(name, reason=plain(reason))

    def keep(self, name: str, states: States, ordered: str) -> None:
        """How far a job has come that cannot go back to its start, for a later run."""
        entry = self.entries[name]
        if (entry.states, entry.ordered) != (states, ordered):
            self._put(replace(entry, states=states, ordered=ordered))

    def end(self, name: str, state: str, reason: str) -> None:
        self._change(name, state=state, reason=plain(reason), ended=self.t)
        self.open.pop(name, None)
        self._ended.append(name)
        if len(self._ended) > limits.ENDED_JOBS:
            del self.entries[oldest := self._ended.popleft()]
            self._unsaved[oldest] = None

    def begin_run(self, run: str, t: float, clauses: Sequence[Clause] = ()) -> None:
        """Another run has another clock. The time between the two counts against time limits."""
        if self._store and self._run not in ("", run):
            kept = ((i, self.rules.get(str(one.formula))) for i, one in enumerate(clauses))
            self.resumed = tuple((i, tuple(states)) for i, states in kept if states)
            shift = self._store.time_now - t
            for name in [name for name in self.entries if name in self._inherited]:
                listing = self.entries[name].listing
                times = {key: getattr(listing, key) for key in ("added", "began", "ended")}
                self._change(name, **{k: v - shift for k, v in times.items() if v is not None})
        self.serial += bool(self._store) and run != self._run
        self._run, self._inherited = run, set()

    @property
    def is_kept(self) -> bool:
        return self._store is not None

    @property
    def unanswered(self) -> frozenset[str]:
        """The services that were ordered for open jobs, and may have been called."""
        ordered = (self.entries[name].ordered for name in self.open)
        return frozenset(filter(self.mission.service_action, ordered))

    @property
    def statuses(self) -> Mapping[str, JobStatus]:
        if self._statuses[0] != self.serial:
            listings = (entry.listing for entry in self.entries.values())
            statuses = {one.name: JobStatus(one.state, one.robot, one.reason) for one in listings}
            self._statuses = self.serial, MappingProxyType(statuses)
        return self._statuses[1]

    def board(self) -> Board | None:
        """None until something has been asked for."""
        if self._board[0] != self.serial:
            listings = [entry.listing for entry in self.entries.values()]
            out = [self._names[robot] for robot in sorted(self.out)]
            self._board = self.serial, Board(self.t, listings, out, self.resumed)
        return self._board[1]

    def save(self) -> None:
        """Call it before anyone is told of a change, and before a robot acts on one."""
        if self._store:
            out = {self._names[robot]: self.places.get(robot) for robot in self.out}
            header = replace(self._store.header, out=out, rules=self.rules, run=self._run)
            if self._saved != self.serial or header != self._store.header:
                clock = {} if self._inherited else {"t": self.t, "wall": time.time()}
                changes = {name: self.entries.get(name) for name in self._unsaved}
                self._store.write(changes, replace(header, **clock))
        self._saved, self._unsaved = self.serial, {}

    def close(self) -> None:
        if self._store:
            self.save()
            self._store.close()

    def _change(self, name: str, **changes: object) -> None:
        entry = self.entries[name]
        if (listing := replace(entry.listing, **changes)) != entry.listing:
            self._put(replace(entry, listing=listing))

    def _put(self, entry: Entry) -> None:
        self.entries[entry.listing.name], self.serial = entry, self.serial + 1
        if self._store:
            self._unsaved[entry.listing.name] = None

    def _load(self, store: Store) -> None:
        self.entries = {entry.listing.name: entry for entry in store.entries()}
        self.out = frozenset(i for i, name in enumerate(self._names) if name in store.header.out)
        poses = {robot: store.header.out[self._names[robot]] for robot in self.out}
        self.places = {robot: pose for robot, pose in poses.items() if pose}
        self.rules = store.header.rules
        self._run, self._inherited, self.serial = store.header.run, set(self.entries), 1
        listings = [entry.listing for entry in self.entries.values()]
        ended = sorted((one.ended, one.name) for one in listings if one.ended is not None)
        self._ended.extend(name for _, name in ended)
        for listing in (one for one in listings if one.state in OPEN):
            try:
                self.open[listing.name] = parse_job(listing.job, self.mission)
                if listing.robot not in (None, *self._names):
                    raise MissionError(f"{listing.robot} is gone")
            except MissionError as error:
                self.end(listing.name, "refused", f"the mission has changed: {error}")
