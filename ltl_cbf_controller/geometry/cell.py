"""Convex pieces of floor, as a robot with its own controller is granted them.

Their sides face fixed directions. A convex set is then known by its support, how far it reaches in
each of those, and whether two sets keep a distance is one sum over the directions.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ltl_cbf_controller.arrays import Floats, Ints
from ltl_cbf_controller.geometry.solid import Complexes

SIDES = 128  # with fewer, two lanes that are close and oblique have no line between them
DIRECTIONS = np.exp(2j * np.pi * np.arange(SIDES) / SIDES)
OCTAGON = np.arange(0, SIDES, SIDES // 8)
DECIMALS = 5  # of a metre, in messages
ROUNDING = 3e-5

_CONJUGATES = DIRECTIONS.conj()
_OPPOSITE = (np.arange(SIDES) + SIDES // 2) % SIDES


def extents(points: Complexes) -> Floats:
    """(len(points), SIDES): the support of each point."""
    return (points[:, None] * _CONJUGATES).real


def nearest_faces(supports: Floats) -> Floats:
    """Where each set begins, for one who comes along each direction."""
    return -supports[..., _OPPOSITE]


def side_facing(direction: complex) -> int:
    return round(float(np.angle(direction)) * SIDES / (2 * np.pi)) % SIDES


@dataclass(frozen=True, eq=False)
class Cell:
    """The points that reach no further than `offsets` in the directions `sides`."""

    sides: Ints
    offsets: Floats

    @classmethod
    def within(cls, bounds: Floats) -> Cell | None:
        """With a bound for each direction, less those that cut nothing off. None if it is empty."""
        sides = np.flatnonzero(bounds < np.inf)
        whole = cls(sides, bounds[sides].round(DECIMALS))
        first, last = whole._edges
        is_edge = first <= last + 1e-9
        if not _surround((sides := sides[is_edge]).tolist()):
            return None
        cell = cls(sides, whole.offsets[is_edge])
        vars(cell)["_edges"] = first[is_edge], last[is_edge]
        return cell

    @classmethod
    def around(cls, point: complex, radius: float) -> Cell:
        sides = np.arange(0, SIDES, SIDES // 16)
        offsets = (point * _CONJUGATES[sides]).real + radius + ROUNDING
        return cls(sides, offsets.round(DECIMALS))

    @classmethod
    def from_pairs(cls, pairs: Sequence[Sequence[float]]) -> Cell:
        """Raises ValueError unless they bound some floor."""
        sides, offsets = np.array(pairs, float).reshape(-1, 2).T
        if not _surround(sides.tolist()):
            raise ValueError("a cell needs sides all round, in their order")
        cell = cls(sides.astype(int), offsets)
        if not (np.isfinite(offsets).all() and len(cell.corners)):
            raise ValueError("a cell is empty")
        return cell

    def to_pairs(self) -> list[tuple[int, float]]:
        return list(zip(self.sides.tolist(), self.offsets.tolist(), strict=True))

    @cached_property
    def normals(self) -> Complexes:
        """Outwards."""
        return DIRECTIONS[self.sides]

    @cached_property
    def corners(self) -> Complexes:
        """Anticlockwise."""
        first, last = self._edges
        return (self.normals * (self.offsets + 1j * last))[first <= last + 1e-9]

    @cached_property
    def support(self) -> Floats:
        return extents(self.corners).max(axis=0)

    def depths(self, point: complex) -> Floats:
        """How far the point is within each side."""
        return self.offsets - (point.conjugate() * self.normals).real

    def outline(self, spacing: float) -> Complexes:
        """The corners, and points between them that are at most that far apart."""
        corners = self.corners
        spans = np.append(corners[1:], corners[0]) - corners
        counts = np.ceil(np.abs(spans) / spacing + 1e-9).astype(int)
        edge = np.repeat(np.arange(len(corners)), counts)
        rank = np.arange(len(edge)) - (counts.cumsum() - counts)[edge]
        return corners[edge] + spans[edge] * rank / counts[edge]

    @cached_property
    def _edges(self) -> tuple[Floats, Floats]:
        """Along each side, from the foot of its normal: where the others let it begin and end."""
        turns = self.normals[:, None] * self.normals.conj()
        room = self.offsets - self.offsets[:, None] * turns.real
        sines = np.where(np.abs(turns.imag) < 1e-9, 1e-30, turns.imag)
        along = -(room + 1e-8 * (sines == 1e-30)) / sines
        return (
            np.where(sines > 0, along, -np.inf).max(axis=1),
            np.where(sines < 0, along, np.inf).min(axis=1),
        )


def _surround(sides: list[float]) -> bool:
    if len(sides) < 3 or sides[0] < 0 or sides[-1] >= SIDES:
        return False
    return all(1 <= b - a < SIDES / 2 for a, b in pairwise([*sides, sides[0] + SIDES]))
