"""Which Gazebo topic is which ROS topic."""

from __future__ import annotations

import math

from ltl_cbf_controller.mission.model import Mission, Robot, RosLink
from ltl_cbf_controller.ros.gazebo.robots import has_wheels

# By pose type: the topic under the model, and its type in ROS and in Gazebo.
POSES = {
    "PoseStamped": ("pose", "geometry_msgs/msg/PoseStamped", "gz.msgs.Pose"),
    "Odometry": ("odometry", "nav_msgs/msg/Odometry", "gz.msgs.Odometry"),
}


def model_name(robot: Robot) -> str:
    """The prefix keeps it apart from the scenery, and from `world`, which SDF reserves."""
    return f"robot_{robot.name}"


def scan_topic(robot: Robot) -> str:
    return f"/model/{model_name(robot)}/scan"


def needs_ramp(robot: Robot) -> bool:
    """Only the plugin for wheels knows acceleration limits; a puck takes any velocity at once."""
    return not has_wheels(robot) and min(robot.max_accel, robot.max_turn_accel) < math.inf


def links(mission: Mission) -> list[RosLink]:
    """How Gazebo shows each robot: as the mission says if it can, or else to the relay."""
    return [
        robot.ros
        if robot.ros.pose_type in POSES and not any(robot.ros.origin) and not needs_ramp(robot)
        else RosLink(f"gazebo/{robot.name}/pose", f"gazebo/{robot.name}/cmd_vel")
        for robot in mission.robots
    ]


def settings(mission: Mission, lidars: bool = False) -> list[dict[str, str]]:
    """The content of ros_gz_bridge's `config_file`. `lidars`: Gazebo renders the scans."""
    entries = [_entry("GZ_TO_ROS", "/clock", "rosgraph_msgs/msg/Clock", "/clock", "gz.msgs.Clock")]
    for robot, link in zip(mission.robots, links(mission), strict=True):
        model = f"/model/{model_name(robot)}"
        topic, ros_type, gz_type = POSES[link.pose_type]
        twist = f"geometry_msgs/msg/{link.cmd_type}"
        entries += [
            _entry("GZ_TO_ROS", link.pose_topic, ros_type, f"{model}/{topic}", gz_type),
            _entry("ROS_TO_GZ", link.cmd_topic, twist, f"{model}/cmd_vel", "gz.msgs.Twist"),
        ]
        if lidars and robot.lidar:
            ros_side = robot.ros.scan_topic, "sensor_msgs/msg/LaserScan"
            entries.append(_entry("GZ_TO_ROS", *ros_side, scan_topic(robot), "gz.msgs.LaserScan"))
    return entries


def _entry(
    direction: str, ros_topic: str, ros_type: str, gz_topic: str, gz_type: str
) -> dict[str, str]:
    return {
        "ros_topic_name": ros_topic,
        "ros_type_name": ros_type,
        "gz_topic_name": gz_topic,
        "gz_type_name": gz_type,
        "direction": direction,
    }
