"""Topic names and message contents that bags and nodes share. Nothing here needs ROS.

Messages are read by attribute, so those of rclpy and of rosbags both serve.
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.mission.model import Robot
from ltl_cbf_controller.records.sample import Sample
from ltl_cbf_controller.status import Status

PHASE = "ltl_cbf/phase"
STATUS = "ltl_cbf/status"
STEP = "ltl_cbf/step"
BARRIER = "ltl_cbf/barrier"

Pose = tuple[float, float, float]  # x, y, yaw
NO_POSE: Pose = (math.nan, math.nan, math.nan)
SHORTEST_QUATERNION = 1e-6


def barrier_topics(names: Iterable[str]) -> dict[str, str]:
    """A valid topic for each barrier name, no two alike: `r1.A` gives `ltl_cbf/barrier/r1_A`."""
    topics: dict[str, str] = {}
    taken = set()
    for name in names:
        stem = "_".join(re.findall("[A-Za-z0-9]+", name))
        if not stem[:1].isalpha():
            stem = f"h{stem}"
        token, copies = stem, 1
        while token in taken:
            copies += 1
            token = f"{stem}_{copies}"
        taken.add(token)
        topics[name] = f"{BARRIER}/{token}"
    return topics


def read_pose(message: Any, origin: Pose) -> Pose:
    """The world pose in any supported message, or NO_POSE if it has NaN or a zero quaternion."""
    if hasattr(message, "theta"):  # turtlesim
        x, y, yaw = message.x, message.y, message.theta
    else:
        pose = getattr(message.pose, "pose", message.pose)
        x, y, yaw = pose.position.x, pose.position.y, _yaw(pose.orientation)
    if not all(map(math.isfinite, (x, y, yaw))):
        return NO_POSE
    x, y = _rotate(x, y, origin[2])
    return x + origin[0], y + origin[1], math.remainder(yaw + origin[2], math.tau)


def local_pose(pose: Sequence[float] | Floats, origin: Pose) -> Pose:
    """A world pose as the robot itself reports it: the inverse of what `read_pose` applies."""
    x, y = _rotate(pose[0] - origin[0], pose[1] - origin[1], -origin[2])
    return x, y, math.remainder(pose[2] - origin[2], math.tau)


def quaternion(yaw: float) -> dict[str, float]:
    """The fields of a Quaternion message."""
    return {"x": 0.0, "y": 0.0, "z": math.sin(yaw / 2), "w": math.cos(yaw / 2)}


def body_twist(
    robot: Robot, command: Sequence[float] | Floats, yaw: float
) -> tuple[float, float, float]:
    """`linear.x`, `linear.y` and `angular.z` for a command. Zero stays zero whatever the yaw."""
    first, second = float(command[0]), float(command[1])
    if robot.model == "unicycle":
        return first, 0.0, second
    if first == second == 0:
        return 0.0, 0.0, 0.0
    return *_rotate(first, second, -yaw), 0.0


def read_command(robot: Robot, message: Any, yaw: float) -> tuple[float, float]:
    """The command in a Twist or TwistStamped: the inverse of `body_twist`."""
    twist = getattr(message, "twist", message)
    if robot.model == "unicycle":
        return twist.linear.x, twist.angular.z
    return _rotate(twist.linear.x, twist.linear.y, yaw)


def status_json(status: Status) -> str:
    """The text on `ltl_cbf/status`."""
    return json.dumps(asdict(status))


@dataclass(frozen=True, eq=False)
class Step:
    """The text on `ltl_cbf/step`: one tick of the controller, to the last bit."""

    t: float
    poses: Floats
    commands: Floats
    serial: int | None  # of the phase; None if the controller was not stepped

    @classmethod
    def of(cls, sample: Sample) -> Step:
        serial = None if sample.phase is None else sample.phase.serial
        return cls(sample.t, sample.poses, sample.commands, serial)

    def to_json(self, **extra: object) -> str:
        """JSON has no NaN, so an unknown coordinate is null. `from_json` ignores the extras."""
        poses = [[x if math.isfinite(x) else None for x in pose] for pose in self.poses.tolist()]
        commands = self.commands.tolist()
        fields = {"t": self.t, "poses": poses, "commands": commands, "phase": self.serial}
        return json.dumps(fields | extra, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> Step:
        try:
            fields = json.loads(text)
            poses = np.array(fields["poses"], dtype=float).reshape(-1, 3)
            commands = np.array(fields["commands"], dtype=float).reshape(len(poses), 2)
            serial = None if fields["phase"] is None else int(fields["phase"])
            return cls(float(fields["t"]), poses, commands, serial)
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
            raise RecordError(f"malformed message on {STEP}: {error}") from error


def _yaw(q: Any) -> float:
    if not math.hypot(q.x, q.y, q.z, q.w) > SHORTEST_QUATERNION:
        return math.nan
    return math.atan2(2 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z)


def _rotate(x: float, y: float, angle: float) -> tuple[float, float]:
    cos, sin = math.cos(angle), math.sin(angle)
    return cos * x - sin * y, sin * x + cos * y
