"""What a record leaves open, where no barrier of ours vouches for it.

The `Monitor` calls a clause broken only if it surely is. For a run that someone else drove, a near
miss within the pose error may have been a hit. Each is followed here, until it no longer matters.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.bits import NO_FACTS, FactSet, Label, members, only, union
from ltl_cbf_controller.geometry.facts import Observation
from ltl_cbf_controller.geometry.labelling import ROUNDING
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.logic.monitor import Monitor
from ltl_cbf_controller.logic.tracker import sure_edge

CLEAR = 3.0  # errors from an edge, no pose of a robot that stands there can be unsure again


class Doubt(NamedTuple):
    likely: bool  # the measured poses themselves, and not only their errors, speak for it
    reason: str


@dataclass
class _Alternative:
    """Where a clause's automaton is, if some unsure facts truly had their other value."""

    state: int
    passing: FactSet  # those of the facts whose edges the robots have not yet got clear of
    doubt: Doubt


class Doubts:
    """Crossing an edge from one sure side to the other is taken to cross it once."""

    def __init__(self, world: World, monitor: Monitor) -> None:
        self._world, self._monitor, self._error = world, monitor, world.settings.pose_error
        self._alternatives: dict[tuple[int, int], _Alternative] = {}  # by clause and first state
        self._contacts: dict[int, Doubt] = {}  # by robot
        self._label: Label | None = None
        self._states = monitor.states
        self._crossed = NO_FACTS
        self._first = Observation(Label(0))  # unsure: the edges at which the robots began

    def found(self) -> list[Doubt]:
        """The likely ones first."""
        monitor, doubts = self._monitor, list(self._contacts.values())
        options = {None, *(team.option for team in monitor.acceptance.nearest(monitor.time))}
        for (i, _), other in self._alternatives.items():
            if monitor.clauses[i].option in options:
                doubts.append(other.doubt)
        return sorted(doubts, key=lambda doubt: not doubt.likely)

    def update(self, t: float, poses: Floats, observations: list[Observation]) -> None:
        """After the monitor, with what its `update` returned."""
        if not self._error:
            return
        facts, positions = self._world.facts, self._world.positions(poses)
        depths = np.array([fact.depth(positions) for fact in facts.all])
        near = union(map(only, np.flatnonzero(np.abs(depths) <= CLEAR * self._error).tolist()))
        measured, flipped = facts.label(positions), NO_FACTS
        if self._label is None:
            self._first = Observation(measured, near)
        # The monitor has weighed the side that a robot began on, for as long as it keeps to it.
        began = self._first.unsure & near & ~(measured ^ self._first.label)
        self._first = Observation(self._first.label, began)
        for seen in observations:
            flipped |= seen.label ^ (seen.label if self._label is None else self._label)
            self._label = seen.label
        self._crossed = (self._crossed | flipped) & near
        self._follow(observations, flipped, near)
        self._branch(t, near & ~self._crossed & ~began, measured)
        self._check_contacts(t, positions)

    def _follow(self, observations: list[Observation], flipped: FactSet, near: FactSet) -> None:
        before, self._states = self._states, self._monitor.states
        for (i, first), other in list(self._alternatives.items()):
            clause, state = self._monitor.clauses[i], self._states[i]
            for seen in observations:
                other.state = sure_edge(clause, other.state, seen).target
            # A crossing explains what it led to, but not what was broken while waiting at the edge.
            explained = flipped & other.passing and (state != before[i] or not other.doubt.likely)
            if explained or clause.automaton.keeps(state, other.state):
                del self._alternatives[i, first]
            other.passing &= near

    def _branch(self, t: float, uncrossed: FactSet, measured: Label) -> None:
        label, unsure = self._monitor.seen.label, self._monitor.seen.unsure & uncrossed
        for i, (clause, state) in enumerate(zip(self._monitor.clauses, self._states, strict=True)):
            if not (own := unsure & clause.facts):
                continue
            as_measured = clause.step(state, label & ~own | measured & own).target
            names = ", ".join(self._world.facts.all[fact].name for fact in members(own))
            reason = f"{clause} hangs on {names} at t = {t:.2f} s, within pose_error of its edge"
            for target in {edge.target for edge in clause.possible(state, Observation(label, own))}:
                if clause.automaton.keeps(state, target):
                    continue
                doubt = Doubt(target == as_measured, reason)
                other = self._alternatives.setdefault((i, target), _Alternative(target, own, doubt))
                if doubt.likely > other.doubt.likely:
                    self._alternatives[i, target] = _Alternative(target, own, doubt)

    def _check_contacts(self, t: float, positions: Floats) -> None:
        world = self._world
        gaps = np.minimum(world.solid_gaps(positions), world.body_gaps(positions).min(axis=1) / 2)
        for robot in np.flatnonzero(gaps < self._error).tolist():
            likely = bool(gaps[robot] < -ROUNDING)
            if robot not in self._contacts or likely > self._contacts[robot].likely:
                reason = f"{world.names[robot]} is within pose_error of a contact at t = {t:.2f} s"
                self._contacts[robot] = Doubt(likely, reason)
