"""What the lidar sees needs no pose error, and all else needs the whole of it."""

from collections import deque
from dataclasses import replace

import numpy as np
import pytest

from ltl_cbf_controller import MissionError, MissionRunner, NoPlanError
from ltl_cbf_controller.running.loop import simulate
from ltl_cbf_controller.simulation.plant import Plant
from ltl_cbf_controller.simulation.scene import Scene

ROUGH = "controller: {rate: 10, delay: 0.1, pose_error: 0.2, heading_error: 0.15}\n"
SLOW = "robots: {r1: {max_speed: 0.5, radius: 0.175, lidar: {range: 6}}}\n"
POSTS = "{min: [3, 0], max: [3.15, 1.6]}", "{min: [3, 2.4], max: [3.15, 4]}"
DOOR = f"""
regions: {{goal: {{center: [5, 2], radius: 0.55}}, south: {POSTS[0]}, north: {POSTS[1]}}}
obstacles: [south, north]
"""
HOLONOMIC = "model: single_integrator, max_turn_rate: null, max_turn_accel: null"


def steady(*offset):
    return lambda t: np.array(offset)


def jumping(t):
    """At the bounds, and elsewhere in each step."""
    angle = 1e4 * np.sin(1e4 * t)
    return np.array([0.2 * np.cos(angle), 0.2 * np.sin(angle), 0.15 * np.sign(np.sin(3 * angle))])


class Run:
    """The `unseen` obstacles are there, but give no echo. The true `delay` is in steps."""

    def __init__(self, mission, error, seconds=30, unseen=(), delay=1):
        self.runner, plant = MissionRunner(mission), Plant(mission)
        seen = tuple(name for name in mission.obstacles if name not in unseen)
        scene, rng = Scene(replace(mission, obstacles=seen)), np.random.default_rng(0)
        on_the_way, poses = deque([np.zeros((1, 2))] * delay), []
        while len(poses) < 10 * seconds and not self.runner.finished:
            scene.advance(t := len(poses) / 10, plant.poses)
            angles, ranges = scene.scans(t, plant.poses)[0]
            self.runner.sense(t, "r1", angles, ranges + rng.uniform(-0.015, 0.015, len(ranges)))
            on_the_way.append(self.runner.step(t, plant.poses + error(t)))
            poses.append(plant.advance(on_the_way.popleft(), 0.1)[0])
        self.track, self.outcome = np.array(poses)[:, :2], self.runner.verdict().outcome
        steps = np.hypot(*np.diff(self.track, axis=0).T)
        self.way, self.stops = steps.sum(), np.sum((steps[:-1] > 0.002) & (steps[1:] <= 0.002))
        shapes = [mission.regions[name] for name in mission.obstacles]
        shapes += [one.shape for one in mission.simulation.surprises]
        gaps = [-shape.depth(self.track).max() for shape in shapes]
        self.clearance = min(gaps, default=np.inf) - mission.robots[0].radius
        assert self.clearance > 0


@pytest.mark.parametrize(
    ("error", "delay"), [(steady(0, 0.2, 0.15), 1), (steady(0.14, -0.14, -0.15), 0), (jumping, 1)]
)
def test_it_takes_the_middle_of_a_door_without_stopping(seeing, error, delay):
    run = Run(seeing(ROUGH + SLOW + DOOR), error, delay=delay)
    assert run.outcome == "met"
    assert run.clearance > 0.17
    assert run.stops <= 2 and run.way < 4.6


@pytest.mark.parametrize(
    "robot", [HOLONOMIC, "lidar: {range: 6, fov: 3.2}", "lidar: {range: 6, range_min: 0.45}"]
)
def test_other_robots_and_lidars_pass_the_door_too(seeing, robot):
    robots = f"robots: {{r1: {{max_speed: 0.5, radius: 0.175, start: [1, 3, 0], {robot}}}}}\n"
    assert Run(seeing(ROUGH + robots + DOOR), steady(0, -0.19, 0.1)).outcome == "met"


@pytest.mark.parametrize("workspace", ["", "workspace: null\n"])
def test_a_gap_between_things_that_are_on_no_map_needs_no_pose_error(seeing, workspace):
    scene = """simulation: {surprises: [{min: [3, -6], max: [3.15, 1.65]},
                                        {min: [3, 2.35], max: [3.15, 9]}]}"""
    mission = seeing(ROUGH + SLOW + workspace + "regions: {goal: {radius: 0.55}}\n" + scene)
    assert Run(mission, steady(0, 0.19, -0.1)).outcome == "met"


def test_a_displaced_wall_is_no_new_wall(seeing):
    run = Run(seeing(ROUGH + SLOW + DOOR), steady(0.1, 0.15, 0.15))
    assert not len(run.runner.planner.lookout.walls.points)


@pytest.mark.parametrize("error", [steady(0, 0.2, 0), steady(0, -0.2, 0.15), jumping])
@pytest.mark.parametrize("declared", ["", "unseen: stairs\n"])
def test_stairs_keep_the_whole_error(seeing, declared, error):
    scene = """
regions: {goal: {center: [5, 1], radius: 0.55}, stairs: {min: [2.5, 0], max: [3.5, 2]}}
obstacles: [stairs]"""
    assert Run(seeing(ROUGH + SLOW + declared + scene), error, unseen=["stairs"]).outcome == "met"


def test_a_door_beside_glass_is_refused_if_that_is_declared_and_else_found_out(seeing):
    text = ROUGH + SLOW + DOOR.replace("1.6]", "1.9]")
    with pytest.raises(NoPlanError, match="no way through"):
        MissionRunner(seeing(text + "unseen: [south]"))
    run = Run(seeing(text), steady(0, 0.2, 0), 12, unseen=["south"])
    assert run.track[:, 0].max() < 3
    assert "by a solid that no lidar sees" in run.runner.status.reason


@pytest.mark.parametrize("side", [1, -1])
def test_the_wall_behind_a_kerb_is_not_taken_for_the_kerb(seeing, side):
    """Only that wall is in range, so the scan fits either. The goal lures the robot to the kerb."""
    mission = seeing(f"""{ROUGH}
workspace: {{min: [-5, 0], max: [9, 6]}}
robots: {{r1: {{max_speed: 0.5, radius: 0.175, start: [0, 1, 0]}}}}
formula: F bay
regions: {{bay: {{min: [2, -1], max: [4, 0.75]}}, kerb: {{min: [-5, 0], max: [9, 0.2]}}}}
obstacles: [kerb]""")
    assert Run(mission, steady(0, side * 0.2, 0), 12, unseen=["kerb"]).track[-1, 0] > 1


@pytest.mark.parametrize("robot", ["model: unicycle", HOLONOMIC])
def test_a_wrong_heading_does_not_take_a_fast_robot_into_a_wall(seeing, robot):
    mission = seeing(f"""
robots: {{r1: {{{robot}, max_speed: 2, max_accel: 1, lidar: null, start: [0.5, 0.7, 0]}}}}
regions: {{goal: {{center: [5.3, 0.8], radius: 0.4}}}}
controller: {{rate: 20, heading_error: 0.15}}""")
    runner, plant, lowest = MissionRunner(mission), Plant(mission), np.inf
    askew = np.exp(-0.15j) if robot == HOLONOMIC else 1  # its base takes commands in its own frame
    for step in range(200):
        commands = runner.step(step / 20, plant.poses + np.array([0, 0, 0.15]))
        plant.advance((commands.view(complex) * askew).view(float), 0.05)
        lowest = min(lowest, plant.poses[0, 1])
    assert lowest > 0.25
    assert runner.verdict().outcome == "met"


@pytest.mark.parametrize("error", [0, 0.02, 0.1])
def test_a_real_robot_comes_to_rest_well_inside_its_goal(seeing, error):
    mission = seeing(SLOW + DOOR + f"controller: {{pose_error: {error}}}")
    run = Run(mission, steady(error, 0, 0), delay=0)
    assert mission.regions["goal"].depth(run.track[-1]) > 0.2
    assert run.stops <= 1


def test_a_goal_whose_middle_is_covered_is_met_at_its_rim(seeing):
    scene = "simulation: {surprises: [{center: [5.1, 2], radius: 0.15}]}"
    assert Run(seeing(SLOW + DOOR + scene), steady(0, 0, 0), delay=0).outcome == "met"


def test_mistakes_are_named(seeing):
    with pytest.raises(
        MissionError, match="'sout' is no obstacle, map or workspace; did you mean south"
    ):
        seeing(DOOR + "unseen: [sout]")
    with pytest.raises(
        MissionError, match=r"heading_error: is beyond the limit of 0\.5; it is given in"
    ):
        seeing("controller: {heading_error: 5}")


def test_someone_beside_a_mate_slows_a_robot_as_anyone_does(seeing):
    def fastest(people):
        mission = seeing(f"""{ROUGH.replace("}", ", obstacle_speed: 1.5}")}
robots: {{r1: {{max_accel: 0.6}}, r2: {{start: [3, 3.2, 0]}}}}
regions: {{goal: {{radius: 0.55}}}}
formula: F r1.goal
simulation: {{people: {people}}}""")
        samples = list(simulate(mission, MissionRunner(mission), 6))
        return max(one.commands[0, 0] for one in samples if 2.4 < one.poses[0, 0] < 2.9)

    assert fastest("[{path: [[3, 2.75]], speed: 0, radius: 0.15}]") < 0.5 * fastest("[]")


def test_a_latch_is_entered_with_a_large_pose_error(seeing):
    mission = seeing(f"""{ROUGH}
robots: {{r1: {{max_speed: 0.3, lidar: null, start: [3.5, 2, 0]}}}}
regions: {{goal: {{radius: 0.45}}}}
formula: F goal & G(goal -> G goal)""")
    assert list(simulate(mission, MissionRunner(mission), 12))[-1].status.state == "met"
