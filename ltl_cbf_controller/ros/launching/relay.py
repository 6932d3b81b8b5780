"""Gives a simulator's robots the topics, types and units that the mission expects."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

from geometry_msgs.msg import Twist
from rclpy.publisher import Publisher

from ltl_cbf_controller.mission.model import RosLink
from ltl_cbf_controller.ros.base.node import MissionNode
from ltl_cbf_controller.ros.robots.io import NEWEST
from ltl_cbf_controller.ros.robots.messages import command_class, pose_class, pose_message
from ltl_cbf_controller.wire.poses import read_pose


class Relay:
    """Serves each robot whose link in the simulator is not its link in the mission.

    A simulator's link has its `origin` in the simulator's units, of which a metre has `scale`.
    """

    def __init__(self, node: MissionNode, links: Sequence[RosLink], scale: float = 1.0) -> None:
        self._node, self._scale = node, scale
        for robot, inner in zip(node.mission.robots, links, strict=True):
            if inner != robot.ros:
                self._connect(inner, robot.ros)

    def _connect(self, inner: RosLink, outer: RosLink) -> None:
        node = self._node
        poses = node.publisher(pose_class(outer), outer.pose_topic, 1)
        pass_pose = partial(self._pass_pose, inner, outer, poses)
        node.subscribe(pose_class(inner), inner.pose_topic, pass_pose, NEWEST)
        pass_command = partial(self._pass_command, node.publisher(Twist, inner.cmd_topic, 1))
        node.subscribe(command_class(outer), outer.cmd_topic, pass_command, 1)

    def _pass_pose(self, inner: RosLink, outer: RosLink, output: Publisher, message: Any) -> None:
        x, y, yaw = read_pose(message, inner.origin)
        header = getattr(message, "header", None)
        stamp = header.stamp if header else self._node.get_clock().now().to_msg()
        pose = x / self._scale, y / self._scale, yaw
        output.publish(pose_message(outer, pose, stamp, self._node.frame_id))

    def _pass_command(self, output: Publisher, message: Any) -> None:
        twist = getattr(message, "twist", message)
        twist.linear.x *= self._scale
        twist.linear.y *= self._scale
        output.publish(twist)
