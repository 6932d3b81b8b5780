"""Missions for any system x' = f(x) + g(x) u, with propositions given as functions."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission.dynamics import StateFunction, checked_call, integrate
from ltl_cbf_controller.mission.formula import Formula, atom
from ltl_cbf_controller.mission.languages.formula_parser import parse_formula
from ltl_cbf_controller.mission.model import Mission, Robot, RosLink
from ltl_cbf_controller.mission.settings import LOWEST_RATE, Settings
from ltl_cbf_controller.mission.shapes import Box

MOST_STATES = 6  # the planner covers the state box with a lattice
MOST_INPUTS = 12
SAMPLES = 64
MARGIN_PER_SIZE = 0.004


class ControlAffineSystem:
    """x' = f(x) + g(x) u, with x of shape (n,), f(x) of shape (n,) and g(x) of shape (n, m).

    `state_bounds` and `input_bounds` are pairs (low, high). The state is kept within its bounds.
    Raises MissionError unless f and g give finite arrays of those shapes throughout.
    """

    def __init__(
        self,
        f: Callable[[Floats], ArrayLike],
        g: Callable[[Floats], ArrayLike],
        *,
        state_bounds: tuple[ArrayLike, ArrayLike],
        input_bounds: tuple[ArrayLike, ArrayLike],
    ) -> None:
        self._f, self._g = f, g
        self.state_low, self.state_high = _bounds("state_bounds", state_bounds, MOST_STATES)
        self.input_low, self.input_high = _bounds("input_bounds", input_bounds, MOST_INPUTS)
        states, inputs = len(self.state_low), len(self.input_low)
        for state in _samples(self):
            checked_call("f", f, state, (states,))
            checked_call("g", g, state, (states, inputs))

    def drift(self, state: Floats) -> Floats:
        return np.asarray(self._f(state), dtype=float)

    def actuation(self, state: Floats) -> Floats:
        return np.asarray(self._g(state), dtype=float)

    def advance(self, state: ArrayLike, inputs: ArrayLike, seconds: float) -> Floats:
        """The state after holding the inputs for one control step."""
        return integrate(self, np.ravel(state).astype(float), np.ravel(inputs), seconds)


def system_mission(
    system: ControlAffineSystem,
    start: ArrayLike,
    propositions: Mapping[str, Callable[[Floats], Any]],
    formula: str | Sequence[str],
    *,
    deadlines: Mapping[str, float] | None = None,
    period: float | None = None,
    rate: float = 50.0,
    effort: Sequence[float] | None = None,
) -> Mission:
    """A mission for `MissionRunner`, whose `step(t, x)` then returns u with the shape (1, m).

    Proposition p holds where `propositions[p](x) >= 0`. `effort` is the diagonal of P in the cost
    u'Pu. Raises MissionError, also for a proposition that the inputs cannot affect directly.
    """
    low, high, state = system.state_low, system.state_high, _numbers("start", start)
    if state.shape != low.shape or (state < low).any() or (state > high).any():
        raise MissionError(f"start must be {len(low)} numbers within state_bounds")
    deadlines = dict(deadlines or {})
    if unknown := set(deadlines) - set(propositions):
        raise MissionError(f"deadlines: {', '.join(sorted(unknown))} is no proposition")
    weights = np.ones(len(system.input_low)) if effort is None else _numbers("effort", effort)
    if weights.shape != system.input_low.shape or (weights <= 0).any():
        raise MissionError("effort must be one positive number for each input")
    if not LOWEST_RATE <= rate < math.inf:
        raise MissionError(f"rate must be {LOWEST_RATE:g} Hz or more")
    if not all(time > 0 for time in [*deadlines.values(), 1 if period is None else period]):
        raise MissionError("deadlines and period must be positive")
    texts = [formula] if isinstance(formula, str) else formula
    formulae = [parse_formula(text, {name: name for name in propositions}) for text in texts]

    used = {*deadlines, *(name for parsed in formulae for name in parsed.atoms())}
    functions = {name: z for name, z in propositions.items() if name in used}
    for axis in range(len(low)):
        functions[f"x[{axis}] in bounds"] = _within(axis, low[axis], high[axis])
        formulae.append(Formula("G", (atom(f"x[{axis}] in bounds"),)))
    samples = np.vstack((state, _samples(system)))
    facts = {name: StateFunction(name, z, samples, high - low) for name, z in functions.items()}
    actuations = np.array([system.actuation(sample) for sample in samples])
    for name in sorted(used):
        _check_relative_degree(name, facts[name], samples, actuations)

    corners = np.array(
        list(itertools.product(*zip(system.input_low, system.input_high, strict=True)))
    )
    velocities = actuations @ corners.T + np.array([system.drift(x) for x in samples])[..., None]
    speed = float(np.linalg.norm(velocities, axis=1).max())
    if speed == 0:
        raise MissionError("f and g are zero everywhere, so the system cannot move")
    margin = MARGIN_PER_SIZE * float((high - low).min())
    return Mission(
        robots=(Robot("the system", tuple(state), speed, RosLink("", ""), model="control_affine"),),
        formula=tuple(formulae),
        propositions=facts,
        workspace=Box(tuple(low), tuple(high)),
        deadlines=deadlines,
        period=period,
        settings=Settings(rate=rate, margin=margin, effort={"the system": tuple(weights)}),
        dynamics=system,
    )


def _check_relative_degree(name: str, z: StateFunction, samples: Floats, g: Floats) -> None:
    gradients = z.value_and_gradient({0: samples})[1][0]
    authority = np.abs(np.einsum("kn,knm->km", gradients, g)).max()
    if not authority > 1e-7 * np.abs(gradients).max() * np.abs(g).max():
        raise MissionError(
            f"the inputs cannot affect {name} directly: the gradient of its function times g(x) is "
            "zero everywhere. Write it in states whose rates the inputs set, such as position plus "
            "a multiple of velocity"
        )


def _within(axis: int, low: float, high: float) -> Callable[[Floats], Any]:
    return lambda x: np.minimum(x[axis] - low, high - x[axis])


def _samples(system: ControlAffineSystem) -> Floats:
    shape = SAMPLES, len(system.state_low)
    return np.random.default_rng(0).uniform(system.state_low, system.state_high, shape)


def _numbers(name: str, value: Any) -> Floats:
    try:
        numbers = np.array(value, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise MissionError(f"{name} must be numbers, not {value!r}") from None
    if not np.isfinite(numbers).all():
        raise MissionError(f"{name} must be finite")
    return numbers


def _bounds(name: str, value: Any, most: int) -> tuple[Floats, Floats]:
    bounds = _numbers(name, value)
    if len(bounds) != 2 or bounds.ndim > 2 or (bounds[0] >= bounds[1]).any():
        raise MissionError(f"{name} must be (low, high), of one length and with low < high")
    low, high = bounds.reshape(2, -1)
    if len(low) > most:
        raise MissionError(f"{name} has {len(low)} entries; the limit is {most}")
    return low, high
