"""The floor close round a robot that has blind sectors, and when each bit of it was last seen."""

from __future__ import annotations

import numpy as np

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.geometry.solid import Complexes
from ltl_cbf_controller.geometry.world import RECKONING, World
from ltl_cbf_controller.sensing.view import BEARINGS, SECTORS, View

SIDE = 64  # cells
SMALLEST_CELL, CELLS_PER_RADIUS = 0.03, 8
TRUSTED, TRUSTED_AMONG_PEOPLE = 60.0, 10.0  # seconds


class Footing:
    """A grid that wraps round, so that it moves with the robot. Each slot knows whose it is.

    A cell is known if a ray passed through it, or looked its way from within `near`, where the
    echoes are kept. In a dead zone it takes a ray that met something beyond.

    A lidar that is far from the centre, or narrow, cannot turn to see the floor close to the body.
    That floor counts as part of the body, so it is looked at before the robot gets there.

    What cannot be seen from the start is taken to be free: that floor, the rim of the body, and
    the dead zone wherever the lidar looks.
    """

    def __init__(self, world: World, robot: int, near: float, view: View, centre: complex) -> None:
        radius, offset = float(world.radius[robot]), abs(view.origin - centre)
        self._near, self._start = near, centre
        self._dead_reach = view.dead_zone and view.dead_zone + offset
        self.has_dead_zone = bool(view.dead_zone)
        widest = max(radius, offset)
        size = max(SMALLEST_CELL, widest / CELLS_PER_RADIUS, 4 * self._dead_reach / SIDE)
        self.cell, aside = size, np.pi * view.covers(BEARINGS).mean()
        nearest_seen = offset * np.sin(max(aside, np.pi / 2)) + size * max(np.cos(aside), 0)
        # In a dead zone no echo keeps the body from the edge of what has not been seen.
        self._radius = max(radius + size * bool(view.dead_zone), float(nearest_seen))
        noise = RECKONING if world.matching[robot] else 2 * world.settings.pose_error
        self._body, self._halo = radius, self._radius + size + noise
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
        if view.dead_zone:
            known = self._known_despite_dead_zone(view, points, free)
        else:
            known = (free > 0) & (np.abs(seen) < np.maximum(free, self._near))
        known |= distance < self._body - self.cell
        rim = np.flatnonzero(distance < self._halo)
        known[rim] |= is_first or self.knows(points[rim])
        slots = self._slots(cells[known])
        self._owners[slots], self._seen_at[slots] = cells[known], view.t

    def _known_despite_dead_zone(self, view: View, points: Complexes, free: Floats) -> Bools:
        """A ray with no echo may have ended in the zone, unless it crosses only known floor."""
        seen = points - view.origin
        distance, is_inside = np.abs(seen), np.abs(seen) < view.dead_zone
        granted = self._dead_reach + 2 * self.cell
        is_granted = np.abs(points - self._start) < granted
        along = np.arange(view.dead_zone, 0, -self.cell)[:, None] * np.exp(1j * BEARINGS)
        crossed = view.origin + along
        is_open = self.knows(crossed) | (np.abs(crossed - self._start) < granted)
        sector = ((np.angle(seen) + np.pi) * (SECTORS / (2 * np.pi))).astype(int) % SECTORS
        counts = np.where(is_inside, is_granted, is_open.all(axis=0)[sector])
        length = np.where(counts, free, view.sight_towards(np.angle(seen)))
        return (length > 0) & (distance < length + self.cell) | is_inside & self.knows(points)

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
