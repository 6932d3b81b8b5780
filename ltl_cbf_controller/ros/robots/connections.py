"""Finds robots that are wired wrongly, and says what to change."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from typing import Any

from rclpy.node import Node

from ltl_cbf_controller.ros.robots.io import CommandOutputs, PoseInputs
from ltl_cbf_controller.ros.robots.origins import frame_doubts
from ltl_cbf_controller.ros.robots.poses import Track

DISCOVERY = 5.0  # seconds before a missing publisher or subscriber is worth a warning


class Connections:
    def __init__(self, node: Node, inputs: PoseInputs, outputs: CommandOutputs) -> None:
        self._node = node
        self._inputs = inputs
        self._outputs = outputs
        self._settled = time.monotonic() + DISCOVERY
        self._by_robot: list[list[str]] = [[] for _ in outputs.publishers]
        self._next = 0
        self.warnings: list[str] = []

    def check(self) -> None:
        """Looks at one robot a call, as asking the graph about a fleet would hold up the timer."""
        tracks = self._inputs.buffer.tracks
        self._by_robot[self._next] = list(self._robot_warnings(self._next, tracks[self._next]))
        self._next = (self._next + 1) % len(tracks)
        warnings = [text for texts in self._by_robot for text in texts]
        mixed = frame_doubts([track.robot for track in tracks], self._inputs.buffer.frames)
        self.warnings = [*warnings, *(doubt.reason for doubt in mixed)]

    def _robot_warnings(self, index: int, track: Track) -> Iterator[str]:
        name, link = track.robot.name, track.robot.ros
        settled = time.monotonic() > self._settled
        topic = self._node.resolve_topic_name(link.pose_source)
        kinds = _kinds(self._node.get_publishers_info_by_topic(topic))
        if kinds and link.pose_type not in kinds:
            yield (
                f"{topic} is published as {kinds[0]}, not {link.pose_type}: "
                f"change ros.pose_type of {name}"
            )
        elif not kinds and settled:
            key = "tf_topic" if link.pose_type == "TF" else "pose_topic"
            yield f"{topic} has no publisher: start {name}, or change its ros.{key}"
        if link.scan_topic and settled:
            topic = self._node.resolve_topic_name(link.scan_topic)
            if "LaserScan" not in _kinds(self._node.get_publishers_info_by_topic(topic)):
                yield f"{topic} has no LaserScan: start that lidar, or change ros.scan_topic"
        topic = self._outputs.publishers[index].topic_name
        kinds = _kinds(self._node.get_subscriptions_info_by_topic(topic))
        if others := [kind for kind in kinds if kind != link.cmd_type]:
            yield (
                f"a subscriber of {topic} takes {others[0]}, not {link.cmd_type}: "
                f"change ros.cmd_type of {name}"
            )
        elif not kinds and settled:
            yield f"{topic} has no subscriber: start {name}, or change its ros.cmd_topic"
        if link.tf_topic and (overflow := self._inputs.trees[link.tf_topic].overflow):
            yield overflow
        if track.on_other_clock:
            yield (
                f"the poses of {name} are stamped by another clock, so their age counts from "
                "arrival: set use_sim_time in a simulation, or synchronise the clocks"
            )


def _kinds(endpoints: Sequence[Any]) -> list[str]:
    """The endpoints' message types, spelt as in a mission file."""
    types = {endpoint.topic_type for endpoint in endpoints}
    names = ("turtlesim" if t.startswith("turtlesim") else t.split("/")[-1] for t in types)
    return sorted("TF" if name == "TFMessage" else name for name in names)
