"""Tells where the robots truly were at each of the controller's steps."""

from __future__ import annotations

import numpy as np
from std_msgs.msg import String

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.kinematics import wrapped
from ltl_cbf_controller.ros.base.node import MissionNode, latched
from ltl_cbf_controller.ros.handshake.reports import STEP_QUEUE
from ltl_cbf_controller.wire import topics
from ltl_cbf_controller.wire.step import Step
from ltl_cbf_controller.wire.truth import GroundTruth

REMEMBERED = 256  # poses of each robot; a step names one of the last few


class SimulatedTruth:
    """A step has no stamps, so its poses are looked up among those that were sent."""

    def __init__(self, node: MissionNode, poses: Floats, measured: Floats) -> None:
        self._true, self._measured = (np.tile(one, (REMEMBERED, 1, 1)) for one in (poses, measured))
        self._newest = 0
        self._output = node.publisher(String, topics.GROUND_TRUTH, latched(STEP_QUEUE))

    def remember(self, poses: Floats, measured: Floats) -> None:
        if not np.array_equal(poses, self._true[self._newest]):
            self._newest = (self._newest + 1) % REMEMBERED
            self._true[self._newest], self._measured[self._newest] = poses, measured

    def publish(self, step: Step) -> Floats:
        """Returns the true poses too."""
        off = self._measured - step.poses
        off[..., 2] = wrapped(off[..., 2])
        sent = np.abs(off).sum(axis=2).argmin(axis=0)
        poses = self._true[sent, np.arange(len(sent))]
        self._output.publish(String(data=GroundTruth(step.t, poses).to_json()))
        return poses
