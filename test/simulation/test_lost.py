"""A pose that cannot be true stops its robot, and breaks nothing."""

import json
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from ltl_cbf_controller import MissionRunner, NoPlanError
from ltl_cbf_controller.control.controller import Controller
from ltl_cbf_controller.logic.judging.monitor import Monitor
from ltl_cbf_controller.mission.reading.reader import parse_mission
from ltl_cbf_controller.planning.planner import Planner
from ltl_cbf_controller.records.bags.writer import BagWriter
from ltl_cbf_controller.records.replay import replay
from ltl_cbf_controller.records.verify import verify
from ltl_cbf_controller.running.loop import simulate

HALL = """
workspace: {min: [0, 0], max: [8, 6]}
robots:
  r1: {start: [1, 1, 0], max_speed: 1, radius: 0.2, %s}
  %s
regions:
  shelf: {min: [1, 2], max: [5, 3]}
  aisle: {min: [1, 1.7], max: [5, 3.3]}
  goal: {center: [7, 1], radius: 0.5}
  far: {center: [7, 5], radius: 0.5}
  home: {center: [0.7, 0.7], radius: 0.4}
  pit: {center: [3, 5], radius: 0.4}
obstacles: [shelf]
formula: %s
controller: {rate: 10, %s}
"""
HEAVY = "model: unicycle, max_turn_rate: 2, max_accel: 1, max_turn_accel: 4"
ROUGH = "delay: 0.1, pose_error: 0.1"
MATE = "r2: {start: [%s], max_speed: 1, radius: 0.2}"
IN_SHELF = 0, 1.5


def hall(formula="F goal", robot="", settings="", mate=""):
    return parse_mission(HALL % (robot, mate, formula, settings))


class Misled(MissionRunner):
    """The pose of r1 is off by `offset` for a while."""

    def __init__(self, mission, offset, begin=2, end=4):
        super().__init__(mission)
        self.offset, self.window, self.given = offset, (begin, end), []

    def step(self, t, poses):
        poses = poses.copy()
        if self.window[0] <= t < self.window[1]:
            poses[0, :2] += self.offset
        self.given.append(poses)
        return super().step(t, poses)


def walk(monitor, *points):
    for point in points:
        monitor.update(monitor.time + 0.1, np.array([[*point, 0.0]]))
    return monitor.verdict()


@pytest.mark.parametrize("offset", [IN_SHELF, (0, -3)])
@pytest.mark.parametrize(
    ("robot", "settings"),
    [("", ""), (HEAVY, ROUGH), (HEAVY + ", lidar: {range: 5}", ROUGH), ("lidar: {range: 5}", "")],
)
def test_it_stands_says_so_and_goes_on(robot, settings, offset):
    mission = hall("F goal & G !aisle", robot, settings)
    runner = Misled(mission, offset, end=12)
    for sample in simulate(mission, runner):
        if 2 <= sample.t < 12:
            assert sample.status.state == "waiting" and "r1 is lost" in sample.status.reason
            assert runner.verdict().outcome == "unfinished"
            assert sample.t < 3 or not sample.commands.any()
        else:
            assert sample.status.state in ("running", "met")
        if lookout := runner.planner.lookout:
            assert not any(map(len, lookout.walls.strangers.values()))
    assert runner.verdict().outcome == "met" and sample.t < 25


def test_a_long_loss_ends_the_run_as_stalled():
    runner = Misled(mission := hall(), IN_SHELF, end=np.inf)
    *_, last = simulate(mission, runner)
    assert last.t == pytest.approx(122, abs=0.3)
    assert runner.verdict().outcome == "stalled" and "in shelf" in runner.verdict().reason


def test_a_robot_that_is_found_behind_the_wall_gets_a_new_route(trial_of):
    trial = trial_of(hall()).run(1)
    trial.place((2, 2.5))
    trial.run(1).place((2, 3.6))
    assert trial.run(15).runner.verdict().outcome == "met"


@pytest.mark.parametrize(
    ("start", "formula", "goes_on"),
    [
        ("1, 5", "F r1.goal & F r2.far", True),
        ("1, 5", "F r1.goal & (!r2.far U r1.goal)", False),
        ("7.5, 1", "F r1.goal & F r2.home", False),
    ],
)
def test_a_mate_drives_on_unless_it_depends_on_the_lost_robot(start, formula, goes_on):
    mission = hall(formula, HEAVY, ROUGH, MATE % start)
    runner = Misled(mission, IN_SHELF, begin=1, end=10)
    samples = list(simulate(mission, runner))
    poses = np.array([sample.poses[:, :2] for sample in samples])
    assert np.hypot(*(poses[:, 0] - poses[:, 1]).T).min() > 0.4
    assert (np.hypot(*(poses[99, 1] - (7, 5))) < 0.5) == goes_on
    assert runner.verdict().outcome == "met"


def test_a_pose_on_a_mate_stays_wrong_when_that_has_left():
    mission = hall("F r1.goal & F r2.far", mate=MATE % "1, 5")
    monitor = Monitor(mission)
    monitor.update(0, mission.start_poses)
    for k in range(1, 20):
        monitor.update(k / 10, np.array([[1, 5, 0], [1 + k / 20, 5, 0]]))
        assert list(monitor.gate.lost) == [0]
    assert monitor.verdict().reason == "r1 is lost: its pose (1.0, 5.0) would put it in r2"


@pytest.mark.parametrize(
    ("formula", "points", "outcome"),
    [
        ("F aisle", [(3, 2.5)] * 20 + [(3, 1)] * 20, "unfinished"),
        ("G !aisle", [(3, 2.5)] * 20, "unfinished"),
        ("G !aisle", [(3, 2.5)] * 20 + [(3, 1)] * 20, "met"),
        ("G !pit", [(3, 4)] * 20 + [(3, 1)] * 20, "met"),
        ("G !pit", [(3, 5)], "broken"),
        ("G !pit", [(3, 2.5), (3, 5)], "broken"),
        ("G !pit", [(3, 1 + k / 10) for k in range(10)], "broken"),
    ],
)
def test_verdicts(formula, points, outcome):
    assert walk(Monitor(hall(formula)), (3, 1), *points).outcome == outcome


def test_noise_makes_no_contact_of_a_jump_to_the_rim_of_a_wall():
    monitor = Monitor(hall("G !pit", settings=ROUGH))
    assert "lost" in walk(monitor, (3, 1), (3, 1.88), (3, 1.93), (3, 1.95)).reason


def test_a_restart_knows_where_the_lost_robot_stands():
    mission = hall("F goal & G !aisle")
    monitor, wrong = Monitor(mission), np.array([[3, 2.5, 0]])
    walk(monitor, (3, 1), (3, 1), wrong[0, :2])
    planner = Planner(mission, wrong, json.loads(json.dumps(monitor.snapshot())))
    assert planner.status.state == "waiting"
    assert planner.phase.routes[0].points[0].tolist() == [3, 1]
    controller, right = Controller(mission), np.array([[3, 1.0, 0]])
    assert not controller.step(0.4, wrong, planner.update(0.4, wrong)).any()
    assert controller.step(0.5, right, planner.update(0.5, right))[0, 0] > 0.9
    assert planner.status.state == "running"


def test_a_plan_from_inside_a_wall_is_refused():
    with pytest.raises(NoPlanError, match="r1 touches shelf"):
        MissionRunner(hall(), [[3, 2.5, 0]])


@pytest.mark.parametrize("stood", [True, False])
def test_a_bag_replays_and_is_met_only_if_the_robot_was_stopped(tmp_path, stood):
    mission = hall("F goal & G !aisle", HEAVY, ROUGH)
    runner = Misled(mission, IN_SHELF)
    with closing(BagWriter(tmp_path / "bag", mission, runner.controller.barrier_names)) as bag:
        for sample in simulate(mission, runner):
            commands = sample.commands if stood or sample.t != 3.5 else np.array([[0.1, 0]])
            bag.add(replace(sample, poses=runner.given[-1], commands=commands))
    found = verify(mission, tmp_path / "bag")
    assert found.verdict.outcome == ("met" if stood else "unfinished")
    assert found.warnings[0].startswith("r1 was lost from t = 2.00 s to 3.90 s")
    assert found.margins["r1 to solids"][0] > 0.5
    assert (replay(mission, tmp_path / "bag").difference is None) == stood


@pytest.mark.parametrize(("row", "y"), [(0, 2.5), (20, 2.5), (20, 4)])
def test_a_table_cannot_show_where_the_robot_was_meanwhile(tmp_path, row, y):
    rows = [f"{k / 10},{min(1 + k / 10, 7)},{y if k == row else 1},0" for k in range(80)]
    (path := tmp_path / "run.csv").write_text("\n".join(["t,r1.x,r1.y,r1.yaw", *rows, ""]))
    assert verify(hall(), path).verdict.outcome == "unfinished"
    assert verify(hall(), path, allow_gaps=True).verdict.outcome == "met"


def test_a_jump_into_a_solid_is_a_loss_even_if_it_is_within_twice_the_pose_error():
    mission, poses = hall(settings="pose_error: 0.3"), np.array([[2, 1.7, 0], [2, 2.2, 0]])
    monitor = Monitor(mission)
    for step, pose in enumerate(poses):
        monitor.update(step / 10, pose[None])
    assert not monitor.broken
    assert "r1 is lost" in monitor.verdict().reason
