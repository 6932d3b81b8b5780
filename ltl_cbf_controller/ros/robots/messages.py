"""The message types of a robot's topics."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from types import ModuleType
from typing import Any

from builtin_interfaces.msg import Time
from geometry_msgs import msg as geometry
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission.model import Robot, RosLink
from ltl_cbf_controller.ros.base.clock import SECOND
from ltl_cbf_controller.wire.poses import local_pose, quaternion
from ltl_cbf_controller.wire.scan import Scan, scan_fields, scan_frame
from ltl_cbf_controller.wire.transforms import nanoseconds

NO_TF = (
    "the ROS package tf2_msgs: apt install ros-$ROS_DISTRO-tf2-msgs, and source your ROS "
    "installation"
)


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


def tf_class() -> Any:
    """None if it is not installed, as with the ROS of PyPI."""
    try:
        return importlib.import_module("tf2_msgs.msg").TFMessage
    except ImportError:
        return None


def pose_class(link: RosLink) -> Any:
    if link.pose_type == "TF":
        if tf_class() is None:
            raise MissionError(f"pose_type TF needs {NO_TF}")
        return tf_class()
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
    return nanoseconds(header.stamp), header.frame_id


def pose_message(link: RosLink, pose: Sequence[float] | Floats, stamp: Time, frame: str) -> Any:
    """The message in which a robot would report a world pose."""
    message = pose_class(link)()
    x, y, yaw = map(float, local_pose(pose, link.origin))
    if link.pose_type == "turtlesim":
        message.x, message.y, message.theta = x, y, yaw
        return message
    if link.pose_type == "TF":
        message.transforms = [one := geometry.TransformStamped(child_frame_id=link.base_frame)]
        one.header.stamp, one.header.frame_id = stamp, link.map_frame
        one.transform.translation.x, one.transform.translation.y = x, y
        one.transform.rotation = geometry.Quaternion(**quaternion(yaw))
        return message
    message.header.stamp, message.header.frame_id = stamp, frame
    inner = getattr(message.pose, "pose", message.pose)
    inner.position.x, inner.position.y = x, y
    inner.orientation = geometry.Quaternion(**quaternion(yaw))
    return message


def scan_message(robot: Robot, scan: Scan, stamp: Time) -> LaserScan:
    message = LaserScan(**scan_fields(robot, scan))
    message.header.stamp, message.header.frame_id = stamp, scan_frame(robot)
    message.ranges.frombytes(scan.ranges.tobytes())
    return message
