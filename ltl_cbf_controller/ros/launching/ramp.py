"""Acceleration limits for a simulator's robot that has none of its own."""

from __future__ import annotations

import numpy as np

from ltl_cbf_controller.geometry.kinematics import Kinematics
from ltl_cbf_controller.mission.model import Robot
from ltl_cbf_controller.wire.transforms import SECOND

Velocity = tuple[float, float, float]  # linear.x, linear.y and angular.z


class Ramp:
    """Follows `command` by the simulator's own clock, which its poses tell."""

    def __init__(self, robot: Robot) -> None:
        self._kinematics = Kinematics([robot])
        self._axes = [0, 2] if robot.model == "unicycle" else [0, 1]
        self._velocity, self._stamp = np.zeros(3), 0
        self.command: Velocity = 0.0, 0.0, 0.0

    def at(self, stamp: int) -> Velocity:
        seconds, self._stamp = max(stamp - (self._stamp or stamp), 0) / SECOND, stamp
        now, wanted = self._velocity[None, self._axes], np.array([self.command])[:, self._axes]
        self._velocity[self._axes] = self._kinematics.towards(now, wanted, seconds)[0]
        forward, left, turn = self._velocity.tolist()
        return forward, left, turn
