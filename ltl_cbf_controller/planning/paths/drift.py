"""A system's ways, which take a different time in each direction, or lead one way only."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.geometry.facts import Invariant
from ltl_cbf_controller.geometry.flow import PLANNED_INPUT, Flow, Velocities
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.planning.paths.roadmap import Roadmap
from ltl_cbf_controller.planning.paths.space import NodeDepth, Space

EASY_INPUT, STRAINED_COST = 0.8, 1.5  # a way that needs more of the inputs counts as longer
STRAIGHTER = 1.01  # a straight leg may take this much longer than the corners that it replaces
ENTRY_COUNTS = 12, 60, 300
DIRECTION_STEPS = 2  # the sides of a lattice's step are whole halves of the longest
GLIDE_LENGTHS, GLIDE_INPUTS = (3, 6, 12), (0.85, 0.4)  # in steps of the lattice; shares
MOST_GLIDES, GLIDE_SAMPLES = 60_000, 9


class Drift:
    """What the inputs can do on a roadmap.

    held     the nodes at which they can cancel the drift; the others are swept
    stretch  for each edge, driven from head to tail, its cost over its length. That is 1 at the
             system's highest speed, and infinite if the inputs cannot keep to the edge

    A strong drift leaves only a narrow fan of directions open, which the lattice's steps may miss.
    So this adds glides to the roadmap: long edges from swept nodes along the sides of their fans.
    """

    def __init__(self, flow: Flow, roadmap: Roadmap) -> None:
        self.flow, self._roadmap = flow, roadmap
        drifts, actuations = flow.sample(roadmap.points)
        # Most systems are alike at many nodes.
        rows = np.hstack((drifts, actuations.reshape(len(drifts), -1)))
        whole_rows = rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel()
        _, first, kind = np.unique(whole_rows, return_index=True, return_inverse=True)
        velocities = flow.velocities(drifts[first], actuations[first])
        # A coordinate that can only rise, or only fall, leaves its bounds whatever is done.
        least, most = flow.axis_rates(drifts[first], actuations[first])
        runs_away = ((least > 0).all(axis=0) | (most < 0).all(axis=0)).any()
        self.held: Bools = velocities.hold(PLANNED_INPUT)[kind] & ~runs_away
        self.sweeps = not self.held.all()
        self.stretch = self._edge_stretch(velocities, kind)
        self.one_way = self.sweeps or bool(np.isinf(self.stretch).any())
        self._glides, self._passed = np.zeros(0, int), np.zeros((GLIDE_SAMPLES, 0), int)
        if self.sweeps and flow.steerable:
            self._add_glides(*self._glide_ends(drifts, actuations), velocities, kind)

    def stretch_within(self, allowed: Bools) -> Floats:
        """With the glides closed that pass other nodes than these."""
        stretch = self.stretch.copy()
        stretch[self._glides[~allowed[self._passed].all(axis=0)]] = np.inf
        return stretch

    @cached_property
    def shelter(self) -> Floats:
        """For each held node, about how far the drift stays weak; infinite for the others."""
        points, shelter = self._roadmap.points, np.full(len(self.held), np.inf)
        if self.sweeps:
            far = 8 * self._roadmap.coarse
            tree = cKDTree(points[~self.held], balanced_tree=False)
            distance = tree.query(points[self.held], distance_upper_bound=far, eps=0.2)[0]
            shelter[self.held] = np.maximum(distance - self._roadmap.coarse, distance / 8)
        return shelter

    def holds(self, point: Floats) -> bool:
        return not self.sweeps or bool(self.flow.at(point[None]).hold()[0])

    def costs(self, starts: Floats, ends: Floats) -> Floats:
        """Of straight legs, on the scale of the edges."""
        return self._along(starts, ends, self._stretch)

    def seconds(self, path: Floats) -> float:
        """At the full inputs; infinite if they cannot keep to the path."""
        return float(self._along(path[:-1], path[1:], self._slowness).sum())

    def slowest(self, path: Floats) -> float:
        """The least speed on the parts of a path that can be driven, at the full inputs."""
        points, directions, _, lengths = self._samples(path[:-1], path[1:])
        slowness = self._slowness(self.flow.at(points), directions)
        driven = slowness[np.isfinite(slowness) & (lengths > 0)]
        return float(1 / driven.max(initial=1 / self.flow.top))

    def _along(
        self, starts: Floats, ends: Floats, price: Callable[[Velocities, Floats], Floats]
    ) -> Floats:
        if not len(ends):
            return np.zeros(0)
        points, directions, leg, lengths = self._samples(starts, ends)
        prices = np.where(lengths > 0, price(self.flow.at(points), directions), 0)
        return np.bincount(leg, prices * lengths).astype(float)

    def _samples(self, starts: Floats, ends: Floats) -> tuple[Floats, Floats, Ints, Floats]:
        """Points on the legs, each with its direction, its leg and the length it stands for."""
        legs = ends - starts
        lengths, fine = norms(legs), self._roadmap.fine
        counts = (lengths / max(fine, self._roadmap.coarse / 2)).astype(int) + 2
        leg = np.repeat(np.arange(len(legs)), counts)
        shares = (np.arange(len(leg)) - (counts.cumsum() - counts)[leg]) / (counts - 1)[leg]
        points = ends[leg] - shares[:, None] * legs[leg]
        directions = legs / (lengths[:, None] + 1e-300)
        return points, directions[leg], leg, (lengths * (lengths > 1e-9 * fine) / counts)[leg]

    def _slowness(self, velocities: Velocities, directions: Floats, share: float = 1.0) -> Floats:
        most = velocities.span(directions, share)[1]
        if not self.flow.steerable:
            # Nothing is known of the other directions, so they must not look like short cuts.
            steered = np.abs(np.einsum("...fn,...n->...f", velocities.normals, directions))
            widths = (velocities.back + velocities.forth).max(axis=1) / 2
            most = np.where(steered.max(axis=1) < 0.9, np.minimum(most, widths), most)
        with np.errstate(divide="ignore"):
            return 1 / np.abs(most)

    def _stretch(self, velocities: Velocities, directions: Floats) -> Floats:
        easy = velocities.span(directions, EASY_INPUT)[1] > 0
        slowness = self._slowness(velocities, directions, PLANNED_INPUT)
        return self.flow.top * slowness * np.where(easy, 1, STRAINED_COST)

    def _edge_stretch(self, velocities: Velocities, kind: Ints) -> Floats:
        roadmap = self._roadmap
        points, tails, heads = roadmap.points, roadmap.tails, roadmap.heads
        directions, direction = _directions(roadmap)
        table = np.array([self._stretch(velocities, one) for one in directions], np.float32)
        table = table.reshape(len(directions), kind.max() + 1)
        stretch = (table[direction, kind[tails]] + table[direction, kind[heads]]) / 2
        # A long edge must not leap over a narrow stream.
        long = np.flatnonzero(roadmap.lengths > 1.01 * points.shape[1] ** 0.5 * roadmap.coarse)
        if kind.any() and len(long):
            between = (points[tails[long]] + points[heads[long]]) / 2
            passed = table[direction[long], kind[roadmap.tree.query(between)[1]]]
            stretch[long[np.isinf(passed)]] = np.inf
        return stretch

    def _glide_ends(self, drifts: Floats, actuations: Floats) -> tuple[Ints, Ints]:
        roadmap = self._roadmap
        inputs = np.vstack([self.flow.corners(share) for share in GLIDE_INPUTS])
        starts = np.flatnonzero(~self.held & roadmap.is_coarse)
        shape = len(starts), len(inputs), len(GLIDE_LENGTHS)
        count = int(np.prod(shape))
        chosen = np.random.default_rng(0).choice(count, min(count, MOST_GLIDES), replace=False)
        start, corner, length = np.unravel_index(chosen, shape)
        starts, reach = starts[start], roadmap.coarse * np.array(GLIDE_LENGTHS)[length]
        velocity = drifts[starts] + np.einsum("knm,km->kn", actuations[starts], inputs[corner])
        aims = roadmap.points[starts] + velocity * (reach / (norms(velocity) + 1e-300))[:, None]
        inside = ((aims >= roadmap.tree.mins) & (aims <= roadmap.tree.maxes)).all(axis=1)
        pairs = np.unique(np.c_[starts[inside], roadmap.tree.query(aims[inside])[1]], axis=0)
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
        return pairs[:, 0], pairs[:, 1]

    def _add_glides(self, starts: Ints, ends: Ints, velocities: Velocities, kind: Ints) -> None:
        roadmap = self._roadmap
        legs = roadmap.points[ends] - roadmap.points[starts]
        shares = np.linspace(0, 1, GLIDE_SAMPLES)[:, None, None]
        passed = roadmap.tree.query(roadmap.points[starts] + shares * legs)[1]
        directions = legs / norms(legs)[:, None]
        each = [self._stretch(velocities.take(kind[nodes]), directions) for nodes in passed]
        stretch = np.mean(each, axis=0)
        kept, before = np.isfinite(stretch), len(self.stretch)
        order, count = roadmap.join(ends[kept], starts[kept]), int(kept.sum())
        self.stretch = np.concatenate((self.stretch, stretch[kept], np.full(count, np.inf)))[order]
        self._glides = np.flatnonzero((order >= before) & (order < before + count))
        self._passed = passed[:, kept][:, order[self._glides] - before]


def _directions(roadmap: Roadmap) -> tuple[Floats, Ints]:
    """The few unit vectors from the edges' heads to their tails, and which each edge has."""
    columns = np.ascontiguousarray((roadmap.points - roadmap.points[0]).T, np.float32)
    steps = [column[roadmap.tails] - column[roadmap.heads] for column in columns]
    scale = DIRECTION_STEPS / np.maximum.reduce([np.abs(step) for step in steps])
    base, codes = 2 * DIRECTION_STEPS + 1, np.zeros(len(scale), np.int32)
    for step in steps:
        codes = codes * base + np.rint(step * scale).astype(np.int32) + DIRECTION_STEPS
    present = np.bincount(codes) > 0
    digits = np.unravel_index(np.flatnonzero(present), (base,) * len(steps))
    vectors = np.stack(digits, axis=1) - float(DIRECTION_STEPS)
    return vectors / norms(vectors)[:, None], (present.cumsum() - 1)[codes]


class DriftSpace(Space):
    """A cost is the way that the system's highest speed would cover in the same time."""

    def __init__(
        self,
        world: World,
        roadmap: Roadmap,
        invariant: Invariant,
        depth: NodeDepth,
        drift: Drift,
    ) -> None:
        depths = [depth(term) for term in invariant]
        allowed = np.min(depths, axis=0) >= 0 if invariant else np.ones(len(drift.held), bool)
        super().__init__(world, roadmap, 0, invariant, depth, drift.stretch_within(allowed))
        self._drift = drift

    @cached_property
    def viable(self) -> Bools:
        """The nodes from which the state can stay in this space, at rest or going round."""
        if not self._drift.sweeps:
            return self.open
        driven, count = np.isfinite(self._costs), len(self.open)
        edges = self.tails[driven], self.heads[driven]
        graph = csr_matrix((np.ones(len(edges[0])), edges), (count, count))
        loop = connected_components(graph, connection="strong")[1]
        lasting = self._drift.held | (np.bincount(loop)[loop] > 1)
        return np.isfinite(self.field(np.flatnonzero(lasting)).cost)

    def is_open_floor(self, start: Floats, end: Floats) -> bool:
        return False

    def approaches(self, point: Floats) -> Iterator[tuple[Ints, Floats]]:
        # Under a strong drift, none of the nearest nodes may lie in a direction that is open.
        for count in ENTRY_COUNTS:
            nodes = self.roadmap.nearest(point, count)
            nodes = self._visible(point, nodes[self.open[nodes]])
            yield nodes, 1.5 * self._drift.costs(point[None], self.roadmap.points[nodes])
        yield from () if self._drift.one_way else super().approaches(point)

    def _no_slower(self, path: Floats) -> Callable[[int, int], bool]:
        legs = self._drift.costs(path[:-1], path[1:])

        def no_slower(first: int, last: int) -> bool:
            straight = self._drift.costs(path[[first]], path[[last]])[0]
            return bool(straight < np.inf and straight <= STRAIGHTER * legs[first:last].sum())

        return no_slower
