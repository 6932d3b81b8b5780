"""Signs that a robot's poses are not in the mission's frame, for want of the right `origin`.

Robots start where they are measured, so no sign is proof. Only those that have hardly any other
explanation hold the robots; the rest are warnings.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.mission.document.problems import quote
from ltl_cbf_controller.mission.model import Mission, Robot
from ltl_cbf_controller.wire.poses import WORLD_FRAMES, local_pose

NEAR = 0.05  # metres that a robot creeps or is nudged before its first pose is read
NEAR_SHARE = 0.1  # the same, as a share of the way from the frame's zero to `start`
SAME_PLACE = 0.01  # metres
SAME_HEADING = 0.05  # radians
OTHER_HEADING = 0.3  # radians, more than a robot that is put down by hand is off
MOST_NAMED = 3

AT_ZERO = (
    "the first pose of {} is at the zero of its frame, not at `start`: if its odometry starts at "
    "zero, set ros.origin to where it stands, with its yaw; if it truly is there, correct `start`"
)
AWAY = (
    "the first pose of {} is odometry without ros.origin, and not at `start`: unless the odometry "
    "began at the mission's zero, set ros.origin to where it began"
)
TWICE = (
    "the first pose of {} is at `start` before ros.origin is applied: if its poses are in the "
    "mission's frame already, remove ros.origin"
)
STACKED = (
    "{} seem to stand on each other: if each reports in a frame of its own, give each its "
    "ros.origin"
)
MIXED = (
    "the robots report in different frames ({}): publish all poses in one frame, or give each "
    "robot its ros.origin"
)
RESET = (
    "the pose of {} jumped to the zero of its frame: if its odometry was restarted, set "
    "ros.origin to where it stands and begin again"
)


class Doubt(NamedTuple):
    reason: str
    holds: bool


def first_pose_doubts(mission: Mission, poses: Floats, frames: Sequence[str]) -> list[Doubt]:
    """`poses` (N, 3) are in the world. `frames` are those in their headers, if they are known."""
    signs: dict[tuple[str, bool], list[str]] = {}
    for sign, holds, who in (*_misplaced(mission, poses, frames), *_stacked(mission, poses)):
        signs.setdefault((sign, holds), []).append(who)
    return [Doubt(sign.format(_listed(who)), holds) for (sign, holds), who in signs.items()]


def reset_doubts(
    mission: Mission, before: Floats, after: Floats, frames: Sequence[str]
) -> list[Doubt]:
    """Odometry that is back at zero from further than its robot can drive unseen."""
    near, names = NEAR + mission.settings.pose_error, []
    for robot, old, new, frame in zip(
        mission.robots, before.tolist(), after.tolist(), _padded(frames, mission), strict=True
    ):
        link = robot.ros
        if _gap(new, link.origin) > near or _turn(new, link.origin) > SAME_HEADING:
            continue
        leapt = _gap(old, new) > robot.max_speed * link.pose_timeout + 2 * near
        if leapt and (_is_odometry(robot, frame) or any(link.origin)):
            names.append(robot.name)
    return [Doubt(RESET.format(_listed(names)), holds=True)] if names else []


def frame_doubts(robots: Sequence[Robot], frames: Sequence[str]) -> list[Doubt]:
    """A robot with an origin has said how its frame lies in the world."""
    each = zip(robots, frames, strict=False)
    names = {frame: robot.name for robot, frame in each if frame and not any(robot.ros.origin)}
    listed = ", ".join(f"{name} in {quote(frame)}" for frame, name in names.items())
    return [Doubt(MIXED.format(listed), holds=False)] if len(names) > 1 else []


def _misplaced(
    mission: Mission, poses: Floats, frames: Sequence[str]
) -> Iterator[tuple[str, bool, str]]:
    error = mission.settings.pose_error
    for robot, pose, frame in zip(
        mission.robots, poses.tolist(), _padded(frames, mission), strict=True
    ):
        origin = robot.ros.origin
        unplaced_odometry = _is_odometry(robot, frame) and not any(origin)
        if _fits_zero_better_than_start(robot, pose, error):
            yield AT_ZERO, unplaced_odometry, robot.name
        elif _gap(pose, robot.start) > NEAR + error or _is_turned_at_zero(robot, pose, error):
            if unplaced_odometry and frame.strip("/") not in WORLD_FRAMES:
                yield AWAY, False, robot.name
            elif (
                _gap(local_pose(pose, origin), robot.start)
                <= NEAR + error
                < _gap(pose, robot.start)
            ):
                yield TWICE, False, robot.name


def _fits_zero_better_than_start(robot: Robot, pose: Sequence[float], error: float) -> bool:
    zero, start = robot.ros.origin, robot.start
    if _gap(pose, zero) > max(NEAR, NEAR_SHARE * _gap(start, zero)) + error:
        return False
    shifted = _gap(pose, start) > _gap(pose, zero) + SAME_PLACE
    turned = _turn(pose, start) > _turn(pose, zero) + SAME_HEADING
    return (shifted and _gap(pose, start) > error) or turned


def _is_turned_at_zero(robot: Robot, pose: Sequence[float], error: float) -> bool:
    """There only the yaw tells a turned frame from the mission's."""
    return _gap(pose, robot.ros.origin) <= NEAR + error and _turn(pose, robot.start) > OTHER_HEADING


def _stacked(mission: Mission, poses: Floats) -> Iterator[tuple[str, bool, str]]:
    near = NEAR + mission.settings.pose_error
    for (one, here), (other, there) in combinations(
        zip(mission.robots, poses.tolist(), strict=True), 2
    ):
        touching = max(one.radius + other.radius, SAME_PLACE)
        if _gap(here, there) < touching <= _gap(one.start, other.start):
            both_at_zero = max(_gap(here, one.ros.origin), _gap(there, other.ros.origin)) <= near
            yield STACKED, both_at_zero, f"{one.name} and {other.name}"


def _is_odometry(robot: Robot, frame: str) -> bool:
    return robot.ros.pose_type == "Odometry" or "odom" in frame.lower()


def _gap(one: Sequence[float], other: Sequence[float]) -> float:
    return math.hypot(one[0] - other[0], one[1] - other[1])


def _turn(one: Sequence[float], other: Sequence[float]) -> float:
    return abs(math.remainder(one[2] - other[2], math.tau))


def _padded(frames: Sequence[str], mission: Mission) -> Sequence[str]:
    return frames or [""] * len(mission.robots)


def _listed(names: Sequence[str]) -> str:
    more = f" ({len(names) - MOST_NAMED} more)" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + more
