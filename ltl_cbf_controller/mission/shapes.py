"""The shapes of regions. `depth` is the paper's Z: signed distance to the edge, positive inside."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from shapely.geometry.polygon import orient

from ltl_cbf_controller.arrays import Bools, Floats

DISC_SIDES = 64


@dataclass(frozen=True)
class Disc:
    center: tuple[float, float]
    radius: float

    def depth(self, points: Floats) -> Floats:
        x, y = self.center
        return self.radius - np.hypot(points[..., 0] - x, points[..., 1] - y)

    def to_fields(self) -> dict[str, object]:
        return {"center": self.center, "radius": self.radius}

    @cached_property
    def inner(self) -> shapely.Polygon:
        """A polygon that lies within the shape."""
        return shapely.Point(self.center).buffer(self.radius, quad_segs=DISC_SIDES // 4)

    @cached_property
    def outer(self) -> shapely.Polygon:
        """A polygon that covers the shape."""
        radius = self.radius / np.cos(np.pi / DISC_SIDES)
        return shapely.Point(self.center).buffer(radius, quad_segs=DISC_SIDES // 4)


@dataclass(frozen=True)
class Box:
    """Axis-aligned. As a workspace it may have any dimension."""

    low: tuple[float, ...]
    high: tuple[float, ...]

    def depth(self, points: Floats) -> Floats:
        excess = np.maximum(np.subtract(self.low, points), np.subtract(points, self.high))
        outside = np.sqrt(np.square(np.maximum(excess, 0)).sum(axis=-1))
        return -outside - np.minimum(excess.max(axis=-1), 0)

    def to_fields(self) -> dict[str, object]:
        return {"min": self.low, "max": self.high}

    @cached_property
    def inner(self) -> shapely.Polygon:
        return shapely.box(*self.low, *self.high)

    @property
    def outer(self) -> shapely.Polygon:
        return self.inner


class Area(ABC):
    """A shape with straight edges."""

    def depth(self, points: Floats) -> Floats:
        distance = self._distance(shapely.points(points))
        return np.where(self.covers(points[..., 0], points[..., 1]), distance, -distance)

    def covers(self, x: Floats, y: Floats) -> Bools:
        return shapely.intersects_xy(self.inner, x, y)

    @cached_property
    def inner(self) -> shapely.Polygon:
        area = self._area()
        shapely.prepare(area)
        return area

    @property
    def outer(self) -> shapely.Polygon:
        return self.inner

    @cached_property
    def _outline(self) -> shapely.Geometry:
        return self.inner.boundary

    def _distance(self, points: shapely.Geometry) -> Floats:
        return shapely.distance(self._outline, points)

    @abstractmethod
    def _area(self) -> shapely.Geometry: ...


@dataclass(frozen=True)
class Polygon(Area):
    """A simple polygon, convex or not."""

    vertices: tuple[tuple[float, float], ...]

    def to_fields(self) -> dict[str, object]:
        return {"polygon": self.vertices}

    def _area(self) -> shapely.Geometry:
        return shapely.Polygon(self.vertices)


@dataclass(frozen=True, eq=False, repr=False)
class Mask(Area):
    """The cells of a keep-out mask, in any number of pieces and with holes."""

    cells: shapely.Geometry
    grid: Bools  # the same cells, with rows that count upwards
    side: float
    origin: tuple[float, float]

    def __repr__(self) -> str:
        return f"Mask({hashlib.sha256(self.cells.normalize().wkb).hexdigest()})"

    def covers(self, x: Floats, y: Floats) -> Bools:
        """By the grid, as a test of the outline would count every edge across the mask."""
        column, row = (x - self.origin[0]) / self.side, (y - self.origin[1]) / self.side
        height, width = self.grid.shape
        within = (column >= 0) & (column < width) & (row >= 0) & (row < height)
        rows, columns = (np.where(within, axis, 0).astype(int) for axis in (row, column))
        return within & self.grid[rows, columns]

    def _area(self) -> shapely.Geometry:
        return self.cells

    def _distance(self, points: shapely.Geometry) -> Floats:
        """Unlike `distance`, `shortest_line` searches a prepared outline by a tree."""
        shapely.prepare(self._outline)
        return shapely.length(shapely.shortest_line(self._outline, points))

    def boxes(self) -> list[Box]:
        """The same area, cut into bands wherever its outline turns."""
        corners = shapely.get_coordinates(self.cells)
        left, right, levels = corners[:, 0].min(), corners[:, 0].max(), np.unique(corners[:, 1])
        bands = shapely.intersection(self.cells, shapely.box(left, levels[:-1], right, levels[1:]))
        pieces = [piece.bounds for piece in shapely.get_parts(bands) if piece.area > 0]
        return [Box(bounds[:2], bounds[2:]) for bounds in pieces]


Figure = Disc | Box | Polygon  # those that a few numbers give
Shape = Figure | Mask


def rings(shape: Shape) -> list[Floats]:
    """Its closed outlines: anticlockwise round each piece, and clockwise round each hole."""
    pieces = map(orient, shapely.get_parts(shape.inner))
    return [np.array(ring.coords) for one in pieces for ring in (one.exterior, *one.interiors)]
