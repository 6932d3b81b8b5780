"""A robot's free space, cut into connected pieces in which its own facts do not change."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.geometry.bits import FactSet, Label, members
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.planning.paths.space import Space


@dataclass(frozen=True, eq=False)
class Zone:
    """Routes end on the `core` nodes, `depth` or more inside. Deeper than `entry` is arrival."""

    index: int
    label: Label
    core: Ints
    depth: float
    entry: float

    @property
    def tolerance(self) -> float:
        return 0.9 * (self.depth - self.entry)


def wanted_depth(world: World, robot: int) -> float:
    return float(max(3 * world.reach[robot], min(world.size / 80, 0.15 * world.speed[robot])))


def components(space: Space, kept: Bools | None = None) -> Ints:
    tails, heads = (
        (space.tails, space.heads) if kept is None else (space.tails[kept], space.heads[kept])
    )
    count = len(space.open)
    first = np.concatenate(([0], np.bincount(tails, minlength=count).cumsum()))
    graph = csr_matrix((np.ones(len(heads)), heads, first), (count, count))
    return connected_components(graph, connection="strong")[1]


class Zones:
    """`usable` leaves out slivers that a robot cannot be sure to be in.

    Node n lies in the zone `of_node[n]`, and has the label `labels[label_index[n]]`.
    """

    def __init__(self, world: World, space: Space, robot: int) -> None:
        points = space.roadmap.points
        depth: Floats = np.full(len(points), world.size)
        label_index, labels = np.zeros(len(points), int), [Label(0)]
        for fact in members(world.facts.own[robot]):
            signed = world.facts.all[fact].depth({robot: points})
            depth = np.minimum(depth, np.abs(signed))
            codes = 2 * label_index + (signed >= 0)
            present = np.bincount(codes) > 0
            label_index = (present.cumsum() - 1)[codes]
            labels = [
                labels[c // 2] | FactSet((c % 2) << fact) for c in np.flatnonzero(present).tolist()
            ]
        self.of_node = components(space, label_index[space.tails] == label_index[space.heads])
        self.label_index, self.labels = label_index.astype(np.int32), labels
        self.usable: dict[int, Zone] = {}
        self.is_core = np.zeros(len(points), bool)
        error = world.settings.pose_error
        stopping_way = world.speed[robot] * world.kinematics.ramp[robot] / 2
        nodes = np.flatnonzero(space.open & (depth > error + 0.2 * world.margin))
        nodes = nodes[np.argsort(self.of_node[nodes], kind="stable")]
        for own in np.split(nodes, np.flatnonzero(np.diff(self.of_node[nodes])) + 1):
            if len(own):
                deep = min(wanted_depth(world, robot), error + 0.8 * (depth[own].max() - error))
                self.is_core[own[depth[own] >= deep]] = True
                # A heavy robot is there sooner if it may do some of its braking inside.
                deep = max(deep, min(stopping_way, depth[own].max()) / 2)
                core = own[depth[own] >= deep].astype(np.int32)
                index, entry = (
                    int(self.of_node[own[0]]),
                    error + min(world.margin, (deep - error) / 3),
                )
                self.usable[index] = Zone(index, labels[label_index[own[0]]], core, deep, entry)
