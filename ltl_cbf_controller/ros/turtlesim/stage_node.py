"""Draws the mission in turtlesim, places the turtles, and relays for them where needed."""

from __future__ import annotations

import time
from collections.abc import Generator, Iterator
from typing import Any

from ltl_cbf_controller.ros.base.node import WATCH_PERIOD, MissionNode, run_node
from ltl_cbf_controller.ros.launching.relay import Relay
from ltl_cbf_controller.ros.robots.messages import turtlesim_module
from ltl_cbf_controller.ros.turtlesim.script import Call, acts
from ltl_cbf_controller.ros.turtlesim.window import HIGHEST_RATE, Window

POLL_PERIOD = 0.005
# An answer is lost if the server has yet to discover the client. No call does harm twice.
PATIENCE = 2.0


class StageNode(MissionNode):
    def __init__(self) -> None:
        super().__init__("turtlesim_stage")
        if self.mission.settings.rate > HIGHEST_RATE:
            self.get_logger().warning(
                f"turtlesim takes {HIGHEST_RATE} commands a second, and more will lag by up to "
                "0.1 s: lower `rate` under `controller:`"
            )
        self._window = window = Window.of(self.mission)
        self._relay = Relay(self, window.links, window.scale)
        self._service_clients: dict[str, Any] = {}
        self._play = self._perform()
        self._poll = self.create_timer(POLL_PERIOD, self._go_on)
        self.wall_timer(WATCH_PERIOD, lambda: None)  # so that a signal is noticed

    def _go_on(self) -> None:
        if not next(self._play, False):
            self._poll.cancel()

    def _perform(self) -> Iterator[bool]:
        """Yields whenever it has to wait, so that the node keeps spinning."""
        self.get_logger().info("drawing the mission")
        for act in acts(self.mission):
            busy = [self._call_in_turn(calls) for calls in act]
            while busy := [errand for errand in busy if next(errand, False)]:
                yield True
        scale, (x, y) = self._window.scale, self._window.offset
        self.get_logger().info(f"turtles placed at {scale:.6f} * position + ({x:.6f}, {y:.6f})")

    def _call_in_turn(self, calls: list[Call]) -> Iterator[bool]:
        for call in calls:
            while not (yield from self._try(call)):
                self.get_logger().info(f"waiting for turtlesim's service {call.service}")

    def _try(self, call: Call) -> Generator[bool, None, bool]:
        kind = getattr(turtlesim_module("srv"), call.kind)
        if call.service not in self._service_clients:
            self._service_clients[call.service] = self.create_client(kind, call.service)
        client, answer = self._service_clients[call.service], None
        end = time.monotonic() + PATIENCE
        while time.monotonic() < end:
            if answer is None and client.service_is_ready():
                answer = client.call_async(kind.Request(**call.fields))
            yield True
            if answer is not None and answer.done():
                return True
        return False


def main() -> int:
    return run_node(StageNode)
