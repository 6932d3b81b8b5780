"""Missions in a world that is not as mapped."""

import numpy as np
import pytest

from ltl_cbf_controller import MissionRunner
from ltl_cbf_controller.control.controller import Controller
from ltl_cbf_controller.running.loop import simulate
from ltl_cbf_controller.simulation.plant import Plant
from ltl_cbf_controller.simulation.scene import Scene
from ltl_cbf_controller.wire.scan import Scan, declared_mount

TWO_DOORS = """
regions:
  low: {min: [2.9, 0], max: [3.1, 0.2]}
  middle: {min: [2.9, 1.2], max: [3.1, 2.9]}
  high: {min: [2.9, 3.9], max: [3.1, 4]}
  goal: {center: [5.3, 0.7]}
obstacles: [low, middle, high]
"""
NEAR_DOOR, FAR_DOOR = "min: [2.95, 0.2], max: [3.05, 1.2]", "min: [2.95, 2.9], max: [3.05, 3.9]"


def run(mission, outcome="met", seconds=None):
    """The samples, after checking the outcome and, without the scene, for contact."""
    runner, samples = MissionRunner(mission), []
    for sample in simulate(mission, runner, seconds):
        assert sample.t < 90, sample.status
        samples.append(sample)
    assert runner.verdict().outcome == outcome, runner.verdict()
    assert samples[-1].status.state != "broken"
    for surprise in mission.simulation.surprises:
        there = [s.poses[:, :2] for s in samples if surprise.begin <= s.t < surprise.end]
        assert surprise.shape.depth(np.array(there)).max() < -0.25
    return samples


def track(samples, robot=0):
    return np.array([sample.poses[robot, :2] for sample in samples])


def test_it_remembers_a_dead_end_that_is_deeper_than_it_sees_with_no_map_at_all(seeing):
    trap = (
        "[[1.5, 1], [4.5, 1], [4.5, 3], [1.5, 3], [1.5, 2.9], [4.4, 2.9], [4.4, 1.1], [1.5, 1.1]]"
    )
    mission = seeing(f"""{{workspace: null, robots: {{r1: {{lidar: {{range: 1.5}}}}}},
        simulation: {{surprises: [{{polygon: {trap}}}]}}}}""")
    x, y = track(run(mission)).T
    assert x[np.abs(y - 2) < 0.7][:60].max() > 2.5


def test_a_holonomic_robot_goes_round_a_thin_leg(seeing):
    mission = seeing("""{simulation: {surprises: [{center: [3, 2.02], radius: 0.015}]},
        robots: {r1: {model: single_integrator, max_turn_rate: null, max_turn_accel: null}}}""")
    assert run(mission)[-1].t < 12


def test_it_takes_the_other_door(seeing):
    samples = run(seeing(TWO_DOORS + f"simulation: {{surprises: [{{{NEAR_DOOR}}}]}}"))
    assert track(samples)[:, 1].max() > 3


def test_a_covered_goal_gives_another_run_and_no_duty_is_forgotten(seeing):
    mission = seeing("""
        regions: {far: {center: [5.3, 3.4], radius: 0.3}, key: {center: [1.5, 1], radius: 0.3},
                  goal: {center: [4, 1]}}
        formula: F(key & F(goal | far))
        robots: {r1: {lidar: {range: 2}}}
        simulation: {surprises: [{min: [3.6, 0], max: [4.4, 1.4]}]}""")
    points = track(run(mission))
    key, far = (mission.regions[name].depth(points) >= 0 for name in ("key", "far"))
    assert key.any()
    assert far[key.argmax() :].any()


def test_a_goal_for_anyone_passes_to_a_robot_that_can_reach_it(seeing):
    mission = seeing("""
        robots: {r1: {start: [3.5, 0.6, 0]}, r2: {start: [0.7, 3, 0]}}
        formula: F any.goal
        simulation: {surprises: [{polygon: [[2.5, 0], [2.6, 0], [2.6, 1.2], [4.3, 1.2], [4.3, 0],
                                            [4.4, 0], [4.4, 1.3], [2.5, 1.3]]}]}""")
    assert mission.regions["goal"].depth(track(run(mission), 1)).max() > 0


def test_with_no_way_left_it_waits_and_names_the_place(seeing):
    mission = seeing(TWO_DOORS + f"simulation: {{surprises: [{{{NEAR_DOOR}}}, {{{FAR_DOOR}}}]}}")
    last = run(mission, "stalled", 23)[-1].status
    assert last.state == "waiting"
    assert "r1 to r1.goal is blocked at (2.9, " in last.reason.replace("(3.0", "(2.9")


def test_it_goes_back_to_look_at_a_door_that_has_opened_out_of_sight(seeing):
    doors = f"simulation: {{surprises: [{{{NEAR_DOOR}, until: 9}}, {{{FAR_DOOR}}}]}}"
    samples = run(seeing(TWO_DOORS + doors + "\nrobots: {r1: {lidar: {range: 1.5}}}"))
    assert "waiting" in {sample.status.state for sample in samples}


def test_it_turns_to_look_and_never_backs_into_what_it_has_not_seen(seeing):
    mission = seeing("""
        robots: {r1: {start: [2, 2, 3.1416], lidar: {fov: 3.1416, mount: [0.1, 0, 0.2]}}}
        simulation: {surprises: [{min: [2.35, 1.5], max: [3, 2.5]}]}""")
    assert min(sample.commands[0, 0] for sample in run(mission)) >= 0


@pytest.mark.parametrize("lidar", ["fov: 1.05", "fov: 1.2, mount: [0.2, 0, 0]"])
def test_with_a_narrow_view_it_first_looks_where_its_shoulders_will_go(seeing, lidar):
    mission = seeing(f"""{{robots: {{r1: {{lidar: {{{lidar}}}}}}},
        simulation: {{surprises: [{{center: [0.98, 2.27], radius: 0.04}}]}}}}""")
    assert run(mission)[-1].t < 35


def test_a_blocked_patrol_is_not_met_and_then_stalls(seeing):
    shut = f"[{{{NEAR_DOOR}, from: 17}}, {{{FAR_DOOR}}}]"
    changes = TWO_DOORS.replace(
        "\nobstacles", "\n  home: {center: [1.5, 0.7], radius: 0.3}\nobstacles"
    )
    mission = seeing(changes + f"formula: G F goal & G F home\nsimulation: {{surprises: {shut}}}")
    runner, seen = MissionRunner(mission), []
    for sample in simulate(mission, runner, 50):
        if sample.status.state == "waiting" or seen:
            seen.append((sample.status.state, runner.verdict().outcome))
    assert set(seen[40:190]) == {("waiting", "unfinished")}
    assert set(seen[210:]) == {("waiting", "stalled")}


def test_a_patrol_waits_for_someone_to_leave_its_door_and_skips_no_goal(seeing):
    shut = f"[{{{NEAR_DOOR}, from: 1, until: 5}}, {{{FAR_DOOR}}}]"
    changes = TWO_DOORS.replace(
        "\nobstacles", "\n  home: {center: [0.7, 2], radius: 0.3}\nobstacles"
    )
    mission = seeing(changes + f"formula: G F goal & G F home\nsimulation: {{surprises: {shut}}}")
    points = track(simulate(mission, MissionRunner(mission), 14))
    at_home = mission.regions["home"].depth(points) >= 0
    assert not at_home[20:].any()
    assert mission.regions["goal"].depth(points).max() > 0


def test_a_mate_in_a_doorway_that_is_on_no_map_makes_way(seeing):
    mission = seeing("""{robots: {r2: {start: [3, 2, 1.57]}}, formula: F r1.goal,
        simulation: {surprises: [{min: [3, 0], max: [3.1, 1.55]},
                                 {min: [3, 2.45], max: [3.1, 4]}]}}""")
    assert run(mission)[-1].t < 30


def test_it_goes_round_someone_who_sways_on_the_spot(seeing):
    mission = seeing("""{controller: {obstacle_speed: 1},
        simulation: {people: [{path: [[2.85, 2], [3.15, 2]], speed: 0.5}]}}""")
    assert run(mission)[-1].t < 45


@pytest.mark.slow
def test_a_gap_that_is_a_little_too_narrow_is_tried_and_given_up(seeing):
    narrowed = "{min: [2.95, 0.75], max: [3.05, 1.2]}"
    scene = f"simulation: {{surprises: [{narrowed}, {{{FAR_DOOR}, until: 35}}]}}"
    samples = run(seeing(TWO_DOORS + scene))
    assert any("held by an echo" in sample.status.reason for sample in samples)
    assert track(samples)[:, 1].max() > 3


@pytest.mark.parametrize("gone", [0, 1])
def test_a_gap_that_was_given_up_is_taken_when_either_side_goes(seeing, gone):
    sides = ["min: [2.95, 0.2], max: [3.05, 0.425]", "min: [2.95, 0.975], max: [3.05, 1.2]"]
    sides[gone] += ", until: 28"
    wall = TWO_DOORS.replace("max: [3.1, 2.9]", "max: [3.1, 3.9]")
    samples = run(seeing(wall + f"simulation: {{surprises: [{{{sides[0]}}}, {{{sides[1]}}}]}}"))
    assert any("held by an echo" in sample.status.reason for sample in samples)
    assert next(sample.t for sample in samples if sample.poses[0, 0] > 3.1) < 38


def test_an_echo_that_turns_with_the_robot_is_named(seeing):
    mission = seeing()
    runner, plant, scene = MissionRunner(mission), Plant(mission), Scene(mission)
    for t in np.arange(70) / 10:
        angles, ranges = scene.scans(t, plant.poses)[0]
        runner.sense(t, "r1", angles, np.where(np.abs(angles) < 0.02, -np.inf, ranges))
        plant.advance(runner.step(t, plant.poses), 0.1)
    assert runner.status.state == "waiting"
    assert "r1 is held by an echo" in runner.status.reason


def test_the_controller_keeps_clear_by_itself_under_a_phase_that_knows_nothing(seeing):
    mission = seeing("simulation: {surprises: [{min: [3, 0], max: [3.2, 4]}]}")
    phase, controller = MissionRunner(mission).phase, Controller(mission)
    plant, scene = Plant(mission), Scene(mission)
    for t in np.arange(60) / 10:
        scan = Scan.of(0, t, declared_mount(mission.robots[0]), *scene.scans(t, plant.poses)[0])
        plant.advance(controller.step(t, plant.poses, phase, scans=[scan]), 0.1)
        assert plant.poses[0, 0] < 2.74
    assert plant.poses[0, 0] > 2.6
    assert controller.barriers(t, plant.poses, phase)["clearance.r1"] < 0.15


def test_a_stale_scan_stops_that_robot_alone(seeing):
    mission = seeing("""
        robots: {r2: {start: [0.7, 3.3, 0]}}
        regions: {top: {center: [5.3, 3.3], radius: 0.3}}
        formula: F r1.goal & F r2.top""")
    runner, plant, scene = MissionRunner(mission), Plant(mission), Scene(mission)
    for t in np.arange(30) / 10:
        for robot, rays in scene.scans(t, plant.poses).items():
            if robot or t < 1:
                runner.sense(t, f"r{robot + 1}", *rays)
        plant.advance(commands := runner.step(t, plant.poses), 0.1)
    assert not commands[0].any()
    assert commands[1, 0] > 0.9
    assert runner.status.state == "waiting"
    assert "r1 stands, because its scan is stale" in runner.status.reason


@pytest.mark.parametrize("start", [(4.5, 2), (3, 3.6), (2.2, 0.4)])
def test_it_is_at_rest_or_leaving_when_someone_who_heads_for_it_arrives(seeing, start):
    mission = seeing(f"""{{controller: {{rate: 20, obstacle_speed: 1.2}},
        simulation: {{people: [{{path: [{list(start)}], speed: 0}}]}}}}""")
    runner, plant, scene = MissionRunner(mission), Plant(mission), Scene(mission)
    (person,), speeds = scene.people, []
    for t in np.arange(100) / 20:
        for rays in scene.scans(t, plant.poses).values():
            runner.sense(t, "r1", *rays)
        commands = runner.step(t, plant.poses)
        speeds.append(commands[0, 0])
        x, y, yaw = plant.advance(commands, 0.05)[0]
        towards = complex(x, y) - complex(*person.point)
        if abs(towards) < 0.5:
            break
        step = 0.06 * towards / abs(towards) * (t > 0.8)
        person.point = person.point + np.array([step.real, step.imag])
    assert abs(towards) < 0.5
    assert max(speeds) > 0.5
    assert speeds[-1] * np.cos(np.angle(-towards) - yaw) <= 0


def test_it_gets_away_from_someone_who_stands_right_before_it(seeing):
    mission = seeing("""{controller: {obstacle_speed: 1}, robots: {r1: {start: [1.5, 2, 0]}},
        simulation: {people: [{path: [[2.04, 2]], speed: 0}]}}""")
    assert run(mission)[-1].t < 30


def test_someone_who_walks_up_to_it_cannot_herd_it_off_its_goal(seeing):
    mission = seeing("""{formula: F G goal, robots: {r1: {start: [5.3, 2, 3.14]}},
        controller: {obstacle_speed: 1, pose_error: 0.05},
        simulation: {people: [{path: [[4, 1.4], [5.7, 2.2]], speed: 0.5}]}}""")
    assert np.ptp(track(run(mission, seconds=6)), axis=0).max() < 0.01


def test_a_deadline_is_rehearsed_on_the_world_as_mapped(seeing):
    assert run(seeing("deadlines: {goal: 6}"))[-1].status.state == "met"


def test_a_robot_without_a_lidar_breaks_the_run_on_a_surprise(seeing):
    mission = seeing("""{robots: {r1: {lidar: null}},
        simulation: {surprises: [{center: [1, 3.5], radius: 0.1},
                                 {center: [3, 2], radius: 0.1}]}}""")
    *_, last = simulate(mission, MissionRunner(mission))
    assert last.status.state == "broken"
    assert last.status.reason.startswith("r1 touches simulation.surprises[1]")


def test_sense_names_what_is_wrong(seeing):
    runner = MissionRunner(seeing())
    with pytest.raises(ValueError, match="'r9' is no robot with a lidar; the mission has r1"):
        runner.sense(0, "r9", [0], [1])
    with pytest.raises(ValueError, match="equally long"):
        runner.sense(0, "r1", [0, 1], [1])


def test_a_robot_that_turns_back_again_and_again_says_where_until_it_gets_through(seeing):
    """For a minute, whichever door it heads for shuts, and the other opens."""
    mission = seeing(TWO_DOORS)
    scenes = [
        Scene(seeing(TWO_DOORS + f"simulation: {{surprises: [{{{door}}}]}}"))
        for door in (NEAR_DOOR, FAR_DOOR)
    ]
    runner, plant, states, shut = MissionRunner(mission), Plant(mission), [], 0
    for t in np.arange(900) / 10:
        x, y, _ = plant.poses[0]
        if t < 60 and x > 1.5 and abs(y - 2) > 0.8:
            shut = int(y > 2)
        runner.sense(t, "r1", *scenes[shut].scans(t, plant.poses)[0])
        plant.advance(runner.step(t, plant.poses), 0.1)
        states.append(runner.status)
    assert "running" not in {status.state for status in states[350:600]}
    assert "it tries again and again, and gets no further than (" in states[599].reason
    assert states[-1].state == "met"
