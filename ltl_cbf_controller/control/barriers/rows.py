"""Zeroing barriers as rows of the QP."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Floats


class Rows(NamedTuple):
    """Barrier k has the value `gaps[k]`, in metres beyond its margin, and gradient `matrix[k]`."""

    matrix: Floats  # (rows, robots * dimension)
    gaps: Floats

    @classmethod
    def stack(cls, parts: Sequence[Rows]) -> Rows:
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))
