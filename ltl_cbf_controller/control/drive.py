"""From the velocities that progress asks for to safe commands for planar robots."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.control.barriers.rows import Rows
from ltl_cbf_controller.control.program import Limits, Program
from ltl_cbf_controller.geometry.kinematics import WIDEST_DRIVE, stopping_speed
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.solid import as_complex, as_pairs
from ltl_cbf_controller.geometry.world import World

RECOVERY_SPEED = 0.4  # share of the speed limit at which a robot within a margin is led out
IDLE_EFFORT = 0.1  # moving a robot that has nowhere to go is this much cheaper
TURN_BRAKING = 0.7  # share of its turning acceleration with which a unicycle comes on course
MOST_TURN_GAIN = 5.0
DIAGONALS = np.array([1 + 1j, 1 - 1j]) / np.sqrt(2)


class Drive(Protocol):
    fault: str

    def commands(
        self, poses: Floats, wanted: Floats, rows: Rows | None, to_corner: Floats
    ) -> Floats: ...

    def velocities(self, poses: Floats, commands: Floats) -> Floats:
        """The mean velocity of each position over the next step."""


def least_rates(world: World, gaps: Floats) -> Floats:
    """h' >= -alpha h. Within a margin the row leads out, to just beyond it and not too fast."""
    rates = gaps * -world.settings.alpha
    within = gaps < -0.05 * world.margin
    if np.count_nonzero(within):
        out = rates + 0.1 * world.margin * world.settings.alpha
        return np.where(
            within, np.minimum(out, RECOVERY_SPEED * world.speed.min()), np.minimum(rates, 0)
        )
    return np.minimum(rates, 0)


class PlanarDrive:
    """Solves for all robots as if they were holonomic.

    Unicycles then steer towards their share of that answer, and a second solve keeps their true
    centres safe with the v and omega that they have.
    """

    def __init__(self, world: World, effort: Floats, program: Program) -> None:
        self._world, self._effort, self._program = world, effort, program
        self._turning = np.flatnonzero(world.unicycle)
        self._holonomic_effort = np.where(world.unicycle[:, None], effort[:, :1], effort)
        self._bounds = np.c_[world.speed, world.kinematics.turn_rate]
        self._diamond = np.repeat(world.speed[:, None] / np.sqrt(2), 2, axis=1)
        settings = world.settings
        # A true delay below the declared one counts each turn twice, which a high gain makes swing.
        self._turn_gain = min(settings.alpha, MOST_TURN_GAIN, 1 / (settings.delay or 1e-9))
        self.fault = ""

    def commands(
        self, poses: Floats, wanted: Floats, rows: Rows | None, to_corner: Floats
    ) -> Floats:
        self.fault = ""
        if rows is None:
            return self._steer(poses, wanted, to_corner) if len(self._turning) else wanted
        lower = least_rates(self._world, rows.gaps)
        commands = self._solve(wanted, self._holonomic_effort, rows.matrix, lower, None)
        if len(self._turning):
            commands = self._steer(poses, commands, to_corner)
            blocks = rows.matrix.reshape(len(lower), -1, 2).copy()
            along = as_pairs(self._chords(poses, commands))
            blocks[:, self._turning, 0] = (blocks[:, self._turning] * along).sum(axis=2)
            blocks[:, self._turning, 1] = 0
            matrix = blocks.reshape(len(lower), -1)
            if lower.max() > 0:  # side on, a unicycle must turn before it can back away
                facing = (norms(matrix) / (norms(rows.matrix) + 1e-300)) ** 2
                lower = np.where(lower > 0, lower * facing, lower)
            commands = self._solve(commands, self._effort, matrix, lower, self._world.unicycle)
        return commands

    def aims(
        self,
        poses: Floats,
        wanted: Floats,
        rows: Rows | None,
        to_corner: Floats,
        may_reverse: Bools,
    ) -> Floats:
        """Commands that nothing has yet checked against the unicycles' headings or any inertia."""
        self.fault, velocities = "", wanted
        if rows is not None:
            lower = least_rates(self._world, rows.gaps)
            velocities = self._solve(wanted, self._holonomic_effort, rows.matrix, lower, None)
        if not len(self._turning):
            return velocities
        # One that is pushed back reverses: turning round, and back again, would be a pirouette.
        pushed = (velocities * wanted).sum(axis=1) <= 0
        backwards = pushed & ((as_complex(velocities) * np.exp(-1j * poses[:, 2])).real < 0)
        signs = np.where(backwards & may_reverse & self._world.unicycle, -1.0, 1.0)
        to_corner = np.where(pushed, np.inf, to_corner)
        commands = self._steer(poses, velocities * signs[:, None], to_corner)
        commands[:, 0] *= signs
        return commands

    def velocities(self, poses: Floats, commands: Floats) -> Floats:
        if not len(self._turning):
            return commands
        velocities = commands.copy()
        chords = self._chords(poses, commands)
        velocities[self._turning] = as_pairs(chords * commands[self._turning, 0])
        return velocities

    def _chords(self, poses: Floats, commands: Floats) -> Floats:
        half_turn = commands[self._turning, 1] * (self._world.settings.step / 2)
        return np.exp(1j * (poses[self._turning, 2] + half_turn))

    def _steer(self, poses: Floats, velocities: Floats, to_corner: Floats) -> Floats:
        turning = self._turning
        speed_limit, turn_limit = self._bounds[turning].T
        relative = as_complex(velocities)[turning] * np.exp(-1j * poses[turning, 2])
        speed, error = np.abs(relative), np.angle(relative)
        eagerness = np.minimum(speed / (0.05 * speed_limit), 1)
        turn = self._turn_gain * error
        if (kinematics := self._world.kinematics).has_inertia:
            accel = TURN_BRAKING * kinematics.turn_accel[turning]
            turn = np.sign(error) * stopping_speed(np.abs(error), 1 / self._turn_gain, accel)
        turn = np.minimum(np.maximum(turn, -turn_limit), turn_limit) * eagerness
        forward = speed * np.maximum(1 - (error / WIDEST_DRIVE) ** 2, 0)
        # Any faster, and its turning circle would pass the corner by.
        tightest = turn_limit * to_corner[turning] / (3 * np.abs(error) + 1e-9)
        commands = velocities.copy()
        commands[turning, 0], commands[turning, 1] = np.minimum(forward, tightest), turn
        return commands

    def _solve(
        self, free: Floats, effort: Floats, matrix: Floats, lower: Floats, boxed: Bools | None
    ) -> Floats:
        def limits(robots: Ints) -> Limits:
            # A square within the disc of allowed velocities, with a corner where the robot heads.
            heading = free.view(complex)[robots] + 1e-100
            blocks = (heading / np.abs(heading) * DIAGONALS).view(float).reshape(-1, 2, 2)
            high = self._diamond.take(robots, 0)
            if boxed is not None:
                box = boxed[robots]
                blocks[box], high[box] = np.eye(2), self._bounds[robots[box]]
            return Limits(blocks, -high, high)

        effort = effort * np.where(free.view(complex), 1.0, IDLE_EFFORT)
        inputs = self._program.solve(free, effort, matrix, lower, limits)
        if inputs is None and lower.max() > 0:
            # There may be no way out of every margin at once, but standing still is allowed.
            inputs = self._program.solve(free, effort, matrix, np.minimum(lower, 0), limits)
        if inputs is None:
            self.fault = "the QP has no checked solution, so the robots stand still for that step"
            return np.zeros_like(free)
        if inputs is not free:
            self._trim(inputs, boxed)
        return inputs

    def _trim(self, inputs: Floats, boxed: Bools | None) -> None:
        """Takes off what the solver's tolerance added to the limits."""
        excess = np.maximum(norms(inputs) / self._world.speed, 1)
        if boxed is not None:
            excess[boxed] = 1
            inputs[boxed] = np.clip(inputs[boxed], -self._bounds[boxed], self._bounds[boxed])
        inputs /= excess[:, None]
