"""Gives lidars to the robots of a simulator that has none, or that lacks part of the scene."""

from ltl_cbf_controller.ros.base.clock import ClockWatch, MissionClock
from ltl_cbf_controller.ros.base.node import WATCH_PERIOD, MissionNode, run_node
from ltl_cbf_controller.ros.robots.io import PoseInputs
from ltl_cbf_controller.ros.simulated_lidars import SimulatedLidars
from ltl_cbf_controller.simulation.scene import SCAN_PERIOD


class LidarNode(MissionNode):
    def __init__(self) -> None:
        super().__init__("simulated_lidars")
        self._inputs, self._lidars = PoseInputs(self), SimulatedLidars(self)
        self._watch, self._elapsed = ClockWatch(), MissionClock()
        self.create_timer(SCAN_PERIOD / 2, self._scan)  # the lidars keep their own pace
        self.wall_timer(WATCH_PERIOD, lambda: None)  # so that a signal is noticed

    def _scan(self) -> None:
        self._inputs.read()
        now, buffer = self._inputs.now(), self._inputs.buffer
        if self._watch.observe(now):  # Gazebo has been reset
            self._inputs.forget_times()
        if buffer.fault(now) is None:
            stamps = [track.measured or now for track in buffer.tracks]
            self._lidars.publish(self._elapsed.advance(now), buffer.poses, stamps)


def main() -> int:
    return run_node(LidarNode)
