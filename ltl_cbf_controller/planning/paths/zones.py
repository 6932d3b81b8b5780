"""A robot's free space, cut into connected pieces in which its own facts do not change."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.geometry.bits import Label, members, only
from ltl_cbf_controller.geometry.facts import Fact
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.shapes import Shape
from ltl_cbf_controller.planning.paths.drift import Drift
from ltl_cbf_controller.planning.paths.roadmap import components
from ltl_cbf_controller.planning.paths.space import Space

WIDER = np.array([0.0, 1.0, 3.0])  # windows that are tried, by the size of the least
PROBES = 25  # a side, of the points at which a region is tried that the roadmap was not laid for
ENOUGH = 0.5  # share of the best probe's depth, with which a node will do
FARTHEST = 2000.0  # metres from the roadmap; laying a longer route would hold up the planner
ROOM_WEIGHT = 3.0  # a probe is best this much deeper in the region than it is clear of solids


@dataclass(frozen=True, eq=False)
class Zone:
    """Routes end on the `core` nodes, `depth` or more inside. Deeper than `entry` is arrival."""

    index: int
    label: Label
    node: int  # one of the core
    depth: float
    entry: float
    placed_depth: float  # of a placement, at least
    find_core: Callable[[], Ints]
    held: bool = True  # no drift carries a robot out of it
    pin: Floats | None = None  # the point that its one node of the core stands for

    @cached_property
    def core(self) -> Ints:
        """That of the zone round all regions is most of the map, and seldom needed."""
        return self.find_core()

    @cached_property
    def well_inside(self) -> Zone:
        """The same, with arrival half way to the core."""
        return replace(self, entry=(self.entry + self.depth) / 2)

    @property
    def tolerance(self) -> float:
        return 0.9 * (self.depth - self.entry)

    @property
    def placed_tolerance(self) -> float:
        return 0.9 * (self.placed_depth - self.entry)


def wanted_depth(world: World, robot: int) -> float:
    return float(max(3 * world.reach[robot], min(world.size / 80, 0.15 * world.speed[robot])))


class Zones:
    """`usable` leaves out slivers that a robot cannot be sure to be in.

    Only a window round the robot's regions is worked out, if all beyond it is then known to be one
    zone. Node n lies in the zone `of_node[n]`, with the label `labels[label_index[n]]`.
    A `piece` of one label is one zone, unless it is cut where a drift begins to beat the inputs.
    """

    def __init__(self, world: World, space: Space, robot: int, drift: Drift | None = None) -> None:
        self._world, self._space, self._robot = world, space, robot
        self._drift = drift if drift and drift.sweeps else None
        self._error, self._wanted = world.settings.pose_error, wanted_depth(world, robot)
        self._stopping_way = world.speed[robot] * world.kinematics.ramp[robot] / 2
        self._deepest = max(self._error + 1.3 * self._wanted, self._stopping_way)  # that matters
        facts = [(i, world.facts.all[i]) for i in members(world.facts.own[robot])]
        shapes = (fact.shape for _, fact in facts if fact.shape not in space.roadmap.shapes)
        self._stand_ins = {one: found for one in shapes if one and (found := self._stand_in(one))}
        boxes = [self._box(fact.shape) for _, fact in facts if fact.shape]
        if boxes and len(boxes) == len(facts) and not self._drift and space.is_connected:
            low, high = np.min(boxes, axis=0)[0], np.max(boxes, axis=0)[1]
            for room in WIDER * (high - low).min():
                nodes = space.roadmap.within(low - room, high + room)
                if 0 < 2 * len(nodes) < len(space.open) and self._divide(nodes, facts):
                    return
        self._divide(np.arange(len(space.open)), facts)

    def at(self, node: int) -> tuple[int, Label]:
        """The zone of a node, and its label."""
        i = min(int(np.searchsorted(self._nodes, node)), len(self._nodes) - 1)
        if self._nodes[i] == node:
            return int(self._zone[i]), self.labels[self._label[i]]
        return self._outside, self.labels[0]

    @cached_property
    def piece(self) -> Ints:
        return self._piece if self._drift else self.of_node

    @cached_property
    def of_node(self) -> Ints:
        return self._spread(self._zone, np.full(len(self._space.open), self._outside, np.int32))

    @cached_property
    def label_index(self) -> Ints:
        return self._spread(self._label, np.zeros(len(self._space.open), np.int32))

    @cached_property
    def is_core(self) -> Bools:
        """Deep enough for a placement, which may be less deep than a zone's `core`."""
        return self._spread(self._is_core, self._space.open.copy())

    def _spread(self, in_window: Ints, elsewhere: Ints) -> Ints:
        elsewhere[self._nodes] = in_window
        return elsewhere

    def _box(self, shape: Shape) -> Floats:
        room = self._deepest + 3 * self._space.roadmap.coarse  # beyond the longest edge
        corners = np.reshape(shape.outer.bounds, (2, 2))
        if shape in self._stand_ins:
            corners = np.vstack((corners, self._space.roadmap.points[self._stand_ins[shape][0]]))
        return np.array([corners.min(axis=0) - room, corners.max(axis=0) + room])

    def _stand_in(self, shape: Shape) -> tuple[int, Floats] | None:
        """A job's region may lie between the nodes. Then the nearest stands for a point in it."""
        space, (low, high) = self._space, np.reshape(shape.outer.bounds, (2, 2))
        nodes = space.roadmap.within(low, high)
        found = shape.depth(space.roadmap.points[nodes[space.open[nodes]]]).max(initial=0.0)
        probes = low + (high - low) * np.indices((PROBES, PROBES)).reshape(2, -1).T / (PROBES - 1)
        room = space.known_room(probes)
        depths = np.where(room > 0, np.minimum(shape.depth(probes), self._deepest), -np.inf)
        best = int(np.minimum(depths, self._error + ROOM_WEIGHT * room).argmax())
        if found - self._error >= ENOUGH * (depths[best] - self._error) or depths[best] <= 0:
            return None
        entries = space.entries(probes[best])
        if not len(entries) or norms(space.roadmap.points[entries[0]] - probes[best]) > FARTHEST:
            return None
        return int(entries[0]), probes[best]

    def _divide(self, nodes: Ints, facts: list[tuple[int, Fact]]) -> bool:
        """False if two pieces reach the window's rim, and so may or may not be one."""
        space, self._nodes = self._space, nodes
        depth = self._measure(nodes, facts)
        edges = space.edges_from(nodes)
        position = np.full(len(space.open), -1, np.int32)
        position[nodes] = np.arange(len(nodes))
        tails, heads = position[space.tails[edges]], position[space.heads[edges]]
        kept = (heads >= 0) & (self._label[tails] == self._label[heads])
        self._zone = self._piece = components(len(nodes), tails[kept], heads[kept])
        if self._drift:
            kept &= self._drift.held[tails] == self._drift.held[heads]
            self._zone = components(len(nodes), tails[kept], heads[kept])
            depth = np.minimum(depth, self._drift.shelter)
        pieces = np.unique(self._zone[tails[heads < 0]]).tolist()
        if len(pieces) != (len(nodes) < len(space.open)):
            return False
        self._outside: int = pieces[0] if pieces else -1
        self._find_usable(depth)
        return True

    def _measure(self, nodes: Ints, facts: list[tuple[int, Fact]]) -> Floats:
        """Labels the nodes, and gives how far each is from a change, as far as that matters."""
        points, roadmap = self._space.roadmap.points, self._space.roadmap
        points = points.copy() if self._stand_ins else points
        for node, pin in self._stand_ins.values():
            points[node] = pin
        depth = np.full(len(nodes), self._deepest)
        self._label, self.labels = np.zeros(len(nodes), np.int32), [Label(0)]
        for index, fact in facts:
            near = nodes if fact.shape is None else roadmap.within(*self._box(fact.shape))
            own, signed = np.searchsorted(nodes, near), fact.depth({self._robot: points[near]})
            depth[own] = np.minimum(depth[own], np.abs(signed))
            before, which = np.unique(self._label[own[signed >= 0]], return_inverse=True)
            self._label[own[signed >= 0]] = len(self.labels) + which
            self.labels += [self.labels[i] | only(index) for i in before.tolist()]
        return depth

    def _find_usable(self, depth: Floats) -> None:
        error, margin, zone = self._error, self._world.margin, self._zone
        self.usable: dict[int, Zone] = {}
        self._is_core = np.zeros(len(depth), bool)
        sure = np.flatnonzero(self._space.open[self._nodes] & (depth > error + 0.2 * margin))
        sure = sure[np.argsort(zone[sure], kind="stable")]
        for own in np.split(sure, np.flatnonzero(np.diff(zone[sure])) + 1) if len(sure) else ():
            index, deepest = int(zone[own[0]]), float(depth[own].max())
            placed = min(self._wanted, error + 0.8 * (deepest - error))
            self._is_core[own[depth[own] >= placed]] = True
            # A heavy robot is there sooner if it may do some of its braking inside.
            deep = max(placed, min(self._stopping_way, deepest) / 2)
            core = self._nodes[own[depth[own] >= deep]].astype(np.int32)
            pins = [(node, pin) for node, pin in self._stand_ins.values() if node in core]
            core, pin = (np.array(pins[0][:1], np.int32), pins[0][1]) if pins else (core, None)
            entry, label = error + min(margin, (deep - error) / 3), self.labels[self._label[own[0]]]
            find = partial(self._with_outside, core) if index == self._outside else core.copy
            held = not self._drift or bool(self._drift.held[core[0]])
            self.usable[index] = Zone(
                index, label, int(core[0]), deep, entry, placed, find, held, pin
            )

    def _with_outside(self, core: Ints) -> Ints:
        is_core = self._space.open.copy()
        is_core[self._nodes] = False
        is_core[core] = True
        return np.flatnonzero(is_core).astype(np.int32)
