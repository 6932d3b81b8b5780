"""What simulated lidars see, and what is judged by the true poses."""

import numpy as np
import pytest

from ltl_cbf_controller.mission.reading.reader import parse_mission
from ltl_cbf_controller.ros.launching.scene import has_unseen
from ltl_cbf_controller.running.loop import simulate
from ltl_cbf_controller.running.runner import MissionRunner
from ltl_cbf_controller.simulation.scene import Scene

ROOM = """
workspace: {min: [-1, -2], max: [4, 2]}
robots: {r: {start: [0, 0], max_speed: 1, radius: 0.2, lidar: {range: 6}}}
regions:
  glass: {min: [1, -0.5], max: [1.1, 0.5]}
  table: {min: [2, -0.5], max: [2.5, 0.5]}
obstacles: [glass, table]
formula: "true"
"""
LANE = """
robots:
  r: {start: [0, 0], max_speed: 1, radius: 0.2}
  mate: {start: [2, %s], max_speed: 1, radius: 0.2}
regions:
  goal: {center: [5, 0], radius: 1}
  side: {min: [1.5, %s], max: [2.5, 1]}
controller: {rate: 20, pose_error: 0.25}
"""


@pytest.mark.parametrize(
    ("hidden", "ahead"),
    [
        ("", 1),
        ("unseen: glass", 2),
        ("simulation: {unseen: [glass]}", 2),
        ("unseen: glass\nsimulation: {unseen: table}", 4),
        ("simulation: {unseen: [glass, table, workspace]}", np.inf),
    ],
)
def test_rays_pass_through_what_is_unseen(hidden, ahead):
    mission = parse_mission(ROOM + hidden)
    angles, ranges = Scene(mission).scans(0.0, mission.start_poses)[0]
    assert ranges[np.abs(angles).argmin()] == pytest.approx(ahead, abs=1e-3)


def test_scans_are_cast_from_the_true_poses():
    tuning = "controller: {pose_error: 0.1, heading_error: 0.1}\n"
    exact, wandering = (
        next(simulate(mission, MissionRunner(mission)))
        for mission in (parse_mission(ROOM + tuning + s) for s in ("", "simulation: {wander: on}"))
    )
    assert (wandering.poses != exact.poses).all()
    assert np.array_equal(wandering.truth, exact.poses)
    assert wandering.scans[0].to_fields() == exact.scans[0].to_fields()


class Reckless(MissionRunner):
    """Drives the first robot straight on, whatever the barriers say."""

    def step(self, t, poses):
        super().step(t, poses)
        return np.array([[1.0, 0.0], [0.0, 0.0]])


@pytest.mark.parametrize(
    ("mate", "side", "rules", "reason"),
    [
        (5, 0.17, "formula: F r.goal\nobstacles: [side]", "r touches side"),
        (0.37, 0.9, "formula: F r.goal", "r touches mate"),
        (5, -0.03, "formula: F r.goal & G !r.side", "r.side is true"),
    ],
)
def test_a_graze_that_the_pose_error_hides_is_broken(mate, side, rules, reason):
    mission = parse_mission(LANE % (mate, side) + rules + "\nsimulation: {wander: true}")
    runner = Reckless(mission)
    *_, last = simulate(mission, runner)
    assert last.status.state == "broken" != runner.verdict().outcome
    assert reason in last.status.reason and last.status.reason.endswith("by the true poses")


@pytest.mark.parametrize("hidden", ["", "unseen: glass", "simulation: {unseen: glass}"])
def test_a_simulator_that_renders_all_solids_is_told_of_unseen_ones(hidden):
    assert has_unseen(parse_mission(ROOM + hidden)) == bool(hidden)
