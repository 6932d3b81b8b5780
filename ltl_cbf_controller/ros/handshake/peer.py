"""The line between planner and controller."""

from __future__ import annotations

import time
from collections.abc import Callable

from std_msgs.msg import Empty, String

from ltl_cbf_controller.ros.base.node import MissionNode
from ltl_cbf_controller.ros.handshake import pulse, reports
from ltl_cbf_controller.ros.handshake.reports import ControllerReport, PlannerReport

SILENCE = 0.6  # seconds
# A node that was busy itself has not been listening, so it looks at its queue again first.
LOOKS = 3


class Peer:
    """Sends this node's reports, hands on the other's, and knows whether that one lives.

    It goes by plain messages alone, which every middleware treats alike.
    """

    def __init__(
        self, node: MissionNode, sends: str, hears: str, on_report: Callable[[str], None]
    ) -> None:
        self._node = node
        self._on_report = on_report
        self.hears_pulse = False
        self._heard = 0.0
        self._looks_left = 0
        self._output = node.publisher(String, sends, 1)
        self._input = node.subscribe(String, hears, self._take, 1)

    def start_pulse(self) -> pulse.Pulse:
        """For a node that may be too busy to report."""
        return pulse.Pulse(self._output.topic_name)

    def accept_pulse(self) -> None:
        topic = pulse.pulse_topic(self._input.topic_name)
        self._node.subscribe(Empty, topic, self._take_beat, pulse.QOS)

    def send(self, report: PlannerReport | ControllerReport) -> None:
        self._output.publish(String(data=reports.to_json(report)))

    def check(self) -> None:
        """Call this once in each round of housekeeping."""
        if self.alive and time.monotonic() - self._heard > SILENCE:
            self._looks_left -= 1

    @property
    def alive(self) -> bool:
        return self._looks_left > 0

    def _take(self, message: String) -> None:
        self._note_life()
        self._on_report(message.data)

    def _take_beat(self, _: Empty) -> None:
        self.hears_pulse = True
        self._note_life()

    def _note_life(self) -> None:
        self._heard, self._looks_left = time.monotonic(), LOOKS
