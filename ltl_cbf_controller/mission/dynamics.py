"""A system that a user gives as Python functions: its propositions, integrating and steering it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ltl_cbf_controller.arrays import Bools, Floats, Ints, Points
from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission.model import Dynamics

DIFFERENCE = 1e-6  # share of each state's range
ROUNDING = 1e-7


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


class Steering:
    """At each of K states, the inputs `still + s * per_speed(d)` give the velocity s d.

    Of all inputs that would, they are the nearest to `middle`, in the given `scales`.
    """

    def __init__(self, drifts: Floats, actuations: Floats, middle: Floats, scales: Floats) -> None:
        self._inverse = scales[:, None] * np.linalg.pinv(actuations * scales)
        self._unreached = np.eye(drifts.shape[1]) - actuations @ self._inverse  # a projection
        carried = drifts + actuations @ middle
        self.still = middle - np.einsum("kmn,kn->km", self._inverse, carried)
        self._forced = np.einsum("kij,kj->ki", self._unreached, drifts)  # no input changes this

    def per_speed(self, which: Ints, directions: Floats) -> Floats:
        return np.einsum("kmn,kn->km", self._inverse[which], directions)

    def holds(self, low: Floats, high: Floats) -> Bools:
        """Where inputs within these bounds keep the state still."""
        within = ((self.still >= low) & (self.still <= high)).all(axis=1)
        return within & (np.abs(self._forced).max(axis=1) < ROUNDING)

    def speeds(
        self, which: Ints, directions: Floats, low: Floats, high: Floats
    ) -> tuple[Floats, Floats]:
        """The least and the greatest speed in each direction; the least is greater if none is."""
        still, rate = self.still[which], self.per_speed(which, directions)
        rate = np.where(np.abs(rate) < ROUNDING**2, ROUNDING**2, rate)
        ends = (low - still) / rate, (high - still) / rate
        least, most = np.minimum(*ends).max(axis=1), np.maximum(*ends).min(axis=1)
        # What the inputs cannot affect must be just what the drift gives.
        forced, off = (
            self._forced[which],
            np.einsum("kij,kj->ki", self._unreached[which], directions),
        )
        size = np.square(off).sum(axis=1)
        speed = (off * forced).sum(axis=1) / np.maximum(size, ROUNDING**2)
        fits = np.abs(speed[:, None] * off - forced).max(axis=1) < ROUNDING
        is_set = size > ROUNDING**2
        least = np.where(is_set, np.maximum(least, speed), np.maximum(least, 0))
        return least, np.where(fits, np.where(is_set, np.minimum(most, speed), most), -1.0)
