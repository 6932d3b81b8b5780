"""Shaping one cell: a box round the way ahead, less what other cells and the rules take from it."""

from __future__ import annotations

import numpy as np

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.geometry.cell import (
    OCTAGON,
    ROUNDING,
    SIDES,
    Cell,
    extents,
    nearest_faces,
    side_facing,
)
from ltl_cbf_controller.geometry.route import arc_lengths
from ltl_cbf_controller.geometry.solid import Capsules, Complexes, as_complex

# Shares of its way, of which a robot keeps the longest that a line can part from the other thing.
SHARES = np.array([1.0, 0.75, 0.55, 0.4, 0.27, 0.15, 0.07, 0.0])
LAST_RESORT = 1e4  # times the cost, for a side that the robot may not be able to stop within


class Draft:
    """`cores` has the support of each share of the way, and `wish` that of all that it could use.

    No `cut` takes of what it holds the floor that it needs to stop, or it could not enter the cell.
    """

    def __init__(
        self, way: Floats, stop: complex, inset: float, width: float, held: Floats
    ) -> None:
        """The robot is at the start of `way`, and can come to rest at `stop`."""
        arcs, points = arc_lengths(way), as_complex(way)
        ends = np.interp(SHARES * arcs[-1], arcs, points)
        corners = np.maximum.accumulate(extents(points))
        before = arcs.searchsorted(SHARES * arcs[-1], "right") - 1
        self.cores = np.maximum(corners[before], extents(ends))
        braking = np.maximum(self.cores[-1], extents(np.array([stop]))[0])
        self.wish = np.maximum(self.cores[0], braking) + width
        self._least = np.minimum(braking + inset, held)
        self.point, self._inset = complex(points[0]), inset
        self.radius = 1.1 * (max(np.abs(points - points[0]).max(), abs(stop - points[0])) + width)
        box = (OCTAGON + side_facing(points[-1] - points[0])) % SIDES
        self._bounds, self._limits = np.full((2, SIDES), np.inf)
        self._bounds[box] = self.wish[box]

    def cell(self) -> Cell | None:
        return Cell.within(np.minimum(np.maximum(self._bounds, self._least), self._limits))

    def cut(self, sides: int | Ints, offsets: float | Floats) -> None:
        np.minimum.at(self._bounds, sides, offsets)

    def share_with(self, cores: Floats, wishes: Floats, touching: Floats, insets: Floats) -> None:
        """Splits the floor between its way and each other robot's, for when both have moved on.

        `cores` is (robots, shares, SIDES).
        """
        gaps = nearest_faces(cores) - self.cores - (touching + insets + self._inset)[:, None, None]
        each, share, side = _parting(gaps)
        middle = self.cores[share, side] + self._inset + gaps[each, share, side] / 2
        self.cut(side, np.maximum(middle, nearest_faces(wishes)[each, side] - touching))

    def keep_from(self, others: Floats, apart: Floats, present: Floats) -> Bools:
        """What safety rests on: a side for each cell of another robot, which nothing overrides.

        If its `present` cell is too near already, as after a carry, it keeps only its way to stop.
        Returns which of those cells are in its way.
        """
        faces = nearest_faces(others) - apart[:, None]
        costs = np.maximum(self.cores[0] + self._inset - faces, 0)
        costs += 0.01 * np.maximum(self.wish - faces, 0)
        costs += LAST_RESORT * np.maximum(self._least - faces - ROUNDING, 0)
        each, side = np.arange(len(faces)), costs.argmin(axis=1)
        is_too_near = (faces - present).max(axis=1) < -ROUNDING
        needed = np.where(is_too_near, np.minimum(self._least, present)[side], -np.inf)
        np.minimum.at(self._limits, side, np.maximum(faces[each, side], needed))
        return faces[each, side] < self.cores[0, side] + self._inset

    def is_cramped(self, cell: Cell) -> bool:
        return bool((cell.offsets < self.cores[0, cell.sides] + self._inset).any())

    def keep_off(self, edges: Capsules) -> None:
        faces = faces_of(edges)
        each, _, side = _parting(faces[:, None] - self.cores - self._inset)
        self.cut(side, faces[each, side] - ROUNDING)


def faces_of(edges: Capsules) -> Floats:
    ends = np.minimum(extents(edges.start), extents(edges.start + edges.span))
    return ends - edges.radius[:, None]


def are_apart(support: Floats, faces: Floats) -> bool:
    """Whether a line parts the set with that support from each of those with these faces."""
    return bool(((faces - support).max(axis=-1) > -ROUNDING / 2).all())


def samples(cell: Cell, count: int) -> Complexes:
    """About that many points of its outline, and some within it."""
    corners = cell.corners
    centre = corners.mean()
    outline = cell.outline(np.abs(np.diff(corners, append=corners[0])).sum() / count + 1e-9)
    return np.concatenate((outline, (outline[::3] + centre) / 2, [centre]))


def _parting(gaps: Floats) -> tuple[Ints, Ints, Ints]:
    """For each thing, the longest share that has a gap from it, and the side with the widest."""
    each, is_clear = np.arange(len(gaps)), gaps.max(axis=2) >= 0
    is_clear[:, -1] = True
    share = is_clear.argmax(axis=1)
    return each, share, gaps[each, share].argmax(axis=1)
