"""Simulated robots, which do as they are told within their acceleration limits."""

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.kinematics import Kinematics, wrapped
from ltl_cbf_controller.mission.model import Mission


class Plant:
    """Each step changes the velocities, and then integrates the models exactly under them."""

    def __init__(self, mission: Mission) -> None:
        self.poses = mission.start_poses
        self._kinematics = Kinematics(mission.robots)
        self._unicycle = self._kinematics.unicycle
        self._velocities = np.zeros((len(mission.robots), 2))

    def advance(self, commands: Floats, seconds: float) -> Floats:
        """Commands are as `MissionRunner.step` returns them. Returns a new array of poses."""
        change = np.zeros_like(self.poses)
        self._velocities = self._kinematics.towards(self._velocities, commands, seconds).copy()
        change[:, :2] = self._velocities * seconds
        if self._unicycle.any():
            travel, turn = change[self._unicycle, :2].T
            chord = travel * np.sinc(turn / (2 * np.pi))
            heading = self.poses[self._unicycle, 2] + turn / 2
            change[self._unicycle] = np.c_[chord * np.cos(heading), chord * np.sin(heading), turn]
        self.poses = self.poses + change
        self.poses[:, 2] = wrapped(self.poses[:, 2])
        return self.poses
