"""Calls the services behind actions, and never waits for one."""

from __future__ import annotations

from functools import partial

from rclpy.client import Client
from rclpy.task import Future
from std_srvs.srv import Trigger

from ltl_cbf_controller.actions.crew import Attempt, Crew
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.ros.base.node import MissionNode
from ltl_cbf_controller.status import Fault
from ltl_cbf_controller.wire import topics
from ltl_cbf_controller.wire.phase import Phase, facts_in


class ActionCalls:
    """Each attempt is called once. Without a reply, only a person can say how it ended."""

    def __init__(self, node: MissionNode) -> None:
        self._node, mission = node, node.mission
        self._crew: Crew | None = None
        self._calls: dict[Attempt, Future] = {}
        self._clients: dict[str, Client] = {}  # by action, as in r1.load
        self._facts = World.of(mission).facts
        self._connect()
        has_services = any(action.service for action in mission.actions.values())
        served = [robot.name for robot in mission.robots if has_services]
        for name in sorted(served):
            for success in (True, False):
                verdict = partial(self._take_verdict, name, success)
                node.create_service(Trigger, topics.action_verdict(name, success), verdict)

    def unserved(self, phase: Phase | None) -> list[str]:
        """The ordered actions whose services are not there."""
        if phase and (facts := facts_in(self._node.mission, phase.roster.jobs)) is not self._facts:
            self._facts = facts
            self._connect()
        ordered = sorted(self._clients.keys() & phase.orders) if phase else []
        return [name for name in ordered if not self._clients[name].service_is_ready()]

    def call(self, crew: Crew) -> None:
        """After the step is published: a controller that follows must know of every call."""
        self._crew = crew
        for attempt in self._calls.keys() - crew.attempts.values():
            self._clients[attempt.name].remove_pending_request(self._calls.pop(attempt))
        for attempt in crew.attempts.values():
            is_ours = attempt.began is not None and attempt.name in self._clients
            if is_ours and attempt not in self._calls:
                self._calls[attempt] = self._clients[attempt.name].call_async(Trigger.Request())
                self._calls[attempt].add_done_callback(partial(self._take_reply, attempt))

    def fault(self, t: float, unserved: list[str]) -> Fault | None:
        attempts = self._crew.attempts.values() if self._crew else ()
        for attempt in (one for one in attempts if one.action.service):
            if attempt.began is None:
                cause = "was under way when the last controller ended, and its reply is lost"
                return self._undecided("action_unknown", attempt, cause)
            if t - attempt.began > attempt.action.timeout:
                service = self._service_of(attempt.name)
                cause = f"has had no reply from {service} for over {attempt.action.timeout:g} s"
                return self._undecided("service_silent", attempt, cause)
        waits = [
            f"{name} waits for the std_srvs/Trigger service {self._service_of(name)}"
            for name in sorted(set(unserved) - {attempt.name for attempt in attempts})
        ]
        return Fault("degraded", "no_service", "; ".join(waits)) if waits else None

    def _connect(self) -> None:
        """To a job's services too, well before its robot needs them."""
        mission = self._node.mission
        for name in self._facts.names(self._facts.actions):
            if (action := mission.service_action(name)) and name not in self._clients:
                service = action.service_of(name.partition(".")[0])
                self._clients[name] = self._node.create_client(Trigger, service)

    def _service_of(self, action: str) -> str:
        return self._resolved(self._clients[action].srv_name)

    def _resolved(self, service: str) -> str:
        return self._node.resolve_service_name(service)

    def _undecided(self, fault: str, attempt: Attempt, cause: str) -> Fault:
        robot = attempt.name.partition(".")[0]
        yes, no = (self._resolved(topics.action_verdict(robot, one)) for one in (True, False))
        return Fault("degraded", fault, f"{attempt.name} {cause}; call {yes} or {no} to go on")

    def _take_reply(self, attempt: Attempt, future: Future) -> None:
        if attempt.success is None and (reply := future.result()) is not None:
            attempt.success = bool(reply.success)
            if not reply.success:
                self._node.get_logger().warning(f"{attempt.name} failed: {reply.message}")

    def _take_verdict(
        self, robot: str, success: bool, _: Trigger.Request, response: Trigger.Response
    ) -> Trigger.Response:
        try:
            if self._crew is None:
                raise ValueError("the mission has not started")
            self._crew.finish(robot, success)
            response.success = True
            response.message = f"the action of {robot} counts as {'done' if success else 'failed'}"
            self._node.get_logger().info(response.message)
        except ValueError as error:
            response.success, response.message = False, str(error)
        return response
