"""Rows that stay sound under noise and inertia.

A row keeps a robot on one side of a line. The line is sure if the robot, as measured, can stop
short of it by the margin. One that is not could pass the true robot on the wrong side, at a corner
or a thin wall, or let it cut in before another. So a row keeps its last sure line until the next.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from ltl_cbf_controller.arrays import Bools, Floats
from ltl_cbf_controller.geometry.solid import Complexes


class SureLines:
    """`normals` has a normal for each listed row, and 0 for one that has had no sure line."""

    def __init__(self, tolerance: float) -> None:
        """A robot that is further than `tolerance` beyond its line has been carried there."""
        self._tolerance = tolerance
        self._keys: Sequence[Hashable] = []
        self.normals: Complexes = np.zeros(0, complex)

    def relist(self, keys: Sequence[Hashable]) -> None:
        known = dict(zip(self._keys, self.normals.tolist(), strict=True))
        self._keys, self.normals = keys, np.array([known.get(key, 0) for key in keys], complex)

    def choose(
        self,
        normals: Complexes,
        gaps: Floats,
        old_gaps_of: Callable[[Complexes], Floats],
        sure: Bools,
    ) -> tuple[Complexes, Floats]:
        """`sure` is about the new normals. `old_gaps_of` measures along conjugates of old ones."""
        if np.count_nonzero(sure) == len(sure):
            self.normals = normals
            return normals, gaps
        old_gaps = old_gaps_of(self.normals.conj())
        remembered = (self.normals != 0) & (old_gaps > -self._tolerance)
        self.normals = np.where(sure, normals, self.normals * remembered)
        kept = remembered & ~sure
        return np.where(kept, self.normals, normals), np.where(kept, old_gaps, gaps)
