"""The robots' topics: poses in, commands out."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from rclpy.duration import Duration
from rclpy.qos import QoSProfile, ReliabilityPolicy

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.ros.base.node import MissionNode, latched, poll
from ltl_cbf_controller.ros.robots.messages import (
    command_class,
    decoder,
    pose_class,
    stamp_and_frame,
    tf_class,
)
from ltl_cbf_controller.ros.robots.poses import PoseBuffer
from ltl_cbf_controller.wire.messages import command_message, encode, full_type
from ltl_cbf_controller.wire.poses import body_twist, read_pose
from ltl_cbf_controller.wire.transforms import Transforms

# Best effort connects to every publisher, and only the newest pose matters.
NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
LINKS = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)  # many publish on TF
LAST_ZEROS = 10
LAST_DELIVERY = 1.0  # seconds to wait until the robots have the final zeros


class PoseInputs:
    """Fills a PoseBuffer. In lockstep it calls `on_step` when every pose bears a new stamp."""

    def __init__(self, node: MissionNode, on_step: Callable[[], None] = lambda: None) -> None:
        self.buffer = PoseBuffer(node.mission.robots)
        self._node = node
        self._on_step = on_step
        self._step_stamp = self._read_at = 0
        links = [robot.ros for robot in node.mission.robots]
        self.trees = {link.tf_topic: Transforms() for link in links if link.tf_topic}
        self._subscriptions = [
            node.subscribe(
                pose_class(link),
                link.pose_topic,
                partial(self._take, index, decoder(pose_class(link), link.pose_type)),
                NEWEST,
                polled=not node.lockstep,
                raw=True,
            )
            for index, link in enumerate(links)
            if link.pose_type != "TF"
        ]
        for link in {link.tf_topic: link for link in links if link.pose_type == "TF"}.values():
            take = partial(self._take_links, link.tf_topic)
            self._subscriptions.append(node.subscribe(pose_class(link), link.tf_topic, take, LINKS))
        for link in {
            link.tf_topic: link for link in links if link.tf_topic and tf_class()
        }.values():
            keep = partial(_keep_static, self.trees[link.tf_topic])
            self._subscriptions.append(
                node.subscribe(tf_class(), link.static_topic, keep, latched(LINKS.depth))
            )

    def now(self) -> int:
        return self._step_stamp if self._node.lockstep else self._node.get_clock().now().nanoseconds

    def read(self) -> None:
        """Call this before the buffer is used."""
        self._read_at = self.now()
        poll(self._subscriptions)

    def close(self) -> None:
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)

    def forget_times(self) -> None:
        self.buffer.forget_times()
        for tree in self.trees.values():
            tree.forget_moving()

    def _take_links(self, topic: str, message: Any) -> None:
        self.buffer.offer_links(topic, self.trees[topic], message, self.now())

    def _take(self, index: int, decode: Callable[[bytes], Any], data: bytes) -> None:
        message = decode(data)
        pose = read_pose(message, self._node.mission.robots[index].ros.origin)
        stamp, frame = stamp_and_frame(message)
        if not self._node.lockstep:
            self.buffer.offer(index, pose, stamp, self._read_at, frame)
            return
        self.buffer.offer(index, pose, stamp, stamp, frame)
        if self.buffer.common_stamp() > self._step_stamp:
            self._step_stamp = stamp
            self._on_step()


def _keep_static(tree: Transforms, message: Any) -> None:
    tree.add(message, None)


class CommandOutputs:
    """A robot that is `out` of service is stopped, and then left to a joystick."""

    def __init__(self, node: MissionNode, out: frozenset[int] = frozenset()) -> None:
        self._node, self.out = node, out
        self._zeros = dict.fromkeys(out, LAST_ZEROS)  # that each of them has been sent
        links = [robot.ros for robot in node.mission.robots]
        self._kinds = [full_type(link.cmd_type) for link in links]
        self.publishers = [node.publisher(command_class(link), link.cmd_topic, 1) for link in links]

    def send(self, commands: Floats, yaws: Floats) -> None:
        stamp, robots = self._node.get_clock().now().nanoseconds, self._node.mission.robots
        if self.out or self._zeros:
            self._zeros = {
                r: (self._zeros.get(r, 0) + 1) * (not commands[r].any()) for r in self.out
            }
        each = zip(
            robots, commands.tolist(), yaws.tolist(), self._kinds, self.publishers, strict=True
        )
        for index, (robot, command, yaw, kind, output) in enumerate(each):
            if self._zeros.get(index, 0) > LAST_ZEROS and not self._node.lockstep:
                continue
            twist = body_twist(robot, command, yaw)
            output.publish(encode(command_message(kind, stamp, "", twist)))

    def send_zeros(self) -> None:
        count = len(self.publishers)
        self.send(np.zeros((count, 2)), np.zeros(count))

    def wait_for_delivery(self) -> None:
        end = time.monotonic() + LAST_DELIVERY
        for publisher in self.publishers:
            publisher.wait_for_all_acked(Duration(seconds=max(end - time.monotonic(), 0)))

    def close(self) -> None:
        for publisher in self.publishers:
            self._node.destroy_publisher(publisher)
