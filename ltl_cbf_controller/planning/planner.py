"""Picks an accepting run, follows it on measured poses and says what the controller is to do."""

from __future__ import annotations

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.errors import NoPlanError, NoWayError
from ltl_cbf_controller.geometry.bits import NO_FACTS, FactSet, union
from ltl_cbf_controller.geometry.events import Events
from ltl_cbf_controller.geometry.facts import Invariant
from ltl_cbf_controller.jobs.book import Book
from ltl_cbf_controller.logic.clause import Option
from ltl_cbf_controller.logic.judging.monitor import Monitor
from ltl_cbf_controller.mission.jobs import Roster
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.planning import report
from ltl_cbf_controller.planning.assessment import Assessment
from ltl_cbf_controller.planning.division import Division, Shares
from ltl_cbf_controller.planning.execution.executive import Executive
from ltl_cbf_controller.planning.execution.logbook import Logbook
from ltl_cbf_controller.planning.execution.meetings import Meetings
from ltl_cbf_controller.planning.execution.orders import Orders
from ltl_cbf_controller.planning.execution.precedence import Precedence
from ltl_cbf_controller.planning.execution.schedule import Period, allowance, is_foreseeable
from ltl_cbf_controller.planning.hazards import hazards
from ltl_cbf_controller.planning.jobs.dispatcher import Check, Dispatcher
from ltl_cbf_controller.planning.oversight.hold_ups import HoldUp, hold_ups
from ltl_cbf_controller.planning.oversight.liveness import Liveness
from ltl_cbf_controller.planning.oversight.lookout import Lookout
from ltl_cbf_controller.planning.oversight.loops import Loops
from ltl_cbf_controller.planning.oversight.stalls import Stalls
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.phases import Phases, joint_invariant
from ltl_cbf_controller.planning.search.refusal import contradiction
from ltl_cbf_controller.planning.traffic.coordinator import Coordinator
from ltl_cbf_controller.planning.traffic.fleet import Fleet
from ltl_cbf_controller.status import Status, Verdict
from ltl_cbf_controller.wire.phase import Phase, is_usable
from ltl_cbf_controller.wire.scan import Scan

# A second lattice finds gaps with 3 mm to spare, unless the first was already huge.
FINENESS, MOST_NODES_TO_REFINE = 12, 150_000
OUT_OF_MEMORY = (
    "gave up: planning ran out of memory. Use fewer robots or regions, or a smaller or coarser map"
)
LOG = logging.getLogger(__name__)


class Planner:
    """Raises NoPlanError. `memory` is a `Monitor.snapshot()` to go on from."""

    def __init__(
        self, mission: Mission, poses: Floats | None = None, memory: Mapping[str, Any] | None = None
    ) -> None:
        self._mission = mission
        poses = mission.start_poses if poses is None else poses
        self.monitor = monitor = Monitor(mission, memory)
        self._world = monitor.world
        for clause in monitor.clauses:
            if clause.is_broken(clause.automaton.initial) and clause.option is None:
                raise NoPlanError(contradiction(str(clause), [clause]))
        self._began = t = monitor.time
        monitor.update(t, poses)
        if not monitor.gate.is_placed and not monitor.broken:
            robot, loss = next(iter(monitor.gate.lost.items()))
            contact = f"{self._world.names[robot]} touches {loss.thing} at t = {t:.2f} s"
            raise NoPlanError(f"the start is in violation: {contact}")
        if monitor.broken and memory is None:
            raise NoPlanError(f"the start is in violation: {monitor.broken}")
        poses = monitor.gate.poses
        positions = self._world.positions(poses)
        self._held: set[int] = set()  # the robots that stand while one is lost
        self.executives: list[Executive] = []
        self._period: Period | None = None
        if mission.period:
            self._period = Period(mission.period, is_foreseeable(mission), monitor.acceptance.due)
        self._shares, self._log = Shares(), Logbook(self._world, monitor)
        try:
            self._survey_and_plan(t, poses)
        except MemoryError:
            self.executives.clear()
            raise NoPlanError(OUT_OF_MEMORY) from None
        self._first_runs = [(executive.part, executive.run) for executive in self.executives]
        self._first_shares, self._terrain.is_under_way = self._shares, True
        self._traffic = Coordinator(self._terrain, t, poses)
        self.fleet.observe(t, poses, monitor.seen.label)
        self._stalls = Stalls(self._terrain, self._traffic)
        self._precedence = Precedence(self._world)
        self._loops = Loops(self._world, self.fleet)
        self._liveness = Liveness(self._world, monitor, mission.period)
        self._meetings, self._is_untied = Meetings(self._world, monitor), False
        self._orders = Orders(self._terrain, self.fleet, self._log)
        blockage = self._terrain.blockage
        self.lookout = Lookout(mission, self.fleet, blockage) if blockage else None
        self.dispatcher: Dispatcher | None = None
        self._reshared: list[Executive] = []  # since the last phase
        self._invariant: Invariant | None = None
        self._phases = Phases(mission, monitor, self._traffic)
        self._watchful = list(self.executives)
        watchers = self._stalls, self._loops, self._liveness, self._meetings, self._orders
        self._assessment = Assessment(self, monitor, self._traffic, *watchers, self.lookout)
        self._published, self._setbacks = (-1, -1), monitor.setbacks
        self.phase = Phase(-1, mission.fingerprint, "true", (t, None))
        self._follow(t, positions, fresh=self.executives, at_rest=True)

    def update(
        self, t: float, poses: Floats, scans: Sequence[Scan] = (), events: Events | None = None
    ) -> Phase:
        if not is_usable(t, poses):
            return self.phase
        seen, heard, gate = self.monitor.seen, self.monitor.events, self.monitor.gate
        observations, poses = self.monitor.update(t, poses, events), gate.poses
        if self.lookout:
            self.lookout.see(t, poses, scans, gate.lost)
        for new in observations:
            for executive in self._shares.origins:
                if executive.facts & new.differences(seen):
                    executive.read(new)
            seen, self._watchful = new, self.executives
        traffic, events, inputs = self._traffic, self.monitor.events, NO_FACTS
        if events is not heard:
            self._log.read()
            inputs = self._world.facts.named(events.inputs ^ heard.inputs)
        has_news = events.serial != heard.serial and bool(inputs or events.failed)
        if self.monitor.setbacks != self._setbacks:
            self._setbacks, self._watchful = self.monitor.setbacks, self.executives
            for executive in self.executives:
                executive.watchful = True
        traffic.fleet.observe(t, poses, self.monitor.seen.label)
        if self.dispatcher:
            self.dispatcher.update(t)
        is_due = t >= min(traffic.next_tick, traffic.next_grant)
        if (has_news or self._is_untied) and not self.monitor.broken:
            self._hear(t, poses, inputs)
        elif self._watchful or is_due or self.monitor.changes != self._published[1]:
            self._follow(t, traffic.fleet.positions, fresh=[])
        return self.phase

    def serve(self, book: Book) -> None:
        """From now on it takes jobs from that book."""
        self.dispatcher = Dispatcher(self._terrain, self.monitor, self.fleet, self, book)

    def admit_jobs(self) -> None:
        """Refuses now, rather than at the next update, the new jobs that cannot be done."""
        if self.dispatcher:
            self.dispatcher.admit()

    def begin_again(self) -> None:
        """After a break. Raises NoPlanError if the robots are still in violation."""
        monitor, t = self.monitor, self.monitor.time
        roster = replace(monitor.roster, restarts=monitor.roster.restarts + 1)
        trial = Monitor(self._mission, monitor.snapshot())
        trial.update(t, monitor.gate.poses)
        trial.assign(roster)
        if trial.broken:
            raise NoPlanError(f"the start is in violation: {trial.broken}")
        self._traffic.next_tick = self._traffic.next_grant = t
        self.reshare(roster, range(len(self._world.names)))
        self.phase = replace(self.phase, halt="")
        self._follow(t, self.fleet.positions, fresh=[])

    def in_charge_of(self) -> dict[int, Executive]:
        parts = [*self._shares.origins.keys() - self._shares.hosts.keys(), *self.in_charge]
        return {robot: one for one in parts for robot in one.part.robots}

    def hold_ups(self) -> dict[int, HoldUp]:
        watchers = self._meetings, self._traffic, self._stalls, self.lookout
        return hold_ups(self._world.names, self.in_charge, *watchers)

    def reshare(self, roster: Roster, robots: Collection[int], check: Check | None = None) -> None:
        monitor, before = self.monitor, self.monitor.roster
        self._assign(roster)
        try:
            if check:
                check({})
            shares = self._division.revise(
                monitor.time, monitor.gate.poses, self._shares, robots=robots, must=not check
            )
            if check:
                parts = (one for one in shares.origins if one not in shares.hosts)
                check({robot: one for one in parts for robot in one.part.robots})
        except NoPlanError:
            self._assign(before)
            raise
        self._reshared += [one for one in shares.origins if one not in self._shares.origins]
        self._take_up(shares)
        self._loops.forget(robots)

    def sent(self, commands: Floats, phase: Phase | None) -> None:
        """After `update`, with that step's commands and the phase that they came from."""
        self.monitor.sent(commands, phase)
        if self.lookout:
            self.lookout.sent(commands)

    def allow_for(self, t: float, period: float | None) -> None:
        """Before `update`, with the period of a loop that runs late and so slows the robots.

        It is infinite while a fault stops them all.
        """
        lost = period and 1 - self._world.settings.slowing(period)
        if lost and (seconds := t - self.monitor.time) > 0:
            self.fleet.checker.discount(lost * seconds)
            self._liveness.discount(lost * seconds)

    def miss(self, absent: dict[int, Floats], reason: str) -> None:
        """For robots that the base does not hear, with the outline of the floor that each holds."""
        self._assessment.miss(reason)
        self._traffic.avoid(absent)

    @property
    def fleet(self) -> Fleet:
        return self._traffic.fleet

    @property
    def options(self) -> Collection[Option]:
        """Of the formula's choices, those that the plan is to meet."""
        return self._shares.options

    @cached_property
    def plan(self) -> report.Plan:
        """The first plan."""
        period = self._period.seconds if self._period and self._period.is_paced else None
        meetings = {one.part for one in self._first_shares.hosts}
        parts = [
            report.PartReport(self._world, part, run, self._began, period, part in meetings)
            for part, run in self._first_runs
            if run is not None
        ]
        shares = self._first_shares
        return report.Plan(parts, [*map(str, shares.separations)], [*map(str, shares.dormant)])

    def hazards(self) -> list[str]:
        """Before the first update."""
        runs = {part: run for part, run in self._first_runs if run is not None}
        return hazards(self._terrain, self.monitor.clauses, runs, self.monitor.seen.label)

    @property
    def estimate(self) -> float:
        """Seconds for the first plan's prefix and one lap, with time to spare."""
        runs = [run for _, run in self._first_runs if run is not None]
        times = (sum(allowance(self._world, one) for one in run.transitions) for run in runs)
        return max(times, default=0.0)

    @property
    def is_reversible(self) -> bool:
        """Whether the robots can stop anywhere, and go back the way they came."""
        drift = self._terrain.drift
        return drift is None or (drift.flow.steerable and not drift.one_way)

    @property
    def status(self) -> Status:
        return self._assessment.status

    @property
    def finished(self) -> bool:
        return self._assessment.finished

    def verdict(self) -> Verdict:
        return self._assessment.verdict()

    def _survey_and_plan(self, t: float, poses: Floats) -> None:
        """A finer lattice is dear, so it is tried only when no way through was found."""
        positions = self._world.positions(poses)
        LOG.info("planning: laying out the roadmap")
        self._terrain = Terrain(self._world, positions)
        try:
            self._plan(t, poses)
        except NoWayError:
            if len(self._terrain.roadmap.points) > MOST_NODES_TO_REFINE or self._mission.dynamics:
                raise
            LOG.info("planning: looking for narrower gaps")
            self._terrain = Terrain(self._world, positions, FINENESS)
            self._plan(t, poses)

    def _plan(self, t: float, poses: Floats) -> None:
        self._division = Division(self._terrain, self.monitor, self._period, self._log)
        if self.monitor.jobs and not self.monitor.broken:  # one with no plan ends, and no more
            self._shares = self._division.revise(t, poses, Shares())
        elif not self.monitor.broken:
            self._shares = self._division.plan(t, poses, Shares())
        self.executives = list(self._shares.origins)

    @property
    def in_charge(self) -> list[Executive]:
        """The parts whose robots are not away at a meeting."""
        if suspended := self._meetings.suspended:
            return [one for one in self.executives if one not in suspended]
        return self.executives

    def _convene(self, t: float, positions: Floats) -> list[Executive]:
        """Returns the parts that have taken charge of their robots, or have a new plan."""
        meetings, before = self._meetings, self.in_charge
        changed = meetings.update(t, positions, self._shares.hosts)
        self._is_untied |= meetings.is_shut_out  # with its hosts in one part, it may wait
        self.executives = [one for one in self._shares.origins if not meetings.is_adjourned(one)]
        if relieved := set(before).difference(self.in_charge):
            released = {robot for one in relieved for robot in one.part.robots}
            released -= {robot for one in self.in_charge for robot in one.part.robots}
            self._traffic.assign(tuple(sorted(released)), {})
            self._invariant = None
        return changed

    def _going(self, waiting: Collection[int] = ()) -> list[Executive]:
        """The parts that wait neither for others to pass nor with one of these robots."""
        going = [one for one in self.in_charge if one not in self._precedence.waiting]
        return (
            [one for one in going if {*waiting}.isdisjoint(one.part.robots)] if waiting else going
        )

    def _recast(self, t: float, positions: Floats) -> bool:
        """Gives work that a robot cannot do to another, if the formula leaves the choice open."""
        before = self._shares
        readings = (reading for clause in self.monitor.clauses for reading in clause.readings)
        has_choice = (
            before.options or before.dormant or not all(reading.every for reading in readings)
        )
        if not has_choice or any(one.is_crossing for one in self.executives):
            return False
        try:
            shares = self._division.plan(t, np.c_[positions, np.zeros(len(positions))], before)
        except NoPlanError:
            return False
        if shares.casting == before.casting:
            return False
        self._take_up(shares)
        return True

    def _relieve(self, t: float, positions: Floats) -> list[Executive]:
        """Gives the work of robots that can no longer move to others. Returns the changed parts."""
        stranded = self.fleet.stranded
        new, self._terrain.stranded = stranded - self._terrain.stranded, set(stranded)
        parts = [one for one in self._going() if not (one.content or new.isdisjoint(one.tasks))]
        if parts and self._recast(t, positions):
            return list(self.executives)
        teams = [one for one in parts if len(one.part.robots) > 1 and not one.is_crossing]
        for team in teams:
            team.replan(t, positions, must=False)
            self._stalls.forget(team)
        return teams

    def _assign(self, roster: Roster) -> None:
        facts, jobs = self._world.facts, set(self.monitor.jobs.values())
        self.monitor.assign(roster)
        ended = jobs.difference(self.monitor.jobs.values())
        formulae = [one.clause.formula for job in ended for one in job.beliefs.values()]
        begun = union(job.facts for job in self.monitor.jobs.values() if job not in jobs)
        self._log.forget(self._world.facts.changes(facts) | begun & facts.actions, formulae)
        if ended:
            self._terrain.forget_ended_jobs()

    def _take_up(self, shares: Shares) -> None:
        """Parts that go on as they were keep their routes."""
        gone = [one for one in self.executives if one not in shares.origins]
        self._traffic.assign(tuple(r for one in gone for r in one.part.robots), {})
        self._shares, self.executives = shares, list(shares.origins)
        self._watchful, self._invariant = self.executives, None
        self._stalls.keep(shares.origins)
        self._precedence.keep(shares.origins)

    def _hear(self, t: float, poses: Floats, inputs: FactSet) -> None:
        """After these inputs have changed, an action has failed, or a tie has ended."""
        positions, fresh = self._world.positions(poses), []
        kept, routes = set(self._invariant or ()), dict(self.fleet.routes)
        if self._is_untied or self._division.depends_on(inputs):
            self._is_untied = False
            self._take_up(self._division.revise(t, poses, self._shares, inputs))
            fresh = self.executives
        self._follow(t, positions, fresh)
        if inputs:
            self._assessment.unsettle(t)
            self._log.note_closures(set(self._invariant or ()) - kept, routes)
        has_ignored_clauses = self._shares.hope and self._shares.dormant
        is_stuck = any(
            (one.lost or one.hopes) and self._division.has_chosen(self._shares, one)
            for one in self.executives
        )
        if (is_stuck or has_ignored_clauses) and self._recast(t, positions):
            self._follow(t, positions, fresh=self.executives)

    def _follow(
        self, t: float, positions: Floats, fresh: list[Executive], *, at_rest: bool = False
    ) -> None:
        monitor, traffic, lookout = self.monitor, self._traffic, self.lookout
        if monitor.broken:
            self._halt()
            return
        held, out = self._held, monitor.roster.out
        fresh, self._reshared = fresh + self._reshared, []
        if held or monitor.gate.lost:
            self._hold(t)
        changed = [
            executive
            for executive in self._watchful
            if (executive.watchful and executive.update(t, positions)) or executive in fresh
        ]
        if self._shares.hosts or self._meetings.suspended:
            changed += self._convene(t, positions)
        ticks = t >= traffic.next_tick and not fresh
        if ticks:
            traffic.update()
            if lookout:
                repaired = lookout.repair_runs(t, positions, self._going())
                is_recast = any(map(lookout.is_cut, repaired)) and self._recast(t, positions)
                changed = list(self.executives) if is_recast else changed + repaired
            changed += self._orders.change_sites(t, self._going(), traffic.waits.keys())
            if traffic.fleet.stranded != self._terrain.stranded:
                changed += self._relieve(t, positions)
            hindered = traffic.hindered() if traffic.fleet.absent else set()
            traffic.fleet.checker.excuse(hindered, t)
            traffic.fleet.checker.excuse(out, t)
            waiting = self._held.union(hindered, out, lookout.reasons if lookout else ())
            changed += self._stalls.check(t, positions, self._going(waiting))
            self._loops.check(t, self.in_charge, waiting | self._stalls.reasons.keys())
            going = self._going(waiting | self._stalls.reasons.keys() | traffic.waits.keys())
            changed += self._liveness.check(t, positions, self._shares.origins, going)
        changed += self._precedence.check(t, positions, self.in_charge, changed)
        self._watchful = [executive for executive in self.executives if executive.watchful]
        if is_new := bool(changed) or self._invariant is None:
            self._gather_invariant()
        in_charge = self.in_charge
        for executive in (one for one in changed if one in in_charge):
            tasks = {} if executive in self._precedence.waiting else executive.tasks
            traffic.assign(executive.part.robots, {r: tasks[r] for r in tasks if r not in out})
        if changed:
            traffic.berths.assign(is_patrolled=any(one.endless for one in in_charge))
        traffic.berths.update(monitor.seen)
        if lookout:
            lookout.repair_routes(t, out, thorough=ticks)
        traffic.fleet.disabled = self._held.union(
            traffic.fleet.absent, out, lookout.blind if lookout else ()
        )
        if t >= traffic.next_grant or traffic.fleet.rerouted:
            traffic.grant(at_rest=at_rest)
        approaching = in_charge if ticks else [one for one in changed if one in in_charge]
        crossing = [one for one in approaching if one.approach(positions, traffic.fleet.own_route)]
        if crossing:
            self._gather_invariant()
        if self._world.facts.signals or traffic.fleet.fixed or monitor.events.acting:
            self._orders.update(t, self._going())
            self._is_untied |= self._shares.ties(self._division.note_dormant())
        if self.dispatcher:
            self.dispatcher.note_orders(self._orders.given | monitor.events.acting)
        told = self.phase.orders, self.phase.heard, self.phase.roster, held
        has_news = told != (self._orders.given, monitor.events.serial, monitor.roster, self._held)
        if is_new or crossing or has_news or self.phase.serial < 0:
            rules, orders = self._shares.separations, self._orders.given
            phase = self._phases.of(self.executives, self.in_charge, rules, orders)
            self.phase = self._phases.with_traffic(phase, self.phase.serial + 1, self._held)
        elif traffic.fleet.serial != self._published[0]:
            self.phase = self._phases.with_traffic(self.phase, self.phase.serial + 1, self._held)
        self._published = traffic.fleet.serial, monitor.changes
        self._assessment.update(t)

    def _hold(self, t: float) -> None:
        """A lost robot may brake over an edge unseen, so whoever shares a clause with it waits."""
        gate = self.monitor.gate
        self._held = gate.standing(self._world.settings.step)
        for clause in self.monitor.clauses:
            if not gate.lost.keys().isdisjoint(robots := self._world.facts.robots(clause.facts)):
                self._held.update(robots)
        self.fleet.checker.excuse(self._held, t)
        if self.lookout:
            self.lookout.excuse(self._held)

    def _gather_invariant(self) -> None:
        invariant = joint_invariant(self.executives, self._shares.separations)
        if invariant != self._invariant:
            self._invariant = invariant
            self._phases.keep(invariant)

    def _halt(self) -> None:
        """The robots stop, except to get out of a contact. What is unbroken is still kept."""
        monitor = self.monitor
        self._watchful, self._published = [], (self.fleet.serial, monitor.changes)
        self._traffic.next_tick = self._traffic.next_grant = np.inf
        self._assessment.status = Status("broken", monitor.broken, self.status.laps)
        self.phase = self._phases.halt(self.phase.serial + 1)
