"""Zeroing barriers as rows of the QP."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Floats, Ints
from ltl_cbf_controller.geometry.solid import Complexes

# How far each of these robots goes against its normal before it can have stopped.
Stopping = Callable[[Ints, Complexes], Floats]


class Rows(NamedTuple):
    """Barrier k has the value `gaps[k]`, in metres beyond its margin, and gradient `matrix[k]`."""

    matrix: Floats  # (rows, robots * dimension)
    gaps: Floats

    @classmethod
    def stack(cls, parts: Sequence[Rows]) -> Rows:
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def entries(self) -> tuple[Ints, Ints, Complexes]:
        """In the plane: the row, the robot and the gradient, for each robot in each row."""
        blocks = self.matrix.view(complex)
        row, robots = blocks.nonzero()
        return row, robots, blocks[row, robots]
