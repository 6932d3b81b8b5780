"""Faults that pass. One planner and one controller serve all, on a patrol that never ends."""

import math

import numpy as np
import pytest

PATROL = """
workspace: {min: [-5, -5], max: [5, 5]}
robots:
  a: {start: [0, 1, 0.7], max_speed: 1.0, radius: 0.1}
  b: {start: [0, -1], max_speed: 1.0, radius: 0.1}
regions:
  east: {center: [3, 1], radius: 0.4}
  west: {center: [-3, 1], radius: 0.4}
  dock: {center: [3, -3], radius: 0.4}
formula: [G F a.east & G F a.west, F G b.dock]
"""


@pytest.fixture(scope="module")
def patrol(open_lab):
    with open_lab(PATROL) as lab:
        yield lab.start_both()


@pytest.fixture
def lab(patrol):
    """Under way before the fault, and again after it."""
    patrol.until(lambda: patrol.status["state"] == "running" and patrol.moving)
    yield patrol
    patrol.edit = lambda index, message: message
    patrol.until(lambda: patrol.status["state"] == "running" and patrol.moving)
    assert np.diff([step["t"] for step in patrol.steps]).min() >= 0


def assert_stopped_for(lab, fault, step=None):
    status = lab.until_status(step, fault=fault)
    diagnosis = "controller_node: mission"
    lab.until(lambda: status["reason"] in lab.diagnostics[diagnosis].message, step)
    assert lab.diagnostics[diagnosis].level != b"\x00"
    lab.until(lambda: not lab.moving, step)
    return status


def test_a_stale_pose_stops_every_robot_within_the_timeout_and_a_period(lab):
    last_pose = lab.now
    lab.edit = lambda index, message: None if index == 1 else message
    assert "b/pose" in assert_stopped_for(lab, "stale_pose")["reason"]
    lab.run(0.1)
    late = [s for s in lab.steps if s["bookmark"]["clock"]["stamp"] > last_pose + 0.5e9]
    assert late
    assert not np.any([step["commands"] for step in late])


@pytest.mark.parametrize(
    ("part", "values"),
    [("position", {"x": math.nan}), ("orientation", {"z": 0.0, "w": 0.0})],
    ids=["nan", "zero quaternion"],
)
def test_an_invalid_pose_stops_every_robot(lab, part, values):
    def spoil(index, message):
        for name, value in values.items() if index == 0 else ():
            setattr(getattr(message.pose, part), name, value)
        return message

    lab.edit = spoil
    assert "a/pose" in assert_stopped_for(lab, "invalid_pose")["reason"]


def test_an_out_of_order_pose_is_dropped(lab):
    def backdate(index, message):
        message.header.stamp.sec -= 5
        message.pose.position.y = 4.5
        return message

    lab.edit = backdate
    assert_stopped_for(lab, "stale_pose")
    assert max(pose[1] for step in lab.steps for pose in step["poses"]) < 4


@pytest.mark.parametrize("text", ["not json", "[1]", '{"formula": 3}'])
def test_a_malformed_phase_is_refused(lab, text):
    from rclpy.qos import DurabilityPolicy, QoSProfile
    from std_msgs.msg import String

    qos = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    intruder = lab.node.create_publisher(String, "ltl_cbf/phase", qos)
    intruder.publish(String(data=text))
    assert assert_stopped_for(lab, "bad_phase")["state"] == "refused"
    lab.node.destroy_publisher(intruder)


def test_time_that_stands_still_is_a_waiting_state(lab):
    assert assert_stopped_for(lab, "clock_stopped", step=lab.spin)["state"] == "waiting"


def test_time_that_jumps_back_is_a_waiting_state_and_mission_time_goes_on(lab):
    before = lab.steps[-1]["t"]
    lab.now -= 50 * 10**9
    status = assert_stopped_for(lab, "clock_jumped")
    assert status["state"] == "waiting"
    assert before <= status["time"] < before + 5


def test_paused_time_does_not_count(lab):
    assert lab.call("ltl_cbf/pause").success
    paused = assert_stopped_for(lab, "paused")
    lab.run(1.0)
    assert lab.steps[-1]["t"] == paused["time"]
    assert not lab.moving
    first = len(lab.steps)
    assert lab.call("ltl_cbf/resume").success
    lab.until(lambda: lab.steps[-1]["t"] > paused["time"])
    assert min(s["t"] for s in lab.steps[first:] if s["t"] > paused["time"]) < paused["time"] + 0.5


STARVED_SOLVER = """
import sys
from ltl_cbf_controller.control import solver
from ltl_cbf_controller.ros.controller_node import main
solver.MOST_ITERATIONS = 1
sys.exit(main())
"""
HEAD_ON = """
robots:
  a: {start: [-1, 0], max_speed: 1.0, radius: 0.3}
  b: {start: [1, 0], max_speed: 1.0, radius: 0.3}
regions:
  east: {center: [1, 0], radius: 0.2}
  west: {center: [-1, 0], radius: 0.2}
formula: F a.east & F b.west
controller: {rate: 20, solver: osqp}
"""


def test_when_the_qp_fails_the_robots_stand_and_the_status_says_so(new_lab):
    """OSQP is given one iteration, so it fails as soon as a barrier binds."""
    lab = new_lab(HEAD_ON)
    lab.start("planner_node")
    lab.start("controller_node", program=["-c", STARVED_SOLVER])
    status = assert_stopped_for(lab, "solver")
    assert (status["state"], status["progress"]) == ("degraded", "running")
    assert lab.diagnostics["controller_node: solver"].level == b"\x01"
    values = {pair.key: pair.value for pair in lab.diagnostics["controller_node: mission"].values}
    assert "(" not in values["warnings"]
    assert min(np.hypot(*(poses[0] - poses[1])[:2]) for poses in lab.trail) > 0.6
