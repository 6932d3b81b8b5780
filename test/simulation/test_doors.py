"""The generator and the yardsticks of the benchmark of doors."""

import math

import pytest

from benchmarks import doors
from benchmarks.driving import mission_of


def hall(wall):
    return {
        "workspace": {"min": [0, 0], "max": [6, 4]},
        "robots": {"r": {"start": [1, 1], "max_speed": 1, "radius": 0.2}},
        "regions": {
            "a": {"center": [1, 1], "radius": 0.3},
            "b": {"center": [5, 1], "radius": 0.3},
            "wall": {"polygon": wall},
        },
        "obstacles": ["wall"],
        "formula": "G F a & G F b",
        "controller": {"rate": 10, "pose_error": 0.05},
        "simulation": {"wander": True, "seed": 0},
    }


@pytest.mark.parametrize("seed", range(8))
def test_a_patrol_has_a_way_and_goals_that_its_error_allows(seed):
    spec = doors.generate(seed)
    mission = mission_of(spec)
    assert not mission.warnings and mission.simulation.wander
    assert mission.unseen or mission.simulation.unseen
    assert spec["regions"]["a"]["radius"] >= 2.5 * mission.settings.pose_error
    straight = math.dist(*(spec["regions"][name]["center"] for name in "ab"))
    assert 2 * straight - 1e-9 <= doors.shortest_lap(spec) < math.inf


def test_the_shortest_lap_rounds_a_corner_with_the_body():
    tangent = math.sqrt(8 - 0.2**2)
    arc = 0.2 * (math.pi / 4 + math.asin(0.2 / math.sqrt(8)))
    spike = hall([[2.99, 0], [3.01, 0], [3, 3]])
    assert doors.shortest_lap(spike) == pytest.approx(4 * (tangent + arc), rel=2e-3)


def test_a_free_patrol_takes_the_time_between_its_goals():
    result = doors.measure(hall([[2, 3], [4, 3], [3, 3.5]]))
    assert (result.outcome, result.stops) == ("met", 0)
    assert 3.4 / 4 < result.pace < 1.1
    assert 0.6 < result.clearance <= 0.8
    lost = doors.Result(1, "refused", "no way through")
    assert doors.figures([result, lost])["met"] == "50.0%"
    assert [row["seed"] for row in doors.failures([result, lost])] == [1]
