"""ROS messages without ROS, for bags and nodes. Their CDR is the same from Humble to Kilted.

The nodes send and take a fleet's messages as bytes, as rclpy needs five times as long for each.
"""

from __future__ import annotations

import importlib.metadata
import importlib.util
import math
import os
import struct
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from ltl_cbf_controller.mission.model import Robot, RosLink
from ltl_cbf_controller.wire import cdr
from ltl_cbf_controller.wire.poses import Pose, local_pose, quaternion
from ltl_cbf_controller.wire.scan import Scan, scan_fields, scan_frame
from ltl_cbf_controller.wire.transforms import SECOND

STRING = "std_msgs/msg/String"
BOOL = "std_msgs/msg/Bool"
FLOAT = "std_msgs/msg/Float64"
TWIST = "geometry_msgs/msg/Twist"
TWIST_STAMPED = "geometry_msgs/msg/TwistStamped"
POSE_STAMPED = "geometry_msgs/msg/PoseStamped"
POSE_WITH_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"
ODOMETRY = "nav_msgs/msg/Odometry"
TURTLE = "turtlesim/msg/Pose"
KILTED_TURTLE = "turtlesim_msgs/msg/Pose"
TF = "tf2_msgs/msg/TFMessage"
SCAN = "sensor_msgs/msg/LaserScan"

COMMAND_TYPES = (TWIST, TWIST_STAMPED)
POSE_TYPES = (POSE_STAMPED, POSE_WITH_COVARIANCE, ODOMETRY, TURTLE, KILTED_TURTLE)

TURTLE_FIELDS = ("x", "y", "theta", "linear_velocity", "angular_velocity")
WORLD_FRAME = "map"

Velocity = tuple[float, float, float]  # linear.x, linear.y, angular.z
AT_REST: Velocity = (0.0, 0.0, 0.0)


@cache
def typestore() -> Typestore:
    """Knows every type that we read, so a bag need not carry definitions."""
    store = get_typestore(Stores.ROS2_HUMBLE)
    definition = "".join(f"float32 {field}\n" for field in TURTLE_FIELDS)
    for name in (TURTLE, KILTED_TURTLE):
        store.register(get_types_from_msg(definition, name))
    return store


def full_type(name: str) -> str:
    """The type that a mission's `pose_type` or `cmd_type` stands for."""
    if name == "turtlesim":
        return TURTLE if _is_before_kilted() else KILTED_TURTLE
    if name == "TF":
        return TF
    return next(kind for kind in POSE_TYPES + COMMAND_TYPES if kind.endswith(f"/{name}"))


def _is_before_kilted() -> bool:
    """By the sourced ROS, or else the wheels. With no ROS at all, the older name is used."""
    if distribution := os.environ.get("ROS_DISTRO"):
        return distribution < "kilted"
    has_kilted_wheels = any(importlib.metadata.distributions(name="ros-rclpy"))
    return not (has_kilted_wheels or importlib.util.find_spec("turtlesim_msgs"))


def build(kind: str, *fields: Any, **named: Any) -> Any:
    return typestore().types[kind](*fields, **named)


def encode(message: Any) -> bytes:
    return bytes(typestore().serialize_cdr(message, message.__msgtype__))


def decode(data: bytes, kind: str) -> Any:
    """None unless the bytes are such a message in CDR or XCDR2, of either byte order."""
    if data[:2] in (b"\0\0", b"\0\1"):  # older versions of rosbags take any other for these
        with suppress(Exception):  # and let through whatever their parser raises
            return typestore().deserialize_cdr(data, kind)
    try:
        return cdr.read(data, kind, typestore())
    except (ValueError, struct.error):
        return None


def command_message(kind: str, stamp: int, frame: str, velocity: Velocity) -> Any:
    twist = _twist(velocity)
    return twist if kind == TWIST else build(kind, _header(stamp, frame), twist)


def report(
    link: RosLink,
    kind: str,
    stamp: int,
    pose: Pose,
    frame: str,
    body: str = "",
    velocity: Velocity = AT_REST,
) -> Any:
    """The message in which a robot would report a world pose."""
    pose = local_pose(pose, link.origin)
    if kind == TF:
        return transform_message(stamp, link, pose)
    return pose_message(kind, stamp, body, pose, velocity, frame)


def pose_message(
    kind: str, stamp: int, body: str, pose: Pose, velocity: Velocity, frame: str = WORLD_FRAME
) -> Any:
    x, y, yaw = pose
    if kind in (TURTLE, KILTED_TURTLE):
        return build(kind, x, y, yaw, math.hypot(*velocity[:2]), velocity[2])
    header = _header(stamp, frame)
    place = _geometry(
        "Pose", _geometry("Point", x, y, 0.0), _geometry("Quaternion", **quaternion(yaw))
    )
    if kind == POSE_STAMPED:
        return build(kind, header, place)
    unknown = np.zeros(36)
    place = _geometry("PoseWithCovariance", place, unknown)
    if kind == POSE_WITH_COVARIANCE:
        return build(kind, header, place)
    motion = _geometry("TwistWithCovariance", _twist(velocity), unknown)
    return build(kind, header, body, place, motion)


def transform_message(stamp: int, link: RosLink, pose: Pose) -> Any:
    shift, turn = (
        _geometry("Vector3", *pose[:2], 0.0),
        _geometry("Quaternion", **quaternion(pose[2])),
    )
    header, transform = _header(stamp, link.map_frame), _geometry("Transform", shift, turn)
    return build(TF, [_geometry("TransformStamped", header, link.base_frame, transform)])


def scan_message(stamp: int, robot: Robot, scan: Scan) -> Any:
    header, unknown = _header(stamp, scan_frame(robot)), np.zeros(0, np.float32)
    return build(SCAN, header, ranges=scan.ranges, intensities=unknown, **scan_fields(robot, scan))


def _geometry(name: str, *fields: Any, **named: Any) -> Any:
    return build(f"geometry_msgs/msg/{name}", *fields, **named)


def _twist(velocity: Velocity) -> Any:
    forward, left, turn = velocity
    linear, angular = _geometry("Vector3", forward, left, 0.0), _geometry("Vector3", 0.0, 0.0, turn)
    return build(TWIST, linear, angular)


def _header(stamp: int, frame: str) -> Any:
    time = build("builtin_interfaces/msg/Time", *divmod(stamp, SECOND))
    return build("std_msgs/msg/Header", time, frame)
