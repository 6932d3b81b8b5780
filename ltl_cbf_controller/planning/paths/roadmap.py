"""A lattice over free space, fine only where that decides what can be reached."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.solid import as_complex, as_pairs
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.shapes import Area, Shape

COARSE_NODES = 6400
MOST_SENSING_NODES, NODES_PER_CLEARANCE = 40_000, 3.5
FINE_SPACING = 0.035  # finds a door with 5 cm to spare on each side
MOST_REFINED = 400_000  # new points on one level
MOST_LEVELS = 12


class Roadmap:
    """Nodes at `points`, and directed edges from `tails` to `heads`, sorted by tail.

    It is fine enough for the `shapes`, which were in use when it was laid out.
    """

    def __init__(self, world: World, positions: Floats, fineness: float = 1.0) -> None:
        """`fineness` divides the spacing at which gaps are looked for."""
        low, high = _box(world, positions)
        size, dimension = float((high - low).max()), world.dimension
        self.coarse = max(
            float(np.prod(high - low) / COARSE_NODES) ** (1 / dimension), size / COARSE_NODES * 8
        )
        if world.lidars:  # nothing says where a gap between sensed things will have to be found
            finest = float(np.prod(high - low) / MOST_SENSING_NODES) ** 0.5
            self.coarse = min(self.coarse, max(finest, world.clearance.min() / NODES_PER_CLEARANCE))
        self.fine = (
            min(size / 300, FINE_SPACING) / fineness
            if dimension <= 2
            else self.coarse / (4 if dimension == 3 else 2)
        )
        counts = np.ceil((high - low) / self.coarse).astype(int) + 1
        depth = max(0, min(MOST_LEVELS, 62 // dimension - int(counts.max() + 4).bit_length()))
        stride = 1 << depth
        origin = (low + high - (counts - 1) * self.coarse) / 2 - 2 * self.coarse
        unit = self.coarse / stride
        # A key packs whole-numbered coordinates, so that neighbours differ by a constant.
        shape = tuple((counts + 4) * stride)
        place = np.array([math.prod(shape[axis + 1 :]) for axis in range(dimension)], np.int64)
        keys = (np.indices(counts).reshape(dimension, -1).T + 2) * stride @ place

        self.shapes = dict.fromkeys(fact.shape for fact in world.facts.all if fact.shape)
        refiner = _Refiner(world, self.shapes, self.fine)
        stencil = _offsets(dimension, 2 if dimension <= 2 else 1) @ place
        levels = []
        edges: list[tuple[Ints, Ints]] = []
        while True:
            points = origin + unit * np.stack(np.unravel_index(keys, shape), axis=1)
            distance = world.solid.distance(points)
            free = distance >= world.clearance.min()
            if world.bounds is not None:
                free &= ((points >= low) & (points <= high)).all(axis=1)
            levels.append((keys[free], points[free], distance[free]))
            edges += _edges(keys[free], _directions(dimension, not edges) @ place * stride)
            refined = keys[refiner.wants(points, distance, unit * stride)]
            if stride == 1 or not 0 < len(refined) * 2**dimension < MOST_REFINED:
                break
            stride //= 2
            keys = np.unique(refined[:, None] + stencil * stride)
            keys = keys[(keys >= 0) & (keys < math.prod(shape))]
        # What a refusal may claim about the gaps that were looked for.
        self.resolution = max(self.fine, unit * stride)

        keys, points, distance = (np.concatenate(column) for column in zip(*levels, strict=True))
        keys, first = np.unique(keys, return_index=True)
        self.points: Floats = points[first]
        self._xs = self.points[:, 0].copy()
        self.is_coarse: Bools = first < len(levels[0][0])
        self.solid_distance: Floats = distance[first]
        one, other = (
            np.searchsorted(keys, np.concatenate(end)) for end in zip(*edges, strict=True)
        )
        tails, heads = np.concatenate((one, other)), np.concatenate((other, one))
        order = np.argsort(tails, kind="stable")
        self.tails, self.heads = tails[order].astype(np.int32), heads[order].astype(np.int32)
        self.lengths = norms(self.points[self.tails] - self.points[self.heads])
        self.tree = cKDTree(self.points, balanced_tree=False)

    def join(self, one: Ints, other: Ints) -> Ints:
        """Adds edges from `one` to `other`, then back. Returns the new order of all edges."""
        tails = np.concatenate((self.tails, one, other), dtype=np.int32)
        heads = np.concatenate((self.heads, other, one), dtype=np.int32)
        added = norms(self.points[one] - self.points[other])
        order = np.argsort(tails, kind="stable")
        self.tails, self.heads = tails[order], heads[order]
        self.lengths = np.concatenate((self.lengths, added, added))[order]
        return order

    def nearest(self, point: Floats, count: int) -> Ints:
        count = min(count, len(self.points))
        return np.atleast_1d(self.tree.query(point, k=count)[1]) if count else np.zeros(0, int)

    def within(self, low: Floats, high: Floats) -> Ints:
        """The nodes in a box, in order."""
        return _within(self.points, self._xs, low, high)

    def covered(self, distance: Floats, clearance: float) -> Bools:
        """Edges along which a distance stays above `clearance`, going by its value at the ends."""
        run = clear_run(distance, clearance)
        return run[self.tails] + run[self.heads] >= self.lengths


def clear_run(distance: Floats, clearance: float) -> Floats:
    """How much of an edge one end vouches for: the two ends' free discs must cover the edge."""
    run = np.sqrt(np.maximum(distance**2 - clearance**2, 0))
    return np.where(distance >= clearance, np.minimum(run, 1e100), -1e300)


def components(count: int, tails: Ints, heads: Ints) -> Ints:
    """The edges are sorted by their tails."""
    first = np.concatenate(([0], np.bincount(tails, minlength=count).cumsum()))
    graph = csr_matrix((np.ones(first[-1]), heads, first), (count, count))
    return connected_components(graph, connection="strong")[1]


def _within(points: Floats, xs: Floats, low: Floats, high: Floats) -> Ints:
    """Points are in the order of their keys, and so of their first coordinate `xs`."""
    begin, end = np.searchsorted(xs, [low[0], high[0]])
    ys = points[begin:end, 1]
    return begin + np.flatnonzero((ys >= low[1]) & (ys <= high[1]))


def _box(world: World, positions: Floats) -> tuple[Floats, Floats]:
    if world.bounds is not None:
        return world.bounds[0], world.bounds[1]
    points = np.concatenate((world.landmarks, positions))
    room = 0.25 * max(np.ptp(points, axis=0).max(), world.size) + 4 * world.clearance.max()
    room += max((lidar.range for lidar in world.lidars.values()), default=0)
    return points.min(axis=0) - room, points.max(axis=0) + room


def _offsets(dimension: int, extent: int) -> Ints:
    return np.array(list(itertools.product(range(-extent, extent + 1), repeat=dimension)))


def _directions(dimension: int, coarsest: bool) -> Ints:
    """One of each pair of opposite steps. Knight's moves keep long distances within 3%."""
    offsets = _offsets(dimension, 2 if coarsest and dimension == 2 else 1)
    offsets = offsets[len(offsets) // 2 + 1 :]
    return offsets[(np.gcd.reduce(offsets, axis=1) == 1) & ((offsets != 0).sum(axis=1) <= 3)]


def _edges(keys: Ints, steps: Ints) -> list[tuple[Ints, Ints]]:
    edges = []
    for step in steps:
        found = np.minimum(np.searchsorted(keys, keys + step), len(keys) - 1)
        tails = keys[keys[found] == keys + step]
        edges.append((tails, tails + step))
    return edges


class _Refiner:
    """Picks the points round which the lattice may miss a passage, a region or an overlap."""

    def __init__(self, world: World, shapes: Iterable[Shape], fine: float) -> None:
        self._world, self._fine = world, fine
        self._shapes = [(shape, self._finest(shape)) for shape in shapes]
        self._inequalities = [f for f in world.facts.all if f.inequality and len(f.robots) == 1]
        links = [f.inequality.separation for f in world.facts.all if f.inequality]
        self._shortest_link = min((-link for link in links if link and link < 0), default=np.inf)

    def wants(self, points: Floats, distance: Floats, spacing: float) -> Bools:
        band = 0.5 * math.sqrt(points.shape[1]) * spacing * 1.05
        least, most = self._world.clearance.min(), self._world.clearance.max()
        reachable = distance > least - band
        at_wall = reachable & (distance < most + band)
        boundaries = at_wall.astype(int)
        wanted, xs = np.zeros(len(points), bool), points[:, 0].copy()
        for shape, finest in self._shapes:
            if spacing > min(finest, self._fine):
                low, high = np.reshape(shape.outer.bounds, (2, 2))
                close = _within(points, xs, low - band, high + band)
                close = close[np.abs(shape.depth(points[close])) < band]
                boundaries[close] += 1
                wanted[close] |= spacing > finest
        if spacing > self._fine:
            wanted |= boundaries > 1
            for fact in self._inequalities:
                wanted |= np.abs(fact.depth({fact.robots[0]: points})) < band
            if at_wall.any():
                coarse = spacing > min(0.7 * least, self._shortest_link / 3)
                wanted[at_wall] |= coarse or self._narrow(points[at_wall], most, spacing)
        return wanted & reachable

    def _narrow(self, points: Floats, clearance: float, spacing: float) -> Bools:
        """Whether a step away from the nearest wall comes close to another."""
        solid, here = self._world.solid, as_complex(points)
        distance, away = solid.way_out(here)
        probes = here + away * (clearance + 2 * spacing - distance)
        return solid.distance(as_pairs(probes)) < clearance + 1.5 * spacing

    def _finest(self, shape: Shape) -> float:
        outline = shape.outer
        finest = 0.8 * outline.area / outline.length
        if isinstance(shape, Area) and outline.convex_hull.area > outline.area * 1.001:
            finest = min(finest, self._fine)
        return float(max(finest, outline.length / 3000))
