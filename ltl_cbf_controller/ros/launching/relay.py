"""Gives a simulator's robots the topics, types and units that the mission expects."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from geometry_msgs.msg import Twist
from rclpy.publisher import Publisher

from ltl_cbf_controller.mission.model import Robot, RosLink
from ltl_cbf_controller.ros.base.node import MissionNode
from ltl_cbf_controller.ros.launching.ramp import Ramp, Velocity
from ltl_cbf_controller.ros.robots.io import NEWEST
from ltl_cbf_controller.ros.robots.messages import command_class, pose_class, stamp_and_frame
from ltl_cbf_controller.wire.messages import encode, full_type, report
from ltl_cbf_controller.wire.poses import read_pose


class Relay:
    """Serves each robot whose link in the simulator is not its link in the mission.

    A simulator's link has its `origin` in the simulator's units, of which a metre has `scale`.
    """

    def __init__(
        self,
        node: MissionNode,
        links: Sequence[RosLink],
        scale: float = 1.0,
        ramped: Callable[[Robot], bool] = lambda _: False,
    ) -> None:
        self._node, self._scale = node, scale
        for robot, inner in zip(node.mission.robots, links, strict=True):
            if inner != robot.ros:
                self._connect(inner, robot.ros, Ramp(robot) if ramped(robot) else None)

    def _connect(self, inner: RosLink, outer: RosLink, ramp: Ramp | None) -> None:
        node, kind = self._node, full_type(outer.pose_type)
        poses = node.publisher(pose_class(outer), outer.pose_source, 1)
        commands = node.publisher(Twist, inner.cmd_topic, 1)

        def on_pose(message: Any) -> None:
            x, y, yaw = read_pose(message, inner.origin)
            pose = x / self._scale, y / self._scale, yaw
            stamp = stamp_and_frame(message)[0] or node.get_clock().now().nanoseconds
            poses.publish(encode(report(outer, kind, stamp, pose, node.frame_id)))
            if ramp:
                self._send(commands, ramp.at(stamp))

        def on_command(message: Any) -> None:
            twist = getattr(message, "twist", message)
            velocity = twist.linear.x, twist.linear.y, twist.angular.z
            if ramp:
                ramp.command = velocity
            else:
                self._send(commands, velocity)

        node.subscribe(pose_class(inner), inner.pose_topic, on_pose, NEWEST)
        node.subscribe(command_class(outer), outer.cmd_topic, on_command, 1)

    def _send(self, output: Publisher, velocity: Velocity) -> None:
        twist = Twist()
        twist.linear.x, twist.linear.y = self._scale * velocity[0], self._scale * velocity[1]
        twist.angular.z = velocity[2]
        output.publish(twist)
