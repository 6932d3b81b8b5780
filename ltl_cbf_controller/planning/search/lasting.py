"""Runs that can go on for ever under a drift, which may leave no way back and no place to stand."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ltl_cbf_controller.geometry.facts import Invariant, Literals
from ltl_cbf_controller.planning.paths.target import Target
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.search.run import (
    Part,
    ProductState,
    Run,
    Transition,
    kept_at_rest,
    resting_invariant,
)

MOST_ROUNDS = 12  # a lap whose goals still shrink after these is being carried away
SYSTEM = 0  # a mission with a drift has this one robot


class Lasting:
    """Without a drift that beats the inputs somewhere, every run lasts."""

    def __init__(self, terrain: Terrain, part: Part) -> None:
        self._terrain, self._part, self._drift = terrain, part, terrain.drift
        self._refuges: dict[tuple[Invariant, Literals], Target] = {}

    def refuge(self, invariant: Invariant, kept: Literals) -> Target:
        """The places that keep both, and at which the inputs can hold the state."""
        if (invariant, kept) not in self._refuges:
            usable = self._terrain.zones(SYSTEM).usable.values()
            zones = [zone for zone in usable if zone.held and kept.all_hold(zone.label)]
            nodes = np.concatenate([np.zeros(0, np.int32), *(zone.core for zone in zones)])
            tolerance = min((zone.tolerance for zone in zones), default=0.0)
            space = self._terrain.space(SYSTEM, invariant)
            self._refuges[invariant, kept] = Target(space, nodes, tolerance)
        return self._refuges[invariant, kept]

    def can_rest(self, end: ProductState) -> bool:
        if self._drift is None or not self._drift.sweeps:
            return True
        return self._resting_place(end).nodes_from(end.places[SYSTEM].point) is not None

    def can_shelter(self, start: ProductState) -> bool:
        """Whether the state could be kept safe, were nothing else asked of it."""
        refuge = self.refuge(resting_invariant(self._part.clauses, start.states), Literals())
        return refuge.nodes_from(start.places[SYSTEM].point) is not None

    def of(self, run: Run) -> Run | None:
        """The run, less the places in its goals from which the rest of it cannot be driven."""
        if self._drift is None or not self._drift.one_way:
            return run
        if not (run.lap or self.can_rest(run.end)):
            return None
        if (lap := _repeatable(run.lap)) is None:
            return None
        onward = _target(lap[0]) if lap else None
        if onward is None and self._drift.sweeps:
            onward = self._resting_place(run.end)
        narrowed = Run(run.start, _narrowed(run.prefix, onward), lap)
        start = run.start.places[SYSTEM].point
        if narrowed.transitions and _target(narrowed.transitions[0]).nodes_from(start) is None:
            return None
        return narrowed

    def _resting_place(self, end: ProductState) -> Target:
        invariant = resting_invariant(self._part.clauses, end.states)
        return self.refuge(invariant, kept_at_rest(self._part, end))


def _target(transition: Transition) -> Target:
    return transition.motion.targets[SYSTEM]


def _repeatable(lap: list[Transition]) -> list[Transition] | None:
    """The greatest fixed point: a lap may end in the zone where it began, but further down."""
    for _ in range(MOST_ROUNDS):
        before, lap = lap, _narrowed(lap, _target(lap[0]) if lap else None)
        if not all(len(_target(transition).nodes) for transition in lap):
            return None
        if lap == before:
            return lap
    return None


def _narrowed(transitions: list[Transition], onward: Target | None) -> list[Transition]:
    """Backwards, each goal keeps the nodes that lead to the next."""
    narrowed = []
    for transition in reversed(transitions):
        target = _target(transition)
        if onward is not None:
            leads_on = np.isfinite(onward.field.cost[target.nodes])
            if not leads_on.any():  # the next rule may close the nodes, and still let the state out
                leads_on = ~onward.space.open[target.nodes]
            if not leads_on.all():
                target = replace(target, nodes=target.nodes[leads_on])
        motion = transition.motion._replace(targets={SYSTEM: target})
        is_whole = target is _target(transition)
        narrowed.append(transition if is_whole else replace(transition, motion=motion))
        onward = target
    return narrowed[::-1]
