"""What the planner does in place of a controller that is not there."""

from __future__ import annotations

from ltl_cbf_controller.ros.base.faults import Summary
from ltl_cbf_controller.ros.base.node import MissionNode
from ltl_cbf_controller.ros.display.status import StatusOutput
from ltl_cbf_controller.ros.robots.io import CommandOutputs

# Enough rounds for new publishers to be found, and few enough to leave the robots to a joystick.
ZERO_ROUNDS = 20


class Failsafe:
    """Exists only while the controller does not, so that the status has one publisher."""

    def __init__(self, node: MissionNode, stop_robots: bool, out: frozenset[int]) -> None:
        """The robots that are `out` of service get no commands."""
        self._status = StatusOutput(node)
        self._outputs = CommandOutputs(node, out) if stop_robots else None
        self._zeros_left = ZERO_ROUNDS

    def show(self, summary: Summary, t: float) -> None:
        if self._outputs is not None and self._zeros_left:
            self._zeros_left -= 1
            self._outputs.send_zeros()
        self._status.show(summary, t)

    def close(self) -> None:
        self._status.close()
        if self._outputs is not None:
            self._outputs.close()
