"""The message types of a robot's topics."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from types import ModuleType
from typing import Any

from builtin_interfaces.msg import Time
from geometry_msgs import msg as geometry
from nav_msgs.msg import Odometry

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission.model import RosLink
from ltl_cbf_controller.ros.base.clock import SECOND
from ltl_cbf_controller.wire.poses import local_pose, quaternion


def turtlesim_module(kind: str) -> ModuleType:
    """turtlesim's `msg` or `srv` module, which has its own package from Kilted on."""
    for package in ("turtlesim_msgs", "turtlesim"):
        try:
            return importlib.import_module(f"{package}.{kind}")
        except ImportError:
            continue
    raise MissionError(
        "pose_type turtlesim needs the ROS package turtlesim_msgs or turtlesim: "
        "install it and source your ROS installation"
    )


def pose_class(link: RosLink) -> Any:
    if link.pose_type == "turtlesim":
        return turtlesim_module("msg").Pose
    return Odometry if link.pose_type == "Odometry" else getattr(geometry, link.pose_type)


def command_class(link: RosLink) -> Any:
    return getattr(geometry, link.cmd_type)


def time_message(stamp: int) -> Time:
    return Time(sec=stamp // SECOND, nanosec=stamp % SECOND)


def stamp_and_frame(message: Any) -> tuple[int, str]:
    """Nanoseconds and frame of the header; 0 and "" if there is none."""
    header = getattr(message, "header", None)
    if header is None:
        return 0, ""
    return header.stamp.sec * SECOND + header.stamp.nanosec, header.frame_id


def pose_message(link: RosLink, pose: Sequence[float] | Floats, stamp: Time, frame: str) -> Any:
    """The message in which a robot would report a world pose."""
    message = pose_class(link)()
    x, y, yaw = map(float, local_pose(pose, link.origin))
    if link.pose_type == "turtlesim":
        message.x, message.y, message.theta = x, y, yaw
        return message
    message.header.stamp, message.header.frame_id = stamp, frame
    inner = getattr(message.pose, "pose", message.pose)
    inner.position.x, inner.position.y = x, y
    inner.orientation = geometry.Quaternion(**quaternion(yaw))
    return message
