"""The live nodes on TF as Nav2 has it: sent by tf2's broadcasters, and checked by its buffer."""

import cmath
import math

import numpy as np
import pytest

pytest.importorskip("tf2_msgs", reason="needs tf2_msgs, from a ROS installation")
pytest.importorskip("tf2_ros", reason="needs tf2_ros, from a ROS installation")

import rclpy
import tf2_ros
from geometry_msgs.msg import Quaternion, TransformStamped, Vector3
from rclpy.time import Time
from sensor_msgs.msg import LaserScan

from ltl_cbf_controller.ros.launching.views import RVIZ_STATIC_TF
from ltl_cbf_controller.wire.scan import Scan

MISSION = """
robots:
  a: {start: [0, 0], model: unicycle, max_speed: 1, max_turn_rate: 2, radius: 0.2,
      lidar: {range: 3}, ros: {%s}}
  b: {start: [0, 4], model: unicycle, max_speed: 1, max_turn_rate: 2, radius: 0.2, ros: {%s}}
regions: {goal: {center: [4, 0], radius: 0.3}, dock: {center: [4, 4], radius: 0.3}}
formula: F a.goal & F b.dock
controller: {rate: 10, delay: 0.1, pose_error: 0.05}
"""
BIN, BIN_RADIUS = 2.5 + 0.2j, 0.25
AHEAD, TURNED = 0.1, 0.7  # the lidar's mount


def link(parent, child, stamp, place, yaw, upside_down=False):
    one = TransformStamped(child_frame_id=child)
    one.header.frame_id, one.header.stamp = parent, Time(nanoseconds=stamp).to_msg()
    one.transform.translation = Vector3(x=place.real, y=place.imag)
    cos, sin = math.cos(yaw / 2), math.sin(yaw / 2)
    turn = {"x": cos, "y": sin, "w": 0.0} if upside_down else {"z": sin, "w": cos}
    one.transform.rotation = Quaternion(**turn)
    return one


class Tree:
    """One robot's, in its own namespace, with the same frame names as any other's."""

    def __init__(self, lab, name, odom, odom_yaw):
        self.lab, self.odom, self.odom_yaw, self.error, self.silent = lab, odom, odom_yaw, 0j, ""
        remap = ["--ros-args", "-r", "/tf:=tf", "-r", "/tf_static:=tf_static"]
        node = rclpy.create_node(
            "tf", namespace=f"/lab/{name}", cli_args=remap, context=lab.context
        )
        lab.executor.add_node(node)
        self.buffer, self.moving = tf2_ros.Buffer(), tf2_ros.TransformBroadcaster(node)
        self.listener = tf2_ros.TransformListener(self.buffer, node)
        self.scans = node.create_publisher(LaserScan, "scan", 1)
        for one in (
            link("base_footprint", "base_link", 0, 0j, 0),
            link("base_link", "laser", 0, AHEAD + 0j, TURNED, upside_down=True),
        ):
            tf2_ros.StaticTransformBroadcaster(node).sendTransform(one)

    def send(self, x, y, yaw):
        now, place = self.lab.now, complex(x, y)
        local = (place - self.odom) * cmath.rect(1, -self.odom_yaw)
        for one in (
            link("map", "odom", now + 10**9, self.odom + self.error, self.odom_yaw),  # as AMCL
            link("odom", "base_footprint", now, local, yaw - self.odom_yaw),
        ):
            if one.child_frame_id != self.silent:
                self.moving.sendTransform(one)
        rays = np.exp(1j * (yaw + TURNED - np.radians(np.arange(360))))
        seen = (BIN - place - cmath.rect(AHEAD, yaw)) / rays
        hits = (seen.real > 0) & (np.abs(seen.imag) < BIN_RADIUS)
        ranges = np.where(hits, seen.real - np.abs(BIN_RADIUS**2 - seen.imag**2) ** 0.5, np.inf)
        scan = LaserScan(angle_increment=math.radians(1), range_max=8.0, ranges=ranges.tolist())
        scan.header.stamp, scan.header.frame_id = Time(nanoseconds=now).to_msg(), "laser"
        self.scans.publish(scan)

    def pose(self):
        found = self.buffer.lookup_transform("map", "base_link", Time()).transform
        yaw = 2 * math.atan2(found.rotation.z, found.rotation.w)
        return found.translation.x, found.translation.y, math.remainder(yaw, math.tau)


def test_two_trees_with_a_flipped_lidar_links_that_stop_and_a_correction(new_lab):
    lab = new_lab(MISSION % ("", ""))
    lab.path.write_text(MISSION % tuple(f"pose_type: TF, tf_topic: {name}/tf" for name in "ab"))
    trees = Tree(lab, "a", 3 - 1j, 2.0), Tree(lab, "b", -5 + 2j, -0.4)
    lab.edit = lambda index, _: trees[index].send(*lab.poses[index].tolist())
    lab.start_both().until(lambda: lab.steps and lab.steps[-1].get("scans"))
    scan, (x, y, yaw) = Scan.from_fields(lab.steps[-1]["scans"][0], 2), lab.steps[-1]["poses"][0]
    nearest = scan.ranges.argmin()
    echo = complex(*scan.origin) + cmath.rect(scan.ranges[nearest], scan.angles[nearest])
    assert abs(complex(x, y) + echo * cmath.rect(1, yaw) - BIN) == pytest.approx(
        BIN_RADIUS, abs=0.1
    )

    for parent, child in (("map", "odom"), ("odom", "base_footprint")):
        lab.until(lambda: lab.moving)
        trees[1].silent = child
        reason = lab.until_status(fault="stale_pose")["reason"]
        assert "pose of b" in reason
        assert f"from {parent} to {child}" in reason
        lab.until(lambda: not lab.moving)
        trees[1].silent = ""

    lab.until(lambda: lab.poses[0, 0] > 1.5)
    trees[0].error = 0.04j
    lab.until_status(state="met")
    assert lab.call("ltl_cbf/pause").success
    lab.run(1.5)
    assert lab.steps[-1]["poses"][0][1] == pytest.approx(lab.poses[0, 1] + 0.04)
    assert lab.steps[-1]["poses"] == pytest.approx(np.array([tree.pose() for tree in trees]))
    assert np.abs(np.array(lab.trail)[:, 0, :2] @ [1, 1j] - BIN).min() > BIN_RADIUS + 0.2
    assert not lab.status["warnings"]


def test_rviz_alone_is_told_of_the_missions_frame_and_keeps_the_real_static_links(new_lab):
    lab = new_lab(MISSION % ("", ""), sim_time=False)
    kind = tf2_ros.TFMessage
    real, shown = (lab.record(kind, name, latched=True) for name in ("a/tf_static", RVIZ_STATIC_TF))
    Tree(lab, "a", 0j, 0)
    lab.start("launching.frame_node", "-r", "/tf_static:=a/tf_static")
    lab.until(lambda: len(real) >= 2 and shown and len(shown[-1].transforms) == 3, lab.spin)
    parents = {one.child_frame_id: one.header.frame_id for one in shown[-1].transforms}
    assert parents == {"ltl_cbf_origin": "map", "base_link": "base_footprint", "laser": "base_link"}
    assert all(one.header.frame_id != "map" for message in real for one in message.transforms)
