"""A scan, placed in the world. Points are complex numbers."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.geometry.solid import Complexes

# Rays that told nothing are bridged over this angle, or over two and a half rays of a sparse lidar.
NARROWEST_BLIND, WIDEST_BRIDGE = 0.1, 0.5
HAIR = 1e-6
NOTHING = np.zeros(0, complex)
SECTORS = 128  # finer than any blind sector
BEARINGS = (np.arange(SECTORS) + 0.5) * (2 * np.pi / SECTORS) - np.pi
COMPARED = 0.5  # seconds between the views that show what moves


@dataclass(frozen=True, eq=False)
class View:
    """The rays are sorted by bearing. A blind sector has a ray of length 0 at each side.

    free       how far each ray is free, beyond the dead zone
    sight      the same, but 0 for a ray with no echo that may have ended in the dead zone
    echoes     where rays ended on something that is no team mate
    slack      how far from each echo a corner between two rays, or a wrong heading, may put it
    near_mates echoes that are a mate's only if its pose is off: no new wall, but to be kept from
    error      of an echo's place, besides its slack
    reach      how far a ray with no echo is free
    dead_zone  within which it measures nothing; 0 if all of that lies in the robot's body
    lurking    points on the rim of the body, at which someone in the dead zone may be
    """

    robot: int
    t: float
    origin: complex
    bearings: Floats
    free: Floats
    sight: Floats
    echoes: Complexes
    slack: Floats
    near_mates: Complexes
    error: float
    reach: float
    dead_zone: float
    lurking: Complexes = field(default_factory=NOTHING.copy)

    def covers(self, bearings: Floats) -> Bools:
        """Whether it looked in these directions, which lie between -pi and pi."""
        return self.free_towards(bearings) > 0

    def free_towards(self, bearings: Floats) -> Floats:
        return self._shorter(self.free, bearings)

    def sight_towards(self, bearings: Floats) -> Floats:
        return self._shorter(self.sight, bearings)

    def sees_free(self, points: Complexes) -> Bools:
        """Whether all the rays that may have met something at these points went on past them."""
        relative, (bearings, free) = points - self.origin, self._three_turns
        distance, bearing = np.abs(relative), np.angle(relative)
        half = np.arctan2(self.error, distance)
        first = np.searchsorted(bearings, bearing - half) - 1
        last = np.searchsorted(bearings, bearing + half)
        order = np.argsort(first)  # or the stretches between the windows would be long
        windows = np.stack((first[order], last[order] + 1), axis=1).ravel()
        least = np.empty(len(points))
        least[order] = np.minimum.reduceat(free, windows)[::2]
        return (least > distance + self.error) & (distance >= self.dead_zone)

    def shadows(self, depth: float) -> Complexes:
        """Points on the edges of what is hidden, where something `depth` across could stand."""
        onward = np.append(self.free[1:], self.free[0])
        near, far = np.minimum(self.free, onward), np.maximum(self.free, onward)
        edges = np.flatnonzero((far - near > depth) & (near > 0))
        along = near[edges, None] + depth * np.array([0.5, 1.5, 2.5])
        points = self.origin + along * np.exp(1j * self.bearings[edges, None])
        return points[along < far[edges, None] - depth / 2]

    def _shorter(self, lengths: Floats, bearings: Floats) -> Floats:
        """Of the rays on either side."""
        after = np.searchsorted(self.bearings, bearings)
        return np.minimum(lengths[after - 1], lengths[after % len(lengths)])

    @cached_property
    def _three_turns(self) -> tuple[Floats, Floats]:
        turns = np.add.outer([-2 * np.pi, 0, 2 * np.pi], self.bearings).ravel()
        return turns, np.append(np.tile(self.free, 3), 0)


def with_blind_sectors(bearings: Floats, lengths: Floats, spacing: float) -> tuple[Floats, ...]:
    """For sorted rays: those of a View, and the widest bridged angle beside each given ray.

    `lengths` has a row for each ray.
    """
    gaps = np.append(bearings[1:], bearings[0] + 2 * np.pi) - bearings
    is_blind = gaps > min(max(NARROWEST_BLIND, 2.5 * spacing), WIDEST_BRIDGE)
    bridged = np.where(is_blind, spacing, gaps)
    widths = np.maximum(bridged, np.append(bridged[-1], bridged[:-1]))
    if not len(before := np.flatnonzero(is_blind)):
        return bearings, lengths, widths
    sides = bearings[before] + HAIR, bearings[(before + 1) % len(bearings)] - HAIR
    bearings = np.concatenate((bearings, *sides))
    order = np.argsort(bearings, kind="stable")
    return bearings[order], np.pad(lengths, ((0, 2 * len(before)), (0, 0)))[order], widths


def cells(points: Complexes, size: float) -> Ints:
    """A number for the square of the grid that each point is in."""
    column, row = (np.floor(axis / size).astype(np.int64) for axis in (points.real, points.imag))
    return (column << 32) + row


def thinned(points: Complexes, size: float) -> Ints:
    """The first point in each square."""
    return np.unique(cells(points, size), return_index=True)[1]
