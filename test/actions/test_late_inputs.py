"""A light that turns red as the robot comes to the gate, in one process and between two nodes."""

from collections import deque

import numpy as np
import pytest

from benchmarks import noise
from benchmarks.driving import drive
from ltl_cbf_controller.mission.reading.reader import parse_mission
from ltl_cbf_controller.ros.controller_core import ControllerCore
from ltl_cbf_controller.ros.handshake import reports
from ltl_cbf_controller.ros.planner_core import PlannerCore
from ltl_cbf_controller.simulation.plant import Plant
from ltl_cbf_controller.wire.transforms import SECOND

HALL = """
workspace: {min: [0, 0], max: [10, 4]}
robots: {r1: {start: [1, 2], max_speed: 0.8, max_accel: 0.8, radius: 0.25}}
regions:
  goal: {center: [8, 2], radius: 0.6}
  gate: {min: [4.5, 0], max: [5.5, 4]}
formula: F goal & G(red -> !gate)
controller: {rate: 20, delay: 0.1, pose_error: 0.15}
inputs: {red: {}}
"""
GATE, RED_FOR = 4.5, 6.0
each_moment = pytest.mark.parametrize(
    ("red_at", "enters", "outcome"), [(3.0, False, "met"), (4.08, True, "unfinished")]
)


class Light:
    def __init__(self, red_at):
        self.red_at, self.since, self.furthest = red_at, np.inf, 0.0

    def is_red(self, t, poses):
        if poses[0, 0] >= self.red_at:
            self.since = min(self.since, t)
        if red := bool(self.since <= t < self.since + RED_FOR):
            self.furthest = max(self.furthest, poses[0, 0])
        return red


@each_moment
def test_a_robot_that_slides_into_the_gate_has_not_met_the_mission(red_at, enters, outcome):
    light = Light(red_at)
    run = drive(
        parse_mission(HALL), 40, cue=lambda r, t, poses: r.set_input("red", light.is_red(t, poses))
    )
    assert (light.furthest > GATE, run.outcome) == (enters, outcome)
    assert run.poses[-1, 0, 0] > 7.4


@each_moment
@pytest.mark.parametrize("restart_after", [np.inf, 0.1, 3.0])
def test_nor_has_it_with_a_planner_that_lags_or_restarts(red_at, enters, outcome, restart_after):
    mission, light = parse_mission(HALL), Light(red_at)
    planner, controller, plant = PlannerCore(mission), ControllerCore(mission), Plant(mission)
    planner.watch(SECOND, plant.poses)
    controller.planner_alive = True
    errors = noise.noise_of("random", mission, 0)
    unread, on_the_way = deque(), deque([np.zeros((1, 2))] * 2)
    for i in range(500):
        t = i / 20
        if t >= light.since + restart_after:
            planner, restart_after = PlannerCore(mission), np.inf
        if planner.phase is not None:
            controller.hear_phase(planner.phase_json())
        controller.hear_planner(reports.to_json(planner.report(hand_over=i == 0)))
        controller.hear_input("red", light.is_red(t, plant.poses))
        measured = plant.poses.copy()
        measured[:, :2] += errors(t, plant.poses[:, :2]) * (not enters)
        step = controller.step(SECOND + i * SECOND // 20, measured, None)
        unread.append(controller.describe(step, {}))
        if len(unread) > 4:
            planner.follow(unread.popleft())
        on_the_way.append(step.commands)
        plant.advance(on_the_way.popleft(), 1 / 20)
    verdict = planner.report(hand_over=False).verdict
    assert (light.furthest > GATE, verdict["outcome"]) == (enters, outcome)
    assert plant.poses[0, 0] > 7.4
