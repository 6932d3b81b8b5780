"""Starts each job on the robot that would finish it soonest, and ends it.

The queue is in the order of priority, and then of age. Each job is booked on the robot that would
finish it first, be that busy or not. So it waits for a robot that is about to be free close by.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Protocol

from ltl_cbf_controller.errors import NoPlanError
from ltl_cbf_controller.geometry.bits import union
from ltl_cbf_controller.jobs.book import Book
from ltl_cbf_controller.logic.judging.jobs import Progress
from ltl_cbf_controller.logic.judging.monitor import Monitor
from ltl_cbf_controller.mission.jobs import Assignment, Job, Roster
from ltl_cbf_controller.planning.execution.executive import Executive
from ltl_cbf_controller.planning.jobs.backlog import DELAYS, ROUND, Backlog
from ltl_cbf_controller.planning.jobs.duties import is_about_loads, overdue_clause
from ltl_cbf_controller.planning.jobs.sketch import (
    MisplacedError,
    may_be_broken,
    violation,
)
from ltl_cbf_controller.planning.oversight.hold_ups import HoldUp
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.traffic.fleet import Fleet
from ltl_cbf_controller.status import abridged

SETTLING = 3.0  # seconds for which a robot may drive on into the goal of a job that is met
STALLED = 10.0  # seconds of a stall, after which the robot is taken to be unable
MOVED = 0.01  # metres by which a robot that is out must move, for its place to be written again

ON_ITS_WAY = HoldUp("waiting", "")

Check = Callable[[Mapping[int, Executive]], None]


class Parts(Protocol):
    """The planner's, as far as jobs change them."""

    def in_charge_of(self) -> Mapping[int, Executive]:
        """By robot."""

    def hold_ups(self) -> Mapping[int, HoldUp]:
        """By robot."""

    def reshare(self, roster: Roster, robots: Collection[int], check: Check | None = None) -> None:
        """Plans these robots' parts for the roster. A `check` may raise NoPlanError to undo it."""


class Dispatcher:
    """`wait` says what keeps all open jobs from getting on, if only an operator can change it.

    A base tells it of the `unheard` actions, which a robot may begin before word of that arrives.
    """

    def __init__(
        self, terrain: Terrain, monitor: Monitor, fleet: Fleet, parts: Parts, book: Book
    ) -> None:
        self._world, self._monitor, self._fleet = terrain.world, monitor, fleet
        self._parts, self.book = parts, book
        self._backlog = Backlog(terrain, monitor, fleet, book, parts.in_charge_of)
        self.unheard: Collection[str] = ()
        self._known, self._next_round, self.wait = (-1, -1), 0.0, ""
        for name, job in monitor.jobs.items():  # the other node has remembered these
            if name not in book.entries:
                book.t = job.assignment.due - job.assignment.job.within if _is_timed(job) else 0.0
                book.add(job.assignment.job)
            if name in book.open:
                book.start(name, job.assignment.robot, job.assignment.began)
        book.t, facts = monitor.time, self._world.facts
        self._rules = [one for one in monitor.beliefs if is_about_loads(one.clause, facts)]
        if book.resumed and not monitor.roster.resumed:
            read = union(monitor.clauses[i].facts for i, _ in book.resumed)
            parts.reshare(replace(monitor.roster, resumed=book.resumed), facts.robots(read))

    def admit(self) -> None:
        """Refuses now, rather than at the next update, the new jobs that cannot be done."""
        self._backlog.admit()

    def update(self, t: float) -> None:
        book, monitor = self.book, self._monitor
        book.t, is_busy = t, bool(book.open or monitor.jobs)
        self._backlog.duties.note_inputs()
        for robot in book.out:
            pose = monitor.gate.poses[robot].tolist()
            if math.dist(pose[:2], book.places.get(robot, (math.inf,) * 2)[:2]) > MOVED:
                book.places[robot] = pose
        if monitor.broken:
            self._mind_halted()
            return
        is_news = self._known[0] != book.serial or (is_busy and self._known[1] != monitor.changes)
        if not (is_news or (is_busy and t >= self._next_round)):
            return
        if changed := book.out ^ monitor.roster.out:
            self._parts.reshare(replace(monitor.roster, out=book.out), changed)
        self._backlog.admit()
        for job in list(monitor.jobs.values()):
            self._review(t, job)
        if self._known[0] != book.serial or t >= self._next_round:
            self._next_round = t + ROUND
            self._resume(t)
            self._release(t)
            self._assign(t)
            self._explain(t)
        self._known = book.serial, monitor.changes

    def note_orders(self, orders: Collection[str]) -> None:
        """Before they are sent: an action that has been ordered may be done, unseen."""
        if self.book.is_kept:
            begun = (one for one in self._rules if one.states != {one.clause.automaton.initial})
            self.book.rules = {str(one.clause.formula): sorted(one.states) for one in begun}
        for name, job in self._monitor.jobs.items():
            if name in self.book.open:
                own = (one for one in orders if self._world.facts.bit.get(one, 0) & job.facts)
                ordered = min(own, default="")
                self.book.keep(name, job.states if ordered or job.has_acted else (), ordered)

    def _mind_halted(self) -> None:
        """Nothing is planned in a broken mission, but an operator may need to take a robot."""
        self._monitor.assign(replace(self._monitor.roster, out=self.book.out))

    def _review(self, t: float, job: Progress) -> None:
        book, name, robot = self.book, job.assignment.job.name, job.assignment.robot
        part = self._parts.in_charge_of().get(robot)
        if name in book.open:
            self._judge(t, job, part)
        is_running = name in book.open and book.entries[name].listing.state == "running"
        is_moving_in = part and not (part.content or part.lost) and t < job.ended + SETTLING
        has_stood = robot in self._world.doers(self._monitor.events.done)
        if not (is_running or (job.outcome == "met" and is_moving_in and not has_stood)):
            jobs = tuple(one for one in self._monitor.roster.jobs if one != job.assignment)
            self._parts.reshare(replace(self._monitor.roster, jobs=jobs), job.robots)
            self._next_round = t

    def _judge(self, t: float, job: Progress, part: Executive | None) -> None:
        book, name, robot = self.book, job.assignment.job.name, job.assignment.robot
        fleet, due, who = self._fleet, job.assignment.due, self._world.names[robot]
        is_acting = robot in self._world.doers(self._monitor.events.acting)
        is_bound = job.has_acted or is_acting or self._may_be_acting(job)
        is_stranded = robot in fleet.stranded and robot not in fleet.absent
        if job.outcome == "met" and job.ended > due:
            book.end(name, "late", f"{job.reason}, {job.ended - due:.1f} s after its time limit")
        elif job.outcome:
            book.end(name, job.outcome, job.reason)
        elif part and part.lost and not is_acting:
            if job.has_acted:
                book.end(name, "broken", f"{who} cannot finish it: {part.lost}")
            else:
                book.requeue(name, "")
                if robot in (lost_by := self._backlog.cases[name].lost_by):
                    self._backlog.note_unable(job.assignment.job, [robot], part.lost)
                lost_by.add(robot)
        elif t > due and not is_bound:
            book.end(name, "late", "its time limit passed before any of its actions")
        elif robot in book.out and not is_bound:
            book.requeue(name, f"{who} went out of service")
        elif is_stranded and not is_bound and self._backlog.candidates(job.assignment.job, t):
            book.requeue(name, f"{who} cannot move")

    def _may_be_acting(self, job: Progress) -> bool:
        robot, ordered = job.assignment.robot, self.book.entries[job.assignment.job.name].ordered
        is_unheard = self._world.facts.named(self.unheard) & job.facts
        return bool(is_unheard or (ordered and robot in self._fleet.absent))

    def _release(self, t: float) -> None:
        """Takes back the jobs that get nowhere, and have done nothing yet."""
        book, monitor, hold_ups = self.book, self._monitor, self._parts.hold_ups()
        for name, job in monitor.jobs.items():
            if (case := self._backlog.cases.get(name)) is None or name not in book.open:
                continue
            robot = job.assignment.robot
            kind, reason, is_final = hold_ups.get(robot, ON_ITS_WAY)
            is_held = kind != "waiting" and not self._fleet.checker.moving(t)[robot]
            case.held_since = min(case.held_since, t) if is_held else math.inf
            if is_final and job.has_acted:
                book.end(name, "broken", f"{self._world.names[robot]} cannot finish it: {reason}")
            elif book.entries[name].states or job.has_acted or self._may_be_acting(job):
                continue
            elif is_final or (kind == "stalled" and t - case.held_since > STALLED):
                book.requeue(name, reason)
                self._backlog.note_unable(job.assignment.job, [robot], reason)
            elif t - case.held_since > case.patience and self._has_other_work(job, t):
                book.requeue(name, reason)
                case.deferred[robot], case.patience = (t, t + case.patience), 2 * case.patience

    def _has_other_work(self, job: Progress, t: float) -> bool:
        takers = (self._backlog.candidates(other, t) for other in self._backlog.queue())
        return any(job.assignment.robot in robots for robots in takers)

    def _resume(self, t: float) -> None:
        """Takes up the jobs that ran when all nodes ended."""
        book, monitor, names = self.book, self._monitor, self._world.names
        for name, job in list(book.open.items()):
            entry = book.entries[name]
            if entry.listing.state != "running" or name in monitor.jobs:
                continue
            if not (entry.states and entry.listing.robot):
                book.requeue(name, "")
                continue
            robot, began = names.index(entry.listing.robot), entry.listing.began or 0.0
            assignment = Assignment(job, robot, began, self._backlog.due(job), entry.states)
            roster = replace(monitor.roster, jobs=(*monitor.roster.jobs, assignment))
            self._parts.reshare(roster, assignment.robots)

    def _assign(self, t: float) -> None:
        book = self.book
        for job in self._backlog.queue():
            if t > self._backlog.due(job):
                book.end(job.name, "late", "its time limit passed before a robot was free")
        forecast = None
        for job in self._backlog.queue():
            forecast = forecast or self._backlog.forecast(unknown=math.inf)
            if forecast.seconds.min() > 0:
                break
            case = self._backlog.cases[job.name]
            if case.sketch is None:
                self._backlog.try_out(job, case)
            if case.sketch is None or job.name not in book.open:
                continue
            if forecast.seconds[robots := self._backlog.candidates(job, t)].all():
                forecast.book_roughly(case.sketch, robots)
                continue
            for finish, robot in forecast.ranking(case.sketch, robots):
                is_free = forecast.seconds[robot] == 0
                if not is_free or self._start(t, job, robot):
                    forecast.book(case.sketch, finish * DELAYS, robot)
                if forecast.seconds[robot] or job.name not in book.open:
                    break

    def _start(self, t: float, job: Job, robot: int) -> bool:
        monitor, assignment = self._monitor, Assignment(job, robot, t, self._backlog.due(job))
        others = assignment.robots - {robot}
        acting = self._world.doers(monitor.events.acting | monitor.events.done)
        if not others.isdisjoint(acting | self.book.out):
            return False
        roster = replace(monitor.roster, jobs=(*monitor.roster.jobs, assignment))
        is_moving = bool(self._fleet.checker.under_way[robot])

        def check(parts: Mapping[int, Executive]) -> None:
            if may_be_broken(monitor.jobs[job.name]):
                raise violation(monitor.jobs[job.name])
            if is_moving and not self._can_stop_for(monitor.jobs[job.name]):
                raise MisplacedError("it is too near to what the job forbids")
            if parts and (clause := overdue_clause(monitor, parts[robot])):
                raise MisplacedError(f"it would make {clause} late")

        try:
            self._parts.reshare(roster, assignment.robots, check)
        except NoPlanError as error:
            self._backlog.note_failure(t, job, robot, error)
            return False
        self.book.start(job.name, robot, t)
        self._backlog.cases[job.name].held_since = math.inf
        self._backlog.duties.note_job(robot)
        return True

    def _can_stop_for(self, job: Progress) -> bool:
        facts, robot = self._world.facts, job.assignment.robot
        needed, label = self._world.sight(ROUND)[robot], self._monitor.seen.label
        return all(
            facts.term_depth(term, self._fleet.positions[:, None])[0] > needed
            for belief in job.beliefs.values()
            for term in facts.given(belief.clause.invariant(belief.state, None), label)
            if term.false
        )

    def _explain(self, t: float) -> None:
        book, names, hold_ups, waits = self.book, self._world.names, self._parts.hold_ups(), []
        for name, job in book.open.items():
            progress, case = self._monitor.jobs.get(name), self._backlog.cases[name]
            robots = [progress.assignment.robot] if progress else job.robots
            robots = [robot for robot in robots if robot not in case.unable] or job.robots
            if book.out.issuperset(robots):
                out = ", ".join(names[robot] for robot in robots[:4])
                waits.append(f"the job {name} waits for {out} to be in service")
                book.explain(name, f"it waits for {out} to be in service")
            elif progress and book.entries[name].listing.state == "running":
                kind, reason, _ = hold_ups.get(robots[0], ON_ITS_WAY)
                overdue = "it is overdue" * (t > progress.assignment.due)
                book.explain(name, overdue if kind == "waiting" else reason)
            elif not case.deferred:
                book.explain(name, "it waits for a robot")
        self.wait = abridged(waits) if len(waits) == len(book.open) else ""


def _is_timed(job: Progress) -> bool:
    return job.assignment.due < math.inf
