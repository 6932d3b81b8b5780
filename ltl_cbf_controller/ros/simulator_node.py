"""Simulated robots on the topics that the mission gives them."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ltl_cbf_controller.ros.base.node import MissionNode, poll, run_node
from ltl_cbf_controller.ros.robots.io import NEWEST
from ltl_cbf_controller.ros.robots.messages import command_class, decoder, pose_class
from ltl_cbf_controller.ros.simulated_lidars import SimulatedLidars
from ltl_cbf_controller.ros.simulated_signals import SimulatedSignals
from ltl_cbf_controller.ros.simulated_truth import SimulatedTruth
from ltl_cbf_controller.simulation.localiser import Localiser
from ltl_cbf_controller.simulation.plant import Plant
from ltl_cbf_controller.wire.messages import encode, full_type, report
from ltl_cbf_controller.wire.poses import read_command
from ltl_cbf_controller.wire.transforms import SECOND

LONGEST_STRIDE = 2  # periods; a starved simulator loses time rather than leap


class SimulatorNode(MissionNode):
    """Like Gazebo, it holds each command until the next."""

    def __init__(self) -> None:
        super().__init__("simulator_node")
        robots = self.mission.robots
        self._plant, self._localiser = Plant(self.mission), Localiser(self.mission)
        self._commands = np.zeros((len(robots), 2))
        self._period = round(SECOND / self.mission.settings.rate)
        self._stamp = self.get_clock().now().nanoseconds
        self._unanswered = set(range(len(robots)))  # who has no command since the last step
        self._overdue = False
        self._outputs = [self.publisher(pose_class(r.ros), r.ros.pose_source, 1) for r in robots]
        self._kinds = [full_type(robot.ros.pose_type) for robot in robots]
        self._truth = None
        if self.mission.simulation.wander:
            poses = self._plant.poses
            self._truth = SimulatedTruth(self, poses, self._localiser.measure(poses))
        self._lidars = SimulatedLidars(self, self._truth.publish if self._truth else None)
        serves: bool = self.parameter(
            "serve_actions", True, "Answer the actions' services. Turn it off to serve your own."
        )
        self._signals = SimulatedSignals(self, serves)
        self._inputs = [
            self.subscribe(
                command_class(link),
                link.cmd_topic,
                partial(self._take, index, decoder(command_class(link), link.cmd_type)),
                1 if self.lockstep else NEWEST,  # only lockstep needs every command
                polled=not self.lockstep,
                raw=True,
            )
            for index, link in enumerate(robot.ros for robot in robots)
        ]
        self.wall_timer(self._period / SECOND, self._keep_step if self.lockstep else self._run_free)

    def _take(self, index: int, decode: Callable[[bytes], Any], data: bytes) -> None:
        robot, yaw = self.mission.robots[index], self._plant.poses[index, 2]
        command = read_command(robot, decode(data), yaw)
        self._commands[index] = command if all(map(math.isfinite, command)) else 0
        self._unanswered.discard(index)
        if self._overdue and not self._unanswered:
            self._keep_step()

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
        stamps = [self._stamp] * len(self._outputs)
        self._lidars.publish(self._stamp / SECOND, self._plant.poses, stamps)
        measured = self._localiser.measure(self._plant.poses)
        if self._truth:
            self._truth.remember(self._plant.poses, measured)
        for robot, kind, pose, output in zip(
            self.mission.robots, self._kinds, measured.tolist(), self._outputs, strict=True
        ):
            output.publish(encode(report(robot.ros, kind, self._stamp, pose, self.frame_id)))


def main() -> int:
    return run_node(SimulatorNode)


if __name__ == "__main__":
    sys.exit(main())
