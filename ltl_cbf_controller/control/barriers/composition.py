"""The paper's smooth composition: one barrier for what must hold, one for what must be reached."""

from __future__ import annotations

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.control.barriers.reach import Reach
from ltl_cbf_controller.control.barriers.rows import Rows
from ltl_cbf_controller.control.barriers.terms import Terms
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.world import World

SHARPNESS_TIMES_SIZE = 200.0

Barrier = tuple[float, Floats]  # value, and gradient with the shape of the positions


def _merge(barriers: list[Barrier], sharpness: float, least: bool) -> Barrier:
    values, gradients = zip(*barriers, strict=True)
    value, weights = (soft_minimum if least else soft_maximum)(np.array(values), sharpness)
    return value, np.tensordot(weights, np.array(gradients), 1)


def compose(world: World, terms: Terms, reach: Reach, effort: Floats) -> tuple[Floats, list[Rows]]:
    """The least-effort velocities for h_Omega's row, and the zeroing row of h_(Phi Omega).

    `terms` and `reach` have been measured.
    """
    sharpness = SHARPNESS_TIMES_SIZE / world.size
    held = [
        _merge([(option.gap, option.gradient) for option in options], sharpness, least=False)
        for options in terms.options
    ]
    goals = []
    for robot in np.flatnonzero(reach.rate > 0):
        gradient = np.zeros_like(reach.direction)
        gradient[robot] = reach.direction[robot]
        goals.append((float(reach.value[robot]), gradient))
    wanted = np.zeros_like(reach.direction)
    either = [_merge(held, sharpness, least=True)] if held else []
    if goals:
        omega = _merge(goals + held, sharpness, least=True)
        either.append(omega)
        cheap = omega[1] / effort
        wanted = cheap * reach.rate.max() / max(float((cheap * omega[1]).sum()), 1e-12)
        allowed = np.where(reach.rate > 0, reach.rate, world.speed)
        wanted *= np.minimum(allowed / (norms(wanted) + 1e-300), 1)[:, None]
    if not held:
        return wanted, []
    value, gradient = _merge(either, sharpness, least=False)
    return wanted, [Rows(gradient.reshape(1, -1), np.array([value]))]


def soft_minimum(values: Floats, sharpness: float) -> tuple[float, Floats]:
    """-ln(sum exp(-k h)) / k, at most ln(n) / k below the minimum."""
    least = values.min()
    weights = np.exp(-sharpness * (values - least))
    total = weights.sum()
    return float(least - np.log(total) / sharpness), weights / total


def soft_maximum(values: Floats, sharpness: float) -> tuple[float, Floats]:
    """sum(h exp(k h)) / sum(exp(k h)), a mean that favours the largest."""
    greatest = values.max()
    weights = np.exp(sharpness * (values - greatest))
    weights /= weights.sum()
    mean = float(greatest + weights @ (values - greatest))
    return mean, weights * (1 + sharpness * (values - mean))
