"""Writes a run as a rosbag2, with the topics and types of the live system."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any, Final

import msgspec
from rosbags import interfaces as ros
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer, WriterError

from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.wire import messages, topics
from ltl_cbf_controller.wire.phase import Phase
from ltl_cbf_controller.wire.poses import body_twist
from ltl_cbf_controller.wire.step import Sample, Step
from ltl_cbf_controller.wire.transforms import SECOND
from ltl_cbf_controller.wire.truth import GroundTruth

OLDEST_FORMAT: Final = 8  # of those that rosbags writes; the most ROS versions read it
FOR_EVER = ros.QosTime(9223372036, 854775807)
LATCHED = ros.Qos(
    history=ros.QosHistory.KEEP_LAST,
    depth=1,
    reliability=ros.QosReliability.RELIABLE,
    durability=ros.QosDurability.TRANSIENT_LOCAL,
    deadline=FOR_EVER,
    lifespan=FOR_EVER,
    liveliness=ros.QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=FOR_EVER,
    avoid_ros_namespace_conventions=False,
)


class BagWriter:
    """Bag time is the wall clock at the start, plus mission time. `robot` is for its own bag."""

    def __init__(
        self, path: Path, mission: Mission, barrier_names: Iterable[str], robot: str = ""
    ) -> None:
        self._own = robot
        self._robots, self._inputs = mission.robots, mission.inputs
        self._types = [
            (messages.full_type(robot.ros.pose_type), messages.full_type(robot.ros.cmd_type))
            for robot in mission.robots
        ]
        self._barrier_topics = topics.barrier_topics(barrier_names)
        self._connections: dict[str, ros.Connection] = {}
        self._epoch = time.time_ns()
        self._stamp = 0
        self._phase: Phase | None = None
        self._last: Sample | None = None
        try:
            self._writer = Writer(path, version=OLDEST_FORMAT, storage_plugin=StoragePlugin.MCAP)
            self._writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
            self._writer.open()
        except WriterError as error:
            raise RecordError(str(error)) from error

    def add(self, sample: Sample) -> None:
        # Stamps rise even during a pause, so that every reader keeps the order.
        self._stamp = max(self._epoch + round(sample.t * SECOND), self._stamp + 1)
        if sample.phase is not None and sample.phase is not self._phase:
            self._phase = sample.phase
            self._write_text(topics.PHASE, sample.phase.to_json())
        if self._last is None or sample.status != self._last.status:
            self._write_text(
                topics.of_robot(topics.STATUS, self._own), json.dumps(asdict(sample.status))
            )
        for scan in sample.scans:
            robot, age = self._robots[scan.robot], round((sample.t - scan.t) * SECOND)
            self._write(robot.ros.scan_topic, messages.scan_message(self._stamp - age, robot, scan))
        if sample.jobs and sample.jobs is not (self._last and self._last.jobs):
            self._write_text(topics.JOBS, msgspec.json.encode(sample.jobs).decode())
        self._write_inputs(sample)
        self._write_robots(sample)
        self._last = sample
        if not self._own:
            self._write_text(topics.STEP, Step.of(sample).to_json())
        for name, text in sample.onboard:
            self._write_text(topics.of_robot(topics.STEP, name), text)
        if sample.truth is not None:
            self._write_text(topics.GROUND_TRUTH, GroundTruth(sample.t, sample.truth).to_json())
        for name, value in sample.barriers.items():
            topic = topics.of_robot(self._barrier_topics[name], self._own)
            self._write(topic, messages.build(messages.FLOAT, value))

    def close(self) -> None:
        self._writer.close()

    def _write_inputs(self, sample: Sample) -> None:
        """Their first values, and each change."""
        if sample.events is None:
            return
        before = self._last.events if self._last else None
        for name in sorted(sample.events.inputs ^ before.inputs if before else self._inputs):
            value = messages.build(messages.BOOL, name in sample.events.inputs)
            self._write(self._inputs[name].topic, value)

    def _write_robots(self, sample: Sample) -> None:
        """All poses come before the commands that answer them."""
        answers = []
        poses = sample.measured_poses(self._last).tolist()
        frames = sample.frames or [messages.WORLD_FRAME] * len(poses)
        for robot, (pose_type, command_type), pose, command, frame in zip(
            self._robots, self._types, poses, sample.commands.tolist(), frames, strict=True
        ):
            body = f"{robot.name}/base_link"
            velocity = body_twist(robot, command, pose[2])
            if not math.isnan(pose[0]):
                message = messages.report(
                    robot.ros, pose_type, self._stamp, pose, frame, body, velocity
                )
                self._write(robot.ros.pose_source, message)
            message = messages.command_message(command_type, self._stamp, body, velocity)
            answers.append((robot.ros.cmd_topic, message))
        for topic, message in answers:
            self._write(topic, message)

    def _write_text(self, topic: str, text: str) -> None:
        self._write(topic, messages.build(messages.STRING, text))

    def _write(self, topic: str, message: Any) -> None:
        store, kind = messages.typestore(), message.__msgtype__
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                "/" + topic.lstrip("/"),
                kind,
                typestore=store,
                offered_qos_profiles=[LATCHED]
                * (topic in (topics.PHASE, topics.STATUS, topics.JOBS)),
            )
        self._writer.write(self._connections[topic], self._stamp, messages.encode(message))
