"""How the mission stands: its status, its verdict, and whether a run may end."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ltl_cbf_controller.logic.clause import Option
from ltl_cbf_controller.logic.judging.monitor import Monitor
from ltl_cbf_controller.planning.execution.executive import Executive
from ltl_cbf_controller.planning.execution.meetings import Meetings
from ltl_cbf_controller.planning.execution.orders import Orders
from ltl_cbf_controller.planning.jobs.dispatcher import Dispatcher
from ltl_cbf_controller.planning.oversight.liveness import Liveness
from ltl_cbf_controller.planning.oversight.lookout import Lookout
from ltl_cbf_controller.planning.oversight.loops import Loops
from ltl_cbf_controller.planning.oversight.stalls import Stalls
from ltl_cbf_controller.planning.traffic.coordinator import Coordinator
from ltl_cbf_controller.status import Status, Verdict, abridged

LAPS_SHOWN, MOST_LAPS_SHOWN = 3, 1000
SETTLED = 0.85  # a run ends when its finite parts have been met since this share of it
LONGEST_REST = 0.4  # or, if their rest has still not lasted, since this share
STALLED_FOR_GOOD, BLOCKED_FOR_GOOD = 20.0, 120.0  # seconds


class Work(Protocol):
    """The planner's, which changes as it goes."""

    executives: list[Executive]
    dispatcher: Dispatcher | None

    @property
    def in_charge(self) -> list[Executive]: ...
    @property
    def options(self) -> Collection[Option]: ...


@dataclass
class Assessment:
    """It only reads what the others have found."""

    _planner: Work
    _monitor: Monitor
    _traffic: Coordinator
    _stalls: Stalls
    _loops: Loops
    _liveness: Liveness
    _meetings: Meetings
    _orders: Orders
    _lookout: Lookout | None
    status: Status = field(default_factory=lambda: Status("running"))

    def __post_init__(self) -> None:
        self._world, self._absence, self._unsettled_at = self._monitor.world, "", self._monitor.time
        self._absent_since = self._waiting_since = np.inf

    def miss(self, reason: str) -> None:
        """Says which robots the base does not hear, if any."""
        self._absence = reason
        self._absent_since = min(self._absent_since, self._monitor.time) if reason else np.inf

    def unsettle(self, t: float) -> None:
        self._unsettled_at = t

    @property
    def finished(self) -> bool:
        """Whether a run that has no set duration may end."""
        t = self._monitor.time
        if self.status.state == "late" and t - self._waiting_since > BLOCKED_FOR_GOOD:
            return True  # `late` hides the wait from whoever else might end it
        if self._loops.is_for_good or self._liveness.is_for_good:
            return True
        if self._waited or (self._monitor.gate.lost and not self._monitor.broken):
            return self._waited > BLOCKED_FOR_GOOD
        if self._monitor.broken or t - self._stalls.since > STALLED_FOR_GOOD:
            return True
        if self._stall or self._open_jobs:  # a stall passes, or is for good
            return False
        if any(executive.laps >= MOST_LAPS_SHOWN for executive in self._planner.executives):
            return True
        settled = self._unsettled_at + 2 / self._world.settings.alpha
        if settled > SETTLED * t:
            return False
        if self._endless:
            return self.status.laps >= LAPS_SHOWN and self._monitor.is_decided
        return settled < LONGEST_REST * t or self._monitor.is_decided

    def verdict(self) -> Verdict:
        if self._monitor.breaks:
            return self._monitor.verdict()
        if self.status.state in ("late", "stalled"):
            return Verdict(self.status.state, self.status.reason)
        if self._waited > STALLED_FOR_GOOD or (self._waited and self._loops.reason):
            return Verdict("stalled", self.status.reason)
        if self._lookout and self._lookout.is_blocked(self._monitor.time):
            return self._monitor.verdict().withheld(self._lookout.reason)
        verdict = self._monitor.verdict()
        if jobs := self._open_jobs:
            verdict = verdict.withheld(f"jobs are still open: {abridged(jobs, ', ')}")
        if verdict.outcome == "unfinished" and self._orders.wait:
            return Verdict("unfinished", f"{verdict.reason}; {self._orders.wait}")
        return verdict

    @property
    def _open_jobs(self) -> Collection[str]:
        return self._planner.dispatcher.book.open if self._planner.dispatcher else ()

    @property
    def _endless(self) -> set[Executive]:
        return {one for one in self._planner.executives if one.endless} | self._meetings.alternating

    @property
    def _stall(self) -> str:
        """By the wheels, or else by the automata."""
        wheels = self._stalls.reason or self._loops.reason
        return wheels or self._meetings.stall or self._liveness.reason

    @property
    def _waited(self) -> float:
        """For a way to clear, for a pose that can be true, or for a robot to be heard again."""
        if self.status.state != "waiting":
            return 0.0
        t, losses = self._monitor.time, self._monitor.gate.lost.values()
        since = min(t, self._absent_since, *(loss.since for loss in losses))
        return t - (min(since, self._lookout.since) if self._lookout else since)

    @property
    def _wait_for_service(self) -> str:
        if not (out := self._monitor.roster.out):
            return ""
        if self._planner.dispatcher and self._planner.dispatcher.wait:
            return self._planner.dispatcher.wait
        needed = {
            robot for one in self._planner.in_charge if not one.content for robot in one.tasks
        }
        needed.update(self._traffic.blocked_by.values())
        return abridged([f"{self._world.names[r]} is out of service" for r in sorted(out & needed)])

    def update(self, t: float) -> None:
        self.status = self._judge(t)

    def _judge(self, t: float) -> Status:
        monitor, stall = self._monitor, self._stall
        endless = self._endless
        lapping = {robot for one in endless for robot in one.part.robots}
        teams = [
            team
            for team in (monitor.acceptance.teams if lapping else ())
            if not lapping.isdisjoint(team.robots) and team.option in (None, *self._planner.options)
        ]
        # One that is only linked to a patrol does no laps of its own.
        laps = min((team.laps for team in teams if team.laps or not team.is_at_rest(t)), default=0)
        unsettled = [one in endless for one in self._planner.executives if not one.content]
        unsettled += [False] * bool(self._open_jobs)
        if not all(unsettled):
            self._unsettled_at = t
        causes = self._absence, monitor.gate.reason, self._lookout.reason if self._lookout else ""
        sensed = "; ".join(filter(None, causes))
        waits = sensed, self._orders.wait, self._meetings.wait, self._wait_for_service
        wait = "; ".join(filter(None, waits))
        self._waiting_since = min(self._waiting_since, t) if wait else np.inf
        if monitor.late:
            return Status("late", "; ".join(filter(None, (monitor.late, stall, wait))), laps)
        if not (unsettled or self._absence or monitor.breaks) and monitor.at_rest:
            return Status("met", "the formula holds", laps)
        if sensed or (wait and not stall):
            return Status("waiting", "; ".join(filter(None, (wait, stall))), laps)
        if stall:
            return Status("stalled", "; ".join(filter(None, (stall, wait))), laps)
        remarks = *monitor.breaks[-1:], monitor.doubt, self._traffic.reason
        return Status("running", "; ".join(filter(None, remarks)), laps)
