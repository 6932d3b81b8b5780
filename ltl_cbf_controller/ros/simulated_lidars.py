"""Simulated lidars, which see the mission's solids, surprises and people from true poses."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from sensor_msgs.msg import LaserScan
from std_msgs.msg import String

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.mission.model import Simulation
from ltl_cbf_controller.ros.base.node import MissionNode, latched
from ltl_cbf_controller.ros.handshake import reports
from ltl_cbf_controller.simulation.scene import Scene
from ltl_cbf_controller.wire import topics
from ltl_cbf_controller.wire.messages import encode, scan_message
from ltl_cbf_controller.wire.scan import declared_mount, measured_scan
from ltl_cbf_controller.wire.step import Step


class SimulatedLidars:
    """`truth` gives the true poses of each step, if those are not the step's own."""

    def __init__(self, node: MissionNode, truth: Callable[[Step], Floats] | None = None) -> None:
        self._truth = truth
        self._robots, self._scene = node.mission.robots, Scene(node.mission)
        self._outputs = {
            index: node.publisher(LaserScan, robot.ros.scan_topic, 1)
            for index, robot in enumerate(self._robots)
            if robot.lidar
        }
        if node.mission.simulation != Simulation():
            node.subscribe(String, topics.STEP, self._follow, latched(reports.STEP_QUEUE))

    def publish(self, t: float, poses: Floats, stamps: Sequence[int]) -> None:
        """Sends scans if they are due, each with the stamp of its robot's pose."""
        for index, rays in self._scene.scans(t, poses).items():
            robot = self._robots[index]
            scan = measured_scan(index, robot, declared_mount(robot), *rays)
            self._outputs[index].publish(encode(scan_message(stamps[index], robot, scan)))

    def _follow(self, message: String) -> None:
        """The scene goes by the controller's steps, so that `verify` finds it as it was."""
        with suppress(RecordError):
            step = Step.from_json(message.data)
            if step.poses.shape == (len(self._robots), 3) and np.isfinite(step.poses).all():
                self._scene.advance(step.t, self._truth(step) if self._truth else step.poses)
