"""The simulator's side of inputs and actions."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from std_msgs.msg import Bool, String
from std_srvs.srv import Trigger

from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.ros.base.node import MissionNode, latched
from ltl_cbf_controller.ros.handshake.reports import STEP_QUEUE
from ltl_cbf_controller.ros.jobs.client import JobClient
from ltl_cbf_controller.simulation.script import Script
from ltl_cbf_controller.wire import topics
from ltl_cbf_controller.wire.step import Step


class SimulatedSignals:
    """Publishes the scripted inputs and jobs and, with `serves`, answers the actions' services."""

    def __init__(self, node: MissionNode, serves: bool) -> None:
        self._mission = mission = node.mission
        self._script = Script(mission)
        scripted = {cue.input for cue in mission.simulation.inputs}
        self._inputs = {
            name: node.publisher(Bool, mission.inputs[name].topic, latched(10)) for name in scripted
        }
        # By service, a request and its answer meet in a future, whichever comes first.
        self._asked: dict[str, deque[Future]] = defaultdict(deque)
        self._answered: dict[str, deque[Future]] = defaultdict(deque)
        self._services = {
            action.service_of(robot.name)
            for action in mission.actions.values()
            for robot in mission.robots
            if action.service and serves
        }
        group = ReentrantCallbackGroup()  # so that the robots move on while a request is held
        for service in sorted(self._services):
            node.create_service(Trigger, service, self._server(service), callback_group=group)
        self._operator = JobClient(node, follows=False) if mission.simulation.orders else None
        if scripted or self._services or self._operator:
            node.subscribe(String, topics.STEP, self._take, STEP_QUEUE)

    def _take(self, message: String) -> None:
        with suppress(RecordError):
            self._follow(Step.from_json(message.data))

    def _follow(self, step: Step) -> None:
        if self._operator:
            for request in self._script.requests(step.t):
                self._operator.send(request)
            self._operator.repeat()
        if step.events is None:
            return
        pairs = (name.split(".") for name in step.events.acting)
        actions = {robot: action for robot, action in pairs if action in self._mission.actions}
        for name, value in self._script.inputs(step.t, actions):
            self._inputs[name].publish(Bool(data=value))
        for robot, success in self._script.replies(step.t, actions):
            service = self._mission.actions[actions[robot]].service_of(robot)
            if service in self._services:
                _meet(self._asked[service], self._answered[service]).set_result(success)

    def _server(self, service: str) -> Callable[..., Any]:
        async def serve(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
            response.success = await _meet(self._answered[service], self._asked[service])
            response.message = "simulated"
            return response

        return serve


def _meet(theirs: deque[Future], ours: deque[Future]) -> Future:
    if theirs:
        return theirs.popleft()
    ours.append(Future())
    return ours[-1]
