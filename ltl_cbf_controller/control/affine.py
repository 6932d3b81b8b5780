"""From the velocity that progress asks for to safe inputs for x' = f(x) + g(x) u."""

from __future__ import annotations

import numpy as np
from scipy.optimize import lsq_linear

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.control.barriers.rows import Rows
from ltl_cbf_controller.control.drive import least_rates
from ltl_cbf_controller.control.program import Limits, Program
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.dynamics import DIFFERENCE, integrate
from ltl_cbf_controller.mission.model import Dynamics

BISECTIONS = 12
LEAST_PACE = 0.25  # share of its speed to which the state slows for a barrier before it swerves
MOST_SPENT = 0.5  # share of a barrier that one step may use up
ALONG_WEIGHT, EFFORT_WEIGHT = 0.1, 1e-5  # against an error across the route


class AffineDrive:
    def __init__(self, world: World, dynamics: Dynamics, effort: Floats, program: Program) -> None:
        self._world, self._dynamics, self._effort, self._program = world, dynamics, effort, program
        assert world.flow is not None
        self._flow = world.flow
        self._low, self._high = dynamics.input_low, dynamics.input_high
        self._limits = Limits(np.eye(len(self._low))[None], self._low[None], self._high[None])
        self.fault = ""

    def commands(
        self, poses: Floats, wanted: Floats, rows: Rows | None, to_corner: Floats
    ) -> Floats:
        self.fault = ""
        drift, actuation = self._dynamics.drift(poses[0]), self._dynamics.actuation(poses[0])
        if not np.isfinite(drift.sum() + actuation.sum()):
            self.fault = "f or g is not finite here"
            return np.clip(0 * self._effort, self._low, self._high)
        speed = float(norms(wanted[0]))
        direction = wanted[0] / (speed + 1e-300)
        spans = self._flow.velocities(drift[None], actuation[None]).span(direction)
        least, most = (float(one[0]) if speed else 0.0 for one in spans)
        speed = min(speed, most or speed)
        if rows is None:
            return self._inputs(drift, actuation, direction, max(speed, least))[None]
        if not self._flow.steerable:
            rows = self._foreseen(poses[0], drift, actuation, rows)
        rates, closing = least_rates(self._world, rows.gaps), rows.matrix @ direction
        if self._flow.steerable:
            # Sliding along a barrier leaves the route, and there may be no way back to it.
            allowed = (rates / np.minimum(closing, -1e-12))[closing < 0].min(initial=speed)
            speed = max(allowed, LEAST_PACE * speed)
            # Where the drift forbids braking, any rate that leaves some of the gap is as safe.
            fastest = -MOST_SPENT * self._world.settings.rate * rows.gaps
            forced = np.maximum(least * closing, fastest)
            rates = np.where(forced < 0, np.minimum(rates, forced), rates)
        free = self._inputs(drift, actuation, direction, max(speed, least))[None]
        matrix, drifting = rows.matrix @ actuation, rows.matrix @ drift
        inputs = self._solve(free, matrix, rates - drifting)
        if inputs is None:
            inputs = self._least_harm(free, matrix, np.minimum(rates, 0) - drifting)
        return np.clip(inputs, self._low, self._high)

    def velocities(self, poses: Floats, commands: Floats) -> Floats:
        step = self._world.settings.step
        return (integrate(self._dynamics, poses[0], commands[0], step) - poses) / step

    def _inputs(self, drift: Floats, actuation: Floats, direction: Floats, speed: float) -> Floats:
        """The least u'Pu for that velocity, or else the inputs that stray least from its line."""
        cheapness, needed = 1 / np.sqrt(self._effort[0]), speed * direction - drift
        inputs = cheapness * (np.linalg.pinv(actuation * cheapness) @ needed)
        bounded = np.clip(inputs, self._low, self._high)
        if (np.abs(inputs - bounded) <= 1e-6 * (self._high - self._low)).all():
            return bounded
        weights = np.eye(len(drift))
        if self._flow.steerable:
            weights -= (1 - ALONG_WEIGHT) * np.outer(direction, direction)
        thrift = np.diag(EFFORT_WEIGHT * np.abs(actuation).max() * cheapness.min() / cheapness)
        matrix = np.vstack((weights @ actuation, thrift))
        target = np.concatenate((weights @ needed, np.zeros(len(inputs))))
        found = lsq_linear(matrix, target, (self._low, self._high), method="bvls", tol=1e-14)
        return np.clip(found.x, self._low, self._high)

    def _foreseen(self, state: Floats, drift: Floats, actuation: Floats, rows: Rows) -> Rows:
        """A barrier h that the inputs reach only through the drift becomes h + lead * h'.

        Such is the bound of a position under a force. The lead is the time to brake from top speed.
        """
        unreached = norms(rows.matrix @ actuation) <= 1e-7 * np.abs(actuation).max()
        if not unreached.any():
            return rows
        shift = DIFFERENCE * self._world.size
        shifted = np.array([self._dynamics.drift(x) for x in state + shift * np.eye(len(state))])
        slopes = rows.matrix @ np.nan_to_num(shifted - drift).T / shift
        pushes = slopes @ actuation
        braking = slopes @ drift + np.maximum(pushes * self._low, pushes * self._high).sum(axis=1)
        helps = unreached & (braking > 0) & pushes.any(axis=1)
        lead = np.divide(self._flow.top, braking, out=np.zeros_like(braking), where=helps)
        return Rows(rows.matrix + lead[:, None] * slopes, rows.gaps + lead * (rows.matrix @ drift))

    def _solve(self, free: Floats, matrix: Floats, lower: Floats) -> Floats | None:
        return self._program.solve(free, self._effort, matrix, lower, lambda _: self._limits)

    def _least_harm(self, free: Floats, matrix: Floats, lower: Floats) -> Floats:
        """Zero is no refuge under drift, so this loosens the rows by as little as it must."""
        inputs = self._solve(free, matrix, lower)
        if inputs is not None:
            return inputs
        self.fault = "no input within the bounds keeps every barrier against the drift"
        inputs, too_little, enough = free, 0.0, float((lower - matrix @ free[0]).max())
        for _ in range(BISECTIONS):
            loosened = (too_little + enough) / 2
            found = self._solve(free, matrix, lower - loosened)
            if found is None:
                too_little = loosened
            else:
                inputs, enough = found, loosened
        return inputs
