"""Tells when a robot has come to rest."""

from __future__ import annotations

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.settings import USUAL_LATENCY


class Rest:
    """Its commands have had time to stop it, and its poses agree."""

    def __init__(self, world: World) -> None:
        self._world, count, settings = world, len(world.names), world.settings
        self._settling = settings.delay + USUAL_LATENCY + settings.step
        self._jitter = 2 * (settings.pose_error + world.margin)
        self._commands, self._velocities, self._anchors = np.zeros((3, count, 2))
        self._still_for = np.zeros(count)

    def sent(self, commands: Floats) -> None:
        self._commands = commands.copy()

    def advance(self, seconds: float, poses: Floats) -> None:
        self._velocities = self._world.kinematics.towards(self._velocities, self._commands, seconds)
        is_driven = self._velocities.any(axis=1)
        moves = is_driven | (norms(poses[:, :2] - self._anchors) > self._jitter)
        self._anchors[moves] = poses[moves, :2]
        self._still_for = np.where(moves, 0.0, self._still_for + seconds)

    def holds(self, robot: int) -> bool:
        return bool(self._still_for[robot] >= self._settling)
