"""Reads the `robots:` section."""

from __future__ import annotations

import re
from dataclasses import fields, replace

from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.document.fields import Field
from ltl_cbf_controller.mission.document.problems import quote
from ltl_cbf_controller.mission.languages.names import ROS_NAME, declarations
from ltl_cbf_controller.mission.model import Robot, RosLink

ROBOT_KEYS = tuple(field.name for field in fields(Robot) if field.name != "name")
ROS_KEYS = tuple(field.name for field in fields(RosLink))
MODELS = ("single_integrator", "unicycle")
POSE_TYPES = ("PoseStamped", "PoseWithCovarianceStamped", "Odometry", "turtlesim")
CMD_TYPES = ("Twist", "TwistStamped")
_TOPIC = re.compile(f"/?_?{ROS_NAME}(?:/_?{ROS_NAME})*")
_LONGEST_TOPIC = 200  # ROS allows 247 characters, the namespace included


def read_robots(section: Field) -> tuple[Robot, ...]:
    entries = declarations(section, limits.ROBOTS)
    if section and not entries:
        section.fail_if_first("a mission needs at least one robot")
    topics: dict[str, str] = {}
    return tuple(_robot(name, entry, topics) for name, entry in entries.items())


def _robot(name: str, entry: Field, topics: dict[str, str]) -> Robot:
    keys = entry.section(ROBOT_KEYS, required=("start", "max_speed"))
    model = keys["model"].choice(MODELS, Robot.model)
    if model == "unicycle" and not keys["max_turn_rate"]:
        entry.fail("a unicycle needs max_turn_rate")
    for key in ("max_turn_rate", "max_turn_accel"):
        if model == "single_integrator" and keys[key]:
            keys[key].fail("only a unicycle turns; add `model: unicycle` or remove this")
    return Robot(
        name=name,
        start=keys["start"].pose(),
        max_speed=keys["max_speed"].positive(),
        ros=_ros_link(name, keys["ros"], topics),
        model=model,
        max_turn_rate=keys["max_turn_rate"].positive(Robot.max_turn_rate),
        radius=keys["radius"].number(Robot.radius, least=0),
        max_accel=keys["max_accel"].positive(Robot.max_accel),
        max_turn_accel=keys["max_turn_accel"].positive(Robot.max_turn_accel),
    )


def _ros_link(robot: str, section: Field, topics: dict[str, str]) -> RosLink:
    keys = section.section(ROS_KEYS)
    return RosLink(
        pose_topic=_topic(keys["pose_topic"], f"{robot}/pose", topics),
        cmd_topic=_topic(keys["cmd_topic"], f"{robot}/cmd_vel", topics),
        pose_type=_without_package(keys["pose_type"]).choice(POSE_TYPES, RosLink.pose_type),
        cmd_type=_without_package(keys["cmd_type"]).choice(CMD_TYPES, RosLink.cmd_type),
        origin=keys["origin"].pose() if keys["origin"] else RosLink.origin,
        pose_timeout=keys["pose_timeout"].positive(RosLink.pose_timeout),
    )


def _topic(field: Field, default: str, taken: dict[str, str]) -> str:
    topic = field.text()
    if topic and not (len(topic) <= _LONGEST_TOPIC and _TOPIC.fullmatch(topic)):
        field.fail(
            f"{quote(topic)} is no ROS topic: each part between slashes begins with a letter and "
            f"has only A-Z, a-z, digits and single underscores, {_LONGEST_TOPIC} characters in all"
        )
    topic = topic or default
    in_root_namespace = topic.lstrip("/")
    if in_root_namespace in taken:
        field.fail(f"{quote(topic)} is already {taken[in_root_namespace]}; no topic may be shared")
    taken.setdefault(in_root_namespace, field.key)
    return topic


def _without_package(field: Field) -> Field:
    """Lets users paste a type as `ros2 topic info` prints it."""
    if field.node is None:
        return field
    text = re.sub(r"(?i)^turtlesim(_msgs)?/(msg/)?Pose$", "turtlesim", field.node.text)
    text = re.sub(r"(?i)^(geometry|nav)_msgs/(msg/)?", "", text)
    return replace(field, node=replace(field.node, text=text))
