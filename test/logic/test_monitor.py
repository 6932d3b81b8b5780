import json

import numpy as np
import pytest

from ltl_cbf_controller.errors import PhaseError
from ltl_cbf_controller.logic.judging.monitor import Monitor

A, B, C, START = (2, 8), (8, 8), (8, 2), (1, 1)
FAST = "robots: {r1: {start: [1, 1], max_speed: 10}}"


def walk(monitor, *points):
    """A second for each straight line."""
    t = monitor.time
    for i, point in enumerate(points):
        monitor.update(t + i, np.array([[*point, 0.0]]))
    return monitor.verdict()


@pytest.mark.parametrize(
    ("formula", "points", "outcome"),
    [
        ("F(a & F b)", [START, A, B], "met"),
        ("F(a & F b)", [START, B, A], "unfinished"),
        ("F G a", [START, A, B], "unfinished"),
        ("G F a & G F b", [START, *[A, B] * 4], "met"),
        ("G F a & G F b", [START, A, B, A, B, *[C] * 6], "unfinished"),
        ("G F a & G F b", [START, *[A, C] * 4], "unfinished"),
        ("F G !a & G F b", [START, *[A, B] * 4, A], "unfinished"),
        ("G !c", [(6, 2), (9.5, 2)], "broken"),
        ("!b U a", [START, B, A], "broken"),
    ],
)
def test_verdicts(room_mission, formula, points, outcome):
    assert walk(Monitor(room_mission(formula, FAST)), *points).outcome == outcome


def test_a_break_names_the_clause_the_time_and_the_robot(room_mission):
    reason = walk(Monitor(room_mission("F a & G !c", FAST)), (6, 2), (6, 2), (8, 2)).reason
    assert reason.startswith("G !r1.c is broken at t = 1.7")
    assert "by r1" in reason


def test_a_jump_counts_against_the_robot_but_never_for_it(room_mission):
    slow = "robots: {r1: {start: [1, 1], max_speed: 0.1}}"
    assert walk(Monitor(room_mission("F c", slow)), (6, 2), (9.5, 2)).outcome == "unfinished"
    assert walk(Monitor(room_mission("G !c", slow)), (6, 2), (9.5, 2)).outcome == "broken"


def test_contact_between_samples_is_seen(room_mission):
    verdict = walk(Monitor(room_mission("true", f"{FAST}\nobstacles: [c]")), (6, 2), (9.5, 2))
    assert "r1 touches c" in verdict.reason
    body = "max_speed: 5, radius: 0.2"
    robots = f"robots: {{r1: {{start: [1, 1], {body}}}, r2: {{start: [3, 1.3], {body}}}}}"
    monitor = Monitor(room_mission("true", robots))
    monitor.update(0, np.array([[1, 1, 0], [3, 1.3, 0]]))
    monitor.update(1, np.array([[3, 1, 0], [1, 1.3, 0]]))
    assert "r1 touches r2" in monitor.broken


@pytest.mark.parametrize("steps", [1, 2, 7, 50, 333])
@pytest.mark.parametrize(("apart", "touches"), [(0.39, True), (0.41, False)])
def test_robots_that_come_from_afar_are_seen_to_graze(room_mission, steps, apart, touches):
    one, other = (f"{{start: [{x}, 5], max_speed: 10, radius: 0.2}}" for x in (1, 9))
    monitor = Monitor(room_mission("true", f"robots: {{r1: {one}, r2: {other}}}"))
    for t in np.linspace(0, 1, steps + 1):
        monitor.update(t, np.array([[1 + 8 * t, 5, 0], [9 - 8 * t, 5 + apart, 0]]))
    assert ("r1 touches r2" in monitor.broken) == touches


def test_a_snapshot_carries_the_duties_to_the_same_mission_only(room_mission):
    mission = room_mission("F(a & F b)", FAST)
    first = Monitor(mission)
    walk(first, START, A)
    memory = json.loads(json.dumps(first.snapshot()))
    assert walk(Monitor(mission, memory), C, B).outcome == "met"
    with pytest.raises(PhaseError, match="another mission"):
        Monitor(room_mission("F b"), memory)
    with pytest.raises(PhaseError, match="malformed"):
        Monitor(mission, memory | {"states": [99]})
