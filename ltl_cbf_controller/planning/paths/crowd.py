"""Things that a route should keep away from for the moment, as discs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ltl_cbf_controller.arrays import Floats

FEW, FEW_PAIRS = 12, 20_000


class Crowd(NamedTuple):
    centers: Floats
    radii: Floats

    @classmethod
    def along(cls, points: Floats, radius: float) -> Crowd:
        return cls(points, np.full(len(points), radius))

    def room(self, points: Floats, up_to: float = np.inf) -> Floats:
        """The distance to the nearest disc. Beyond `up_to` it may be given as infinite."""
        if not len(self.radii):
            return np.full(len(points), np.inf)
        if len(points) * len(self.radii) < FEW_PAIRS:
            return self._distances(points)
        room, reach = np.full(len(points), np.inf), self.radii.max() + up_to
        within = np.ones(len(points), bool)
        for column, centers in zip(points.T, self.centers.T, strict=True):
            within &= (column > centers.min() - reach) & (column < centers.max() + reach)
        near = points[within]
        if len(self.radii) <= FEW:
            room[within] = self._distances(near)
            return room
        for radius in np.unique(self.radii):
            tree = cKDTree(self.centers[self.radii == radius])
            distance = tree.query(near, distance_upper_bound=radius + up_to)[0]
            room[within] = np.minimum(room[within], distance - radius)
        return room

    def _distances(self, points: Floats) -> Floats:
        return (cdist(self.centers, points) - self.radii[:, None]).min(axis=0)
