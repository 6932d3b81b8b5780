"""The live nodes, with the LaserScans of a lidar that behaves as the cheap ones do."""

import json
import math

import numpy as np

from ltl_cbf_controller import replay, verify
from ltl_cbf_controller.cli.main import main
from ltl_cbf_controller.mission.reading.reader import load_mission

MISSION = """
robots:
  r1: {start: [0, 0], model: unicycle, max_speed: 1, max_turn_rate: 2, max_accel: 2, radius: 0.2,
       lidar: {range: 3, mount: [-0.04, 0, 1.571]}}
regions: {goal: {center: [3, 0], radius: 0.3}}
formula: F goal
controller: {rate: 10, delay: 0.1}
"""
BIN, BIN_RADIUS = 1.5 + 0.05j, 0.25


def with_lidar(lab, frame="laser"):
    """Best effort, with 0 for no echo, some NaN, and rays that differ from scan to scan."""
    from rclpy.qos import qos_profile_sensor_data
    from sensor_msgs.msg import LaserScan

    output = lab.node.create_publisher(LaserScan, "r1/scan", qos_profile_sensor_data)
    rng = np.random.default_rng(0)
    lab.spoil = lambda ranges: ranges

    def scan_too(_, pose):
        (x, y, yaw), count, least = lab.poses[0], int(rng.integers(230, 250)), rng.uniform(0, 0.02)
        rays = np.exp(1j * (yaw + 1.571 + least + math.tau * np.arange(count) / count))
        seen = (BIN - complex(x, y) + 0.04 * np.exp(1j * yaw)) / rays
        hits = (seen.real > 0) & (np.abs(seen.imag) < BIN_RADIUS)
        ranges = np.where(hits, seen.real - np.sqrt(np.abs(BIN_RADIUS**2 - seen.imag**2)), 0)
        ranges = lab.spoil(np.where(np.arange(count) % 50 == 7, np.nan, ranges))
        if ranges is not None:
            message = LaserScan(angle_min=least, angle_increment=math.tau / count, range_max=8.0)
            message.header.stamp, message.header.frame_id = pose.header.stamp, frame
            message.ranges = ranges.tolist()
            output.publish(message)
        return pose

    lab.edit = scan_too
    return lab


def test_it_stops_for_each_fault_of_the_lidar_and_goes_round_what_it_sees(new_lab):
    from visualization_msgs.msg import MarkerArray

    lab = with_lidar(new_lab(MISSION)).start_both()
    markers = lab.record(MarkerArray, "ltl_cbf/markers")
    for fault, spoil in (("stale_scan", lambda _: None), ("invalid_scan", lambda r: r * np.nan)):
        lab.until(lambda: lab.moving)
        lab.spoil = spoil
        status = lab.until_status(fault=fault)
        assert (status["state"], "r1/scan" in status["reason"]) == ("stopped", True)
        lab.until(lambda: not lab.moving)
        lab.spoil = lambda ranges: ranges
    lab.until_status(state="met")
    track = np.array(lab.trail)[:, 0, :2] @ [1, 1j]
    assert np.abs(track - BIN).min() > BIN_RADIUS + 0.2
    sensed = [p for m in markers[-1].markers if m.ns == "sensed walls" for p in m.points]
    assert len(sensed) > 5
    assert max(abs(complex(p.x, p.y) - BIN) for p in sensed) < BIN_RADIUS + 0.1


def test_a_mount_is_never_guessed(new_lab):
    lab = with_lidar(new_lab(MISSION.replace(", mount: [-0.04, 0, 1.571]", ""))).start_both()
    lab.until(lambda: "set lidar.mount" in lab.status["reason"])
    assert lab.status["fault"] == "no_scan"
    assert not np.any([step["commands"] for step in lab.steps])


def test_tf_is_read_or_the_node_says_what_to_install(new_lab):
    from ltl_cbf_controller.ros.robots.messages import tf_class

    lab = new_lab(MISSION, sim_time=False)
    lab.path.write_text(MISSION.replace("radius: 0.2,", "radius: 0.2, ros: {pose_type: TF},"))
    if tf_class() is None:
        assert lab.start("controller_node").wait(60) == 2
        assert "apt install ros-$ROS_DISTRO-tf2-msgs" in lab.log
    else:
        lab.start_both().start("simulator_node")
        assert lab.until_status(lab.spin, state="met")["laps"] == 0


def test_a_live_run_among_people_replays_exactly(tmp_path, ros_env, monkeypatch):
    people = {"people": [{"path": [[1.5, 1], [1.5, -1]], "speed": 0.5}]}
    path, bag = tmp_path / "mission.yaml", tmp_path / "bag"
    text = MISSION.replace("delay: 0.1", "obstacle_speed: 0.5")
    path.write_text(text + f"simulation: {json.dumps(people)}")
    for name, value in ros_env.items():
        monkeypatch.setenv(name, value)
    assert main(["run", str(path), "--sim", "--duration", "3", "--bag", str(bag)]) == 1
    result = replay(load_mission(path), bag)
    assert (result.steps, result.largest) == (31, 0)
    assert verify(load_mission(path), bag).verdict.outcome == "unfinished"
