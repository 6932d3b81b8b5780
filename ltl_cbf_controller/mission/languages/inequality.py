"""An inequality as a straight list of steps, run forwards for Z and backwards for its gradient."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from ltl_cbf_controller.arrays import Floats, Points
from ltl_cbf_controller.mission.languages.operations import ON_ARRAYS, ON_FLOATS, STEEP, Operation

Instruction = tuple[str, int, int | None, int]  # operation, its arguments' slots, the result's slot


@dataclass(frozen=True)
class ParsedInequality:
    """Implements `model.Inequality`. Numbers live in slots, and Z is in the last."""

    robots: tuple[int, ...]
    strict: bool
    separation: float | None
    constants: tuple[float | None, ...]  # by slot
    inputs: tuple[tuple[int, int, int], ...]  # slot, place in `robots`, axis
    steps: tuple[Instruction, ...]

    def value(self, points: Points) -> Floats:
        positions = [points[robot] for robot in self.robots]
        try:
            if (rows := _as_floats(positions)) is not None:
                return cast(Floats, np.float64(self._forward(ON_FLOATS, rows)[-1]))
        except (ArithmeticError, ValueError):
            pass  # numpy knows whether that is NaN or infinite
        with np.errstate(all="ignore"):
            return self._forward(ON_ARRAYS, _as_columns(positions))[-1]

    def value_and_gradient(self, points: Points) -> tuple[Floats, Floats]:
        positions = [points[robot] for robot in self.robots]
        try:
            if (rows := _as_floats(positions)) is not None:
                values = self._forward(ON_FLOATS, rows)
                slopes = self._backward(ON_FLOATS, values)
                if math.isfinite(sum(slopes)):
                    gradient = np.zeros((len(rows), len(rows[0])))
                    for slot, place, axis in self.inputs:
                        gradient[place, axis] = slopes[slot]
                    return cast(Floats, np.float64(values[-1])), gradient
        except (ArithmeticError, ValueError):
            pass
        with np.errstate(all="ignore"):
            return self._on_arrays(positions)

    def _on_arrays(self, positions: list[Floats]) -> tuple[Floats, Floats]:
        values = self._forward(ON_ARRAYS, _as_columns(positions))
        gradient = np.zeros((len(positions), *np.shape(values[-1]), positions[0].shape[-1]))
        for mend in (False, True):
            slopes = self._backward(ON_ARRAYS, values, mend)
            for slot, place, axis in self.inputs:
                gradient[place, ..., axis] = slopes[slot]
            if np.isfinite(gradient).all():
                return values[-1], gradient
        return values[-1], _finite(gradient)

    def _forward(self, table: dict[str, Operation], positions: list[Any]) -> list[Any]:
        values: list[Any] = list(self.constants)
        for slot, place, axis in self.inputs:
            values[slot] = positions[place][axis]
        for name, a, b, result in self.steps:
            apply = table[name].apply
            values[result] = apply(values[a]) if b is None else apply(values[a], values[b])
        return values

    def _backward(
        self, table: dict[str, Operation], values: list[Any], mend: bool = False
    ) -> list[Any]:
        """dZ by each slot. `mend` keeps one undefined term from spoiling the others."""
        slopes: list[Any] = [0.0] * len(values)
        slopes[-1] = 1.0
        for name, which, target, a, b, result in self._links:
            term = slopes[result] * table[name].slopes[which](values[a], values[b], values[result])
            slopes[target] = slopes[target] + (_finite(term) if mend else term)
        return slopes

    @cached_property
    def _links(self) -> list[tuple[str, int, int, int, int, int]]:
        """Each argument that is not a constant, with its step, last step first."""
        return [
            (name, which, target, a, a if b is None else b, result)
            for name, a, b, result in reversed(self.steps)
            for which, target in enumerate((a, b))
            if target is not None and self.constants[target] is None
        ]


def _as_floats(positions: list[Floats]) -> list[list[float]] | None:
    """None unless each robot has a single point."""
    rows = [position.tolist() for position in positions if position.ndim == 1]
    return rows if len(rows) == len(positions) else None


def _as_columns(positions: list[Floats]) -> list[tuple[Floats, Floats]]:
    arrays = [np.asarray(position, dtype=float) for position in positions]
    return [(array[..., 0], array[..., 1]) for array in arrays]


def _finite(numbers: Floats) -> Floats:
    return np.nan_to_num(numbers, nan=0.0, posinf=STEEP, neginf=-STEEP)
