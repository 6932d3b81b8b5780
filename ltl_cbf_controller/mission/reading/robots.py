"""Reads the `robots:` section."""

from __future__ import annotations

import math
import re
from collections import Counter
from dataclasses import fields, replace

from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.document.fields import FULL_TURN, Field
from ltl_cbf_controller.mission.document.problems import quote
from ltl_cbf_controller.mission.languages.names import ROS_NAME, declarations
from ltl_cbf_controller.mission.model import FULL_VIEW, VIEW_AHEAD, Lidar, Robot, RosLink

ROBOT_KEYS = tuple(field.name for field in fields(Robot) if field.name != "name")
ROS_KEYS = tuple(field.name for field in fields(RosLink))
MODELS = ("single_integrator", "unicycle")
POSE_TYPES = ("PoseStamped", "PoseWithCovarianceStamped", "Odometry", "turtlesim", "TF")
LIDAR_KEYS = tuple(field.name for field in fields(Lidar))
NO_ECHO = ("inf", "nan")
CMD_TYPES = ("Twist", "TwistStamped")
_TOPIC = re.compile(f"/?_?{ROS_NAME}(?:/_?{ROS_NAME})*")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")  # and what else XML lacks
_LONGEST_TOPIC = 200  # ROS allows 247 characters, the namespace included


def read_robots(section: Field) -> tuple[Robot, ...]:
    entries = declarations(section, limits.ROBOTS)
    if section and not entries:
        section.fail_if_first("a mission needs at least one robot")
    topics: dict[str, str] = {}
    robots = [_robot(name, entry, topics) for name, entry in entries.items()]
    return _with_base_frames(robots, section)


def _robot(name: str, entry: Field, topics: dict[str, str]) -> Robot:
    keys = entry.section(ROBOT_KEYS, required=("start", "max_speed"))
    model = keys["model"].choice(MODELS, Robot.model)
    if model == "unicycle" and not keys["max_turn_rate"]:
        entry.fail("a unicycle needs max_turn_rate")
    for key in ("max_turn_rate", "max_turn_accel"):
        if model == "single_integrator" and keys[key]:
            keys[key].fail("only a unicycle turns; add `model: unicycle` or remove this")
    radius = keys["radius"].number(Robot.radius, least=0)
    lidar = _lidar(keys["lidar"], radius, model) if keys["lidar"] else None
    return Robot(
        name=name,
        start=keys["start"].pose(),
        max_speed=keys["max_speed"].positive(),
        ros=_ros_link(name, keys["ros"], topics, lidar),
        model=model,
        max_turn_rate=keys["max_turn_rate"].positive(Robot.max_turn_rate),
        radius=radius,
        max_accel=keys["max_accel"].positive(Robot.max_accel),
        max_turn_accel=keys["max_turn_accel"].positive(Robot.max_turn_accel),
        lidar=lidar,
    )


def _lidar(section: Field, radius: float, model: str) -> Lidar:
    keys = section.section(LIDAR_KEYS, required=("range",))
    reach, fov = keys["range"].positive(), keys["fov"].positive(Lidar.fov)
    mount = keys["mount"].pose() if keys["mount"] else None
    x, y, yaw = mount or (0, 0, 0)
    range_min = keys["range_min"].number(Lidar.range_min, least=0)
    ahead = fov / 2 - abs(math.remainder(yaw, math.tau))
    if fov > FULL_TURN:
        keys["fov"].fail(f"{fov:g} is more than a full turn; angles are in radians")
    elif reach < 2 * (radius + math.hypot(x, y)):
        keys["range"].fail(f"{reach:g} m hardly reaches beyond the robot's own body")
    elif 2 * range_min > reach:
        keys["range_min"].fail(f"{range_min:g} m leaves too little of a range of {reach:g} m")
    elif fov < FULL_VIEW and ahead < VIEW_AHEAD:
        section.fail(
            f"it must see {VIEW_AHEAD:g} rad to each side of straight ahead, or the robot "
            "could never drive; check fov and the yaw of mount"
        )
    elif fov < FULL_VIEW and model == "single_integrator":
        keys["fov"].warn("a single integrator never turns, so it can drive only where this looks")
    return Lidar(
        range=reach,
        fov=min(fov, math.tau),
        mount=mount,
        error=keys["error"].number(Lidar.error, least=0),
        no_echo=keys["no_echo"].choice(NO_ECHO, Lidar.no_echo),
        may_see_nothing=keys["may_see_nothing"].flag(),
        range_min=range_min,
        too_near=keys["too_near"].choice(NO_ECHO, Lidar.too_near),
    )


def _ros_link(robot: str, section: Field, topics: dict[str, str], lidar: Lidar | None) -> RosLink:
    keys = section.section(ROS_KEYS)
    pose_type = _without_package(keys["pose_type"]).choice(POSE_TYPES, RosLink.pose_type)
    by_tf = pose_type == "TF"
    reads_tf = by_tf or (lidar is not None and lidar.mount is None)
    unused = {
        "pose_topic": by_tf and "poses from TF come on tf_topic",
        "map_frame": not by_tf and "pose_type is not TF",
        **dict.fromkeys(("tf_topic", "base_frame"), not reads_tf and "nothing is read from TF"),
        **dict.fromkeys(("scan_topic", "scan_timeout"), not lidar and "this robot has no lidar"),
    }
    for key, why in unused.items():
        if why and keys[key]:
            keys[key].warn(f"has no effect, because {why}")
    return RosLink(
        pose_topic=read_topic(keys["pose_topic"], f"{robot}/pose", topics),
        cmd_topic=read_topic(keys["cmd_topic"], f"{robot}/cmd_vel", topics),
        pose_type=pose_type,
        cmd_type=_without_package(keys["cmd_type"]).choice(CMD_TYPES, RosLink.cmd_type),
        origin=keys["origin"].pose() if keys["origin"] else RosLink.origin,
        pose_timeout=keys["pose_timeout"].positive(RosLink.pose_timeout),
        scan_topic=read_topic(keys["scan_topic"], f"{robot}/scan", topics) if lidar else "",
        scan_timeout=keys["scan_timeout"].positive(RosLink.scan_timeout),
        tf_topic=read_topic(keys["tf_topic"], "/tf", {}) if reads_tf else "",
        base_frame=_frame(keys["base_frame"]) if reads_tf else "",
        map_frame=_frame(keys["map_frame"]) or "map" if by_tf else "",
    )


def _frame(field: Field) -> str:
    frame = field.text()
    if _CONTROL.search(frame):
        field.fail(f"{quote(frame)} is no frame: it has a control character")
    return frame.lstrip("/")


def _with_base_frames(robots: list[Robot], section: Field) -> tuple[Robot, ...]:
    """Robots that share a tree need frames of their own."""
    sharing = Counter(robot.ros.tf_topic.lstrip("/") for robot in robots)
    owners: dict[tuple[str, str], str] = {}
    for i, robot in enumerate(robots):
        if tree := robot.ros.tf_topic.lstrip("/"):
            frame = robot.ros.base_frame or f"{robot.name}/" * (sharing[tree] > 1) + "base_link"
            robots[i] = replace(robot, ros=replace(robot.ros, base_frame=frame))
            if (owner := owners.setdefault((tree, frame), robot.name)) != robot.name:
                section.fail(
                    f"{owner} and {robot.name} are both {frame} on {robot.ros.tf_topic}; give "
                    "each its own ros.base_frame or ros.tf_topic"
                )
    return tuple(robots)


def read_topic(field: Field, default: str, taken: dict[str, str], kind: str = "topic") -> str:
    topic = field.text()
    if topic and not (len(topic) <= _LONGEST_TOPIC and _TOPIC.fullmatch(topic)):
        field.fail(
            f"{quote(topic)} is no ROS {kind}: each part between slashes begins with a letter "
            f"and has only A-Z, a-z, digits and single underscores, {_LONGEST_TOPIC} characters "
            "in all"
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
    text = re.sub(r"(?i)^(tf2_msgs/(msg/)?)?TFMessage$", "TF", text)
    text = re.sub(r"(?i)^(geometry|nav)_msgs/(msg/)?", "", text)
    return replace(field, node=replace(field.node, text=text))
