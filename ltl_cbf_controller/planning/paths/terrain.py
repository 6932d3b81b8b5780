"""The geometry that plans share: one roadmap, and each robot's zones and allowed spaces."""

from __future__ import annotations

from collections.abc import Hashable
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.bits import FactSet, Label, members
from ltl_cbf_controller.geometry.facts import Invariant, Literals
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.planning.paths.blockage import Blockage
from ltl_cbf_controller.planning.paths.drift import Drift, DriftSpace
from ltl_cbf_controller.planning.paths.roadmap import Roadmap
from ltl_cbf_controller.planning.paths.space import Space
from ltl_cbf_controller.planning.paths.zones import Zone, Zones
from ltl_cbf_controller.sensing.walls import Walls

MOST_SPACES, MOST_RULES = 64, 512
RIM_TOLL = 3.0

Rule = tuple[tuple[Hashable, float], ...]  # a term by its shapes, whoever it is about


class Place(NamedTuple):
    """A point, with a node close to it and that node's zone."""

    point: Floats
    node: int
    zone: int
    heading: float | None = None  # of a robot that is there, where that matters


class Terrain:
    def __init__(
        self, world: World, positions: Floats, fineness: float = 1.0, *, drifting: bool = True
    ) -> None:
        self.world = world
        self.roadmap = Roadmap(world, positions, fineness)
        self.drift = Drift(world.flow, self.roadmap) if world.flow and drifting else None
        self.blockage = Blockage(world, self.roadmap, Walls(world)) if world.lidars else None
        self.stranded: set[int] = set()  # robots that get work only if no other can do it
        self.is_under_way, self.effort_needed = False, 0  # these bound the searches
        self._spaces: dict[tuple[Hashable, frozenset[Rule]], Space] = {}
        self._depths: dict[Rule, Floats] = {}
        self._zones: dict[int, Zones] = {}
        self._facts = world.facts  # that the zones are for

    def within(self, world: World) -> Terrain:
        """The same roadmap and spaces, for a world with other jobs."""
        other = copy(self)
        other.world, other._zones = world, dict(self._zones)
        return other

    def space(self, robot: int, invariant: Invariant = ()) -> Space:
        """`invariant` is about this robot alone. Like robots under like rules share a space."""
        world = self.world
        key = world.clearance[robot], world.reach[robot], world.speed[robot], robot in world.lidars
        rules = frozenset(map(self._rule, invariant))
        space = self._spaces.pop((key, rules), None)
        if space is None:
            depth = partial(self._node_depths, robot)
            if self.drift is None:
                space = Space(world, self.roadmap, robot, invariant, depth, blockage=self.blockage)
            else:
                space = DriftSpace(world, self.roadmap, invariant, depth, self.drift)
        self._spaces[key, rules] = space
        if len(self._spaces) > MOST_SPACES:
            del self._spaces[next(iter(self._spaces))]
        return space

    def forget_ended_jobs(self) -> None:
        """The spaces for their rules are large, and will not be asked for again."""
        known = {fact.shape or fact.name for fact in self.world.facts.all}
        for key in list(self._spaces):
            if not all(known.issuperset(dict(rule)) for rule in key[1]):
                del self._spaces[key]
        self._depths = {k: v for k, v in self._depths.items() if known.issuperset(dict(k))}

    def _rule(self, term: Literals) -> Rule:
        facts = self.world.facts.all
        return tuple((facts[i].shape or facts[i].name, sign) for i, sign in term.signed())

    def _node_depths(self, robot: int, term: Literals) -> Floats:
        rule = self._rule(term)
        if rule not in self._depths:
            if len(self._depths) >= MOST_RULES:
                del self._depths[next(iter(self._depths))]
            self._depths[rule] = self.world.facts.term_depth(term, {robot: self.roadmap.points})
        return self._depths[rule]

    def zones(self, robot: int) -> Zones:
        if (facts := self.world.facts) is not self._facts:
            changed = facts.changes(self._facts)
            self._zones = {
                other: zones
                for other, zones in self._zones.items()
                if not changed & (facts.own[other] | self._facts.own[other])
            }
            self._facts = facts
        if robot not in self._zones:
            self._zones[robot] = Zones(self.world, self.space(robot), robot, self.drift)
        return self._zones[robot]

    def zones_within_reach(self, robot: int, node: int) -> list[Zone]:
        """The usable zones that solids do not cut off from a node."""
        island, zones = self.space(robot).islands, self.zones(robot).usable.values()
        return [zone for zone in zones if island[zone.node] == island[node]]

    def locate(self, robot: int, point: Floats, label: Label, invariant: Invariant) -> Place | None:
        """Where on the roadmap a robot stands, or None if it is wedged in."""
        entries = self.space(robot, invariant).entries(point)
        if not len(entries):
            return None
        zones, own = self.zones(robot), label & self.world.facts.own[robot]
        node = next((n for n in entries.tolist() if zones.at(n)[1] == own), int(entries[0]))
        return Place(point, node, zones.at(node)[0])

    def own_invariant(self, robot: int, invariant: Invariant, *labels: Label) -> Invariant:
        """The terms that are up to this robot if all else is as in one of the labels."""
        own = self.world.facts.own[robot]
        return tuple(
            dict.fromkeys(
                term.within(own)
                for term in invariant
                if term.facts & own and not any(map(term.within(~own).any_hold, labels))
            )
        )

    def barred_zones(self, robot: int, invariant: Invariant, but: Zone) -> Floats | None:
        """A toll that keeps a route out of the zones that break `invariant`, but for one."""
        zones = self.zones(robot)
        breaks = [not all(term.any_hold(label) for term in invariant) for label in zones.labels]
        barred = np.array(breaks)[zones.label_index] & (zones.piece != zones.piece[but.node])
        if not barred.any():
            return None
        space, toll = self.space(robot), np.ones(len(barred), np.float32)
        # A leg between the nodes next to a zone can cut its corner.
        toll[space.heads[space.edges_from(np.flatnonzero(barred))]] = RIM_TOLL
        toll[zones.of_node == but.index], toll[barred] = 1, np.inf
        return toll

    def can_stand(self, positions: Floats) -> bool:
        """Whether no drift carries a robot off."""
        return self.drift is None or self.drift.holds(positions[0])

    def depth(self, facts: FactSet, positions: Floats) -> float:
        """How far these facts are from changing."""
        known = self.world.facts.all
        return min((abs(float(known[i].depth(positions))) for i in members(facts)), default=np.inf)
