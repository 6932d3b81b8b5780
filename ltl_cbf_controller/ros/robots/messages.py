"""The message types of a robot's topics."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from types import ModuleType
from typing import Any

from geometry_msgs import msg as geometry
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message

from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission.model import RosLink
from ltl_cbf_controller.wire.messages import decode, full_type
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


def stamp_and_frame(message: Any) -> tuple[int, str]:
    """Nanoseconds and frame of the header; 0 and "" if there is none."""
    header = getattr(message, "header", None)
    if header is None:
        return 0, ""
    return nanoseconds(header.stamp), header.frame_id


def decoder(rclpy_class: Any, name: str) -> Callable[[bytes], Any]:
    """For a `pose_type` or `cmd_type`. Bytes in an unusual encoding are left to the middleware."""
    kind = full_type(name)
    return lambda data: decode(data, kind) or deserialize_message(data, rclpy_class)
