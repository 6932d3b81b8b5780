"""The cell that a robot is surely in, and when it may move on to another."""

from __future__ import annotations

import math

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.control.momentum import Momentum
from ltl_cbf_controller.geometry.cell import ROUNDING, Cell
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.settings import USUAL_LATENCY


class Tenure:
    """`cell` holds the robot's true centre and its whole way to stop.

    It is None until the robot has surely come to rest after a start. One that is found elsewhere
    must stand too, and at once claims all the floor over which it may roll, to warn the others.
    """

    def __init__(self, world: World) -> None:
        self._world, self._momentum, settings = world, Momentum(world), world.settings
        self._error = float(world.reach[0] - world.margin)
        self._stopping = settings.delay + USUAL_LATENCY + float(world.kinematics.ramp[0])
        self._rolls_until = math.inf
        self.cell: Cell | None = None

    def follow(self, t: float, poses: Floats | None) -> None:
        """On every step. `poses` is None unless it is fresh and can be true."""
        self._momentum.advance(t)
        self._rolls_until = min(self._rolls_until, t + self._stopping)
        if poses is None:
            return
        world, point = self._world, complex(*poses[0, :2])
        rolling = float(world.speed[0]) * max(self._rolls_until - t, 0)
        is_astray = self.cell and self.cell.depths(point).min() < -self._error - world.margin
        if is_astray or not (self.cell or rolling):
            self.cell = Cell.around(point, world.settings.pose_error + rolling)

    def may_roll(self, t: float) -> bool:
        return t < self._rolls_until

    def enter(self, cell: Cell, poses: Floats, period: float) -> bool:
        """Moves on if the robot can stop within each side that cuts into its present cell."""
        if self.cell is None:
            return False
        if (cuts := cell.offsets < self.cell.support[cell.sides] - ROUNDING).any():
            momentum, inwards = self._momentum, -cell.normals[cuts]
            momentum.measure(poses, period)
            velocity = complex(*momentum.velocities[0])
            if self._world.unicycle[0]:
                velocity = velocity.real * np.exp(1j * poses[0, 2])
            ways = momentum.stopping(np.zeros(len(inwards), int), inwards)
            ways += USUAL_LATENCY * np.maximum(-(velocity * inwards.conj()).real, 0)
            if (cell.depths(complex(*poses[0, :2]))[cuts] < self._error + ways).any():
                return False
        self.cell = cell
        return True

    def sent(self, commands: Floats) -> None:
        if commands.any():
            self._momentum.sent(commands)
            self._rolls_until = math.inf
        else:
            self._momentum.halt()
