"""The floor close round a robot that has blind sectors, and when each bit of it was last seen."""

from __future__ import annotations

import numpy as np

from ltl_cbf_controller.arrays import Bools, Ints
from ltl_cbf_controller.geometry.solid import Complexes
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.sensing.view import View

SIDE = 64  # cells
SMALLEST_CELL, CELLS_PER_RADIUS = 0.03, 8
TRUSTED, TRUSTED_AMONG_PEOPLE = 60.0, 10.0  # seconds


class Footing:
    """A grid that wraps round, so that it moves with the robot. Each slot knows whose it is.

    A cell is known if a ray passed through it, or looked its way from within `near`, where the
    echoes are kept. The rim of the body at the first view is taken to be free.
    """

    def __init__(self, world: World, robot: int, near: float) -> None:
        self._radius, self._near = float(world.radius[robot]), near
        self.cell = size = max(SMALLEST_CELL, self._radius / CELLS_PER_RADIUS)
        self._halo = self._radius + size + 2 * world.settings.pose_error
        self.trusted = TRUSTED_AMONG_PEOPLE if world.settings.obstacle_speed else TRUSTED
        steps = np.arange(SIDE) - SIDE // 2
        window = np.add.outer(steps, 1j * steps).ravel()
        self._window = window[np.abs(window) < SIDE // 2]
        across = np.linspace(-1, 1, 2 * int(self._radius / size) + 3) * self._radius
        runs = size * np.arange(1, SIDE // 2 - int(self._radius / size) - 2)
        self._strip = runs[:, None] + np.sqrt(self._radius**2 - across**2) + 1j * across
        self._owners = np.full(SIDE * SIDE, np.nan, complex)
        self._seen_at, self._t = np.zeros(SIDE * SIDE), -np.inf

    def see(self, view: View, centre: complex) -> None:
        cells = self._cells(np.array(centre)) + self._window
        points = (cells + (0.5 + 0.5j)) * self.cell
        distance, seen = np.abs(points - centre), points - view.origin
        is_first, self._t = view.t > self._t + self.trusted, view.t
        free = view.free_towards(np.angle(seen))
        known = (free > 0) & (np.abs(seen) < np.maximum(free, self._near))
        known |= distance < self._radius - self.cell
        rim = np.flatnonzero(distance < self._halo)
        known[rim] |= is_first or self.knows(points[rim])
        slots = self._slots(cells[known])
        self._owners[slots], self._seen_at[slots] = cells[known], view.t

    def knows(self, points: Complexes) -> Bools:
        cells = self._cells(points)
        slots = self._slots(cells)
        return (self._owners[slots] == cells) & (self._seen_at[slots] > self._t - self.trusted)

    def unknown_ahead(self, centre: complex, course: complex) -> tuple[float, Complexes]:
        """How far the body can go on known floor, and the first points that it then meets."""
        points = centre + self._strip * course
        unknown = ~self.knows(points)
        if not (rows := unknown.any(axis=1)).any():
            return np.inf, points[:0, 0]
        first = int(rows.argmax())
        return first * self.cell, points[first:][unknown[first:]][: points.shape[1]]

    def _cells(self, points: Complexes) -> Complexes:
        return np.floor(points.real / self.cell) + 1j * np.floor(points.imag / self.cell)

    def _slots(self, cells: Complexes) -> Ints:
        return cells.real.astype(np.int64) % SIDE * SIDE + cells.imag.astype(np.int64) % SIDE
