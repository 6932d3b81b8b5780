"""Whether the robots' poses are all in the mission's frame."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from ltl_cbf_controller.mission.model import Robot
from ltl_cbf_controller.records.streams.flaws import Flaws, Weight
from ltl_cbf_controller.wire.poses import WORLD_FRAMES, Pose, local_pose

NEAR = 0.3  # metres, and radians: a robot that is put down by hand is this close to its mark


@dataclass
class _Source:
    robot: Robot
    first: Pose  # in the world, if `origin` is right
    frames: dict[str, None] = field(default_factory=dict)  # in the order of their first use

    @property
    def frame(self) -> str:
        return next(iter(self.frames), "")

    @property
    def has_origin(self) -> bool:
        return any(self.robot.ros.origin)

    @property
    def is_own(self) -> bool:
        """Whether the frame seems to begin wherever the robot was switched on."""
        is_named = "odom" in self.frame.lower() or self.frame.startswith(f"{self.robot.name}/")
        return is_named or (self.begins_at_zero and self.frame not in WORLD_FRAMES)

    @property
    def begins_at_zero(self) -> bool:
        return all(abs(value) <= NEAR for value in self.first[:2])

    @property
    def begins_at_start(self) -> bool:
        start = self.robot.start
        # At zero, only the yaw tells a turned frame from the mission's.
        turn = math.remainder(start[2] - self.first[2], math.tau)
        turned = self.begins_at_zero and abs(turn) > NEAR
        return math.dist(self.first[:2], start[:2]) <= NEAR and not turned

    def __str__(self) -> str:
        return f"{self.robot.name} in '{self.frame}'"


class Frames:
    """A frame is placed in the world by `origin`, or by the robot's beginning at its `start`."""

    def __init__(self, robots: Sequence[Robot]) -> None:
        self._robots = robots
        self._sources: dict[int, _Source] = {}

    def add(self, robot: int, frame: str, pose: Pose) -> None:
        if math.isnan(pose[0]):
            return
        if robot not in self._sources:
            self._sources[robot] = _Source(self._robots[robot], pose)
        if name := frame.lstrip("/"):
            self._sources[robot].frames[name] = None

    def flaws(self) -> Flaws:
        sources = [source for _, source in sorted(self._sources.items())]
        found = dict(_between([source for source in sources if source.frame]))
        found = found or dict(_at_zero(sources))
        for source in sources:
            found.update(_within(source))
        return found


def _between(sources: list[_Source]) -> Iterator[tuple[str, Weight]]:
    bare = [source for source in sources if not source.has_origin]
    placed = {source.frame for source in bare if source.begins_at_start}
    adrift = [source for source in bare if source.frame not in placed]
    if len({source.frame for source in bare}) < 2:  # one shared frame may well be the world
        differ = len(bare) < len(sources)
        adrift = [source for source in adrift if differ and source.is_own]
    if adrift:
        names = ", ".join(source.robot.name for source in adrift)
        yield (
            f"the robots report in different frames ({', '.join(map(str, sources))}): set "
            f"ros.origin of {names}, or, if that frame is the mission's, set start to match",
            Weight.VOID,
        )


def _at_zero(sources: list[_Source]) -> Iterator[tuple[str, Weight]]:
    zeroed = [one for one in sources if one.is_own and one.begins_at_zero and not one.has_origin]
    for source in zeroed:
        if not source.begins_at_start:
            yield (
                f"{source} begins at zero, not at its start: if that frame begins where the robot "
                "did, set its ros.origin",
                Weight.VOID if len(zeroed) > 1 else Weight.DOUBT,
            )


def _within(source: _Source) -> Iterator[tuple[str, Weight]]:
    robot = source.robot
    if len(source.frames) > 1:
        listed = " to ".join(f"'{frame}'" for frame in list(source.frames)[:2])
        yield f"the poses of {robot.name} change their frame from {listed}", Weight.VOID
    reported, start = local_pose(source.first, robot.ros.origin), robot.start[:2]
    if math.dist(reported[:2], start) <= NEAR < math.dist(source.first[:2], start):
        yield (
            f"{source} begins at its start, and ros.origin moves it away: if that frame is the "
            "mission's, remove the origin",
            Weight.DOUBT,
        )
