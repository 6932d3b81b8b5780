"""Picks an accepting run, follows it on measured poses and says what the controller is to do."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.errors import NoPlanError
from ltl_cbf_controller.geometry.facts import Invariant
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.logic.clause import Clause, conjoin
from ltl_cbf_controller.logic.monitor import Monitor
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.planning import report
from ltl_cbf_controller.planning.execution.executive import Executive
from ltl_cbf_controller.planning.execution.schedule import always
from ltl_cbf_controller.planning.execution.stalls import Stalls
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.search.allocation import allocate
from ltl_cbf_controller.planning.search.parts import divide
from ltl_cbf_controller.planning.traffic.coordinator import Coordinator
from ltl_cbf_controller.status import Status, Verdict
from ltl_cbf_controller.wire.phase import Phase, is_usable

LAPS_SHOWN, MOST_LAPS_SHOWN = 3, 1000
SETTLED = 0.85  # a run ends when its finite parts have been met since this share of it
STALLED_FOR_GOOD = 20.0  # seconds


class Planner:
    """Raises NoPlanError. `memory` is a `Monitor.snapshot()` to go on from."""

    def __init__(
        self, mission: Mission, poses: Floats | None = None, memory: Mapping[str, Any] | None = None
    ) -> None:
        self._mission, self._world = mission, World.of(mission)
        poses = mission.start_poses if poses is None else poses
        positions = self._world.positions(poses)
        self.monitor = monitor = Monitor(mission, memory)
        for clause in monitor.clauses:
            if clause.is_broken(clause.automaton.initial):
                raise NoPlanError(f"contradiction: nothing can satisfy {clause}")
        self._began = t = monitor.time
        monitor.update(t, poses)
        if monitor.broken and memory is None:
            raise NoPlanError(f"the start is in violation: {monitor.broken}")
        self._terrain = Terrain(self._world, positions)
        self._executives: list[Executive] = []
        self._traffic_rules: list[Clause] = []
        if not monitor.broken:
            self._plan(t, positions)
        self._first_runs = [(executive.part, executive.run) for executive in self._executives]
        self._traffic = Coordinator(self._terrain)
        self._stalls = Stalls(self._world, self._traffic)
        self._invariant: Invariant | None = None
        self._spelt_invariant: tuple[tuple[str, ...], ...] = ()
        self._watchful = list(self._executives)
        self._unsettled_at, self._late = t, ""
        self._published = -1, -1
        self.phase = Phase(-1, mission.fingerprint, "true", (t, None))
        self.status = Status("running")
        self._follow(t, positions, fresh=self._executives)

    def update(self, t: float, poses: Floats) -> Phase:
        if not is_usable(t, poses):
            return self.phase
        label = self.monitor.label
        for new in self.monitor.update(t, poses):
            for executive in self._executives:
                if executive.facts & (label ^ new):
                    executive.read(new)
            label, self._watchful = new, self._executives
        traffic = self._traffic
        if self._watchful or t >= traffic.next_tick or self.monitor.changes != self._published[1]:
            self._follow(t, self._world.positions(poses), fresh=[])
        return self.phase

    @cached_property
    def plan(self) -> report.Plan:
        """The first plan."""
        period = self._mission.period
        parts = [
            report.PartReport(self._world, part, run, self._began, period)
            for part, run in self._first_runs
            if run is not None
        ]
        return report.Plan(parts, [str(clause) for clause in self._traffic_rules])

    @property
    def finished(self) -> bool:
        """Whether a run that has no set duration may end."""
        t = self.monitor.time
        if self.monitor.broken or t - self._stalls.since > STALLED_FOR_GOOD:
            return True
        laps, settled = self.status.laps, self._unsettled_at + 2 / self._world.settings.alpha
        if laps >= MOST_LAPS_SHOWN:
            return True
        if settled > SETTLED * t:
            return False
        if laps >= LAPS_SHOWN:
            return self.status.state == "late" or self.monitor.verdict().outcome == "met"
        return not any(executive.endless for executive in self._executives)

    def verdict(self) -> Verdict:
        if self.status.state in ("late", "stalled"):
            return Verdict(self.status.state, self.status.reason)
        verdict = self.monitor.verdict()
        unsure = self._world.settings.pose_error > 0 and self.status.state == "running"
        if verdict.outcome == "met" and unsure and not self.status.laps:
            return Verdict("unfinished", "the goal is not yet entered by more than the pose error")
        return verdict

    def _plan(self, t: float, positions: Floats) -> None:
        clauses = self.monitor.clauses
        allocated = allocate(self._terrain, clauses, positions)
        try:
            self._plan_parts(allocated, t, positions)
        except NoPlanError:
            if allocated == clauses:
                raise
            self._plan_parts(clauses, t, positions)

    def _plan_parts(self, clauses: Sequence[Clause], t: float, positions: Floats) -> None:
        parts, traffic_rules = divide(self._world.facts, clauses)
        self._executives, self._traffic_rules = [], [clauses[i] for i in traffic_rules]
        for part in parts:
            states = [self.monitor.states[i] for i in part.origins]
            executive = Executive(self._terrain, part, states, self._mission.period)
            executive.read(self.monitor.label)
            executive.plan(t, positions)
            self._executives.append(executive)

    def _follow(self, t: float, positions: Floats, fresh: list[Executive]) -> None:
        monitor, traffic = self.monitor, self._traffic
        if monitor.broken:
            self._halt(t)
            return
        changed = [
            p for p in self._watchful if (p.watchful and p.update(t, positions)) or p in fresh
        ]
        if t >= traffic.next_tick and not fresh:
            traffic.update(t, positions, monitor.label)
            changed += self._stalls.check(t, positions, self._executives)
            if self._mission.period and not self._late:
                overdue = (p for p in self._executives if t > p.due)
                self._late = next((p.overdue() for p in overdue), "")
        self._watchful = [executive for executive in self._executives if executive.watchful]
        if changed or self._invariant is None:
            self._gather_invariant()
        for executive in changed:
            traffic.assign(executive.part.robots, executive.tasks, t, positions)
        if changed or traffic.fleet.serial != self._published[0]:
            self._publish()
        self._published = traffic.fleet.serial, monitor.changes
        self.status = self._judge(t)

    def _gather_invariant(self) -> None:
        invariants = [
            clause.invariant(clause.automaton.initial, None) for clause in self._traffic_rules
        ]
        invariant = conjoin([*invariants, *(executive.invariant for executive in self._executives)])
        if invariant != self._invariant:
            self._invariant, self._spelt_invariant = (
                invariant,
                tuple(map(self._world.facts.spell, invariant)),
            )
            self._traffic.lanes.obey(invariant)

    def _publish(self) -> None:
        formulae = [
            executive.formula for executive in self._executives if executive.formula != "true"
        ]
        formulae += map(str, self._traffic_rules)
        begin = max((executive.window[0] for executive in self._executives), default=self._began)
        ends = [end for p in self._executives if (end := p.window[1]) is not None]
        self.phase = Phase(
            self.phase.serial + 1,
            self._mission.fingerprint,
            " & ".join(formulae) or "true",
            (begin, min((end for end in ends if end > begin), default=max(ends, default=None))),
            self._spelt_invariant,
            dict(self._traffic.fleet.routes),
        )

    def _halt(self, t: float) -> None:
        """The robots stop, except to get out of a contact. What is unbroken is still kept."""
        monitor, facts = self.monitor, self._world.facts
        self._watchful, self._published = [], (self._traffic.fleet.serial, monitor.changes)
        self._traffic.next_tick = np.inf
        self.status = Status("broken", monitor.broken, self.status.laps)
        states = zip(monitor.clauses, monitor.states, strict=True)
        invariant = conjoin(
            clause.invariant(q, None) for clause, q in states if not clause.is_broken(q)
        )
        self.phase = Phase(
            self.phase.serial + 1,
            self._mission.fingerprint,
            always(facts, invariant),
            (t, None),
            tuple(map(facts.spell, invariant)),
            halt=monitor.broken,
        )

    def _judge(self, t: float) -> Status:
        laps = min(
            (executive.laps for executive in self._executives if executive.endless), default=0
        )
        unsettled = [executive.endless for executive in self._executives if not executive.content]
        if not all(unsettled):
            self._unsettled_at = t
        met = not unsettled
        if late := self.monitor.late or self._late:
            return Status("late", "; ".join(filter(None, (late, self._stalls.reason))), laps)
        if met:
            return Status("met", "the formula holds", laps)
        return Status("stalled" if self._stalls.reason else "running", self._stalls.reason, laps)
