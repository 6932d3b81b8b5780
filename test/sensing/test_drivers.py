"""What real drivers send in place of a range. A ray that says nothing does not say "free"."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import late_inputs, scanners
from ltl_cbf_controller import MissionError, MissionRunner
from ltl_cbf_controller.simulation.plant import Plant
from ltl_cbf_controller.simulation.scene import Scene
from ltl_cbf_controller.wire.scan import Scan

HOLONOMIC = "model: single_integrator, max_turn_rate: null, max_turn_accel: null"
BEHIND = (
    "regions: {goal: {center: [0.7, 2]}}, simulation: {surprises: [{center: [2, 2], radius: 0.15}]}"
)


def drive(mission, seconds, driver=lambda angles, ranges: ranges, *, rays=None, pause=None, **ends):
    """Gives the runner and its track, after checking for contact. `rays` changes the true lidar."""
    (robot,) = mission.robots
    truly = replace(robot, lidar=replace(robot.lidar, **(rays or {})))
    runner, plant, scene = (
        MissionRunner(mission),
        Plant(mission),
        Scene(replace(mission, robots=(truly,))),
    )
    track = []
    for step in range(10 * seconds):
        scene.advance(t := step / 10, plant.poses)
        angles, ranges = scene.scans(t, plant.poses)[0]
        runner.sense(t, "r1", angles, driver(angles, ranges), **ends)
        track.append(plant.advance(runner.step(np.nan if t == pause else t, plant.poses), 0.1)[0])
        if runner.finished:
            break
    assert not scene.contact
    return runner, np.array(track)


def too_near(value):
    return lambda angles, ranges: np.where(ranges < 0.6, value, ranges)


@pytest.mark.parametrize("value", [np.inf, 0, np.nan, -np.inf])
def test_what_was_seen_from_afar_stays_known_within_range_min(seeing, value):
    mission = seeing("simulation: {surprises: [{center: [5.3, 2], radius: 0.25}]}")
    runner, track = drive(mission, 16, too_near(value), range_min=0.6, pause=9)
    assert np.hypot(*(track[:, :2] - [5.3, 2]).T).min() < 1.5
    assert runner.verdict().outcome != "met"


def test_a_dead_zone_does_not_keep_a_robot_from_a_gap(seeing):
    mission = seeing("""{robots: {r1: {lidar: {range_min: 0.6}}}, simulation: {surprises:
        [{min: [3, 0], max: [3.2, 1.2]}, {min: [3, 2.1], max: [3.2, 4]}]}}""")
    assert drive(mission, 12)[0].verdict().outcome == "met"


def test_it_backs_off_to_see_whether_something_has_left_its_dead_zone(seeing):
    mission = seeing("""{workspace: {min: [0, 1.5], max: [6, 2.5]},
        robots: {r1: {max_speed: 0.3, lidar: {range_min: 0.6}}},
        simulation: {surprises: [{min: [2.2, 1.5], max: [2.3, 2.5], from: 2.9, until: 8}]}}""")
    assert drive(mission, 60)[0].verdict().outcome == "met"


def test_someone_who_walks_into_the_dead_zone_is_not_driven_into(seeing):
    mission = seeing("""{robots: {r1: {lidar: {range_min: 0.7}}}, controller: {obstacle_speed: 1},
        simulation: {people: [{path: [[4, 2], [0.5, 2]], speed: 0.9}]}}""")
    assert drive(mission, 60)[0].verdict().outcome == "met"


def walk(mission, person_at, seconds, outage=(0, 0)):
    """The robot waits for `go`, and then drives east. Gives the runner and the least gap."""
    runner, plant, scene = MissionRunner(mission), Plant(mission), Scene(mission)
    (person,), gaps = scene.people, []
    for t in np.arange(10 * seconds) / 10:
        person.point = np.array([np.interp(t, person_at[0], axis) for axis in person_at[1:]])
        if not outage[0] <= t < outage[1]:
            runner.sense(t, "r1", *scene.scans(t, plant.poses)[0])
        runner.set_input("go", t > 4)
        plant.advance(runner.step(t, plant.poses), 0.1)
        gaps.append(np.hypot(*(plant.poses[0, :2] - person.point)) - 0.25 - person.radius)
    return runner, min(gaps)


WAITING = """
robots: {r1: {start: [2, 2, 0], lidar: {range_min: 0.7, range: %s, too_near: '%s'}}}
inputs: {go: {}}
propositions: {here: r1.x <= 2.2}
formula: F goal & (here W go)
controller: {obstacle_speed: 1.2}
simulation: {people: [{path: [[2, 3.6]], speed: 0, radius: 0.12}]}"""


@pytest.mark.parametrize(("reach", "value"), [(8, "inf"), (8, "nan"), (1.9, "inf")])
def test_someone_who_steps_round_within_the_dead_zone_holds_the_robot_until_they_leave(
    seeing, reach, value
):
    way = [0.5, 2, 2.5, 3, 12, 14], [2, 2, 2.32, 2.42, 2.42, 2.42], [3.6, 2.42, 2.32, 2, 2, 0.4]
    held, _ = walk(seeing(WAITING % (reach, value)), way, 12)
    assert "someone is nearer than its lidar's range_min" in held.status.reason
    runner, gap = walk(seeing(WAITING % (reach, value)), way, 24)
    assert gap > 0
    assert runner.verdict().outcome == "met"


def test_someone_who_enters_the_dead_zone_between_two_scans_is_not_driven_into(seeing):
    way = [1, 2.2], [3.6, 2.45], [2, 2]
    assert walk(seeing(WAITING % (8, "inf")), way, 8, outage=(1, 2.5))[1] > 0


CAMERA = "radius: 0.18, max_speed: 0.5, lidar: {range: 6, range_min: 0.45, fov: 1.02, %s}"
CAMERA %= "mount: [0.15, 0, 0], too_near: 'nan'"


def test_a_depth_camera_that_faces_a_near_wall_turns_away(seeing):
    mission = seeing(f"robots: {{r1: {{start: [0.4, 2, 3.14], {CAMERA}}}}}")
    assert drive(mission, 30)[0].verdict().outcome == "met"


def test_a_depth_camera_gets_past_floor_that_it_cannot_turn_to_see(seeing):
    mission = seeing(f"""
workspace: {{min: [0, 0], max: [7, 4]}}
robots: {{r1: {{start: [1, 1, 0], max_turn_rate: 1.9, max_accel: 0.9, max_turn_accel: null,
              {CAMERA}}}}}
regions: {{goal: {{center: [5.5, 1], radius: 0.6}}, south: {{min: [3.4, 0], max: [3.6, 2]}},
          north: {{min: [3.4, 3], max: [3.6, 4]}}}}
obstacles: [south, north]""")
    assert drive(mission, 30)[0].verdict().outcome == "met"


def test_less_delay_than_declared_does_not_make_it_forget_the_floor(seeing):
    changes = f"{{robots: {{r1: {{{CAMERA}}}}}, controller: {{delay: 0.1, pose_error: 0.1}}}}"
    assert drive(seeing(changes), 30)[0].verdict().outcome == "met"


@pytest.mark.parametrize("padding", [0, np.inf, np.nan, 11])
def test_rays_outside_the_field_of_view_are_unseen(seeing, padding):
    robot = f"start: [3, 2, 0], {HOLONOMIC}, lidar: {{fov: 4.36, no_echo: 'nan'}}"
    runner, track = drive(
        seeing(f"{{robots: {{r1: {{{robot}}}}}, {BEHIND}}}"),
        8,
        lambda angles, ranges: np.where(np.abs(angles) > 2.18, padding, ranges),
        rays={"fov": 2 * np.pi},
    )
    assert np.ptp(track, axis=0).max() == 0
    assert "does not look the way" in runner.status.reason


@pytest.mark.parametrize("blocked", [0.08, 0.2, -np.inf])
def test_a_ray_that_the_body_blocks_is_unseen_where_nan_means_no_echo(seeing, blocked):
    robot = f"start: [3, 2, 0], {HOLONOMIC}, lidar: {{no_echo: 'nan'}}"
    _, track = drive(
        seeing(f"{{robots: {{r1: {{{robot}}}}}, {BEHIND}}}"),
        4,
        lambda angles, ranges: np.where(np.abs(angles) > 2.3, blocked, ranges),
        range_min=0.12,
    )
    assert np.ptp(track, axis=0).max() == 0


def test_error_codes_below_range_min_are_discarded(seeing):
    mission, rng = (
        seeing("robots: {r1: {lidar: {fov: 4.18, mount: [0.25, 0, 0]}}}"),
        np.random.default_rng(0),
    )
    runner, _ = drive(
        mission,
        8,
        lambda angles, ranges: np.where(rng.random(len(ranges)) < 0.1, 0.007, ranges),
        range_min=0.02,
    )
    assert runner.verdict().outcome == "met"


@pytest.mark.parametrize(
    "lidar",
    [
        "fov: 1, mount: [0.24, 0, 0], range_min: 0.45, too_near: 'nan'",
        "fov: 3.14, mount: [0.28, 0, 0]",
        "fov: 1, mount: [0.35, 0, 0]",
    ],
)
def test_a_depth_camera_or_a_lidar_beyond_the_body_gets_round_a_corner(seeing, lidar):
    mission = seeing(f"""{{robots: {{r1: {{lidar: {{{lidar}}}}}}}, formula: F(goal & F top),
        regions: {{top: {{center: [4.5, 3.3], radius: 0.3}}}}}}""")
    assert drive(mission, 40)[0].verdict().outcome == "met"


def test_silence_is_free_only_up_to_range_max(seeing):
    mission = seeing("{workspace: null, robots: {r1: {max_speed: 2, max_accel: 0.5}}}")
    fastest = [
        np.diff(drive(mission, 5, range_max=reach)[1][:, 0]).max() * 10 for reach in (1, np.inf)
    ]
    assert fastest[0] < 0.85 < 1.2 < fastest[1]


def test_a_step_keeps_range_min(seeing):
    runner, _ = drive(seeing(), 1, range_min=0.4)
    fields = json.loads(json.dumps(runner.scans[0].to_fields()))
    assert Scan.from_fields(fields, 1).range_min == 0.4


def test_impossible_limits_and_too_many_rays_are_refused(seeing):
    runner = MissionRunner(seeing())
    with pytest.raises(ValueError, match="range_min, 2, must be from 0 up to range_max, 1"):
        runner.sense(0, "r1", [0], [1], range_min=2, range_max=1)
    with pytest.raises(ValueError, match="20,001 rays are beyond the limit of 20,000"):
        runner.sense(0, "r1", np.zeros(20_001), np.ones(20_001))
    with pytest.raises(MissionError, match="3 m leaves too little of a range of 4 m"):
        seeing("robots: {r1: {lidar: {range_min: 3}}}")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_late_inputs_and_odd_scans_bring_no_contact_and_no_false_verdict(seed):
    assert scanners.outcome(seed) not in (*late_inputs.FAULTS, "refused")
