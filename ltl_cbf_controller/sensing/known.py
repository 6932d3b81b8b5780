"""How far echoes are from the mission's own solids, quickly enough to ask it of every ray."""

from __future__ import annotations

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.solid import Complexes, as_pairs
from ltl_cbf_controller.geometry.world import World

FINEST = 0.015  # metres
MOST_CELLS = 16_000_000
FILLED_AT_ONCE = 200_000  # cells; a grid this small then costs no step anything
BORDER = 0.2  # metres round the mission, in which its outer walls echo


class KnownSolids:
    """A grid of signed distances, filled in as echoes fall on it. They are right to `error`."""

    def __init__(self, world: World, finest: float = FINEST) -> None:
        self._solid, corners = world.solid, world.landmarks
        low, high = corners.min(axis=0) - BORDER, corners.max(axis=0) + BORDER
        self._size = max(finest, float(np.prod(high - low) / MOST_CELLS) ** 0.5)
        self._low, self.error = complex(*low), self._size * 0.5**0.5
        # Zero stands for unknown, as zeros take no memory until they are written.
        self._grid = np.zeros(np.ceil((high - low) / self._size).astype(int), np.float32)
        if self._grid.size <= FILLED_AT_ONCE:
            column, row = np.indices(self._grid.shape).reshape(2, -1) + 0.5
            self.distance(self._low + self._size * (column + 1j * row))

    def distance(self, points: Complexes) -> Floats:
        cells = np.floor(as_pairs(points - self._low) / self._size).astype(np.int64)
        column, row = cells.T
        width, height = self._grid.shape
        within = (column >= 0) & (column < width) & (row >= 0) & (row < height)
        index = (column * height + row) * within
        distance = np.where(within, self._grid.take(index), 0)
        if len(new := np.flatnonzero(distance == 0)):
            centres = (cells[new] + 0.5) * self._size + (self._low.real, self._low.imag)
            distance[new] = self._solid.distance(centres)
            new = new[within[new]]
            self._grid.put(index[new], distance[new])
        return distance
