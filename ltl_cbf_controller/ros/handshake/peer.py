"""The line between planner and controller."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from rclpy.duration import Duration
from rclpy.qos import LivelinessPolicy, QoSProfile
from std_msgs.msg import String

from ltl_cbf_controller.ros.base.node import MissionNode, events
from ltl_cbf_controller.ros.handshake import reports
from ltl_cbf_controller.ros.handshake.reports import ControllerReport, PlannerReport

# The middleware's own threads renew the lease, so a process that is busy planning stays alive.
LEASED = QoSProfile(
    depth=1,
    liveliness=LivelinessPolicy.AUTOMATIC,
    liveliness_lease_duration=Duration(seconds=1),
)
SILENCE = 0.5  # seconds


class Peer:
    """Sends this node's reports, hands on the other's, and knows whether that one lives."""

    def __init__(
        self, node: MissionNode, sends: str, hears: str, on_report: Callable[[str], None]
    ) -> None:
        self._node = node
        self._on_report = on_report
        self._heard: float | None = None
        self._leases: int | None = 0
        self._output = node.publisher(String, sends, LEASED)
        try:
            self._input = node.subscribe(String, hears, self._take, LEASED, liveliness=self._count)
        except events.UnsupportedEventTypeError:  # then the graph has to tell
            self._input = node.subscribe(String, hears, self._take, LEASED)
            self._leases = None

    def send(self, report: PlannerReport | ControllerReport) -> None:
        self._output.publish(String(data=reports.to_json(report)))

    @property
    def alive(self) -> bool:
        if self._heard is None:
            return False
        if time.monotonic() - self._heard < SILENCE:
            return True
        if self._leases is None:
            return self._node.count_publishers(self._input.topic_name) > 0
        return self._leases > 0

    def _take(self, message: String) -> None:
        self._heard = time.monotonic()
        self._on_report(message.data)

    def _count(self, event: Any) -> None:
        self._leases = event.alive_count
