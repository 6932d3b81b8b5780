from itertools import islice

import numpy as np
import pytest

from ltl_cbf_controller.mission.reading.reader import parse_mission
from ltl_cbf_controller.running.loop import simulate
from ltl_cbf_controller.running.runner import MissionRunner

ERRAND = parse_mission("""
robots: {r: {start: [0, 0], max_speed: 1}}
regions: {goal: {center: [1, 0], radius: 0.3}}
formula: F goal
controller: {rate: 10}
""")


@pytest.mark.parametrize(("duration", "steps"), [(0.01, 2), (0.3, 4), (0.35, 5), (20, 201)])
def test_a_run_lasts_exactly_its_duration(duration, steps):
    samples = list(simulate(ERRAND, MissionRunner(ERRAND), duration))
    times = np.array([sample.t for sample in samples])
    assert (times[0], times[-1], len(times)) == (0, duration, steps)
    moves = np.diff([sample.poses[0, :2] for sample in samples], axis=0)
    commands = np.array([sample.commands[0] for sample in samples[:-1]])
    np.testing.assert_allclose(moves, commands * np.diff(times)[:, None], atol=1e-12)


def test_without_a_duration_it_ends_when_met():
    *_, last = simulate(ERRAND, MissionRunner(ERRAND))
    assert last.status.state == "met"
    assert last.t < 20


def test_barriers_are_computed_only_on_request():
    assert not next(simulate(ERRAND, MissionRunner(ERRAND))).barriers
    assert next(simulate(ERRAND, MissionRunner(ERRAND), barriers=True)).barriers


LATE_AT_A_WALL = """
workspace: {min: [0, 0], max: [4, 1]}
robots: {r: {start: [0.5, 0.5], max_speed: 1, radius: 0.15, lidar: {range: 3}}}
regions: {goal: {center: [3.5, 0.5], radius: 0.3}}
formula: F goal
deadlines: {goal: 20}
simulation: {surprises: [{min: [2, 0], max: [2.1, 1]}]}
"""
LATE_FOR_AN_INPUT = """
robots: {r: {start: [0, 0], max_speed: 1}}
regions: {a: {center: [1, 0], radius: 0.2}, b: {center: [2, 1], radius: 0.2}}
inputs: {go: {}, call: {}}
formula: F b & (!b W go)
deadlines: {a: {after: call, within: 0.2}}
simulation: {inputs: {call: {0.1: true}}}
"""


@pytest.mark.parametrize(
    "text",
    [pytest.param(LATE_AT_A_WALL, marks=pytest.mark.slow), LATE_FOR_AN_INPUT],
    ids=["wall", "input"],
)
def test_a_late_run_waits_no_longer_than_any_other(text):
    mission = parse_mission(text + "controller: {rate: 10}")
    *_, last = islice(simulate(mission, MissionRunner(mission)), 1500)
    assert last.status.state == "late"
    assert 120 < last.t < 140
