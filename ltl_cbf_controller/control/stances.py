"""Robots that stand for an action or a loss: nothing moves them but a turn to an action's yaw."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.control.barriers.rows import Rows
from ltl_cbf_controller.control.drive import MOST_TURN_GAIN, TURN_BRAKING
from ltl_cbf_controller.geometry.kinematics import stopping_speed, wrapped
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.signals import FACING

ALIGNED = FACING / 3  # a turn ends here, and noise within FACING begins no other


class Stances:
    """`robots` stand. Standing is safe for a disc, as long as the others do all the avoiding."""

    def __init__(self, world: World) -> None:
        self._world = world
        self.robots: list[int] = []
        self.frozen: list[int] = []  # these do not even turn
        self._working: set[int] = set()
        self._yaws: dict[int, float] = {}
        self._turning: set[int] = set()

    def assign(self, orders: Collection[str], acting: Collection[str]) -> None:
        """An action that is under way holds its robot, whatever the phase says."""
        busy = self._world.doers(acting)
        ordered = dict(map(self._world.facts.action, sorted(orders)))
        self._working = {*busy, *ordered}
        self.robots = sorted(self._working.union(self.frozen))
        yaws = {
            robot: action.yaw
            for robot, action in ordered.items()
            if action.yaw is not None and self._world.unicycle[robot] and robot not in busy
        }
        self._turning = {r for r in yaws if r in self._turning or r not in self._yaws}
        self._yaws = yaws

    def freeze(self, robots: Collection[int]) -> None:
        self.frozen, self.robots = sorted(robots), sorted(self._working.union(robots))

    def without_them(self, wanted: Floats, rows: Rows | None) -> tuple[Floats, Rows | None]:
        """The same problem, in which only the others can move."""
        if not self.robots:
            return wanted, rows
        wanted = wanted.copy()
        wanted[self.robots] = 0
        if rows is None:
            return wanted, None
        blocks = rows.matrix.reshape(len(rows.gaps), -1, 2).copy()
        blocks[:, self.robots] = 0
        kept = blocks.any(axis=(1, 2))
        matrix = blocks.reshape(rows.matrix.shape)[kept]
        return wanted, Rows(matrix, rows.gaps[kept]) if kept.any() else None

    def hold(self, commands: Floats, poses: Floats, velocities: Floats | None = None) -> Floats:
        """The commands with their own put in. A robot brakes first, and then turns."""
        if not self.robots:
            return commands
        commands = commands.copy()
        commands[self.robots] = 0
        for robot, yaw in self._yaws.items():
            error = float(wrapped(yaw - poses[robot, 2]))
            if abs(error) > FACING:
                self._turning.add(robot)
            elif abs(error) < ALIGNED:
                self._turning.discard(robot)
            is_rolling = velocities is not None and velocities[robot, 0] != 0
            if robot in self._turning and not is_rolling:
                commands[robot, 1] = np.copysign(self._turn_rate(robot, abs(error)), error)
        commands[self.frozen] = 0
        return commands

    def _turn_rate(self, robot: int, angle: float) -> float:
        kinematics = self._world.kinematics
        lag = 1 / min(self._world.settings.alpha, MOST_TURN_GAIN)
        rate = stopping_speed(np.array(angle), lag, TURN_BRAKING * kinematics.turn_accel[robot])
        return min(float(rate), float(kinematics.turn_rate[robot]))
