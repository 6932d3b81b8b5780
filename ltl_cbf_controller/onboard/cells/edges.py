"""Keeping a cell on one side of the edge of a fact."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.bits import only
from ltl_cbf_controller.geometry.cell import DIRECTIONS, Cell, nearest_faces, side_facing
from ltl_cbf_controller.geometry.facts import Literals
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.solid import Capsules, Complexes, as_pairs
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.onboard.cells.draft import Draft, are_apart, faces_of, samples

SAMPLES = 16  # on the outline of a cell, beside its corners
MOST_CUTS = 12
ALONG = np.linspace(0, 1, 33)
SPARE = 0.25  # margins that samples keep from the edge, for the curve between them
WIDTH_SHARE = 0.25  # of a link's slack, which one robot's cell may take up beside its way


class RegionEdge:
    """The side is that of `point`."""

    def __init__(self, world: World, fact: int, point: complex, is_inside: bool) -> None:
        side = Literals(true=only(fact)) if is_inside else Literals(false=only(fact))
        self._beyond, self._point = world.facts.solid(side), point

    def depths(self, way: Floats) -> Floats:
        return self._beyond.distance(way)

    def fence(self, draft: Draft) -> None:
        draft.keep_off(self._near(draft.radius))

    def is_kept(self, cell: Cell) -> bool:
        radius = float(np.abs(cell.corners - self._point).max())
        is_beyond = self._beyond.covers(cell.corners.mean(keepdims=True))[0]
        return not is_beyond and are_apart(cell.support, faces_of(self._near(radius)))

    def _near(self, radius: float) -> Capsules:
        which = self._beyond.near(np.array([self._point]), np.array([radius]))[1]
        return self._beyond.capsules.take(which)


class SeparationEdge:
    """Two robots keep a distance, as their bodies do. The other's cells have these `supports`."""

    def __init__(self, distance: float, present: Floats, supports: Floats, other: Floats) -> None:
        self._distances = np.full(len(supports), distance)
        self._present, self._supports, self._other = present, supports, other

    def depths(self, way: Floats) -> Floats:
        return (norms(way - self._other) - self._distances[0]) / 2

    def fence(self, draft: Draft) -> None:
        draft.keep_from(self._supports, self._distances, self._present)

    def is_kept(self, cell: Cell) -> bool:
        return are_apart(cell.support, nearest_faces(self._supports) - self._distances[:, None])


class InequalityEdge:
    """Any other inequality, of this robot alone or with one other, which is in one of `cells`.

    It is tried on samples of the cells, among them all corners. That is exact for a greatest
    distance, and else needs an edge that is smooth at the scale of the samples.
    """

    def __init__(
        self, world: World, fact: int, robot: int, positions: Floats, cells: Sequence[Cell]
    ) -> None:
        self._fact, self._robot, self._positions = world.facts.all[fact], robot, positions
        self._spare, self._inset = SPARE * world.margin, float(world.inset[robot])
        self._depth = float(self._fact.depth(positions))
        self._sign = 1.0 if self._depth >= 0 else -1.0
        self._others = np.concatenate([samples(cell, SAMPLES) for cell in cells] or [np.zeros(1)])
        self.width = np.inf if not cells else self._inset + 2 * WIDTH_SHARE * abs(self._depth)

    def depths(self, way: Floats) -> Floats:
        points = {robot: self._positions[robot] for robot in self._fact.robots}
        return self._sign * self._fact.depth(points | {self._robot: way})

    def fence(self, draft: Draft) -> None:
        """Cutting planes: each takes off the worst sample, where the way to it meets the edge."""
        for _ in range(MOST_CUTS):
            if (cell := draft.cell()) is None:
                return
            own = samples(cell, SAMPLES)
            depths = self._depths(own[:, None], self._others)
            if depths.min() >= self._spare:
                return
            worst, other = np.unravel_index(depths.argmin(), depths.shape)
            line = draft.point + (own[worst] - draft.point) * ALONG
            is_deep = self._depths(line, self._others[other]) >= 2 * self._spare
            last = line[max(int(is_deep.argmin()) - 1, 0)]
            side = side_facing(self._downhill(last, self._others[other]) or own[worst] - line[0])
            offset = (last * DIRECTIONS[side].conjugate()).real
            if (own[worst] * DIRECTIONS[side].conjugate()).real <= offset + 1e-9:
                side = side_facing(own[worst] - line[0])  # the edge curves away
                offset = (last * DIRECTIONS[side].conjugate()).real
            draft.cut(side, offset)

    def is_kept(self, cell: Cell) -> bool:
        return bool(self._depths(samples(cell, SAMPLES)[:, None], self._others).min() >= 0)

    def _depths(self, own: Complexes, others: Complexes) -> Floats:
        return self._sign * self._fact.depth(self._points(own, others))

    def _downhill(self, own: complex, other: complex) -> complex:
        assert self._fact.inequality is not None
        gradient = self._fact.inequality.value_and_gradient(self._points(own, other))[1]
        return -self._sign * complex(*gradient[self._fact.robots.index(self._robot)].ravel())

    def _points(self, own: Complexes | complex, others: Complexes | complex) -> dict[int, Floats]:
        own, others = np.broadcast_arrays(np.atleast_1d(own), others)
        return {r: as_pairs(own if r == self._robot else others) for r in self._fact.robots}


Edge = RegionEdge | SeparationEdge | InequalityEdge
