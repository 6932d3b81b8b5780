"""Commands after which every robot can still brake to rest, for robots that are not ideal.

The barrier is a row's gap less the way to stop. For a velocity u and the row's normal n that way is

    what is on its way  +  max(-n.u, 0) (period + latency + |u| / (2 accel))

The robots in a row each get what they need to brake now, and an equal share of the rest. So each
robot solves for itself, within its acceleration limits. One that finds no command brakes, along a
way that an earlier step has checked.
"""

from __future__ import annotations

import numpy as np

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.control.barriers.rows import Rows
from ltl_cbf_controller.control.barriers.terms import Terms
from ltl_cbf_controller.control.momentum import Momentum, approach
from ltl_cbf_controller.control.program import Program
from ltl_cbf_controller.control.solver import UNBOUNDED
from ltl_cbf_controller.geometry.kinematics import stopping_speed
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.solid import Complexes, as_complex, as_pairs
from ltl_cbf_controller.geometry.world import PLANNED_BRAKING, World
from ltl_cbf_controller.mission.settings import USUAL_LATENCY

ELBOW_ROOM = 0.5  # margins that steering keeps beyond a row, so that a robot can turn along it
ELBOW_SHARE = 0.25  # or this share of the room between two rows, so that it closes no gap
# An octagon within the disc of changes in velocity, with one corner at full braking.
SIDES = np.exp(1j * np.pi * (np.arange(4) + 0.5) / 4)
APOTHEM = np.cos(np.pi / 8)
BOUNDS = np.full(len(SIDES), APOTHEM)
CHECKED_SHARES = np.linspace(0, 1, 5)[1:]  # of the time to stop
BOLDNESS = (0.5, 0.25, 0.1, 0.0)  # tried in turn: 0 is braking, and 1 the command that failed
ROUNDING = 1e-9


class Braking:
    def __init__(self, world: World, momentum: Momentum, program: Program) -> None:
        self._world, self._momentum, self._program = world, momentum, program
        self._kinematics = world.kinematics

    def steering(self, rows: Rows) -> Rows:
        """The rows for the velocities to aim at. They bind before the limits do."""
        world, momentum, velocities = self._world, self._momentum, self._momentum.velocities
        row, robots, normals = rows.entries()
        speed = np.where(world.unicycle, np.abs(velocities[:, 0]), norms(velocities))
        lag, longest = speed / (2 * PLANNED_BRAKING * self._kinematics.accel), 0 * rows.gaps
        np.maximum.at(longest, row, lag[robots])
        pending = np.bincount(row, momentum.pending(robots, normals), len(rows.gaps))
        elbow_room = np.full(len(rows.gaps), ELBOW_ROOM * world.margin)
        near = rows.gaps[row] < 4 * world.reach[robots]
        widths = _widths(*_of(near, robots, normals, rows.gaps[row]))
        np.minimum.at(elbow_room, row[near], ELBOW_SHARE * widths)
        gaps = rows.gaps + rows.matrix @ momentum.correction.ravel() - elbow_room
        gaps = np.minimum(gaps, np.maximum(gaps - pending, 0))
        return Rows(rows.matrix, gaps / (1 + world.settings.alpha * longest))

    def commands(self, wanted: Floats, rows: Rows | None, terms: Terms) -> Floats:
        """The nearest to the wanted commands that the limits and the rows allow."""
        momentum, seconds = self._momentum, self._momentum.leeway
        commands = self._kinematics.towards(momentum.velocities, wanted, seconds).copy()
        if rows is not None:
            row, robots, normals = rows.entries()
            needs = momentum.stopping(robots, normals)
            spare = np.maximum(rows.gaps - np.bincount(row, needs, len(rows.gaps)), 0)
            ways = needs + spare[row] / np.bincount(row)[row]
            turning = self._world.unicycle[robots]
            count = np.count_nonzero(turning)
            if count < len(turning):
                self._limit_holonomic(commands, seconds, *_of(~turning, robots, normals, ways))
            if count:
                self._limit_unicycles(commands, *_of(turning, robots, normals, ways))
        return self._checked(commands, terms) if terms.curved or terms.entered else commands

    def _limit_holonomic(
        self, commands: Floats, seconds: float, robots: Ints, normals: Complexes, ways: Floats
    ) -> None:
        momentum, accel = self._momentum, self._kinematics.accel
        fastest = norms(momentum.velocities) / accel + seconds * np.isfinite(accel)  # |u| / accel
        lag = momentum.period + USUAL_LATENCY + fastest / 2
        lower = np.minimum(momentum.pending(robots, normals) - ways, 0) / lag[robots]
        rates = (normals.conj() * as_complex(commands)[robots]).real
        limited = sorted(set(robots[rates < lower - ROUNDING].tolist()))
        if not limited:
            return
        # Each robot's QP is in the change of its velocity, as a share of the greatest.
        velocities, lengths = as_complex(momentum.velocities), np.abs(normals) + 1e-300
        change = np.minimum(accel * seconds, 2 * self._world.speed / APOTHEM)
        lower = (lower - (normals.conj() * velocities[robots]).real) / (lengths * change[robots])
        binds = ~(lower <= -1)
        robots, normals, lower = robots[binds], (normals / lengths)[binds], lower[binds]
        targets = as_pairs((as_complex(commands) - velocities) / change)
        for robot in limited:
            own, velocity = (robots == robot).nonzero()[0], complex(velocities[robot])
            found = self._nearest(velocity, targets[robot], normals[own], lower[own])
            if found is None:
                commands[robot] = momentum.brakes[robot]
            else:
                command = velocity + float(change[robot]) * found / max(abs(found), 1)
                command /= max(abs(command) / float(self._world.speed[robot]), 1)
                commands[robot] = command.real, command.imag

    def _nearest(
        self, velocity: complex, target: Floats, normals: Complexes, lower: Floats
    ) -> complex | None:
        if max(lower.tolist(), default=0) > 1:
            return None
        sides = SIDES * (velocity / abs(velocity) if velocity else 1)
        matrix = np.concatenate((normals, sides)).view(float).reshape(-1, 2)
        low, high = np.concatenate((lower, -BOUNDS)), np.concatenate((lower + UNBOUNDED, BOUNDS))
        found = self._program.nearest(target, matrix, low, high)
        return None if found is None else complex(*found.tolist())

    def _limit_unicycles(
        self, commands: Floats, robots: Ints, normals: Complexes, ways: Floats
    ) -> None:
        """Once the turn is chosen the rows bound v alone, so the QP is a clip."""
        momentum, accel = self._momentum, self._kinematics.accel
        lag = momentum.period + USUAL_LATENCY
        shares = approach(momentum.fan(commands[:, 1], momentum.period), robots, normals)
        left = ways - (shares * momentum.driven[:, robots]).sum(axis=0)
        room = np.full((2, len(commands)), 1e12)  # to drive forwards, and backwards
        for direction, share in zip(room, shares, strict=True):
            np.minimum.at(direction, robots, (left + ROUNDING) / np.maximum(share, 1e-12))
        forwards, backwards = stopping_speed(np.maximum(room, 0), lag, accel)
        brakes, wanted = momentum.brakes[:, 0], commands[:, 0]
        speed = np.clip(wanted, np.minimum(-backwards, brakes), np.maximum(forwards, brakes))
        # If even braking goes too far with this turn, the turn is braked as well.
        way = np.abs(speed) * (momentum.period + np.abs(speed) / (2 * accel))
        too_far = (way > np.where(speed < 0, room[1], room[0])) | (room.min(axis=0) < 0)
        unicycle = self._world.unicycle
        commands[unicycle, 0] = speed[unicycle]
        commands[unicycle & too_far] = momentum.brakes[unicycle & too_far]

    def _checked(self, commands: Floats, terms: Terms) -> Floats:
        """Rows miss an inequality's curve, and a corner from outside: so try the ways to stop."""
        brakes, tries = self._momentum.brakes, np.zeros(len(commands), int)
        boldest = commands.copy()
        while True:
            failing = terms.failing(self._momentum.stopping_ways(commands, CHECKED_SHARES))
            robots = [robot for robot in failing if tries[robot] < len(BOLDNESS)]
            if not robots:
                return commands
            for robot in robots:
                boldness = BOLDNESS[tries[robot]]
                commands[robot] = brakes[robot] + boldness * (boldest[robot] - brakes[robot])
                if self._world.unicycle[robot] and (boldness or not brakes[robot, 0]):
                    commands[robot, 1] = boldest[robot, 1]  # it must be able to turn away
            tries[robots] += 1


def _widths(robots: Ints, normals: Complexes, gaps: Floats) -> Floats:
    """For each entry, the least room between its row and one on the robot's other side."""
    opposed = (robots[:, None] == robots) & ((normals[:, None] * normals.conj()).real < 0)
    return np.maximum(gaps + np.where(opposed, gaps, np.inf).min(axis=1, initial=np.inf), 0)


def _of(
    which: Bools, robots: Ints, normals: Complexes, ways: Floats
) -> tuple[Ints, Complexes, Floats]:
    return robots[which], normals[which], ways[which]
