"""Simulated robots on the topics that the mission gives them."""

from __future__ import annotations

import sys
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from sensor_msgs.msg import LaserScan
from std_msgs.msg import String

from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.mission.model import Simulation
from ltl_cbf_controller.ros.base.clock import SECOND
from ltl_cbf_controller.ros.base.node import MissionNode, poll, run_node
from ltl_cbf_controller.ros.handshake import reports
from ltl_cbf_controller.ros.robots.messages import (
    command_class,
    pose_class,
    pose_message,
    scan_message,
    time_message,
)
from ltl_cbf_controller.simulation.plant import Plant
from ltl_cbf_controller.simulation.scene import Scene
from ltl_cbf_controller.wire import topics
from ltl_cbf_controller.wire.poses import read_command
from ltl_cbf_controller.wire.scan import Scan, declared_mount
from ltl_cbf_controller.wire.step import Step

LONGEST_STRIDE = 2  # periods; a starved simulator loses time rather than leap


class SimulatorNode(MissionNode):
    """Like Gazebo, it holds each command until the next."""

    def __init__(self) -> None:
        super().__init__("simulator_node")
        robots = self.mission.robots
        self._plant = Plant(self.mission)
        self._commands = np.zeros((len(robots), 2))
        self._period = round(SECOND / self.mission.settings.rate)
        self._stamp = self.get_clock().now().nanoseconds
        self._unanswered = set(range(len(robots)))  # who has no command since the last step
        self._overdue = False
        self._outputs = [self.publisher(pose_class(r.ros), r.ros.pose_source, 1) for r in robots]
        self._scene = Scene(self.mission)
        self._lidars = {
            index: self.publisher(LaserScan, robot.ros.scan_topic, 1)
            for index, robot in enumerate(robots)
            if robot.lidar
        }
        if self.mission.simulation != Simulation():
            self.subscribe(String, topics.STEP, self._follow, reports.STEP_QUEUE)
        self._inputs = [
            self.subscribe(
                command_class(link),
                link.cmd_topic,
                partial(self._take, index),
                1,
                polled=not self.lockstep,
            )
            for index, link in enumerate(robot.ros for robot in robots)
        ]
        self.wall_timer(self._period / SECOND, self._keep_step if self.lockstep else self._run_free)

    def _take(self, index: int, message: Any) -> None:
        command = read_command(self.mission.robots[index], message, self._plant.poses[index, 2])
        self._commands[index] = command if np.isfinite(command).all() else 0
        self._unanswered.discard(index)
        if self._overdue and not self._unanswered:
            self._keep_step()

    def _follow(self, message: String) -> None:
        """The scene goes by the controller's steps, so that `verify` finds it as it was."""
        with suppress(RecordError):
            step = Step.from_json(message.data)
            if step.poses.shape == self._plant.poses.shape:
                self._scene.advance(step.t, step.poses)

    def _run_free(self) -> None:
        poll(self._inputs)
        before, self._stamp = self._stamp, self.get_clock().now().nanoseconds
        stride = min(max(self._stamp - before, 0), LONGEST_STRIDE * self._period)
        self._plant.advance(self._commands, stride / SECOND)
        self._publish()

    def _keep_step(self) -> None:
        """Moves on by exactly one period if the last poses were answered, or repeats them."""
        self._overdue = bool(self._unanswered)
        if not self._overdue:
            self._plant.advance(self._commands, self._period / SECOND)
            self._stamp += self._period
            self._unanswered = set(range(len(self._outputs)))
        self._publish()

    def _publish(self) -> None:
        stamp = time_message(self._stamp)
        for index, rays in self._scene.scans(self._stamp / SECOND, self._plant.poses).items():
            robot = self.mission.robots[index]
            scan = Scan.of(index, 0.0, declared_mount(robot), *rays)
            self._lidars[index].publish(scan_message(robot, scan, stamp))
        poses = self._plant.poses.tolist()
        for robot, pose, output in zip(self.mission.robots, poses, self._outputs, strict=True):
            output.publish(pose_message(robot.ros, pose, stamp, self.frame_id))


def main() -> int:
    return run_node(SimulatorNode)


if __name__ == "__main__":
    sys.exit(main())
