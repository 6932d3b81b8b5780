"""ControllerCore and PlannerCore, with the messages between them carried by hand."""

import numpy as np
import pytest

from ltl_cbf_controller.control.controller import Controller
from ltl_cbf_controller.mission.reading.reader import parse_mission
from ltl_cbf_controller.ros.base import faults
from ltl_cbf_controller.ros.controller_core import ControllerCore
from ltl_cbf_controller.ros.handshake import reports
from ltl_cbf_controller.ros.planner_core import PlannerCore
from ltl_cbf_controller.wire.step import Step
from ltl_cbf_controller.wire.transforms import SECOND

SEQUENCE = """
robots:
  r: {start: [0, 0], max_speed: 1.0}
regions:
  first: {center: [1, 0], radius: 0.2}
  second: {center: [2, 0], radius: 0.2}
formula: F(first & F second)
"""


@pytest.fixture
def planner_and_steps():
    """The steps of a drive through both regions, of which the planner has read none."""
    mission = parse_mission(SEQUENCE)
    planner, controller = PlannerCore(mission), ControllerCore(mission)
    planner.watch(SECOND, mission.start_poses)
    controller.planner_alive = True
    controller.hear_phase(planner.phase_json())
    controller.hear_planner(reports.to_json(planner.report(hand_over=True)))
    steps = []
    for i in range(101):
        step = controller.step(SECOND + i * SECOND // 50, np.array([[i / 50, 0, 0]]), None)
        steps.append(controller.describe(step, {}))
    return planner, steps


@pytest.mark.parametrize("lost", [range(0), range(30, 70)], ids=["queued", "lost"])
def test_a_busy_planner_misses_no_region(planner_and_steps, lost):
    planner, steps = planner_and_steps
    for i, text in enumerate(steps):
        if i not in lost:
            planner.follow(text)
    assert planner.status.state == "met"


def test_a_planner_that_lost_track_does_not_begin_again(planner_and_steps):
    planner, steps = planner_and_steps
    planner.follow(steps[70])
    planner.watch(3 * SECOND, np.zeros((1, 3)))
    assert planner.refusal == faults.STATE_LOST


def without_services(work, seconds, press_at=np.inf):
    """The planner's statuses. A robot called `dead` obeys no command."""
    actions = "actions: {load: {in: first, seconds: 1, service: grip}}\ncontroller: {rate: 10}\n"
    text = SEQUENCE.replace("formula: F(first & F second)", actions + work)
    if "dead." in work:
        text = text.replace("robots:\n", "robots:\n  dead: {start: [-9, 9], max_speed: 1}\n")
    mission = parse_mission(text)
    planner, controller = PlannerCore(mission), ControllerCore(mission)
    planner.watch(SECOND, poses := mission.start_poses)
    controller.planner_alive = True
    controller.hear_planner(reports.to_json(planner.report(hand_over=True)))
    statuses = []
    for i in range(seconds * 10):
        if i / 10 >= press_at:
            controller.crew.inputs.set("call", i / 10 < press_at + 0.5)
        controller.hear_phase(planner.phase_json())
        missing = planner.phase.orders
        step = controller.step(SECOND + i * SECOND // 10, poses, None, unserved=missing)
        planner.follow(controller.describe(step, {}))
        poses = poses.copy()
        poses[-1, :2] += step.commands[-1] / 10
        statuses.append(planner.status)
    return statuses


def test_waiting_for_a_missing_service_is_no_stall_however_long_it_takes():
    statuses = without_services("formula: F(load & F second)", 30)
    assert {status.state for status in statuses} == {"running", "waiting"}
    assert statuses[-1].reason == "r.load waits for its service"


@pytest.mark.parametrize(
    ("work", "press_at"),
    [
        ("formula: F load & F second\ndeadlines: {second: 12}", np.inf),
        (
            "formula: F load\ninputs: {call: {}}\ndeadlines: {second: {after: call, within: 12}}",
            4,
        ),
    ],
)
def test_a_deadline_is_kept_while_a_service_is_missing(work, press_at):
    statuses = without_services(work, 20, press_at)
    assert {status.state for status in statuses} == {"running", "waiting"}
    assert statuses[-1].reason == "r.load waits for its service"


def test_a_missing_service_hides_no_stall_of_another_robot():
    status = without_services("formula: F r.load & F dead.second", 15)[-1]
    summary = faults.Summary.of(status, faults.Fault("degraded", "no_service", "no grip"), ())
    assert summary.progress == "stalled"
    assert summary.reason.startswith("no grip; no progress by dead")


def test_an_input_stops_only_the_robots_that_it_concerns_until_the_planner_answers():
    robots = "robots:\n  other: {start: [0, 5], max_speed: 1}\n"
    work = "inputs: {red: {}}\nformula: F r.second & F other.first & G(red -> F !r.first)"
    text = SEQUENCE.replace("robots:\n", robots).replace("formula: F(first & F second)", work)
    planner, controller = PlannerCore(mission := parse_mission(text)), ControllerCore(mission)
    planner.watch(SECOND, mission.start_poses)
    controller.planner_alive = True
    controller.hear_phase(planner.phase_json())
    controller.hear_planner(reports.to_json(planner.report(hand_over=True)))
    first = controller.step(SECOND, mission.start_poses, None)
    controller.hear_input("red", True)
    second = controller.step(SECOND + SECOND // 50, mission.start_poses, None)
    assert first.commands.any(axis=1).tolist() == [True, True]
    assert second.commands.any(axis=1).tolist() == [True, False]
    recorded = Step.from_json(controller.describe(second, {}))
    again = Controller(mission).step(
        second.t, second.poses, controller.phase, events=recorded.events
    )
    assert again == pytest.approx(second.commands)
