"""Poses that are not in the mission's frame."""

import signal
from contextlib import closing

import numpy as np
import pytest

from ltl_cbf_controller import verify
from ltl_cbf_controller.mission.reading.reader import parse_mission
from ltl_cbf_controller.records.bags.writer import BagWriter
from ltl_cbf_controller.ros.controller_core import ControllerCore
from ltl_cbf_controller.ros.handshake import reports
from ltl_cbf_controller.ros.planner_core import PlannerCore
from ltl_cbf_controller.ros.robots.origins import first_pose_doubts
from ltl_cbf_controller.ros.session.observer import Observer
from ltl_cbf_controller.wire.transforms import SECOND

ONE = """
robots:
  r: {start: %s, max_speed: 1.0, radius: 0.1, ros: {%s}}
regions:
  goal: {center: [1, 0], radius: 0.3}
formula: F goal
"""
TWO = """
robots:
  a: {start: [0, 0], max_speed: 1.0, radius: %s}
  b: {start: [0, 2], max_speed: 1.0, radius: %s}
regions:
  goal: {center: [1, 0], radius: 0.3}
formula: F a.goal
"""
ODOMETRY = "pose_type: Odometry"
PLACED = f"{ODOMETRY}, origin: [2, 1, 0]"


def answer(text, poses, frame):
    mission = parse_mission(text)
    doubts = first_pose_doubts(mission, np.array(poses, float), [frame] * len(poses))
    assert all("origin" in doubt.reason for doubt in doubts)
    return "hold" if any(doubt.holds for doubt in doubts) else "warn" if doubts else "drive"


@pytest.mark.parametrize(
    ("start", "link", "frame", "pose", "expected"),
    [
        pytest.param([2, 1], ODOMETRY, "odom", [0, 0, 0], "hold", id="forgotten"),
        pytest.param([2, 1], ODOMETRY, "map", [0.1, -0.05, 0.4], "hold", id="forgotten, nudged"),
        pytest.param([2, 1], "", "tb/odom", [0, 0, 0], "hold", id="odometry by its frame"),
        pytest.param([0, 0, 1.5], ODOMETRY, "odom", [0, 0, 0], "hold", id="only the yaw differs"),
        pytest.param([0, 0, 1.5], ODOMETRY, "odom", [0, 0, 0.1], "hold", id="and it was nudged"),
        pytest.param([0, 0, 1.5], ODOMETRY, "odom", [0, 0, 2.5], "warn", id="turned since"),
        pytest.param([0, 0, 1.5], ODOMETRY, "odom", [0, 0, 1.4], "drive", id="the yaw agrees"),
        pytest.param([0.04, 0], ODOMETRY, "odom", [0, 0, 0], "hold", id="a small mission"),
        pytest.param([2, 1], "", "map", [0, 0, 0], "warn", id="may truly be at zero"),
        pytest.param([2, 1], ODOMETRY, "odom", [3, -1, 1], "warn", id="driven since it began"),
        pytest.param([2, 1, 1.5], PLACED, "odom", [2, 1, 0], "warn", id="origin lacks the yaw"),
        pytest.param([2, 1], PLACED, "map", [4, 2, 0], "warn", id="origin applied twice"),
        pytest.param([2, 1], PLACED, "odom", [2, 1, 0], "drive", id="origin given"),
        pytest.param([2, 1], PLACED, "odom", [3, -1, 1], "drive", id="origin given, driven"),
        pytest.param([0, 0], ODOMETRY, "odom", [0.02, 0, 0.01], "drive", id="starts at zero"),
        pytest.param([2, 1], ODOMETRY, "odom", [2, 1, 0], "drive", id="a simulator's odometry"),
        pytest.param([2, 1], ODOMETRY, "map", [3, -1, 1], "drive", id="localised elsewhere"),
        pytest.param([2, 1], "", "mocap", [3, -1, 1], "drive", id="measured elsewhere"),
    ],
)
def test_a_first_pose(start, link, frame, pose, expected):
    assert answer(ONE % (start, link), [pose], frame) == expected


@pytest.mark.parametrize(
    ("radius", "places", "expected"),
    [
        (0, [(0, 0), (0, 0)], "hold"),
        (0, [(3, 3), (3, 3)], "warn"),
        (0.2, [(3, 3), (3.3, 3)], "warn"),
        (0.2, [(3, 3), (3.5, 3)], "drive"),
    ],
)
def test_robots_on_each_other(radius, places, expected):
    assert answer(TWO % (radius, radius), [(*place, 0) for place in places], "map") == expected


def test_a_refusal_of_robots_on_each_other_names_origin():
    planner = PlannerCore(parse_mission(TWO % (0.2, 0.2)))
    planner.watch(SECOND, np.zeros((2, 3)))
    assert planner.refusal.name == "no_plan"
    assert "a and b seem to stand on each other" in planner.refusal.reason
    assert "origin" in planner.refusal.reason


def begun(text, *poses):
    mission = parse_mission(text)
    planner, controller = PlannerCore(mission), ControllerCore(mission)
    planner.watch(SECOND, np.array(poses, float))
    controller.planner_alive = True
    controller.hear_phase(planner.phase_json())
    controller.hear_planner(reports.to_json(planner.report(hand_over=True)))
    return planner, controller


def test_a_goal_at_zero_is_not_met_by_forgetting_origin():
    planner, controller = begun((ONE % ([2, 1], ODOMETRY)).replace("[1, 0]", "[0, 0]"), [0, 0, 0])
    observer = Observer(controller.mission, None, False, lambda _: None)
    observer.step(controller.describe(controller.step(SECOND, np.zeros((1, 3)), None), {}))
    summary, verdict = controller.summary(), observer.verdict("")
    assert (summary.state, summary.progress, summary.finished) == ("paused", "running", False)
    assert planner.status.state != "met"
    assert (verdict.outcome, "origin" in verdict.reason) == ("unfinished", True)


@pytest.mark.parametrize(("before", "fault"), [(-2.0, "unsure_origin"), (-0.02, "")])
def test_odometry_that_restarts_holds_the_robot_but_driving_through_zero_does_not(before, fault):
    planner, controller = begun(ONE % ([before, 0], ODOMETRY), [before, 0, 0])
    assert controller.step(SECOND, np.array([[before, 0, 0]]), None).commands.any()
    step = controller.step(SECOND + SECOND // 50, np.zeros((1, 3)), None)
    assert (controller.summary().fault, step.commands.any()) == (fault, not fault)
    planner.watch(2 * SECOND, np.zeros((1, 3)))
    assert planner.checkpoint.held == controller.checkpoint.held


@pytest.mark.parametrize(
    ("second", "frames", "outcome", "warning"),
    [
        ((0, 2), ["map", "map"], "met", ""),
        ((0, 0), ["map", "map"], "qualified", "the first pose of b is at the zero"),
        ((0, 2), ["map", "vicon"], "qualified", "b in 'vicon'"),
        ((7, 7), ["map", "b/odom"], "unfinished", "set ros.origin of b"),
    ],
)
def test_the_bag_of_a_run_carries_its_doubts(tmp_path, second, frames, outcome, warning):
    poses = np.array([(1, 0, 0), (*second, 0)], float)
    _, controller = begun((TWO % (0, 0)).replace("[0, 0]", "[1, 0]"), *poses)
    with closing(BagWriter(tmp_path / "bag", controller.mission, [])) as writer:
        observer = Observer(controller.mission, None, False, writer.add)
        for tick in range(5):
            step = controller.step(SECOND + tick * SECOND // 50, poses, None, frames)
            observer.step(controller.describe(step, {}))
    result = verify(controller.mission, tmp_path / "bag")
    found = "qualified" if "as far as" in result.verdict.reason else result.verdict.outcome
    assert (found, warning in "".join(result.warnings)) == (outcome, True)


@pytest.mark.slow
def test_forgotten_origin_holds_the_robot_and_is_named_to_the_end(new_lab):
    lab = new_lab(ONE % ([-2, 1], ODOMETRY))
    lab.poses[:] = 0  # as its odometry has it
    status = lab.start_both().until_status(state="paused", fault="unsure_origin")
    assert "ros.origin" in status["reason"]
    lab.run(0.5)
    assert (lab.steps[-1]["t"], np.any(lab.trail[1:])) == (0, False)
    assert "ros.origin" in lab.log

    assert lab.call("ltl_cbf/resume").success
    lab.until(lambda: lab.poses[0, 0] > 0.2)
    lab.end("controller_node", signal.SIGTERM)
    assert "ros.origin" in lab.until_status(fault="controller_lost")["warnings"][0]
    lab.start("controller_node")
    status = lab.until_status(state="met")
    assert "ros.origin" in status["reason"]
    assert "ros.origin" in status["warnings"][0]
