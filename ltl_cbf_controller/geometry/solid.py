"""Parts of the plane that must be kept out of, with their boundary as capsules.

A capsule is a segment with a radius: an edge has radius 0 and a disc has length 0. The distance
to a capsule is convex, so a barrier row on it holds along a whole step, not only at its start.
Points are complex numbers here.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import chain
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.mission.model import Mission, OccupancyMap
from ltl_cbf_controller.mission.shapes import Disc, Mask, Shape

Complexes = NDArray[Any]

FEW_CAPSULES = 24  # up to here, trying them all beats a tree
SAMPLE_SPACING = 0.05
MOST_SAMPLES = 400_000
MOST_MERGED = 100_000  # corners of a mask; an overlay takes quadratic time in pieces and holes


def as_complex(points: Floats) -> Complexes:
    return np.ascontiguousarray(points, dtype=float).view(complex)[..., 0]


def as_pairs(points: Complexes) -> Floats:
    return np.ascontiguousarray(points)[..., None].view(float)


@dataclass(frozen=True)
class Capsules:
    """An edge runs from `start` by `span`, with the solid on its left."""

    start: Complexes
    span: Complexes
    radius: Floats

    @classmethod
    def join(cls, parts: Sequence[Capsules]) -> Capsules:
        nothing = np.zeros(0, complex)
        return cls(
            np.concatenate([nothing, *(part.start for part in parts)]),
            np.concatenate([nothing, *(part.span for part in parts)]),
            np.concatenate([nothing.real, *(part.radius for part in parts)]),
        )

    def take(self, which: Ints) -> Capsules:
        return Capsules(self.start[which], self.span[which], self.radius[which])

    def cut(self, longest: float) -> Capsules:
        """The same boundary, with no edge longer than that."""
        counts = np.maximum(np.ceil(np.abs(self.span) / longest), 1).astype(int)
        whole = self.take(np.repeat(np.arange(len(counts)), counts))
        rank = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
        span = whole.span / np.repeat(counts, counts)
        return Capsules(whole.start + rank * span, span, whole.radius)

    @cached_property
    def _inverse(self) -> Complexes | None:
        """None if all are discs."""
        if not self.span.any():
            return None
        return self.span.conj() / np.maximum(np.abs(self.span) ** 2, 1e-300)

    def offsets(self, points: Complexes) -> Complexes:
        """From each capsule's axis to its point."""
        relative = points - self.start
        if self._inverse is None:
            return relative
        along = np.minimum(np.maximum((relative * self._inverse).real, 0.0), 1.0)
        return relative - along * self.span

    def outward(self, which: Ints, offsets: Complexes) -> Complexes:
        """Unit normals, defined on the axis too."""
        length = np.abs(offsets)
        if np.count_nonzero(length) == length.size:
            return offsets / length
        normals = np.where(length > 0, offsets, -1j * self.span[which])
        return np.exp(1j * np.angle(normals))


class Solid:
    """The union of an area (with `inverted`, all but that), discs, masks and a map's cells."""

    def __init__(
        self,
        area: shapely.Geometry | None = None,
        *,
        inverted: bool = False,
        discs: Sequence[Disc] = (),
        occupancy: OccupancyMap | None = None,
        masks: Sequence[Mask] = (),
    ) -> None:
        self._area, self._inverted, self._occupancy = area, inverted, occupancy
        if area is not None and area.is_empty and not inverted:
            self._area = area = None
        centers = np.array([complex(*disc.center) for disc in discs], complex)
        parts = [Capsules(centers, 0 * centers, np.array([disc.radius for disc in discs], float))]
        if area is not None:
            shapely.prepare(area)
            parts.append(_outline(area, inverted))
        if occupancy is not None:
            parts.append(_rim(occupancy))
        self._masks = masks
        parts += [_outline(mask.cells, inverted=False) for mask in masks]
        self.capsules = Capsules.join(parts)
        self.count = len(self.capsules.start)

    @classmethod
    def of_mission(cls, mission: Mission, names: Collection[str] | None = None) -> Solid:
        """All that bodies may not overlap, or only some of `mission.solids`."""
        if mission.dynamics:
            return cls()
        names = set(mission.solids if names is None else names)
        shapes = [mission.regions[name] for name in mission.obstacles if name in names]
        discs = [shape for shape in shapes if isinstance(shape, Disc)]
        masks = [shape for shape in shapes if isinstance(shape, Mask) and _is_intricate(shape)]
        area = _union([one for one in shapes if not (isinstance(one, Disc) or one in masks)])
        workspace = mission.workspace if "workspace" in names else None
        if workspace:
            area = workspace.inner.difference(area)
        occupancy = mission.map if "map" in names else None
        return cls(area, inverted=bool(workspace), discs=discs, occupancy=occupancy, masks=masks)

    @classmethod
    def of_shapes(cls, shapes: Sequence[Shape]) -> Solid:
        areas = [shape for shape in shapes if not isinstance(shape, Disc)]
        discs = [shape for shape in shapes if isinstance(shape, Disc)]
        return cls(_union(areas) if areas else None, discs=discs)

    @classmethod
    def breaking(cls, inside: Sequence[Shape], outside: Sequence[Shape]) -> Solid:
        """Where a point is neither in one of `inside` nor out of one of `outside`."""
        if not inside and len(outside) == 1 and isinstance(outside[0], Disc | Mask):
            shape = outside[0]
            return cls(discs=[shape]) if isinstance(shape, Disc) else cls(masks=[shape])
        allowed = _union(inside)
        if not outside:
            return cls(allowed, inverted=True)
        return cls(shapely.intersection_all([shape.outer for shape in outside]).difference(allowed))

    def outlined(self, capsules: Capsules) -> Solid:
        """The same, with other capsules for its boundary."""
        solid = Solid()
        solid._area, solid._inverted, solid._occupancy = self._area, self._inverted, self._occupancy
        solid.capsules, solid.count = capsules, len(capsules.start)
        return solid

    @cached_property
    def is_convex_room(self) -> bool:
        """Whether it is all but one convex area."""
        if not self._inverted or self._occupancy or self.capsules.radius.any() or not self.count:
            return False
        return math.isclose(shapely.area(shapely.convex_hull(self._area)), shapely.area(self._area))

    def covers(self, points: Complexes) -> Bools:
        """Whether points are in the area or in any cells. A disc's distance has its own sign."""
        covered = np.zeros(points.shape, bool)
        if self._area is not None:
            if self._inverted:
                covered = ~shapely.intersects_xy(self._area, points.real, points.imag)
            else:
                covered = shapely.contains_xy(self._area, points.real, points.imag)
        if self._occupancy is not None:
            covered = covered | ~_is_free(self._occupancy, points)
        for mask in self._masks:
            covered = covered | mask.covers(points.real, points.imag)
        return covered

    def distance(self, points: Floats) -> Floats:
        """Signed distance of (K, 2) points, negative inside."""
        if not self.count:
            return np.full(len(points), -np.inf if self._inverted else np.inf)
        return self.nearest(as_complex(points))[0]

    def way_out(self, points: Complexes) -> tuple[Floats, Complexes]:
        """Signed distances, and the directions in which they rise."""
        distance, which, covered = self.nearest(points)
        normals = self.capsules.outward(which, self.capsules.take(which).offsets(points))
        return distance, np.where(covered, -normals, normals)

    def near(self, points: Complexes, reach: Floats) -> tuple[Ints, Ints]:
        """Pairs (point, capsule) in ascending order, among them all that are within reach."""
        if self.count <= FEW_CAPSULES:
            gaps = np.abs(self.capsules.offsets(points[:, None])) - self.capsules.radius
            point, capsule = np.nonzero(gaps <= reach[:, None])
            return point, capsule
        tree, owners, spacing = self.samples
        found = tree.query_ball_point(as_pairs(points), reach + spacing)
        samples = np.fromiter(chain.from_iterable(found), int)
        point = np.repeat(np.arange(len(points)), [len(one) for one in found])
        return np.divmod(np.unique(point * self.count + owners[samples]), self.count)

    def nearest(self, points: Complexes) -> tuple[Floats, Ints, Bools]:
        """Signed distances, the capsules that they are from, and whether the area is hit."""
        capsules, candidates = self.capsules, None
        if self.count > FEW_CAPSULES:
            tree, owners, _ = self.samples
            candidates = owners[tree.query(as_pairs(points), k=4)[1]]
            capsules = capsules.take(candidates)
        gaps = np.abs(capsules.offsets(points[:, None])) - capsules.radius
        each, which = np.arange(len(points)), gaps.argmin(axis=1)
        distance = gaps[each, which]
        covered = self.covers(points) & (distance > 0)
        which = which if candidates is None else candidates[each, which]
        return np.where(covered, -distance, distance), which, covered

    @cached_property
    def samples(self) -> tuple[cKDTree, Ints, float]:
        """A tree of points along the boundary, the capsule of each, and their spacing."""
        capsules = self.capsules
        lengths = np.abs(capsules.span) + 2 * np.pi * capsules.radius
        total = float(lengths.sum())
        spacing = max(min(SAMPLE_SPACING, total / 500), total / MOST_SAMPLES)
        counts = np.maximum(np.ceil(lengths / spacing - 1e-6), 1).astype(int)
        owners = np.repeat(np.arange(self.count), counts)
        first = np.repeat(counts.cumsum() - counts, counts)
        share = (np.arange(len(owners)) - first + 0.5) / counts[owners]
        own = capsules.take(owners)
        points = own.start + share * own.span + own.radius * np.exp(2j * np.pi * share)
        tree = cKDTree(as_pairs(points), leafsize=32, balanced_tree=False, compact_nodes=False)
        return tree, owners, spacing


def _is_intricate(mask: Mask) -> bool:
    return bool(shapely.get_num_coordinates(mask.cells) > MOST_MERGED)


def _union(shapes: Sequence[Shape]) -> shapely.Geometry:
    """Of their inner polygons. `union_all` would join a mask's own pieces again, one by one."""
    masks = [shape.inner for shape in shapes if isinstance(shape, Mask)]
    others = [shape.inner for shape in shapes if not isinstance(shape, Mask)]
    if others or not masks:
        masks.append(shapely.union_all(others))
    return reduce(shapely.union, masks)


def _outline(area: shapely.Geometry, inverted: bool) -> Capsules:
    rings, piece = shapely.get_rings(shapely.get_parts(area), return_index=True)
    is_shell = np.diff(piece, prepend=-1) > 0
    backwards = shapely.is_ccw(rings) != (is_shell != inverted)
    rings[backwards] = shapely.reverse(rings[backwards])
    points, ring = shapely.get_coordinates(rings, return_index=True)
    corners, is_edge = as_complex(points), np.diff(ring) == 0
    return Capsules(corners[:-1][is_edge], np.diff(corners)[is_edge], np.zeros(is_edge.sum()))


def cell_frame(occupancy: OccupancyMap) -> tuple[complex, complex]:
    """The world point of cell corner (column, row) is origin + unit * (column + 1j * row)."""
    x, y, yaw = occupancy.origin
    return complex(x, y), complex(occupancy.resolution * np.exp(1j * yaw))


def _is_free(occupancy: OccupancyMap, points: Complexes) -> Bools:
    origin, unit = cell_frame(occupancy)
    cells = (points - origin) / unit
    height, width = occupancy.free.shape
    within = (cells.real >= 0) & (cells.real < width) & (cells.imag >= 0) & (cells.imag < height)
    cells = np.where(within, cells, 0)
    return within & occupancy.free[cells.imag.astype(int), cells.real.astype(int)]


def _rim(occupancy: OccupancyMap) -> Capsules:
    """The straight runs of edges between free and solid cells."""
    origin, unit = cell_frame(occupancy)
    free = np.pad(occupancy.free, 1).astype(np.int8)
    parts = []
    for grid, along, across, forward in ((free, 1, 1j, -1), (free.T, 1j, 1, 1)):
        change = np.diff(grid, axis=0)
        for sign in (1, -1):
            line, bounds = np.nonzero(np.diff(change == sign, axis=1))
            ends = origin + unit * (bounds * along + line * across)
            start, end = (ends[::2], ends[1::2]) if sign == forward else (ends[1::2], ends[::2])
            parts.append(Capsules(start, end - start, np.zeros(len(start))))
    return Capsules.join(parts)
