"""Speeds along a route at which a robot with inertia takes its corners and its goal."""

from __future__ import annotations

import math

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.kinematics import stopping_speed, wrapped
from ltl_cbf_controller.geometry.route import Progress, Route, norms
from ltl_cbf_controller.geometry.solid import as_complex
from ltl_cbf_controller.geometry.world import PLANNED_BRAKING, World

SWING = 0.02  # of the mission's size, by which a robot may swing wide of a corner
WIDEST_SWING = 0.3  # metres


def swing(world: World) -> float:
    return min(SWING * world.size, WIDEST_SWING)


class SpeedProfile:
    def __init__(self, world: World) -> None:
        self._world, self._kinematics = world, world.kinematics
        self._accel = PLANNED_BRAKING * self._kinematics.accel
        self._swing = swing(world)
        self._corner_speeds: dict[int, list[float]] = {}
        self.through = np.zeros(len(world.names))  # the speed at the end of each route

    def assign(self, robot: int, route: Route) -> None:
        """From the goal backwards, each corner gets the speed from which the next can be taken."""
        points = np.vstack((route.points, route.onward)) if route.onward else route.points
        legs = np.diff(points, axis=0)
        turns = np.abs(wrapped(np.diff(np.angle(as_complex(legs))))).tolist()
        speeds, lengths = np.zeros(len(points)), norms(legs).tolist()
        for i in reversed(range(1, len(legs))):
            onward = math.sqrt(speeds[i + 1] ** 2 + 2 * min(self._accel[robot], 1e9) * lengths[i])
            speeds[i] = min(onward, self._turning_speed(robot, turns[i - 1]))
            if i == len(route.points) - 1:  # some step must end in the goal
                speeds[i] = min(speeds[i], route.tolerance * self._world.settings.rate)
        self._corner_speeds[robot] = speeds.tolist()
        self.through[robot] = speeds[len(route.points) - 1]

    def limits(self, progress: Progress, to_corner: Floats) -> Floats:
        speeds = [0.0] * len(to_corner)
        for robot in progress.routes:
            speeds[robot] = self._corner_speeds[robot][progress.index[robot]]
        there = np.array(speeds)
        way = to_corner + there * there / (2 * self._accel)
        return np.maximum(stopping_speed(way, self._world.settings.step, self._accel), there)

    def _turning_speed(self, robot: int, angle: float) -> float:
        """Sideways of the new course a robot goes on for half the time that it takes to turn."""
        sideways = math.sin(min(angle, math.pi / 2)) + 1e-9
        if self._world.unicycle[robot]:
            speed = 2 * self._swing / (sideways * self._kinematics.turn_time(robot, angle) + 1e-9)
            speed *= max(math.cos(angle), 0)
        else:
            speed = math.sqrt(self._swing * self._accel[robot] / 2) / (math.sin(angle / 2) + 1e-9)
        return min(speed, float(self._world.speed[robot]))
