"""Judges each job of a bag by the recorded poses, from when it began to run."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import msgspec

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.errors import MissionError, RecordError
from ltl_cbf_controller.geometry.events import Events
from ltl_cbf_controller.logic.judging.jobs import Progress
from ltl_cbf_controller.logic.judging.monitor import Monitor
from ltl_cbf_controller.mission.jobs import Assignment, Resumed, Roster, job_site
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.mission.reading.jobs import parse_job
from ltl_cbf_controller.simulation.referee import without_pose_error
from ltl_cbf_controller.status import Verdict, abridged
from ltl_cbf_controller.wire import topics
from ltl_cbf_controller.wire.jobs import OPEN, Board, Listing

if TYPE_CHECKING:
    from ltl_cbf_controller.records.bags.reader import Bag

SLACK = 1.0  # seconds by which the planner's clock and the record's may differ


class RecordedJobs:
    """`listings` has each job as it was last listed. The `roster` is for the mission's judge."""

    def __init__(self, bag: Bag | None, mission: Mission) -> None:
        self._mission, self._names = mission, [robot.name for robot in mission.robots]
        self.listings: dict[str, Listing] = {}
        self._resumed: Resumed = ()
        self._absences = deque[tuple[float, frozenset[int]]]()
        for text in bag.texts(topics.JOBS) if bag and bag.has(topics.JOBS) else ():
            self._note(text)
        begun = (one for one in self.listings.values() if one.began is not None and one.robot)
        self._coming = deque(sorted(begun, key=lambda one: one.began or 0.0))
        self._monitor = Monitor(_bare(mission))
        self._outcomes: dict[str, Verdict] = {}
        self._joined_late: set[str] = set()
        self._begin: float | None = None
        self.roster = Roster(resumed=self._resumed)

    def update(self, t: float, poses: Floats, news: Sequence[Events]) -> None:
        self._begin = t if self._begin is None else self._begin
        while self._absences and self._absences[0][0] <= t:
            self.roster = replace(self.roster, out=self._absences.popleft()[1])
        if not self.listings:
            return
        monitor = self._monitor
        for events in (monitor.events, *news):
            monitor.update(t, poses, events)
        running = {job.assignment.robot: job.assignment for job in self._open_jobs(t)}
        while self._coming and (self._coming[0].began or 0.0) <= t + 1e-6:
            assignment = self._assignment(self._coming.popleft())
            running[assignment.robot] = assignment
        monitor.assign(Roster(tuple(running.values()), self.roster.out))
        self._open_jobs(t)

    def verdicts(self) -> dict[str, Verdict]:
        """A job is met only if the record shows that, whatever it was listed as."""
        return {name: self._verdict(listing) for name, listing in self.listings.items()}

    def qualified(self, verdict: Verdict) -> Verdict:
        verdicts = self.verdicts()
        for name, listing in self.listings.items():
            is_false = listing.state == "met" and verdicts[name].outcome != "met"
            if is_false and name not in self._joined_late:
                why = f"the job {name} is listed as met, but the record has it {verdicts[name]}"
                return verdict.withheld(why)
        left = [
            name
            for name, listing in self.listings.items()
            if listing.state in OPEN and verdicts[name].outcome == "unfinished"
        ]
        return verdict.withheld(f"jobs are still open: {abridged(left, ', ')}") if left else verdict

    def _note(self, text: str) -> None:
        try:
            board = msgspec.json.decode(text, type=Board)
            out = frozenset(map(self._names.index, board.out_of_service))
        except (msgspec.DecodeError, ValueError) as error:
            raise RecordError(f"a message on {topics.JOBS} does not fit: {error}") from None
        self._resumed = self._resumed or board.resumed
        self.listings |= {one.name: one for one in board.jobs}
        if out != (self._absences[-1][1] if self._absences else frozenset()):
            self._absences.append((board.time, out))

    def _assignment(self, listing: Listing) -> Assignment:
        try:
            job, robot = (
                parse_job(listing.job, self._mission),
                self._names.index(listing.robot or ""),
            )
        except (MissionError, ValueError) as error:
            raise RecordError(
                f"the job {listing.name} does not fit this mission: {error}"
            ) from None
        if (listing.began or 0.0) < (self._begin or 0.0) - 1e-6:
            self._joined_late.add(job.name)
        return Assignment(job, robot, listing.began or 0.0, listing.added + job.within)

    def _open_jobs(self, t: float) -> Iterable[Progress]:
        found = []
        for name, job in self._monitor.jobs.items():
            ended = self.listings[name].ended
            if job.outcome == "met" and job.ended > job.assignment.due + 1e-6:
                self._outcomes[name] = Verdict("late", f"{job.reason}, after its time limit")
            elif job.outcome:
                self._outcomes[name] = Verdict(job.outcome, job.reason)
            elif t <= (math.inf if ended is None else ended + SLACK):
                found.append(job)
        return found

    def _verdict(self, listing: Listing) -> Verdict:
        if listing.state in ("cancelled", "refused"):
            return Verdict(listing.state, listing.reason)
        if listing.name in self._joined_late:
            return Verdict("unfinished", "it began before the record does")
        if listing.name in self._outcomes:
            return self._outcomes[listing.name]
        if listing.state in ("late", "broken"):
            return Verdict(listing.state, listing.reason)
        return Verdict("unfinished", "its formula does not hold yet")


def _bare(mission: Mission) -> Mission:
    """Poses count as measured, and only the mission's verdict is about contacts."""
    return replace(
        without_pose_error(job_site(mission, {}, None)),
        robots=tuple(replace(robot, radius=0.0) for robot in mission.robots),
        formula=(),
        propositions={},
        obstacles=(),
        unseen=(),
        map=None,
        workspace=None,
    )
