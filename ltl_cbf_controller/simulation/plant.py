"""Ideal robots."""

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.mission.model import Mission


class Plant:
    """Integrates the robots' models exactly under commands that are held for a step."""

    def __init__(self, mission: Mission) -> None:
        self.poses = mission.start_poses
        self._unicycle = np.array([robot.model == "unicycle" for robot in mission.robots])

    def advance(self, commands: Floats, seconds: float) -> Floats:
        """Commands are as `MissionRunner.step` returns them. Returns a new array of poses."""
        change = np.zeros_like(self.poses)
        change[:, :2] = commands * seconds
        if self._unicycle.any():
            travel, turn = change[self._unicycle, :2].T
            chord = travel * np.sinc(turn / (2 * np.pi))
            heading = self.poses[self._unicycle, 2] + turn / 2
            change[self._unicycle] = np.c_[chord * np.cos(heading), chord * np.sin(heading), turn]
        self.poses = self.poses + change
        yaw = self.poses[:, 2]
        yaw -= 2 * np.pi * np.round(yaw / (2 * np.pi))
        return self.poses
