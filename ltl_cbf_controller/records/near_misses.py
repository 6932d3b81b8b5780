"""What a record leaves open, where no barrier of ours vouches for it.

The record is judged twice. As measured, only a pose on the other side of an edge may have been
across it. Warily, so may any that is within the pose error of it.
"""

from __future__ import annotations

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.bits import NO_FACTS, FactSet, Label, only, union
from ltl_cbf_controller.geometry.events import Events
from ltl_cbf_controller.geometry.facts import Literals, Observation
from ltl_cbf_controller.geometry.labelling import ROUNDING
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.logic.judging.belief import Evidence
from ltl_cbf_controller.logic.judging.monitor import Monitor
from ltl_cbf_controller.mission.jobs import Roster
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.status import Verdict

CLEAR = 3.0  # errors from an edge, no pose of a robot that stands there can be unsure again


class Passages:
    """A record's `Witness`: between coming to an edge and getting clear, a robot crosses once."""

    def __init__(self, world: World, *, is_wary: bool) -> None:
        self._signals, self._is_wary = world.facts.signals, is_wary
        self._seen, self._measured = Observation(Label(0)), Label(0)
        self._open = NO_FACTS  # may have been crossed
        self._crossed = NO_FACTS  # surely have been
        self._began = NO_FACTS  # have been on the side of `start` so far

    def begin(self, seen: Observation, unknown: FactSet) -> None:
        self._seen, self._measured = seen, seen.label
        self._open, self._began = unknown, seen.unsure & ~unknown

    def weigh(self, t: float, seen: Observation) -> Evidence:
        flipped, self._seen = seen.label ^ self._seen.label, seen
        self._measured = Literals.of(seen.label, flipped).imposed_on(self._measured)
        self._crossed |= flipped
        if flipped & self._signals:  # it asks where the robots are at this very moment
            self._crossed &= ~seen.unsure
        self._open = (self._open | self._suspects()) & ~self._crossed
        onwards = Literals.of(seen.label, self._open).negated().each()
        return Evidence(Observation(seen.label, self._open), (), onwards)

    def measure(self, measured: Label, near: FactSet) -> bool:
        """After the monitor has taken a pose. Returns whether there is more to weigh."""
        before, self._measured = self._open, measured
        self._began &= near & ~(measured ^ self._seen.label)
        self._crossed &= near
        self._open = (self._open & near | self._suspects()) & ~self._crossed
        return self._open != before

    def _suspects(self) -> FactSet:
        unsure = self._seen.unsure & ~self._began
        return unsure if self._is_wary else unsure & (self._measured ^ self._seen.label)


class NearMisses:
    """`monitor` judges as measured. Without a pose error, that is all there is to do."""

    def __init__(self, mission: Mission) -> None:
        self._world = world = World.of(mission)
        self._error = world.settings.pose_error
        witnesses = [Passages(world, is_wary=wary) for wary in (False, True) if self._error]
        self._judges = [(Monitor(mission, witness=one), one) for one in witnesses]
        self.monitor = self._judges[0][0] if self._judges else Monitor(mission)
        self._contacts: dict[int, tuple[bool, str]] = {}  # by robot; true if measured as one

    def update(self, t: float, poses: Floats, events: Events, roster: Roster) -> None:
        for monitor in [one for one, _ in self._judges] or [self.monitor]:
            monitor.assign(roster)
        if not self._judges:
            self.monitor.update(t, poses, events)
            return
        for monitor, _ in self._judges:
            monitor.update(t, poses, events)
        if not self.monitor.gate.is_placed:
            return
        facts, positions = self._world.facts, self._world.positions(self.monitor.gate.poses)
        depths = np.array([fact.depth(positions) for fact in facts.all])
        near = union(map(only, np.flatnonzero(np.abs(depths) <= CLEAR * self._error).tolist()))
        measured = facts.label(positions)
        for monitor, passages in self._judges:
            if passages.measure(measured, near):
                monitor.reconsider()
        self._check_contacts(t, positions)

    def warnings(self) -> list[str]:
        if not self._judges:
            return []
        wary = self._judges[1][0]
        doubts = wary.doubts()
        if not doubts and wary.verdict().outcome != self.monitor.verdict().outcome:
            doubts = [f"within pose_error it may be {wary.verdict()}"]
        contacts = sorted(self._contacts.values(), key=lambda contact: not contact[0])
        return [*(reason for _, reason in contacts), *doubts]

    def qualified(self, verdict: Verdict) -> Verdict:
        if verdict.outcome != "met" or not (warnings := self.warnings()):
            return verdict
        if any(is_measured for is_measured, _ in self._contacts.values()):
            return Verdict("unfinished", f"the record cannot show that it is met: {warnings[0]}")
        return Verdict(
            "met", f"{verdict.reason} (as measured: it came within pose_error of a limit)"
        )

    def _check_contacts(self, t: float, positions: Floats) -> None:
        world = self._world
        gaps = np.minimum(world.solid_gaps(positions), world.body_gaps(positions).min(axis=1) / 2)
        for robot in np.flatnonzero(gaps < self._error).tolist():
            is_measured = bool(gaps[robot] < -ROUNDING)
            if robot not in self._contacts or is_measured > self._contacts[robot][0]:
                reason = f"{world.names[robot]} is within pose_error of a contact at t = {t:.2f} s"
                self._contacts[robot] = is_measured, reason
