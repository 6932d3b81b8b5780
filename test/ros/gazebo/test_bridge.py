import numpy as np
import pytest

from ltl_cbf_controller.mission.reading.reader import parse_mission
from ltl_cbf_controller.ros.gazebo import bridge

MISSION = """
robots:
  puck: {start: [0, 0, 0.6], max_speed: 1, radius: 0.1}
  base:
    model: unicycle
    start: [0, 1, 0]
    max_speed: 1
    max_turn_rate: 3
    radius: 0.1
    ros: {pose_topic: /tb/odom, pose_type: Odometry, cmd_topic: /tb/cmd, cmd_type: TwistStamped}
  c: {start: [0, 2, -1], max_speed: 1, radius: 0.1, ros: %s}
regions:
  dock: {min: [1, -1], max: [2, 3]}
formula: F all.dock
controller: {rate: 20}
"""
SURPRISED = """
robots:
  r1: {start: [0, 0], max_speed: 1, radius: 0.15, lidar: {range: 3}}
regions: {goal: {center: [2, 0], radius: 0.3}}
formula: F goal
controller: {rate: 10}
simulation: {surprises: [{center: [1, 0], radius: 0.2}]}
"""
AS_ON_THE_ROBOT = (
    "{pose_type: PoseWithCovarianceStamped, cmd_type: TwistStamped, origin: [3, 2, 1]}"
)
AS_IN_GAZEBO = "{pose_topic: gazebo/c/pose, cmd_topic: gazebo/c/cmd_vel}"
SETTINGS = bridge.settings(parse_mission(MISSION % AS_ON_THE_ROBOT))


def test_topics_cross_the_bridge_one_way():
    assert [" ".join(entry.values()) for entry in SETTINGS] == [
        "/clock rosgraph_msgs/msg/Clock /clock gz.msgs.Clock GZ_TO_ROS",
        "puck/pose geometry_msgs/msg/PoseStamped /model/robot_puck/pose gz.msgs.Pose GZ_TO_ROS",
        "puck/cmd_vel geometry_msgs/msg/Twist /model/robot_puck/cmd_vel gz.msgs.Twist ROS_TO_GZ",
        "/tb/odom nav_msgs/msg/Odometry /model/robot_base/odometry gz.msgs.Odometry GZ_TO_ROS",
        "/tb/cmd geometry_msgs/msg/TwistStamped /model/robot_base/cmd_vel gz.msgs.Twist ROS_TO_GZ",
        "gazebo/c/pose geometry_msgs/msg/PoseStamped /model/robot_c/pose gz.msgs.Pose GZ_TO_ROS",
        "gazebo/c/cmd_vel geometry_msgs/msg/Twist /model/robot_c/cmd_vel gz.msgs.Twist ROS_TO_GZ",
    ]


def test_the_nodes_finish_on_the_bridges_topics_types_and_clock(new_lab, tmp_path):
    """The lab plays the bridge's ROS side: world poses, body-frame twists held for ever, /clock."""
    lab = new_lab(MISSION % AS_IN_GAZEBO)
    assert bridge.links(lab.mission) == [robot.ros for robot in lab.robots]
    assert bridge.settings(lab.mission) == SETTINGS
    mission = tmp_path / "real.yaml"
    mission.write_text(MISSION % AS_ON_THE_ROBOT)
    for name in ("gazebo.relay_node", "planner_node", "controller_node"):
        lab.start(name, mission=mission)

    lab.until_status(state="met")

    trail = np.array(lab.trail)
    assert (trail[:, :, 0] >= 1).all(axis=1).any()
    assert np.abs(trail[:, :, 1] - trail[0, :, 1]).max() < 1
    assert 0 < lab.commands[1][-1].header.stamp.sec <= lab.now / 1e9


def test_robots_without_a_rendered_lidar_get_scans_cast_from_their_poses(new_lab):
    from sensor_msgs.msg import LaserScan

    lab = new_lab(SURPRISED)
    scans = lab.record(LaserScan, "r1/scan")
    lab.start("launching.lidar_node")
    lab.until(lambda: scans)
    assert min(scans[0].ranges) == pytest.approx(0.8, abs=1e-3)
    assert 100 <= scans[0].header.stamp.sec <= lab.now / 1e9
    lab.now = 10**9
    lab.until(lambda: scans[-1].header.stamp.sec < 100)
