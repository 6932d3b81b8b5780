"""The shapes of regions. `depth` is the paper's Z: signed distance to the edge, positive inside."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from ltl_cbf_controller.arrays import Floats

DISC_SIDES = 64


@dataclass(frozen=True)
class Disc:
    center: tuple[float, float]
    radius: float

    def depth(self, points: Floats) -> Floats:
        x, y = self.center
        return self.radius - np.hypot(points[..., 0] - x, points[..., 1] - y)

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

    @cached_property
    def inner(self) -> shapely.Polygon:
        return shapely.box(*self.low, *self.high)

    @property
    def outer(self) -> shapely.Polygon:
        return self.inner


@dataclass(frozen=True)
class Polygon:
    """A simple polygon, convex or not."""

    vertices: tuple[tuple[float, float], ...]

    def depth(self, points: Floats) -> Floats:
        distance = shapely.distance(self._outline, shapely.points(points))
        inside = shapely.intersects_xy(self.inner, points[..., 0], points[..., 1])
        return np.where(inside, distance, -distance)

    @cached_property
    def inner(self) -> shapely.Polygon:
        polygon = shapely.Polygon(self.vertices)
        shapely.prepare(polygon)
        return polygon

    @property
    def outer(self) -> shapely.Polygon:
        return self.inner

    @cached_property
    def _outline(self) -> shapely.LinearRing:
        return self.inner.exterior


Shape = Disc | Box | Polygon
