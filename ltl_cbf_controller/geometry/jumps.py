"""Poses that a robot cannot have driven to, and when to believe them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.world import World

TOO_FAST = 3.0  # times the speed limit
HELD_POSE = 0.1  # seconds for which a slow sensor's pose is repeated, to be caught up in one step
CONFIRMING_SECONDS, CONFIRMING_POSES = 0.6, 2  # longer than a pose is repeated by default


@dataclass
class _Suspect:
    origin: Floats  # the last pose that was believed
    reach: float  # within this of it, the robot is back
    since: float
    poses: int = 0


class Jumps:
    """After a jump a robot is suspect until it is back, or has stayed for a while where it is.

    A first pose has no earlier one to jump from, so it is `unconfirmed` for as long.
    """

    def __init__(self, world: World) -> None:
        self._world, self._slowest = world, float(world.speed.min())
        self.suspects: dict[int, _Suspect] = {}
        self.ignored: set[int] = set()  # those of which some pose was never believed
        self.unconfirmed = set(range(len(world.names)))
        self.seconds, self._steps = 0.0, 0  # since the first pose, while any is unconfirmed

    def confirm(self, seconds: float) -> None:
        """After a step has been checked."""
        self.seconds, self._steps = self.seconds + seconds, self._steps + 1
        if self.seconds >= CONFIRMING_SECONDS and self._steps >= CONFIRMING_POSES:
            self.unconfirmed &= self.suspects.keys()

    def check(
        self, t: float, seconds: float, start: Floats, end: Floats, longest: float
    ) -> list[int]:
        """The robots that jumped in a step. None of them moved further than `longest`."""
        if not self.suspects and longest <= self._reach(self._slowest, seconds):
            return []
        speeds = self._world.speed
        reach = [self._reach(speed, seconds) for speed in speeds.tolist()]
        jumped = np.flatnonzero(norms(end - start) > reach).tolist()
        for robot in {*jumped, *self.suspects}:
            suspect = self.suspects.get(robot)
            if suspect is None:
                back = self._reach(speeds[robot], seconds + HELD_POSE)
                self.suspects[robot] = _Suspect(start[robot].copy(), back, t)
                continue
            if robot in jumped:
                suspect.since, suspect.poses = t, 0
                self.ignored.add(robot)
            else:
                suspect.poses += 1
            stayed = t - suspect.since >= CONFIRMING_SECONDS and suspect.poses >= CONFIRMING_POSES
            if stayed or norms(end[robot] - suspect.origin) <= suspect.reach:
                del self.suspects[robot]
        return jumped

    def apart(self, start: Floats, end: Floats) -> set[int]:
        """The robots for which it would be a jump, with no time passing."""
        reach = [self._reach(speed, 0.0) for speed in self._world.speed.tolist()]
        return set(np.flatnonzero(norms(end - start) > reach).tolist())

    def _reach(self, speed: float, seconds: float) -> float:
        driving = max(TOO_FAST * seconds, HELD_POSE + TOO_FAST / 2 * seconds)
        return speed * driving + 2 * self._world.settings.pose_error
