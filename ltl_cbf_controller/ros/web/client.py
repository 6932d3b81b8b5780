"""What the page hears over ROS, and what it asks for."""

from __future__ import annotations

import asyncio
import json
import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgspec
from rclpy.subscription import Subscription
from std_msgs.msg import Bool, Float64, String
from std_srvs.srv import Trigger

from ltl_cbf_controller.errors import LtlCbfError
from ltl_cbf_controller.ros.base.node import MissionNode, latched, poll
from ltl_cbf_controller.ros.display.view import FleetView
from ltl_cbf_controller.ros.jobs.client import JobClient
from ltl_cbf_controller.ros.launching.views import barrier_curves
from ltl_cbf_controller.ros.robots.io import NEWEST
from ltl_cbf_controller.ros.session.page import HOST, PORT
from ltl_cbf_controller.status import PAUSED
from ltl_cbf_controller.wire import topics
from ltl_cbf_controller.wire.jobs import Reply, Request

STALE = 2.0  # seconds; the status comes once a second
PATIENCE = 5.0  # seconds, after which a command is dropped rather than carried out by surprise
OTHER_MISSION = "The nodes run another mission than this page was given."
STANDING = ("paused", "stopped", "broken", "refused")  # states in which no robot drives
CURVE_POINTS = 300  # a minute


class WatchNode(MissionNode):
    """Its commands raise LtlCbfError if they are not answered."""

    def __init__(self) -> None:
        super().__init__("watch_node")
        self.host: str = self.parameter("host", HOST, "The address that the page is on.")
        self.port: int = self.parameter("port", PORT, "Its port. 0 takes a free one.")
        self.jobs, self.curves = JobClient(self), barrier_curves(self.mission)
        self.view: FleetView | None = None
        self.status: dict[str, Any] = {}
        self._history: dict[str, deque[tuple[float, float | None]]] = {}
        self._view_at = self._status_at = -math.inf
        self._is_other_mission = False
        self._latest: list[Subscription] = [
            self.subscribe(String, topics.VIEW, self._take_view, 1, polled=True),
            self.subscribe(String, topics.STATUS, self._take_status, latched(), polled=True),
        ]
        self._barriers: list[Subscription] = []
        inputs = self.mission.inputs.items()
        self._inputs = {name: self.publisher(Bool, one.topic, 10) for name, one in inputs}
        names = topics.PAUSE, topics.RESUME
        self._triggers: dict[str, Any] = {name: self.create_client(Trigger, name) for name in names}

    def listen(self) -> None:
        poll(self._latest)
        self.jobs.repeat()

    @property
    def doubt(self) -> str:
        """Why what is shown may not be so."""
        if self._is_other_mission:
            return OTHER_MISSION
        if self.view is None:
            nodes = f"Waiting for the first plan, from the nodes in {self.get_namespace()}"
            return f"{nodes}: {self.reason}" if self.reason else nodes
        age = time.monotonic() - min(self._view_at, self._status_at)
        if age > STALE:
            return f"Stale: the nodes have been silent for {min(age, 9999):.0f} s."
        is_blind = self.status.get("fault") in ("no_pose", "stale_pose", "invalid_pose", "paused")
        others_drive = self.status.get("state") == "degraded"  # the table names the one
        return f"Stale: {self.reason}" if is_blind and self.reason and not others_drive else ""

    @property
    def reason(self) -> str:
        """The status's. That of a pause only says how to resume, unless something else is wrong."""
        return str(self.status.get("reason", "")).removeprefix(PAUSED.reason).removeprefix("; ")

    def curve(self, name: str) -> list[tuple[float, float | None]]:
        """From when it is first asked for, as the controller sends only what is listened to."""
        if name not in self._history:
            points = self._history[name] = deque(maxlen=CURVE_POINTS)

            def take(message: Float64) -> None:
                if self.view and math.isfinite(message.data):
                    if points and self.view.time > points[-1][0] + STALE:
                        points.append((self.view.time, None))  # a gap in the line
                    points.append((round(self.view.time, 2), round(message.data, 3)))

            topic = self.curves[name]
            self._barriers.append(self.subscribe(Float64, topic, take, NEWEST, polled=True))
        return list(self._history[name])

    async def ask(self, request: Request) -> Reply:
        self._check_mission()
        sent = self.jobs.send(request)
        try:
            await _until(lambda: sent in self.jobs.replies, "the planner")
        finally:
            self.jobs.withdraw(sent)
        return self.jobs.replies.pop(sent)

    async def call(self, service: str) -> str:
        """Returns its message."""
        self._check_mission()
        client = self._triggers[service]
        await _until(client.service_is_ready, "the controller")
        answer = client.call_async(Trigger.Request())
        await _until(answer.done, "the controller")
        response: Any = answer.result()
        if not response.success:
            raise LtlCbfError(response.message)
        return str(response.message)

    async def set_input(self, name: str, value: bool) -> str:
        self._check_mission()
        await _until(self._inputs[name].get_subscription_count, "the controller")
        self._inputs[name].publish(Bool(data=value))
        if self.status.get("fault") == "paused":  # no step takes it up until then
            return f"{name} is sent as {str(value).lower()}, and counts on resuming"
        # A node that has died stays matched for a while, so only the view tells that it was heard.
        await _until(lambda: self.view and (name in self.view.inputs) == value, "the controller")
        return f"{name} is set to {str(value).lower()}"

    def _check_mission(self) -> None:
        if self._is_other_mission:
            raise LtlCbfError(OTHER_MISSION)

    def _stop_all(self, view: FleetView) -> None:
        """The planner does not know of the faults that stop the whole fleet."""
        state, reason = self.status.get("state", ""), self.status.get("reason", "")
        if state in STANDING or (state == "waiting" and self.status.get("fault")):
            for robot in (one for one in view.robots if one.state != "out of service"):
                is_paused = self.status.get("fault") == "paused"
                robot.state, robot.reason = ("paused", "") if is_paused else ("stopped", reason)

    def _take_view(self, message: String) -> None:
        with suppress(msgspec.DecodeError):
            view = msgspec.json.decode(message.data, type=FleetView)
            self._is_other_mission = view.mission != self.mission.fingerprint
            if self._is_other_mission:
                self.status = {}
                return
            self._stop_all(view)
            for points in (
                self._history.values() if self.view and view.time < self.view.time else ()
            ):
                points.clear()
            has_moved_on = self.view is None or view.time != self.view.time
            self.view, self._view_at = view, time.monotonic()
            poll(self._barriers if has_moved_on else ())

    def _take_status(self, message: String) -> None:
        with suppress(ValueError, TypeError):
            self._status_at = time.monotonic()
            self.status = {} if self._is_other_mission else dict(json.loads(message.data))


async def _until(condition: Callable[[], object], who: str) -> None:
    end = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > end:
            raise LtlCbfError(
                f"{who} has not answered in {PATIENCE:g} s; look before you repeat it"
            )
        await asyncio.sleep(0.02)
