"""The arithmetic of inequalities and its derivatives, on plain floats and on arrays."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

# Added to a distance in its gradient, which then falls to zero where two robots share a point.
NORM_SMOOTHING = 1e-12
# Stands in for an infinite slope.
STEEP = 1e6

Function = Callable[..., Any]


class Operation(NamedTuple):
    """`slopes` has the derivative by each argument, as a function of (a, b, result)."""

    apply: Function
    slopes: tuple[Function, ...]


def _table(
    lib: Any, power: Function, select: Function, least: Function, most: Function
) -> dict[str, Operation]:
    def define(apply: Function, *slopes: Function) -> Operation:
        return Operation(apply, slopes)

    return {
        "+": define(operator.add, lambda a, b, r: 1.0, lambda a, b, r: 1.0),
        "-": define(operator.sub, lambda a, b, r: 1.0, lambda a, b, r: -1.0),
        "*": define(operator.mul, lambda a, b, r: b, lambda a, b, r: a),
        "/": define(operator.truediv, lambda a, b, r: 1.0 / b, lambda a, b, r: -r / b),
        "**": define(power, lambda a, b, r: b * power(a, b - 1), lambda a, b, r: r * lib.log(a)),
        "square": define(lambda a: a * a, lambda a, b, r: 2.0 * a),
        "norm": define(
            lambda a, b: lib.sqrt(a * a + b * b),
            lambda a, b, r: a / (r + NORM_SMOOTHING),
            lambda a, b, r: b / (r + NORM_SMOOTHING),
        ),
        # Below zero too the slope is steep, so that it points back to where the root is defined.
        "sqrt": define(lib.sqrt, lambda a, b, r: 0.5 / select(a > 0, r, 0.5 / STEEP)),
        "abs": define(abs, lambda a, b, r: 1.0 - 2.0 * (a < 0)),
        "sin": define(lib.sin, lambda a, b, r: lib.cos(a)),
        "cos": define(lib.cos, lambda a, b, r: -lib.sin(a)),
        "exp": define(lib.exp, lambda a, b, r: r),
        "min": define(least, lambda a, b, r: a <= b, lambda a, b, r: a > b),
        "max": define(most, lambda a, b, r: a >= b, lambda a, b, r: a < b),
    }


# These raise where ON_ARRAYS gives NaN or infinity.
ON_FLOATS = _table(
    math,
    math.pow,
    select=lambda condition, a, b: a if condition else b,
    least=lambda a, b: a if a <= b or a != a else b,  # Python's min and max may drop a NaN
    most=lambda a, b: a if a >= b or a != a else b,
)
ON_ARRAYS = _table(np, np.power, np.where, np.minimum, np.maximum)
