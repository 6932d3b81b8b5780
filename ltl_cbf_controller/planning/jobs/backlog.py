"""The open jobs: their order, which robots can do each, and when those will be free."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.errors import NoPlanError
from ltl_cbf_controller.geometry.labelling import name_of_touched
from ltl_cbf_controller.geometry.route import length, spelt
from ltl_cbf_controller.jobs.book import Book
from ltl_cbf_controller.logic.judging.monitor import Monitor
from ltl_cbf_controller.mission.jobs import Assignment, Job
from ltl_cbf_controller.planning.execution.executive import Executive
from ltl_cbf_controller.planning.jobs.duties import Duties
from ltl_cbf_controller.planning.jobs.forecast import Forecast, Ways
from ltl_cbf_controller.planning.jobs.sketch import (
    MisplacedError,
    Sketch,
    sketch,
    zones_at,
)
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.traffic.fleet import Fleet
from ltl_cbf_controller.status import abridged

ROUND = 0.5  # seconds between looks at a queue in which nothing has changed
DEFERRAL = 2.0  # seconds until a robot that could not begin a job is asked again
MOST_DEFERRED = 120.0  # seconds of that, or two periods, after which it is taken to be unable
DELAYS = 1.3  # times its estimate, for which a robot that is busy is waited for
OPTIMISM = 0.9  # a job is refused if even this share of its estimate is too long
PATIENCE = 30.0  # seconds until a blocked job lets others go ahead; it doubles each time


@dataclass
class Case:
    """What is known of an open job."""

    sketch: Sketch | None = None
    unable: dict[int, str] = field(default_factory=dict)  # robots, and why
    deferred: dict[int, tuple[float, float]] = field(default_factory=dict)  # first and last time
    is_accepted: bool = False
    held_since: float = math.inf
    patience: float = PATIENCE
    lost_by: set[int] = field(default_factory=set)  # robots that have had no plan for it once


class Backlog:
    """It refuses a job once no robot that may take it is left. `cases` are by name."""

    def __init__(
        self,
        terrain: Terrain,
        monitor: Monitor,
        fleet: Fleet,
        book: Book,
        in_charge_of: Callable[[], Mapping[int, Executive]],
    ) -> None:
        self._terrain, self._world, self._monitor = terrain, terrain.world, monitor
        self._fleet, self._book, self._in_charge_of = fleet, book, in_charge_of
        self._ways, self.duties = Ways(terrain, monitor), Duties(monitor)
        self.cases: dict[str, Case] = {}

    def admit(self) -> None:
        """Refuses each new job that no robot can do, or can do in time."""
        if self._monitor.broken:
            return
        self.cases = {name: self.cases.get(name) or Case() for name in self._book.open}
        for name, case in self.cases.items():
            if not case.is_accepted and self._book.entries[name].listing.state == "queued":
                case.is_accepted = True
                self.try_out(job := self._book.open[name], case)
                if name in self._book.open and case.sketch and job.within < math.inf:
                    self._check_time(job)

    def queue(self) -> list[Job]:
        entries = self._book.entries
        queued = (job for n, job in self._book.open.items() if entries[n].listing.state == "queued")
        return sorted(queued, key=lambda job: -job.priority)

    def due(self, job: Job) -> float:
        return self._book.entries[job.name].listing.added + job.within

    def candidates(self, job: Job, t: float, *, all_times: bool = True) -> list[int]:
        case = self.cases[job.name]
        waiting = {robot for robot, (_, last) in case.deferred.items() if t < last + DEFERRAL}
        barred = waiting.union(case.unable, self._unavailable() if all_times else ())
        return [robot for robot in job.robots if robot not in barred]

    def try_out(self, job: Job, case: Case) -> None:
        """With the fastest robot that can do it. What one cannot do, its likes cannot either."""
        t, points, world = self._monitor.time, self._free_points(), self._world
        poses = np.c_[points, self._fleet.yaws]
        while job.name in self._book.open and (robots := self.candidates(job, t, all_times=False)):
            robots.sort(key=lambda robot: (-world.speed[robot], world.kinematics.settling[robot]))
            assignment = Assignment(job, robots[0], t)
            try:
                case.sketch = sketch(self._terrain, self._monitor, assignment, poses)
                return
            except MisplacedError as error:
                self.note_failure(t, job, robots[0], error)
            except NoPlanError as error:
                why = self._obstruction(assignment) or str(error)
                self.note_unable(job, self._likes(assignment, robots, points), why)

    def note_failure(self, t: float, job: Job, robot: int, error: NoPlanError) -> None:
        case, part = self.cases[job.name], self._in_charge_of().get(robot)
        first = case.deferred.get(robot, (t, t))[0]
        may_move = self._fleet.checker.under_way[robot] or (part and not part.content)
        is_patient = t - first < max(MOST_DEFERRED, 2 * (self._monitor.period or 0))
        tied = {*(part.part.robots if part else ()), robot, *job.named}
        has_rival = any(not tied.isdisjoint(other.robots) for other in self._monitor.jobs.values())
        is_passing = isinstance(error, MisplacedError) or (has_rival and case.sketch is not None)
        if is_passing and (may_move or has_rival) and is_patient:
            case.deferred[robot] = first, t
            self._book.explain(job.name, f"{self._world.names[robot]} cannot begin yet: {error}")
        else:
            self.note_unable(job, [robot], str(error))

    def note_unable(self, job: Job, robots: list[int], why: str) -> None:
        unable = self.cases[job.name].unable
        unable |= dict.fromkeys(robots, why)
        if unable.keys() >= set(job.robots):
            self._book.end(job.name, "refused", abridged(dict.fromkeys(unable.values())))

    def forecast(self, unknown: float) -> Forecast:
        """`unknown` stands for the time of a robot whose work may last any time."""
        monitor, fleet, parts = self._monitor, self._fleet, self._in_charge_of()
        seconds = np.zeros(len(fleet.agents))
        takers = {job.assignment.robot for job in monitor.jobs.values()}
        acting = self._world.doers(monitor.events.acting | monitor.events.done)
        for robot in range(len(seconds)):
            part = parts.get(robot)
            if robot not in takers and (part is None or part.content):
                self.duties.note_idle(robot)
            if robot in takers and part and part.run and not part.hopes:
                left = part.seconds_left(length(fleet.ahead(robot)) if robot in fleet.routes else 0)
                is_held = fleet.checker.waited(robot, fleet.t) > MOST_DEFERRED / 4
                seconds[robot] = unknown if is_held else ROUND + left * (DELAYS if unknown else 1)
            elif robot in takers or (part and self.duties.come_first(robot, part)):
                seconds[robot] = unknown
            elif robot in acting or (part and part.is_crossing):
                seconds[robot] = min(DEFERRAL, unknown) if robot not in fleet.fixed else unknown
        seconds[list(self._unavailable())] = unknown
        return Forecast(self._ways, seconds, self._free_points(), unknown)

    def _obstruction(self, assignment: Assignment) -> str:
        """Says so if the job is a pose at which its robot would touch something."""
        robot, point = assignment.robot, np.array(assignment.job.request.get("pose", ())[:2])
        if not len(point) or self._world.solid.distance(point[None]) >= self._world.radius[robot]:
            return ""
        thing = name_of_touched(self._book.mission, point, None)
        return f"no robot fits at {spelt(point)}, because of {thing}"

    def _likes(self, tried: Assignment, robots: list[int], points: Floats) -> list[int]:
        """Of these, the first and those that have its size, its rules and its zone."""
        if len(robots) == 1 or tried.robot in (named := tried.job.named):
            return robots[:1]
        zones = zones_at(self._terrain, tried, points[robots])
        kinds = [(self._kind(robot), zone) for robot, zone in zip(robots, zones, strict=True)]
        alike = (robot for robot, kind in zip(robots, kinds, strict=True) if kind == kinds[0])
        return [robot for robot in alike if robot not in named]

    def _kind(self, robot: int) -> object:
        facts, space = self._world.facts, self._ways.space(robot)
        own, prefix = facts.involving[robot] | facts.actions_of[robot], self._world.names[robot]
        rules = {
            (clause.automaton, state, *(n.removeprefix(prefix) for n in clause.formula.atoms()))
            for clause, state in zip(self._monitor.clauses, self._monitor.states, strict=True)
            if clause.can_break and clause.facts & own
        }
        return space, rules

    def _check_time(self, job: Job) -> None:
        forecast = self.forecast(unknown=0.0)
        for other in self.queue():
            case = self.cases[other.name]
            able = [robot for robot in other.robots if robot not in case.unable]
            if case.sketch and other is job:
                finish, robot = forecast.ranking(case.sketch, able)[0]
                break
            if case.sketch:
                forecast.book_roughly(case.sketch, able)
        if self._monitor.time + OPTIMISM * finish > self.due(job):
            wait, who = forecast.seconds[robot], self._world.names[robot]
            before = f", {wait:.3g} s of them for the work before it" * bool(wait >= 1)
            why = f"it cannot be done within {job.within:g} s: {who} needs about {finish:.3g} s"
            self._book.end(job.name, "refused", why + before)

    def _unavailable(self) -> set[int]:
        fleet = self._fleet
        return {*self._book.out, *fleet.disabled, *fleet.stranded, *self._monitor.awaited}

    def _free_points(self) -> Floats:
        points = self._fleet.positions.copy()
        for name, job in self._monitor.jobs.items():
            if (case := self.cases.get(name)) and case.sketch:
                points[job.assignment.robot] = case.sketch.end
        return points
