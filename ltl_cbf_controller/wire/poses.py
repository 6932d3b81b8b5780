"""Poses and commands as ROS messages have them.

Messages are read by attribute, so those of rclpy and of rosbags both serve.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.mission.model import Robot

Pose = tuple[float, float, float]  # x, y, yaw
NO_POSE: Pose = (math.nan, math.nan, math.nan)
SHORTEST_QUATERNION, LONGEST_QUATERNION = 1e-6, 1e150  # the square of a longer one overflows

WORLD_FRAMES = ("map", "world", "earth")  # by their names, none begins where a robot did


def read_pose(message: Any, origin: Pose) -> Pose:
    """The world pose in any supported message. NO_POSE for NaN, infinity or a zero quaternion."""
    if hasattr(message, "theta"):  # turtlesim
        x, y, yaw = message.x, message.y, message.theta
    else:
        pose = getattr(message.pose, "pose", message.pose)
        x, y, yaw = pose.position.x, pose.position.y, _yaw(pose.orientation)
    return world_pose((x, y, yaw), origin) if all(map(math.isfinite, (x, y, yaw))) else NO_POSE


def world_pose(pose: Pose, origin: Pose) -> Pose:
    x, y = _rotate(pose[0], pose[1], origin[2])
    return x + origin[0], y + origin[1], math.remainder(pose[2] + origin[2], math.tau)


def local_pose(pose: Sequence[float] | Floats, origin: Pose) -> Pose:
    """A world pose as the robot itself reports it: the inverse of `world_pose`."""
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


def _yaw(q: Any) -> float:
    if not SHORTEST_QUATERNION < math.hypot(q.x, q.y, q.z, q.w) < LONGEST_QUATERNION:
        return math.nan
    return math.atan2(2 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z)


def _rotate(x: float, y: float, angle: float) -> tuple[float, float]:
    cos, sin = math.cos(angle), math.sin(angle)
    return cos * x - sin * y, sin * x + cos * y
