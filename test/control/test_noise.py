"""Noise within the pose error neither makes a run unsafe nor changes its verdict."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import late_inputs, noise, outcomes
from benchmarks.driving import drive, touches
from ltl_cbf_controller import MissionRunner
from ltl_cbf_controller.control.controller import Controller
from ltl_cbf_controller.geometry.route import Route
from ltl_cbf_controller.running.loop import simulate
from ltl_cbf_controller.simulation.plant import Plant

NOISY = "controller: {rate: 20, pose_error: 0.05}\n"
SLOW = "robots: {r1: {start: [4, 8], max_speed: 0.3}}\n"
BRIDGE = """
robots:
  r1: {start: [3, 5], max_speed: 0.5, radius: 0.2}
  r2: {start: [7, 5], max_speed: 0.5, radius: 0.2}
regions:
  bridge: {min: [4, 0], max: [6, 10]}
  a: {center: [7.5, 5], radius: 0.5}
  b: {center: [2.5, 5], radius: 0.5}
"""
each_noise = pytest.mark.parametrize("kind", noise.KINDS)


def truly_in(mission, kind, region):
    run = drive(mission, 60, noise.noise_of(kind, mission, 0))
    assert (run.outcome, touches(mission, run)) == ("met", False)
    return (
        mission.regions[region]
        .depth(run.poses[:, :, :2].reshape(-1, 2))
        .reshape(len(run.times), -1)
        >= 0
    )


@each_noise
@pytest.mark.parametrize(
    ("formula", "crossings"), [("F a & G(a -> G a)", 1), ("F a & F G !a & G(a -> (a W G !a))", 2)]
)
def test_an_edge_that_counts_is_crossed_once(room_mission, kind, formula, crossings):
    inside = truly_in(room_mission(formula, NOISY + SLOW), kind, "a")
    assert np.count_nonzero(np.diff(inside, axis=0)) == crossings


CORNER = """
workspace: {min: [0, 0], max: [6, 6]}
regions:
  a: {center: [1.01, 2.22], radius: 0.8}
  once: {min: [1.45, 1.6], max: [3.79, 3.16]}
controller: {rate: 20, pose_error: 0.03, delay: 0.1}
robots:
  r1: {start: [2.5, 3.5], max_speed: 1.2, radius: 0.1, max_accel: 0.5%s}
"""


@each_noise
@pytest.mark.parametrize("model", ["", ", model: unicycle, max_turn_rate: 3"], ids=len)
def test_a_heavy_robot_does_not_clip_the_corner_of_a_region_for_one_visit(
    room_mission, kind, model
):
    mission = room_mission("F once & F a & G(once -> (once W G !once))", CORNER % model)
    assert np.count_nonzero(np.diff(truly_in(mission, kind, "once"), axis=0)) == 1


def test_the_controller_brakes_on_a_route_that_would_graze_a_one_way_region(room_mission):
    mission = room_mission("F once", CORNER % "")
    route = Route(1, np.array([[2.5, 3.5], [0.7, 2.89]]), 0.05, (0.0, 9.0))
    phase = replace(
        planned_phase(mission), routes={0: route}, invariant=(), one_way=(("r1.once",),)
    )
    controller, plant, depths = Controller(mission), Plant(mission), []
    for step in range(120):
        plant.advance(controller.step(step / 20, plant.poses, phase), 1 / 20)
        depths.append(mission.regions["once"].depth(plant.poses[:, :2])[0])
    assert np.count_nonzero(np.diff(np.array(depths) >= 0)) == 1


def planned_phase(mission):
    runner = MissionRunner(mission)
    runner.step(0, Plant(mission).poses)
    return runner.phase


@each_noise
def test_a_robot_that_must_leave_and_come_back_truly_does(room_mission, kind):
    inside = truly_in(room_mission("F(a & F(!a & F a))", NOISY + SLOW), kind, "a")
    assert np.count_nonzero(np.diff(inside, axis=0)) >= 3


@each_noise
def test_two_robots_are_never_truly_on_the_bridge_together(room_mission, kind):
    mission = room_mission("F r1.a & F r2.b & G !(r1.bridge & r2.bridge)", NOISY + BRIDGE)
    assert not truly_in(mission, kind, "bridge").all(axis=1).any()


def test_a_pose_beyond_a_thin_fence_does_not_lead_the_robot_through_it(in_room):
    fence = "regions: {fence: {min: [5, 1], max: [5.01, 9]}}\n"
    trial = in_room("G !fence", NOISY + fence + "robots: {r1: {start: [4.98, 5], max_speed: 1}}")
    trial.runner.controller.step(0, np.array([[4.93, 5, 0]]), trial.runner.phase)
    assert (
        trial.runner.controller.step(0.05, np.array([[5.02, 5, 0]]), trial.runner.phase)[0, 0] < 0
    )


@pytest.mark.parametrize("first", [0, pytest.param(40, marks=pytest.mark.slow)])
def test_spot_finds_the_true_positions_of_random_missions_met(first):
    assert {outcomes.noisy_outcome(seed) for seed in range(first, first + 20)} == {"met"}


@pytest.mark.parametrize("first", [0, pytest.param(22, marks=pytest.mark.slow)])
def test_an_input_at_the_worst_moment_gets_a_true_verdict(first):
    found = [late_inputs.outcome(seed) for seed in range(first, first + 22)]
    assert not set(found) & set(late_inputs.FAULTS)
    assert found.count("met") >= 11
    assert {"broken", "truly broken, unfinished"} <= set(found)


def test_a_robot_goes_on_when_an_input_finds_it_at_the_edge_of_a_latch():
    assert late_inputs.outcome(94) == "met"


def test_the_robot_fetches_a_key_that_only_a_wild_first_pose_had(room_mission):
    mission = room_mission("!b U a", "robots: {r1: {start: [6, 8], max_speed: 1}}")
    runner, poses = MissionRunner(mission), mission.start_poses.copy()
    runner.step(0, [[2, 8, 0]])
    for tick in range(1, 400):
        poses[:, :2] += runner.step(tick / 50, poses) / 50
    assert runner.verdict().outcome == "met"
    assert mission.regions["a"].depth(poses[0, :2]) > 0


@pytest.mark.parametrize(
    ("model", "error"), [("", 0.05), (", model: unicycle, max_turn_rate: 2.5", 0)]
)
def test_robots_take_turns_without_stalling(room_mission, model, error):
    mission = room_mission(
        "G F r1.a & G F r2.a & G !(r1.a & r2.a)",
        f"""
        workspace: {{min: [0, 0], max: [5, 5]}}
        robots:
          r1: {{start: [0.5, 1], max_speed: 1, radius: 0.1{model}}}
          r2: {{start: [0.5, 3], max_speed: 1, radius: 0.1{model}}}
        regions: {{a: {{center: [2, 1], radius: 0.6}}}}
        controller: {{rate: 20, pose_error: {error}}}
        """,
    )
    runner = MissionRunner(mission)
    assert {sample.status.state for sample in simulate(mission, runner, 20)} == {"running"}
    assert runner.status.laps > 1


def test_a_duty_that_is_done_anyway_leaves_no_doubt(room_mission):
    mission = room_mission(
        "F r1.a & F r2.c & G(r1.b -> F r2.b)",
        """
        robots: {r1: {start: [0.5, 1.97], max_speed: 1}, r2: {start: [0.5, 3.47], max_speed: 1}}
        regions:
          a: {min: [2.48, 1.77], max: [3.56, 3.39]}
          b: {center: [2.29, 2.39], radius: 0.81}
          c: {min: [2.09, 1.26], max: [3.09, 2.96]}
        controller: {rate: 20, pose_error: 0.15}
        """,
    )
    assert drive(mission, 20).outcome == "met"


def test_a_duty_that_may_have_arisen_is_done(room_mission):
    mission = room_mission(
        "F r1.b & F r2.b & G(r1.b -> F r2.c)",
        """
        workspace: {min: [0, 0], max: [5, 5]}
        robots:
          r1: {start: [0.5, 1.33], max_speed: 1, radius: 0.1}
          r2: {start: [0.5, 2.96], max_speed: 1, radius: 0.1}
        regions:
          b: {center: [1.85, 2.89], radius: 0.87}
          c: {min: [1.16, 2.29], max: [2.22, 3.49]}
        controller: {rate: 20, pose_error: 0.08}
        """,
    )
    runner, done = MissionRunner(mission), False
    for sample in simulate(mission, runner, 6):
        done |= mission.regions["c"].depth(sample.poses[1, :2]) > 0
        assert done or runner.verdict().outcome != "met"
    assert runner.verdict().outcome == "met"
