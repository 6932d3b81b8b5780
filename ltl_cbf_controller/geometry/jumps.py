"""Poses that a robot cannot have driven to, and when to believe them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.labelling import ROUNDING, name_of_touched
from ltl_cbf_controller.geometry.route import norms, spelt
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.status import abridged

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
        if not self.suspects and longest <= _reach(self._world, self._slowest, seconds):
            return []
        jumped = _jumped(self._world, seconds, start, end)
        for robot in {*jumped, *self.suspects}:
            suspect = self.suspects.get(robot)
            if suspect is None:
                back = _reach(self._world, self._world.speed[robot], seconds + HELD_POSE)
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
        return set(_jumped(self._world, 0.0, start, end))


class Loss(NamedTuple):
    since: float
    way: float  # how far it goes from its last good pose until it stands; infinite if it had none
    thing: str  # that its pose lies in
    among: Floats  # its impossible position, and where the others were when it jumped there


class PoseGate:
    """Rejects poses that cannot be true, by the poses alone, so that all who see them agree.

    A robot is `lost` from a jump, or a first pose, that puts its body in a solid or in another
    robot by more than the errors. To get there step by step is a contact. A system with its own
    dynamics may be unable to stand, so its poses all pass.
    """

    def __init__(self, mission: Mission) -> None:
        self._mission, self._world = mission, (world := World.of(mission))
        self._slowest, self._error = float(world.speed.min()), world.settings.pose_error
        self.lost: dict[int, Loss] = {}
        self.poses = mission.start_poses  # the latest, with the last good one of each lost robot
        self._measured: list[list[float]] = []  # positions; lists keep a quiet step cheap
        self._t: float | None = None
        # Robots that landed within the error of a contact, where noise must not make one of it.
        self._grazing: set[int] = set()

    def filter(self, t: float, poses: Floats) -> Floats:
        """Returns the new `poses`."""
        if self._mission.dynamics:
            self.poses = poses
            return poses
        before, measured = self._measured, poses[:, :2].tolist()
        seconds = 0.0 if self._t is None else max(t - self._t, 0.0)
        if not before:
            jumped = list(range(len(poses)))
        elif max(map(math.dist, before, measured)) > _driven(self._slowest, seconds):
            jumped = self._leaps(seconds, np.array(before), poses[:, :2])
        else:
            jumped = []
        is_quiet = not (jumped or self.lost or self._grazing)
        self.poses = poses.copy() if is_quiet else self._sift(t, seconds, poses.copy(), jumped)
        self._t, self._measured = t, measured
        return self.poses

    @property
    def is_placed(self) -> bool:
        """Whether every robot has had a good pose."""
        return all(loss.way < math.inf for loss in self.lost.values())

    @property
    def reason(self) -> str:
        reasons = [
            f"{self._world.names[robot]} is lost: its pose {spelt(loss.among[robot])} "
            f"would put it in {loss.thing}"
            for robot, loss in self.lost.items()
        ]
        return abridged(reasons)

    def standing(self, seconds: float) -> set[int]:
        """The lost robots, and those that could not stop clear of one after that long a step."""
        world, positions, found = self._world, self.poses[:, :2], set(self.lost)
        for robot, loss in self.lost.items():
            room = norms(positions - positions[robot]) - world.spacing[robot] - loss.way
            may_meet = (world.spacing[robot] > 0) | (loss.way == math.inf)
            found.update(np.flatnonzero(may_meet & (room < world.sight(seconds))).tolist())
        return found

    def snapshot(self) -> dict[str, Any]:
        if self._t is None or not self.is_placed:
            return {}
        lost = [[robot, *loss[:-1], loss.among.tolist()] for robot, loss in self.lost.items()]
        return {"poses": self.poses.tolist(), "lost": lost}

    def recall(self, t: float, memory: Mapping[str, Any]) -> None:
        if not memory:
            return
        self._t, self.poses = t, np.array(memory["poses"], float).reshape(self.poses.shape)
        self._measured = self.poses[:, :2].tolist()
        for robot, since, way, thing, among in memory["lost"]:
            self.lost[robot] = loss = Loss(float(since), float(way), str(thing), np.array(among))
            self._measured[robot] = loss.among[robot].tolist()

    def _leaps(self, seconds: float, start: Floats, end: Floats) -> list[int]:
        """A step that noise could explain is a jump too, if it leads from the open into a solid."""
        world = self._world
        is_undriven = norms(end - start) > [_driven(speed, seconds) for speed in world.speed]
        is_plunge = is_undriven & (world.solid_gaps(end) < -self._error - ROUNDING)
        if is_plunge.any():
            is_plunge &= world.solid_gaps(start) >= 0
        return sorted({*_jumped(world, seconds, start, end), *np.flatnonzero(is_plunge).tolist()})

    def _sift(self, t: float, seconds: float, poses: Floats, jumped: list[int]) -> Floats:
        world, last, earlier = self._world, self.poses, self.lost
        claimed = world.positions(poses)
        # Robots that jump together are judged by where they land, as when the whole map shifts.
        others = claimed.copy()
        staying = [robot for robot in earlier if robot not in jumped]
        others[staying] = last[staying, :2]
        self.lost, doubted, self._grazing = {}, {*jumped, *earlier, *self._grazing}, set()
        for robot in sorted(doubted):
            among, loss = others.copy(), earlier.get(robot)
            among[robot] = claimed[robot]
            gap, other = self._gap(robot, claimed[robot], among)
            is_impossible = gap < -self._error - ROUNDING
            if loss and robot in staying:
                # Neither noise nor a mate that drives off makes the same wrong pose a good one.
                moved = norms(claimed[robot] - last[robot, :2])
                is_back = moved <= 2 * self._error + loss.way < math.inf
                is_clear = min(gap, self._gap(robot, claimed[robot], loss.among)[0]) >= 0
                if is_impossible or not (is_back or is_clear):
                    self.lost[robot] = loss
            elif is_impossible:
                self._lose(t, seconds, robot, earlier, among, other)
            if robot not in self.lost and gap < 0:
                self._grazing.add(robot)
        poses[list(self.lost)] = last[list(self.lost)]
        # A robot that has landed on the true place of a lost one is no better off.
        for robot in sorted(doubted - self.lost.keys()) if self.lost and self.is_placed else ():
            gap, other = self._gap(robot, claimed[robot], poses[:, :2])
            if gap < -self._error - ROUNDING:
                self._lose(t, seconds, robot, earlier, world.positions(poses), other)
                poses[robot] = last[robot]
        return poses

    def _lose(
        self,
        t: float,
        seconds: float,
        robot: int,
        earlier: Mapping[int, Loss],
        among: Floats,
        other: int | None,
    ) -> None:
        way = math.inf if self._t is None else float(self._world.sight(seconds)[robot])
        since, way = earlier[robot][:2] if robot in earlier else (t, way)
        thing = name_of_touched(self._mission, among[robot], other)
        self.lost[robot] = Loss(since, way, thing, among)

    def _gap(self, robot: int, point: Floats, others: Floats) -> tuple[float, int | None]:
        """To the nearest solid or robot, and which robot. Two robots each have their error."""
        world = self._world
        solid = float(world.solid.distance(point[None])[0] - world.radius[robot])
        touching = world.touching[robot]
        bodies = np.where(touching > 0, (norms(others - point) - touching) / 2, np.inf)
        other = int(bodies.argmin())
        return (solid, None) if solid <= bodies[other] else (float(bodies[other]), other)


def _jumped(world: World, seconds: float, start: Floats, end: Floats) -> list[int]:
    reach = [_reach(world, speed, seconds) for speed in world.speed.tolist()]
    return np.flatnonzero(norms(end - start) > reach).tolist()


def _reach(world: World, speed: float, seconds: float) -> float:
    return _driven(speed, seconds) + 2 * world.settings.pose_error


def _driven(speed: float, seconds: float) -> float:
    return speed * max(TOO_FAST * seconds, HELD_POSE + TOO_FAST / 2 * seconds)
