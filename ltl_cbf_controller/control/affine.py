"""From the velocity that progress asks for to safe inputs for x' = f(x) + g(x) u."""

from __future__ import annotations

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.control.barriers.rows import Rows
from ltl_cbf_controller.control.drive import least_rates
from ltl_cbf_controller.control.program import Limits, Program
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.dynamics import Steering, integrate
from ltl_cbf_controller.mission.model import Dynamics

BISECTIONS = 12


class AffineDrive:
    def __init__(self, world: World, dynamics: Dynamics, effort: Floats, program: Program) -> None:
        self._world, self._dynamics, self._effort, self._program = world, dynamics, effort, program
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
        free = self._free(drift, actuation, wanted[0])[None]
        if rows is None:
            return free
        matrix, drifting = rows.matrix @ actuation, rows.matrix @ drift
        rates = least_rates(self._world, rows.gaps)
        inputs = self._solve(free, matrix, rates - drifting)
        if inputs is None:
            inputs = self._least_harm(free, matrix, np.minimum(rates, 0) - drifting)
        return np.clip(inputs, self._low, self._high)

    def velocities(self, poses: Floats, commands: Floats) -> Floats:
        step = self._world.settings.step
        return (integrate(self._dynamics, poses[0], commands[0], step) - poses) / step

    def _free(self, drift: Floats, actuation: Floats, wanted: Floats) -> Floats:
        """Keeps the wanted direction, at the nearest speed that the bounds and the drift allow."""
        speed, here = float(np.linalg.norm(wanted)), np.zeros(1, int)
        direction, bounds = wanted[None] / (speed + 1e-300), (self._low, self._high)
        cheapest = np.clip(0.0, *bounds), 1 / np.sqrt(self._effort[0])
        roomiest = (self._low + self._high) / 2, self._high - self._low
        best, error = None, np.inf
        for middle, scales in (cheapest, roomiest):  # they differ only with inputs to spare
            steering = Steering(drift[None], actuation[None], middle, scales)
            (least,), (most,) = steering.speeds(here, direction, *bounds)
            allowed = min(max(speed, least), most) if least <= most else speed
            miss = abs(allowed - speed) if least <= most else np.inf
            if best is None or miss < error - 1e-9:
                best, error = steering.still + allowed * steering.per_speed(here, direction), miss
            if error == 0 or len(self._low) <= len(drift):
                break
        assert best is not None
        return np.clip(best[0], *bounds)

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
