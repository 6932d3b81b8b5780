"""A system that a user gives as Python functions: its propositions, and integrating it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ltl_cbf_controller.arrays import Floats, Points
from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission.model import Dynamics

DIFFERENCE = 1e-6  # share of each state's range


def checked_call(
    name: str, function: Callable[[Floats], Any], state: Floats, shape: tuple[int, ...]
) -> Floats:
    try:
        result = np.asarray(function(state.copy()), dtype=float)
    except Exception as error:
        raise MissionError(f"{name} fails at x = {state}: {error!r}") from error
    if result.shape != shape:
        wanted = f"the shape {shape}" if shape else "one number"
        raise MissionError(f"{name} must give {wanted}, but gives the shape {result.shape}")
    if not np.isfinite(result).all():
        raise MissionError(f"{name} is not finite at x = {state}")
    return result


class StateFunction:
    """An `Inequality` Z(x) >= 0 whose gradient is taken by central differences."""

    robots = (0,)
    strict = False
    separation = None

    def __init__(
        self, name: str, function: Callable[[Floats], Any], samples: Floats, ranges: Floats
    ) -> None:
        self._function, self._steps = function, DIFFERENCE * ranges
        singly = [checked_call(f"proposition {name}", function, state, ()) for state in samples]
        try:  # most functions also take many states as columns, which is far faster
            together = np.asarray(function(samples.T.copy()), dtype=float)
            self._takes_many = together.shape == (len(samples),) and np.allclose(together, singly)
        except Exception:
            self._takes_many = False

    def value(self, points: Points) -> Floats:
        states = points[0]
        flat = states.reshape(-1, states.shape[-1])
        if self._takes_many and len(flat) > 1:
            return np.reshape(self._function(flat.T), states.shape[:-1])
        return np.reshape([float(self._function(state)) for state in flat], states.shape[:-1])

    def value_and_gradient(self, points: Points) -> tuple[Floats, Floats]:
        states, shifts = points[0][..., None, :], np.diag(self._steps)
        rise = self.value({0: states + shifts}) - self.value({0: states - shifts})
        return self.value(points), np.nan_to_num(rise / (2 * self._steps))[None]


def integrate(dynamics: Dynamics, state: Floats, inputs: Floats, seconds: float) -> Floats:
    """One classical Runge-Kutta step with the inputs held."""

    def slope(x: Floats) -> Floats:
        return dynamics.drift(x) + dynamics.actuation(x) @ inputs

    first = slope(state)
    second = slope(state + seconds / 2 * first)
    third = slope(state + seconds / 2 * second)
    fourth = slope(state + seconds * third)
    return state + seconds / 6 * (first + 2 * second + 2 * third + fourth)
