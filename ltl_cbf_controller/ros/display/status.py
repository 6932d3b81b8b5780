"""`ltl_cbf/status`, `/diagnostics` and the log, which all tell the same."""

from __future__ import annotations

import json
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from std_msgs.msg import String

from ltl_cbf_controller.ros.base.faults import Summary
from ltl_cbf_controller.ros.base.node import MissionNode, latched
from ltl_cbf_controller.wire.topics import STATUS

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
LEVELS = {"running": OK, "met": OK, "stopped": ERROR, "refused": ERROR, "broken": ERROR}
REFRESH = 1.0  # seconds


def diagnosis(name: str, level: bytes, text: str, values: Mapping[str, Any]) -> DiagnosticStatus:
    pairs = [KeyValue(key=key, value=_readable(value)) for key, value in values.items()]
    return DiagnosticStatus(level=level, name=name, message=text, values=pairs)


def _readable(value: Any) -> str:
    if isinstance(value, tuple):
        return "; ".join(value)
    return str(round(value, 4) if isinstance(value, float) else value)


class StatusOutput:
    """Publishes on every change, and once a second."""

    def __init__(
        self,
        node: MissionNode,
        details: Callable[[], Sequence[DiagnosticStatus]] = tuple,
        topic: str = STATUS,
    ) -> None:
        self._node = node
        self._details = details
        self._status = node.publisher(String, topic, latched())
        self._diagnostics = node.publisher(DiagnosticArray, "/diagnostics", 10)
        self._shown: Summary | None = None
        self._logged, self._laps = "", 0
        self._due = 0.0

    def show(self, summary: Summary, t: float, more: Callable[[], dict[str, Any]] = dict) -> None:
        if summary == self._shown and time.monotonic() < self._due:
            return
        for warning in summary.warnings:
            known = self._shown is not None and warning in self._shown.warnings
            if not known and warning not in summary.reason:
                self._node.get_logger().warning(warning)
        self._shown, self._due = summary, time.monotonic() + REFRESH
        fields = {**vars(summary), "time": t}
        self._status.publish(String(data=json.dumps(fields | more())))
        text = ": ".join(filter(None, (summary.state, summary.reason)))
        self._diagnose(diagnosis("mission", LEVELS.get(summary.state, WARN), text, fields))
        if summary.laps > self._laps:
            self._node.get_logger().info(f"lap {summary.laps} is complete")
        self._laps = summary.laps
        if text != self._logged:
            self._logged = text
            if summary.fault not in ("", "paused", "shutdown") and summary.state != "waiting":
                self._node.get_logger().warning(text)
            else:
                self._node.get_logger().info(text)

    def close(self) -> None:
        self._node.destroy_publisher(self._status)
        self._node.destroy_publisher(self._diagnostics)

    def _diagnose(self, mission: DiagnosticStatus) -> None:
        message = DiagnosticArray(status=[mission, *self._details()])
        message.header.stamp = self._node.get_clock().now().to_msg()
        for status in message.status:
            status.name = f"{self._node.get_name()}: {status.name}"
            status.hardware_id = self._node.get_fully_qualified_name()
        self._diagnostics.publish(message)
