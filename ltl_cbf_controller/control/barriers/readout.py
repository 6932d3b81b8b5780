"""Barrier values for people to watch, under names that last the whole mission."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.bits import members
from ltl_cbf_controller.geometry.facts import Invariant
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.wire.phase import Phase, facts_in


class Readout:
    """All values are in metres.

    margin          the least of `invariant` and the clearances
    hold            how safely what must hold does
    reach.ROBOT     h of its goal: negative on the way, 0 without a goal
    clearance.ROBOT from its body to the nearest solid, other body or near echo
    FACT            Z of a proposition such as r1.dock: positive where it is true
    """

    def __init__(self, mission: Mission) -> None:
        self._mission, self._world = mission, (world := World.of(mission))
        self._read: tuple[object, Invariant] = None, ()
        own = [f"{kind}.{name}" for kind in ("reach", "clearance") for name in world.names]
        own = ["margin", "hold", *own]
        self._measured = [i for i, f in enumerate(world.facts.all) if f.shape or f.inequality]
        names = (world.facts.all[i].name for i in self._measured)
        facts = [f"{name}.z" if name in own else name for name in names]
        self.names = (*own, *facts)

    def values(
        self, positions: Floats, phase: Phase, reach: Floats, sensed: Mapping[int, float]
    ) -> dict[str, float]:
        """`sensed` has the gaps to the nearest echoes, by robot."""
        world, facts = self._world, facts_in(self._mission, phase.roster.jobs)
        if self._read[0] != (key := (facts, phase.invariant)):
            self._read = key, tuple(map(facts.read, phase.invariant))
        depths = facts.region_depths(positions)
        for i, fact in enumerate(facts.all):
            if fact.inequality:
                depths[i] = fact.depth(positions)
        held = world.size
        for term in self._read[1]:
            if term.facts.bit_count() == 1:
                held = min(held, *(sign * depths[fact] for fact, sign in term.signed()))
            else:
                held = min(held, facts.term_depth(term, positions[:, None])[0])
        for places, names in phase.capacities:
            inward = np.sort(depths[list(members(facts.named(names)))])[::-1]
            held = min(held, -inward[places:].max(initial=-world.size))
        bodies = world.body_gaps(positions).min(axis=1)
        solids = world.solid_gaps(positions)
        clearance = np.minimum(np.minimum(solids, bodies), world.size)
        for robot, gap in sensed.items():
            clearance[robot] = min(clearance[robot], gap)
        depths = depths[self._measured]
        values = np.concatenate(([min(held, clearance.min()), held], reach, clearance, depths))
        limit = 10 * world.size  # a flat inequality would squash every other curve of a plot
        return dict(zip(self.names, np.clip(values, -limit, limit).tolist(), strict=True))
