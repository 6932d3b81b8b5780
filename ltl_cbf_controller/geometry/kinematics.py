"""What each robot's limits allow. Arrays have one entry for each robot."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.mission.model import Robot

WIDEST_DRIVE = 0.9  # radians off course at which a unicycle stops and only turns


class Kinematics:
    """A limit that is not declared is infinite. Commands are as `MissionRunner.step` gives them."""

    def __init__(self, robots: Sequence[Robot]) -> None:
        self.unicycle = np.array([robot.model == "unicycle" for robot in robots])
        self.has_unicycles = bool(self.unicycle.any())
        self.speed = np.array([robot.max_speed for robot in robots])
        self.turn_rate = np.array([robot.max_turn_rate for robot in robots]) * self.unicycle
        self.accel = np.array([robot.max_accel for robot in robots])
        self.turn_accel = np.array([robot.max_turn_accel for robot in robots])
        self.has_inertia = bool(np.isfinite(np.minimum(self.accel, self.turn_accel)).any())
        self.ramp = self.speed / self.accel  # seconds from rest to full speed, or back
        self.half_turn = np.array([self.turn_time(i, np.pi) for i in range(len(robots))])
        self.settling = self.half_turn + self.ramp / 2  # what `least_time` leaves out, at most
        self._by_axis = np.c_[self.accel, np.where(self.unicycle, self.turn_accel, self.accel)]

    def towards(self, velocities: Floats, commands: Floats, seconds: float) -> Floats:
        """The velocities of bases that have followed the commands for that long."""
        if not self.has_inertia:
            return commands
        change, most = commands - velocities, self._by_axis * max(seconds, 1e-300)
        size = self._sizes(change)
        within = size <= most
        return np.where(
            within, commands, velocities + change * np.minimum(most, size) / (size + within)
        )

    def change_time(self, change: Floats) -> Floats:
        """(N, 2): the seconds that each base takes to change its velocity by that much."""
        return self._sizes(change) / self._by_axis

    def _sizes(self, change: Floats) -> Floats:
        """A unicycle has a limit for each axis, and any other robot one for their norm."""
        straight = np.hypot(change[:, :1], change[:, 1:])
        if not self.has_unicycles:
            return straight
        return np.where(self.unicycle[:, None], np.abs(change), straight)

    def turn_time(self, robot: int, angle: float) -> float:
        """From rest to rest."""
        if not self.unicycle[robot]:
            return 0.0
        rate, accel = float(self.turn_rate[robot]), float(self.turn_accel[robot])
        return (
            angle / rate + rate / accel if angle * accel > rate**2 else 2 * (angle / accel) ** 0.5
        )

    def least_time(self, robot: int, way: float) -> float:
        """To cover a way from rest."""
        speed, ramp = float(self.speed[robot]), float(self.ramp[robot])
        return (
            way / speed + ramp / 2 if 2 * way >= speed * ramp else (2 * way * ramp / speed) ** 0.5
        )

    def time_lost(self, robot: int, points: Floats, speed: float, yaw: float | None) -> Floats:
        """About, up to each point, by not keeping that speed. With a `yaw` it starts from rest."""
        lost, ramp = np.zeros(len(points)), speed / self.accel[robot]
        if len(points) > 1:
            headings = np.arctan2(*np.diff(points, axis=0).T[::-1])
            angles = np.abs(wrapped(np.diff(headings, prepend=headings[0] if yaw is None else yaw)))
            lost[2:] = ramp * np.minimum(angles[1:] / (np.pi / 2), 1) ** 2
            lost[1] = ramp / 2 * (yaw is not None)
            if self.unicycle[robot]:
                lost[1:] += np.maximum(angles - WIDEST_DRIVE / 2, 0) / self.turn_rate[robot]
        return lost.cumsum()

    def least_turning(self, robot: int, headings: Floats) -> float:
        """The time for which it must stand to take these headings one after the other."""
        standing = np.maximum(np.abs(wrapped(np.diff(headings))) - WIDEST_DRIVE, 0)
        return float(standing.sum() / self.turn_rate[robot]) if self.unicycle[robot] else 0.0


class Bases:
    """Bases that follow their commands within their limits, and after a delay.

    `on_the_way` has the seconds and velocities that the poses do not show yet.
    """

    def __init__(self, kinematics: Kinematics, delay: float) -> None:
        self._kinematics, self._delay = kinematics, delay
        self.velocities = np.zeros((len(kinematics.speed), 2))
        self.on_the_way: deque[tuple[float, Floats]] = deque()

    def advance(self, commands: Floats, seconds: float) -> Floats:
        """Returns the moves that the poses show meanwhile."""
        self.velocities = self._kinematics.towards(self.velocities, commands, seconds)
        self.on_the_way.append((seconds, self.velocities))
        excess = sum(seconds for seconds, _ in self.on_the_way) - self._delay
        done = 0 * commands
        while self.on_the_way and excess > 0:
            seconds, velocities = self.on_the_way.popleft()
            done += min(seconds, excess) * velocities
            if seconds - excess > 1e-12:
                self.on_the_way.appendleft((seconds - excess, velocities))
            excess -= seconds
        return done


def wrapped(angles: Floats) -> Floats:
    return angles - 2 * np.pi * np.round(angles / (2 * np.pi))


def stopping_speed(way: Floats, lag: Floats | float, accel: Floats) -> Floats:
    """The v for which v lag + v^2 / (2 accel) is that way."""
    return 2 * way / (lag + np.sqrt(lag * lag + 2 * way / accel))
