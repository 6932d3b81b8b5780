"""The nearest point to a target within a polyhedron, by OSQP or, where that is slow, DAQP."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from typing import Any

import daqp
import numpy as np
import osqp
from scipy import sparse

from ltl_cbf_controller.arrays import Floats

TOLERANCE = 1e-6
UNBOUNDED = 1e30
# OSQP's time has a long tail in crowds, so with `solver: auto` it hands over beyond these.
MOST_VARIABLES, HAND_OVER_ITERATIONS = 8, 100
MOST_ITERATIONS = 20_000
USUAL_ROWS = (8, 16, 32)


class Solver:
    """Minimises |x - target|^2 subject to low <= matrix x <= high. Rows have unit length."""

    def __init__(self, kind: str, sizes: Iterable[int]) -> None:
        """`sizes` are the numbers of variables to be ready for."""
        self._alone = kind == "osqp"
        self._workspaces: dict[tuple[int, int], Any] = {}
        self.used = "none"
        for variables, rows in itertools.product(sizes, USUAL_ROWS):
            if variables <= MOST_VARIABLES:
                self._workspace(variables, rows)

    def solve(
        self,
        target: Floats,
        matrix: Floats,
        low: Floats,
        high: Floats,
        *,
        one_of_many: bool = False,
    ) -> Floats | None:
        """None unless a solver claims success; the caller still checks the answer.

        A call of OSQP costs five of DAQP, so it is spared when a step solves once for each robot.
        """
        # One NaN would spoil an OSQP workspace for good.
        if not math.isfinite(low @ matrix @ target):
            return None
        if self._alone or (len(target) <= MOST_VARIABLES and not one_of_many):
            self.used = "osqp"
            solution = self._osqp(target, matrix, low, high)
            if solution is not None or self._alone:
                return solution
        self.used = "daqp"
        solution, _, flag, _ = daqp.solve(
            np.eye(len(target)), -target, matrix, high, low, primal_tol=TOLERANCE
        )
        return solution if flag == 1 else None

    def _osqp(self, target: Floats, matrix: Floats, low: Floats, high: Floats) -> Floats | None:
        count, variables = matrix.shape
        if variables > MOST_VARIABLES:
            workspace = self._set_up(sparse.csc_matrix(matrix), -target, low, high, adaptive=True)
        else:
            # Setting up costs twenty solves, so small problems share padded, dense workspaces.
            rows = max(USUAL_ROWS[0], 1 << (count - 1).bit_length())
            padded, bounds = np.zeros((variables, rows)), np.full((2, rows), UNBOUNDED)
            bounds[0] = -UNBOUNDED
            padded[:, :count], bounds[0, :count], bounds[1, :count] = matrix.T, low, high
            workspace = self._workspace(variables, rows)
            workspace.update(q=-target, l=bounds[0], u=bounds[1], Ax=padded.ravel())
        result = workspace.solve(raise_error=False)
        return result.x if result.info.status_val == osqp.SolverStatus.OSQP_SOLVED else None

    def _workspace(self, variables: int, rows: int) -> Any:
        if (variables, rows) not in self._workspaces:
            pattern, bound = sparse.csc_matrix(np.ones((rows, variables))), np.ones(rows)
            workspace = self._set_up(pattern, np.zeros(variables), -bound, bound, adaptive=False)
            self._workspaces[variables, rows] = workspace
        return self._workspaces[variables, rows]

    def _set_up(self, matrix: Any, q: Floats, low: Floats, high: Floats, adaptive: bool) -> Any:
        workspace = osqp.OSQP(algebra="builtin")
        # No warm start and a fixed rho: a step owes nothing to the last, so a replay is exact.
        workspace.setup(
            sparse.identity(len(q), format="csc"),
            q,
            matrix,
            low,
            high,
            verbose=False,
            warm_starting=False,
            adaptive_rho=adaptive,
            rho=1.0,
            scaling=0,
            eps_abs=TOLERANCE,
            eps_rel=0.0,
            check_termination=10,
            max_iter=MOST_ITERATIONS if self._alone else HAND_OVER_ITERATIONS,
        )
        return workspace
