"""Rows that stay sound when noise puts a measured position inside a margin.

A row keeps a robot on one side of a line, which it truly is on if it was measured beyond the
margin. Inside the margin a new line could pass the robot on the wrong side, at a corner or a thin
wall. So each row keeps its last sure line until it has another.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from ltl_cbf_controller.arrays import Bools, Floats
from ltl_cbf_controller.geometry.solid import Complexes

FORGOTTEN = 3.0  # errors beyond its line, a robot has been carried there


class SureLines:
    """`normals` has a normal for each listed row, and 0 for one that has had no sure line."""

    def __init__(self, error: float) -> None:
        self._error = error
        self._keys: Sequence[Hashable] = []
        self.normals: Complexes = np.zeros(0, complex)

    def relist(self, keys: Sequence[Hashable]) -> None:
        known = dict(zip(self._keys, self.normals.tolist(), strict=True))
        self._keys, self.normals = keys, np.array([known.get(key, 0) for key in keys], complex)

    def choose(
        self, normals: Complexes, gaps: Floats, old_gaps: Floats, outside: Bools | bool = True
    ) -> tuple[Complexes, Floats]:
        """`old_gaps` are along the remembered normals. Only a robot `outside` gets a new line."""
        remembered = (self.normals != 0) & (old_gaps > -FORGOTTEN * self._error)
        sure = (gaps >= 0) & outside
        self.normals = np.where(sure, normals, self.normals * remembered)
        kept = remembered & ~sure
        return np.where(kept, self.normals, normals), np.where(kept, old_gaps, gaps)
