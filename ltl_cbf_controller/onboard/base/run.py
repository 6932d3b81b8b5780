"""A run at the base, from the moment that all robots are known.

The planner follows each track as it comes, so it never waits for a robot that is cut off. It may
then see things in another order than they happened. The Judge waits, and has the last word.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from ltl_cbf_controller.jobs.book import Book
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.onboard.base.judge import Cue, Judge
from ltl_cbf_controller.onboard.base.playback import Playback
from ltl_cbf_controller.onboard.sightings import RemoteViewer
from ltl_cbf_controller.planning.planner import Planner
from ltl_cbf_controller.status import Status, Verdict
from ltl_cbf_controller.wire.radio import Fix

CATCHING_UP = 2.5  # times as fast as it was driven; a faster track would pass for a jump
LASTING = 1.0  # seconds for which the two must disagree, as neither is to the step with the other


class Run:
    """`seen` is what the planner has been shown. Planning may raise NoPlanError."""

    def __init__(
        self, mission: Mission, judge: Judge, book: Book, now: float, planner: Planner | None
    ) -> None:
        self._mission, self.judge, self._book, self._now = mission, judge, book, now
        self.viewer = RemoteViewer(mission)
        self._differences: dict[object, float] = {}  # and since when
        self._compared_at = now
        self.absence = ""
        self._take_over(planner)

    def add(self, robot: int, fixes: list[Fix]) -> None:
        self.judge.playback.queues[robot].extend(fixes)
        self.seen.queues[robot].extend(fixes)

    def follow(self, now: float, mission_time: float, cue: Cue) -> None:
        """Shows the planner the next of each track."""
        planner, seen, elapsed, self._now = self.planner, self.seen, now - self._now, now
        most = math.ceil(CATCHING_UP * elapsed / self._mission.settings.step)
        waiting = [robot for robot, queue in enumerate(seen.queues) if queue]
        count = max(min(max((len(seen.queues[r]) for r in waiting), default=0), most), 1)
        before = planner.monitor.time
        for k in range(1, count + 1):
            waiting = [robot for robot in waiting if seen.queues[robot]]
            for robot in waiting:
                seen.take(robot)
            seen.step(cue.inputs if k == count else seen.events.inputs)
            t = before + max(mission_time - before, 0) * k / count
            planner.sent(seen.commands, planner.update(t, seen.poses, (), seen.events))

    def reconcile(self) -> bool:
        """Plans again from the Judge's state, if the planner believes something else."""
        if self._now < self._compared_at + LASTING / 2:
            return False
        self._compared_at, known = self._now, self._differences
        self._differences = {one: known.get(one, self._now) for one in self._disagreements()}
        if self.judge.t < min(self._differences.values(), default=math.inf) + LASTING:
            return False
        self._differences = {}
        self._take_over(None)
        return True

    @property
    def status(self) -> Status:
        status, monitor = self.planner.status, self.judge.monitor
        if monitor.broken:
            return Status("broken", monitor.broken, status.laps)
        if status.state in ("broken", "late") and not monitor.late:
            return Status("waiting", self._suspicion(status.reason), status.laps)
        if monitor.late and status.state in ("running", "met"):
            return Status("late", monitor.late, status.laps)
        if status.state == "met" and not monitor.at_rest:
            return Status("running", monitor.doubt, status.laps)
        return status

    @property
    def finished(self) -> bool:
        monitor, outcome = self.judge.monitor, self.planner.verdict().outcome
        if monitor.broken or not self.planner.finished:
            return bool(monitor.broken)
        is_judged = monitor.is_decided and not self.absence
        return outcome == "stalled" or bool(monitor.late) or (is_judged and outcome != "broken")

    def verdict(self) -> Verdict:
        judged, told = self.judge.monitor.verdict(), self.planner.verdict()
        if judged.outcome in ("broken", "late"):
            return judged
        is_suspect = told.outcome in ("broken", "late")
        if is_suspect or (self.absence and told.outcome != "stalled"):
            why = self._suspicion(told.reason) if is_suspect else self.absence
            return Verdict(
                "unfinished", f"judged only up to t = {self.judge.monitor.time:.2f} s: {why}"
            )
        return judged if told.outcome == "met" else told

    def _suspicion(self, reason: str) -> str:
        unsaid = self.absence * (self.absence not in reason)
        return "; ".join(filter(None, (f"by the tracks so far, {reason}", unsaid)))

    def _disagreements(self) -> Iterator[object]:
        planned, judged = self.planner.monitor, self.judge.monitor
        if judged.broken or judged.roster.restarts != planned.roster.restarts:
            return
        if planned.broken or (planned.late and not judged.late):
            yield planned.broken or planned.late
        for i, (hoped, true) in enumerate(zip(planned.beliefs, judged.beliefs, strict=True)):
            if not true.clause.automaton.keeps(hoped.state, true.state):
                yield i, hoped.state, true.state

    def _take_over(self, planner: Planner | None) -> None:
        ahead = self.judge if planner else self.judge.forecast(self._now)
        self.seen = Playback(ahead.playback.fixes(), ahead.playback.events.lasting())
        self.seen.queues = [queue.copy() for queue in ahead.playback.queues]
        self.planner = planner or Planner(self._mission, self.seen.poses, ahead.monitor.snapshot())
        self.planner.serve(self._book)
        if self.planner.lookout:
            self.planner.lookout.sight = self.viewer
