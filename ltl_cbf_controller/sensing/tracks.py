"""Where the robots were of late, for placing their scans."""

from __future__ import annotations

from collections import deque
from itertools import islice
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Bools, Floats
from ltl_cbf_controller.geometry.kinematics import Bases, wrapped
from ltl_cbf_controller.geometry.solid import as_complex, as_pairs
from ltl_cbf_controller.geometry.world import World

BRISK = 2.0  # times its limits; a pose that changes faster has been corrected, or carried
TURN_NOISE = 0.05  # radians
PULL = 0.05  # of each move, by which a reckoned pose is drawn to the measured one


class Moment(NamedTuple):
    """Yaws do not wrap, so that they can be interpolated."""

    t: float
    measured: Floats
    poses: Floats
    turning: Floats  # what the commands that are on their way will add to each yaw


class Tracks:
    """A robot that matches its scans is followed by dead reckoning from its last match, so that
    neither noise nor a correction of its measured pose moves what it has seen. Any other is where
    it is measured.
    """

    def __init__(self, world: World, memory: float) -> None:
        self._world, self._memory, count = world, memory, len(world.names)
        self._history: deque[Moment] = deque()
        self.steady_since, self._moved_at = np.zeros((2, count))
        self._bases, self.commands = Bases(world.kinematics, 0.0), np.zeros((count, 2))
        self._reckons, self._is_paused = bool(world.matching.any()), True

    @property
    def now(self) -> Moment:
        return self._history[-1]

    def pause(self) -> None:
        """Time has stood still, and the world has not."""
        self._is_paused = True

    def follow(self, t: float, poses: Floats) -> tuple[Bools, dict[int, Floats]]:
        """The robots whose tracks begin anew, and the earlier pose of each that jumped."""
        history, everyone = self._history, np.ones(len(poses), bool)
        last = history[-1] if history else Moment(t, poses, poses, np.zeros(0))
        change = poses - last.measured
        change[:, 2] = wrapped(change[:, 2])
        measured, jumped = last.measured + change, ~everyone
        if self._is_paused:
            history.clear()
            self._bases = Bases(self._world.kinematics, self._world.settings.delay)
            measured = poses.copy()
            placed = measured + (last.poses - last.measured)
        else:
            jumped = self._jumped(t, change)
            placed = self._reckoned(last, measured, t - last.t) if self._reckons else measured
            placed[jumped] = measured[jumped]
        anew, self._is_paused = jumped | self._is_paused, False
        self._moved_at[anew | change.any(axis=1)] = self.steady_since[anew] = t
        pending = self._bases.on_the_way if self._reckons else ()
        turning = sum((seconds * own[:, 1] for seconds, own in pending), np.zeros(len(poses)))
        history.append(Moment(t, measured, placed, turning * self._world.unicycle))
        while history[0].t < t - self._memory:
            history.popleft()
        return anew, {robot: last.poses[robot] for robot in np.flatnonzero(jumped).tolist()}

    def since(self, began: float) -> list[Moment]:
        """From the last step that was no later."""
        newest_first = enumerate(reversed(self._history), 1)
        count = next((k for k, moment in newest_first if moment.t <= began), None)
        return list(islice(reversed(self._history), count))[::-1]

    def at(self, robot: int, times: Floats, *, measured: bool = False) -> Floats:
        """(3, len(times)): x, y and yaw."""
        own = [one for one in self.since(times.min()) if one.t >= self.steady_since[robot]]
        poses = np.array([(one.measured if measured else one.poses)[robot] for one in own])
        return np.array([np.interp(times, [one.t for one in own], axis) for axis in poses.T])

    def heading_doubt(self, robot: int, began: float) -> float:
        """By how much its turn since then is off, if the true delay is shorter than declared."""
        turning = [moment.turning[robot] for moment in self.since(began)]
        return float(max(turning) - min(turning))

    def correct(self, robot: int, before: Floats, after: Floats) -> None:
        """Moves a whole track as one of its poses moves."""
        turn = after[2] - before[2]
        for pose in (moment.poses[robot] for moment in self._history):
            point = complex(*after[:2]) + complex(*(pose - before)[:2]) * np.exp(1j * turn)
            pose[:] = point.real, point.imag, pose[2] + turn

    def _jumped(self, t: float, change: Floats) -> Bools:
        world, settings = self._world, self._world.settings
        # Poses may come more slowly than the steps.
        seconds = BRISK * (np.minimum(t - self._moved_at, self._memory) + settings.step)
        way = world.speed * seconds + (2 * settings.pose_error + world.margin)
        turn = world.kinematics.turn_rate * seconds + max(TURN_NOISE, 2 * settings.yaw_error)
        return (np.hypot(change[:, 0], change[:, 1]) > way) | (np.abs(change[:, 2]) > turn)

    def _reckoned(self, last: Moment, measured: Floats, seconds: float) -> Floats:
        unicycle, done = self._world.unicycle, self._bases.advance(self.commands, seconds)
        turns = done[:, 1] * unicycle
        chords = done[:, 0] * np.exp(1j * (last.poses[:, 2] + turns / 2))
        moves = np.where(unicycle, chords, as_complex(done))
        poses, most = last.poses.copy(), np.repeat(PULL * np.abs(moves)[:, None], 3, axis=1)
        poses[:, :2] += as_pairs(moves)
        poses[:, 2] += turns
        most[:, 2] += PULL * np.abs(turns)
        poses += np.minimum(np.maximum(measured - poses, -most), most)
        return np.where(self._world.matching[:, None], poses, measured)
