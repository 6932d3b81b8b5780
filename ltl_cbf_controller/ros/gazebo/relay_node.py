"""Stands between the nodes and those robots that Gazebo cannot play as the mission asks."""

from ltl_cbf_controller.ros.base.node import WATCH_PERIOD, MissionNode, run_node
from ltl_cbf_controller.ros.gazebo.bridge import links, needs_ramp
from ltl_cbf_controller.ros.launching.relay import Relay


class RelayNode(MissionNode):
    def __init__(self) -> None:
        super().__init__("gazebo_relay")
        self._relay = Relay(self, links(self.mission), ramped=needs_ramp)
        self.wall_timer(WATCH_PERIOD, lambda: None)  # so that a signal is noticed


def main() -> int:
    return run_node(RelayNode)
