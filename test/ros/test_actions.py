"""Inputs and actions on the live nodes, against real publishers and services."""

import signal
from contextlib import closing
from queue import SimpleQueue
from threading import Thread

import pytest

pytest.importorskip("rclpy")

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile, qos_profile_sensor_data
from std_msgs.msg import Bool
from std_srvs.srv import Trigger

from ltl_cbf_controller.ros.base.node import latched
from ltl_cbf_controller.ros.robots.inputs import Echoes

PICK_AND_PLACE = """
robots:
  r: {start: [0, 0], max_speed: 2.0}
regions:
  shelf: {center: [1, 0], radius: 0.3}
  desk: {center: [1, 1.5], radius: 0.3}
inputs:
  call: {topic: button}
  open: {}
actions:
  load: {in: shelf, seconds: 0.2, service: gripper/close, timeout: 0.5}
  unload: {in: desk, seconds: 0.3}
formula: [G(call -> F(load & F unload)), "!desk W open"]
deadlines: {unload: {after: call, within: 200}}
controller: {rate: 20}
"""


class Gripper:
    """A node of its own, whose service holds each request until the test answers it."""

    def __init__(self, lab):
        self.lab, self.calls, self._answers, self._is_closed = lab, 0, SimpleQueue(), False
        self._node = rclpy.create_node("gripper", namespace=lab.namespace, context=lab.context)
        self._thread = Thread(target=self._spin, daemon=True)

    def start(self):
        self._node.create_service(Trigger, "r/gripper/close", self._serve)
        self._thread.start()

    def wait_for_call(self, number):
        self.lab.until(lambda: self.calls >= number)
        assert self.calls == number
        assert self.lab.mission.regions["shelf"].depth(self.lab.poses[0, :2]) > 0
        assert not self.lab.moving

    def answer(self, success):
        self._answers.put(success)

    def close(self):
        self._is_closed = True
        self.answer(False)
        if self._thread.is_alive():
            self._thread.join()
        self._node.destroy_node()

    def _spin(self):
        executor = SingleThreadedExecutor(context=self.lab.context)
        executor.add_node(self._node)
        while not self._is_closed:
            executor.spin_once(timeout_sec=0.05)

    def _serve(self, _, response):
        self.calls += 1
        response.success = self._answers.get()
        return response


@pytest.fixture
def gripper(new_lab):
    with closing(Gripper(new_lab(PICK_AND_PLACE))) as gripper:
        yield gripper


def ended(lab, how="done"):
    return [name for step in lab.steps for name in step["events"].get(how, [])]


def press(lab, qos):
    """For less than a step."""
    button = lab.node.create_publisher(Bool, "button", qos)
    lab.until(lambda: button.get_subscription_count() > 0)
    lab.run(0.5)
    button.publish(Bool(data=True))
    button.publish(Bool(data=False))


@pytest.mark.slow
def test_pick_and_place_with_a_call_button_through_faults_and_restarts(gripper):
    lab = gripper.lab
    door = lab.node.create_publisher(Bool, "ltl_cbf/input/open", latched())
    door.publish(Bool(data=True))  # before anybody listens
    lab.start_both().until_status(state="met")

    press(lab, QoSProfile(depth=10))
    assert "r/gripper/close" in lab.until_status(fault="no_service")["reason"]
    gripper.start()
    gripper.wait_for_call(1)
    gripper.answer(False)
    gripper.wait_for_call(2)
    lab.until(lambda: lab.status["fault"] == "service_silent")
    assert "r.load" in lab.status["reason"]
    lab.end("planner_node", signal.SIGKILL)
    gripper.answer(True)
    lab.until(lambda: ended(lab))
    lab.start("planner_node")
    lab.until_status(state="met")
    assert (ended(lab), ended(lab, "failed")) == (["r.load", "r.unload"], ["r.load"])
    assert sum("call" in step["events"].get("inputs", []) for step in lab.steps) == 1

    press(lab, qos_profile_sensor_data)
    gripper.wait_for_call(3)
    lab.end("controller_node", signal.SIGKILL)
    lab.start("controller_node")
    lab.until_status(fault="action_unknown")
    lab.run(0.5)
    assert ended(lab) == ["r.load", "r.unload"]
    lab.call("ltl_cbf/pause")
    assert lab.call("ltl_cbf/action/r/succeeded").success
    lab.run(0.3)
    assert len(ended(lab)) == 2  # it counts when mission time goes on
    lab.call("ltl_cbf/resume")
    lab.until_status(state="met")
    assert ended(lab) == ["r.load", "r.unload"] * 2
    assert gripper.calls == 3
    assert not lab.call("ltl_cbf/action/r/failed").success
    assert "the action of r counts as done" in lab.log
    assert "planner_node]: phase " in lab.log


@pytest.mark.parametrize(
    ("arrivals", "heard"),
    [
        ("aT bT cT aF bF cF", "TF"),
        ("aT aF bT bF cT cF", "TF"),
        ("bT bF bT cT cF cT", "TFT"),
        ("cF bT bF", "FTF"),  # the first was lost on the way to c
    ],
)
def test_a_message_counts_once_however_many_subscriptions_bring_it(arrivals, heard):
    echoes = Echoes()
    new = [value for by, value in arrivals.split() if echoes.is_new(ord(by), value == "T", 0.0)]
    assert "".join(new) == heard
