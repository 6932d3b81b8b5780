"""The quadratic program of one step.

The paper minimises u'Pu subject to a progress row and the safety rows. Here the progress row has a
slack, priced at that row's multiplier when it stands alone. Completing the square turns the cost
into (u - free)'P(u - free), where `free` is the optimum without safety rows.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.control.solver import TOLERANCE, UNBOUNDED, Solver
from ltl_cbf_controller.geometry.route import norms

ACCEPTED = 10 * TOLERANCE  # violation of a hard row, as a share of the speed scale
LARGE_GROUP = 32  # robots; larger groups are worth taking apart


class Limits(NamedTuple):
    """low <= blocks[i] @ u_i <= high for each robot."""

    blocks: Floats
    low: Floats
    high: Floats


class Program:
    def __init__(self, solver: str, scale: float, shape: tuple[int, ...] = (0, 1)) -> None:
        """`scale` is a typical speed, and `shape` that of the inputs."""
        sizes = range(shape[1], shape[0] * shape[1] + 1, shape[1])
        self._solver, self._scale = Solver(solver, sizes), scale
        self.used = "none"

    def solve(
        self,
        free: Floats,
        effort: Floats,
        matrix: Floats,
        lower: Floats,
        limits: Callable[[Ints], Limits],
    ) -> Floats | None:
        """Inputs (N, m) that were checked to meet matrix @ u >= lower, or None."""
        least = lower - ACCEPTED * self._scale
        violated = ~(matrix @ free.ravel() >= least)
        if not np.count_nonzero(violated):
            return free
        inputs, width = free.copy(), free.shape[1]
        touches = matrix[:, ::width] != 0
        for column in range(1, width):
            touches |= matrix[:, column::width] != 0
        blocks = matrix.reshape(len(matrix), -1, width)
        for rows, robots in _groups(touches, violated):
            group = blocks.take(rows, 0).take(robots, 1).reshape(len(rows), -1)
            own = free.take(robots, 0)
            solution = self._solve_group(
                own, effort.take(robots, 0), group, lower[rows], limits(robots)
            )
            if solution is None:
                return None
            inputs[robots] = solution
        self.used = self._solver.used
        return inputs if np.count_nonzero(matrix @ inputs.ravel() >= least) == len(least) else None

    def nearest(self, target: Floats, matrix: Floats, low: Floats, high: Floats) -> Floats | None:
        """For one robot, with x of size 1 and rows of unit length: low <= matrix @ x <= high."""
        solution = self._solver.solve(target, matrix, low, high, one_of_many=True)
        self.used = self._solver.used
        if solution is None or np.count_nonzero(matrix @ solution >= low - ACCEPTED) < len(low):
            return None
        return solution

    def _solve_group(
        self, free: Floats, effort: Floats, matrix: Floats, lower: Floats, limits: Limits
    ) -> Floats | None:
        (count, width), rows, each = free.shape, len(lower), np.arange(len(free))
        full = np.zeros((rows + free.size, free.size))
        full[:rows] = matrix
        full[rows:].reshape(count, width, count, width)[each, :, each, :] = limits.blocks
        weights = effort.ravel()
        unit = self._scale / np.sqrt(weights / max(weights.tolist()))
        full *= unit
        lengths = norms(full) + 1e-9 * self._scale
        low = np.concatenate((lower, limits.low.ravel())) / lengths
        high = np.concatenate((lower + UNBOUNDED, limits.high.ravel())) / lengths
        solution = self._solver.solve(free.ravel() / unit, full / lengths[:, None], low, high)
        return None if solution is None else (solution * unit).reshape(free.shape)


def _groups(touches: Bools, violated: Bools) -> list[tuple[Ints, Ints]]:
    """The rows and robots that a violated row can affect, in groups that share no row."""
    rows, count = violated, -1
    while (grown := int(np.count_nonzero(rows))) > count:
        count = grown
        robots = rows @ touches
        rows = touches @ robots
    row_list, robot_list = rows.nonzero()[0], robots.nonzero()[0]
    if len(robot_list) <= LARGE_GROUP:
        return [(row_list, robot_list)] if len(robot_list) else []
    row, robot = touches[row_list].nonzero()
    leader = robot[np.searchsorted(row, np.arange(len(row_list)))]
    # Each robot takes the lowest label among its neighbours; this beats SciPy's set-up time.
    label, one = np.arange(len(robots)), leader[row]
    while np.count_nonzero(label[one] != label[robot]):
        lowest = np.minimum(label[one], label[robot])
        np.minimum.at(label, np.concatenate((one, robot)), np.concatenate((lowest, lowest)))
        label = label[label]
    # Small components share a solve, as each solve has its overhead.
    sizes = np.bincount(label[robot_list], minlength=len(robots))
    batch = (sizes.cumsum() // (LARGE_GROUP // 2))[label]
    return [
        (row_list[batch[leader] == k], robot_list[batch[robot_list] == k])
        for k in np.unique(batch[robot_list])
    ]
