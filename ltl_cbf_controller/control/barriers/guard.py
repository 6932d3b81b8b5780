"""The guard function M(t) of a goal's barrier h = M(t) + Z(x), and its finite-time rate."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Floats

STEEPNESS = 4.0  # b times the length of the window
FIRST_DEMAND = 0.8  # -M at the window's beginning, as a share of the greatest Z
LAST_DEMAND = 0.5  # -M at the deadline, as a share of that at the beginning
RISE = [1 / (1 + math.exp(sign * STEEPNESS / 2)) for sign in (1, -1)]  # at the window's ends


class Guard(NamedTuple):
    """M(t) = E / (1 + exp(-b (t + c))) - epsilon. The fields may be arrays, for many guards."""

    height: Floats  # E
    steepness: Floats  # b
    shift: Floats  # c
    offset: Floats  # epsilon
    deadline: Floats

    def at(self, t: float) -> tuple[Floats, Floats]:
        """M and its slope. It stops rising at the deadline, so h >= 0 always means Z >= 0."""
        rise = 0.5 + 0.5 * np.tanh(
            0.5 * self.steepness * (np.minimum(t, self.deadline) + self.shift)
        )
        part = self.height * rise
        return part - self.offset, part * self.steepness * (1 - rise) * (t < self.deadline)


def solve_guard(first_z: float, greatest_z: float, begin: float, deadline: float) -> Guard:
    """Meets the paper's inequalities: h and Z begin with the same sign, and M(deadline) <= 0."""
    first = FIRST_DEMAND * (greatest_z if first_z < 0 else min(first_z, greatest_z))
    steepness, shift = STEEPNESS / (deadline - begin), -(begin + deadline) / 2
    low, high = RISE
    height = (1 - LAST_DEMAND) * first / (high - low)
    return Guard(*np.array([height, steepness, shift, height * low + first, deadline]))


def convergence_gain(shortfall: Floats, seconds: Floats, rho: float) -> Floats:
    """The gamma for which h' = gamma |h|^rho takes h from -shortfall to 0 in that time."""
    return shortfall ** (1 - rho) / ((1 - rho) * seconds)
