"""The coarse graph on which robots go round each other. Each move takes whole timesteps."""

from __future__ import annotations

import itertools
from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import cKDTree

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.geometry.route import length, norms, resample
from ltl_cbf_controller.geometry.solid import as_complex, as_pairs
from ltl_cbf_controller.planning.mapf.timetable import Probes
from ltl_cbf_controller.planning.mapf.vertices import Links, link
from ltl_cbf_controller.planning.paths.space import Space
from ltl_cbf_controller.planning.paths.target import Target

PITCH = 1.53  # strides between vertices, so that a move along a row takes two timesteps at most
MOST_VERTICES = 8000
ROOMY, CRAMPED = 0.4, 0.12  # strides of room that are enough for a vertex; the second in a crowd
CROWD, DENSE = 32, 0.1  # robots, and for each vertex, that make one
NEEDLESS = 1.12  # times a link's length, within which two others replace it
LANE = 1.4 * np.exp(2j * np.pi * np.arange(8) / 8)  # strides from a robot to one that passes it
MOST_MASKS = 128  # for each space


class Moves:
    """Move v stands at vertex v. A move has a probe for each half of a timestep, after its tail.

    `before` is by how many timesteps a probe comes before its move's end.
    """

    def __init__(self, points: Floats, tails: Ints, heads: Ints, stride: float) -> None:
        self.tails, self.heads = tails, heads
        self.starts, self.ends = points[tails], points[heads]
        self.lengths = norms(self.ends - self.starts)
        self.steps = np.maximum(np.round(self.lengths / stride), 1).astype(int)
        counts = np.where(tails == heads, 1, 2 * self.steps)
        self.move_of = move = np.repeat(np.arange(len(tails)), counts)
        self.before = (counts.cumsum()[move] - 1 - np.arange(len(move))) / 2
        share = (self.before / self.steps[move])[:, None]
        self.probes = Probes(as_complex(self.ends[move] + share * (self.starts - self.ends)[move]))

    def all_of(self, probes: Bools) -> Bools:
        return np.bincount(self.move_of, ~probes, len(self.tails)) == 0


class Graph:
    """Laid in the space of the slimmest robot. `usable` says which moves suit another."""

    def __init__(self, space: Space, widest: Space, stride: float, robots: int = 0) -> None:
        roadmap = space.roadmap
        area = np.count_nonzero(space.open & roadmap.is_coarse) * roadmap.coarse**2
        pitch = max(PITCH * stride, (area / MOST_VERTICES) ** 0.5)
        self.is_crowded = robots * pitch**2 > DENSE * area and robots >= CROWD
        roomy = (CRAMPED if self.is_crowded else ROOMY) * stride
        nodes = _rows(space, widest, pitch, min(roomy, widest.comfort))
        links = _without_needless(link(space, nodes, space.open)[0])
        paths = [_taut(space, path, stride) for ends, path in links.items() if ends[0] < ends[1]]
        legs = [leg for path in paths for leg in itertools.pairwise(as_complex(path).tolist())]
        known = np.append(as_complex(roadmap.points[nodes]), legs)
        points, number = np.unique(known, return_inverse=True)
        self.points = as_pairs(points)
        pairs = number[len(nodes) :].reshape(-1, 2)
        pairs = np.unique(np.vstack((pairs, pairs[:, ::-1])), axis=0)
        every = np.arange(len(points))
        self.moves = Moves(
            self.points, np.r_[every, pairs[:, 0]], np.r_[every, pairs[:, 1]], stride
        )
        self.tree, self.nodes = cKDTree(self.points), roadmap.tree.query(self.points)[1]
        beside = space.known_room(as_pairs((points + stride * LANE[:, None]).ravel()))
        # Where a robot that stands leaves no lane for another.
        self.is_narrow: Bools = beside.reshape(len(LANE), -1).max(axis=0) < stride / 2
        self._masks = WeakKeyDictionary[Space, dict[int, tuple[object, Bools]]]()

    def usable(self, target: Target) -> Bools:
        space, toll = target.space, target.toll
        masks = self._masks.setdefault(space, {})
        if id(toll) not in masks:
            if len(masks) == MOST_MASKS:
                del masks[next(iter(masks))]
            # The toll is kept so that its id is not given to another.
            masks[id(toll)] = toll, target.admits(self.moves.starts, self.moves.ends)
        if not space.version:
            return masks[id(toll)][1]
        is_free = space.sensed_room(as_pairs(self.moves.probes.points)) >= 0
        return masks[id(toll)][1] & self.moves.all_of(is_free)


def _rows(slim: Space, wide: Space, pitch: float, roomy: float) -> Ints:
    """From the walls inwards, which gives aisles the most lanes; then the middles of narrows."""
    roadmap, room, is_free = slim.roadmap, wide.node_room, slim.open.copy()
    layer = np.where(room >= roomy, np.minimum(room, pitch), 2 * pitch - room)
    nodes = []
    for node in np.argsort(np.round(layer, 6), kind="stable").tolist():
        if is_free[node]:
            nodes.append(node)
            is_free[roadmap.tree.query_ball_point(roadmap.points[node], pitch)] = False
    return np.array(nodes)


def _taut(space: Space, path: Floats, stride: float) -> Floats:
    """Routes like more room than vertices have, which puts kinks into short links."""
    for corner in range(len(path) - 2, 0, -1):
        chord = resample(path[[corner - 1, corner + 1]], stride / 8)
        if space.known_room(chord).min() >= stride / 16:
            path = np.delete(path, corner, axis=0)
    return path


def _without_needless(links: Links) -> Links:
    """The search takes time for each link, and some only run alongside two shorter ones."""
    ways: dict[int, dict[int, float]] = {}
    for (tail, head), path in links.items():
        ways.setdefault(tail, {})[head] = length(path)

    def is_needless(tail: int, head: int) -> bool:
        out, back, way = ways[tail], ways[head], ways[tail][head]
        return any(
            max(out[via], back[via]) < way and out[via] + back[via] < NEEDLESS * way
            for via in out.keys() & back.keys()
        )

    return {ends: path for ends, path in links.items() if not is_needless(*ends)}
