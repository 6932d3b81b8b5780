"""The verdict is about the true positions, and about runs that go on for ever."""

import json

import numpy as np
import pytest

from ltl_cbf_controller import verify
from ltl_cbf_controller.logic.judging.monitor import Monitor

A, B, C, MIDDLE = (2, 8), (8, 8), (8, 2), (5, 8)
NOISY = "controller: {pose_error: 0.05}"


def track(*keys):
    """Rows of t, x and y at 20 Hz, on straight lines through keys of a time and a point."""
    times, points = zip(*keys, strict=True)
    t = np.arange(0, times[-1] + 1e-9, 0.05)
    return np.c_[t, np.transpose([np.interp(t, times, axis) for axis in np.transpose(points)])]


def shuttle(begin, stops, seconds=4, places=(A, B)):
    return [(begin + i * seconds, places[i % len(places)]) for i in range(stops)]


def judged(mission, rows, monitor=None):
    monitor = monitor or Monitor(mission)
    for t, x, y in rows.tolist():
        monitor.update(t, np.array([[x, y, 0.0]]))
    return monitor


def into_a(*depths):
    """Measured depths in a, from its right, each held for a second."""
    return np.array([(i, 2.6 - depth, 8) for i, depth in enumerate([-1, *depths])])


@pytest.mark.parametrize(
    ("formula", "depths", "outcome"),
    [
        ("F a", [0.04, -1], "unfinished"),
        ("F a", [0.06, -1], "met"),
        ("F(a & F(!a & F a))", [0.06, -0.04, 0.06, 0.3], "unfinished"),
        ("F(a & F(!a & F a))", [0.06, -0.06, 0.06], "met"),
        ("F a & G(a -> G a)", [0.06, -0.06], "broken"),
        ("G !a", [0.06, -1], "broken"),
        ("F G a", [0.3] * 9, "met"),
        ("F G a", [0.3] * 6 + [0.01] * 3, "unfinished"),
    ],
)
def test_only_what_is_sure_counts(room_mission, formula, depths, outcome):
    assert judged(room_mission(formula, NOISY), into_a(*depths)).verdict().outcome == outcome


@pytest.mark.parametrize(("depth", "outcome"), [(0.04, "met"), (0.06, "broken")])
def test_a_contact_is_one_beyond_the_pose_error(room_mission, depth, outcome):
    mission = room_mission("true", NOISY + "\nobstacles: [a]")
    assert judged(mission, into_a(depth)).verdict().outcome == outcome


@pytest.mark.parametrize(
    ("formula", "depths", "outcome", "warned"),
    [
        ("G !a", [-0.2, -1], "met", False),
        ("G !a", [-0.02, -1], "met", True),
        ("G !a", [0.02, -1], "unfinished", True),
        ("G(a -> F c)", [0.02, -1], "unfinished", True),
        ("F a & G(a -> G a)", [0.04, -0.06, 0.06, -0.04, 0.3], "met", False),
        ("F a & G(a -> G a)", [0.3, -0.02, 0.3], "unfinished", True),
    ],
)
def test_a_record_has_no_barrier_to_vouch_for_a_near_miss(
    room_mission, tmp_path, formula, depths, outcome, warned
):
    rows = track(*((t, (x, y)) for t, x, y in into_a(*depths)))
    np.savetxt(tmp_path / "run.csv", rows, delimiter=",", header="t,r1.x,r1.y")
    result = verify(room_mission(formula, NOISY), tmp_path / "run.csv")
    assert (result.verdict.outcome, bool(result.warnings)) == (outcome, warned)


@pytest.mark.parametrize(
    ("formula", "declared", "measured", "outcome"),
    [
        ("G !a", -0.02, -0.01, "met"),
        ("G !a", -0.02, 0.02, "unfinished"),
        ("G !a", 0.02, -0.02, "unfinished"),
        ("G !a", -1, -0.02, "unfinished"),
        ("G !a", 0.02, 0.02, "broken"),
        ("G(a -> G a)", -0.02, -0.02, "met"),
        ("G(a -> F c)", -0.02, -0.02, "met"),
        ("G(a -> F c)", -0.02, 0.02, "unfinished"),
        ("G(a -> F c)", -1, -0.02, "unfinished"),
        ("a U !a", 0.02, 0.02, "met"),
        ("F a", 0.02, 0.02, "unfinished"),
        ("F a", 0.02, -0.02, "unfinished"),
        ("a | F c", 0.02, 0.02, "unfinished"),
    ],
)
def test_a_start_at_an_edge_spares_a_break_and_brings_no_gain(
    room_mission, formula, declared, measured, outcome
):
    robots = f"\nrobots: {{r1: {{start: [{2.6 - declared}, 8], max_speed: 2}}}}"
    leaving = track((0, (2.6 - measured, 8)), (1, (4, 8)))
    assert judged(room_mission(formula, NOISY + robots), leaving).verdict().outcome == outcome


@pytest.mark.parametrize(("depth", "outcome"), [(-0.01, "met"), (0.03, "unfinished")])
def test_a_record_must_keep_to_the_side_that_it_began_on(room_mission, tmp_path, depth, outcome):
    mission = room_mission("G !a", NOISY + "\nrobots: {r1: {start: [2.62, 8], max_speed: 2}}")
    rows = track((0, (2.62, 8)), (1, (2.6 - depth, 8)), (2, (4, 8)))
    np.savetxt(tmp_path / "run.csv", rows, delimiter=",", header="t,r1.x,r1.y")
    assert verify(mission, tmp_path / "run.csv").verdict.outcome == outcome


@pytest.mark.parametrize("wild", [1, 10])
@pytest.mark.parametrize("start", [A, B])
@pytest.mark.parametrize("formula", ["F b", "F G b", "G F b", "b & G !c", "F(b & F a)"])
def test_a_wild_first_pose_meets_nothing(room_mission, formula, start, wild):
    mission = room_mission(formula, f"robots: {{r1: {{start: {list(start)}, max_speed: 1}}}}")
    poses, monitor = track((0, A), (3, A)), Monitor(mission)
    poses[:wild, 1:] = B
    outcomes = [judged(mission, row[None], monitor).verdict().outcome for row in poses]
    assert "met" not in outcomes[wild if start == B else 0 :]


def test_a_first_pose_that_is_borne_out_counts(room_mission):
    poses = track((0, B), (2, B))
    assert judged(room_mission("F b"), poses).verdict().outcome == "met"
    poses[1, 1:] = A
    assert judged(room_mission("F b"), poses).verdict().outcome == "met"


def test_a_wild_first_pose_keeps_no_deadline_and_is_not_handed_on(room_mission):
    mission, poses = room_mission("F b", "deadlines: {b: 1}"), track((0, A), (6, B), (7, B))
    poses[0, 1:] = B
    assert judged(mission, poses).verdict().outcome == "late"
    resumed = Monitor(mission, judged(mission, poses[:1]).snapshot())
    assert judged(mission, poses[1:], resumed).verdict().outcome == "late"


@pytest.mark.parametrize(("rows", "outcome"), [(1, "unfinished"), (10, "unfinished"), (20, "met")])
def test_a_wild_pose_is_believed_only_if_the_robot_stays_there(room_mission, rows, outcome):
    poses = track((0, A), (5, A))
    poses[20 : 20 + rows, 1:] = B
    verdict = judged(room_mission("F b"), poses).verdict()
    assert verdict.outcome == outcome
    assert ("jumped" in verdict.reason) == (outcome != "met")


def test_a_shuttle_never_settles_wherever_its_record_ends(room_mission):
    mission = room_mission("F G b")
    dwelling = [(t + wait, place) for t, place in shuttle(0, 8, 10) for wait in (0, 6)]
    rows, monitor = track(*dwelling), Monitor(mission)
    judged(mission, rows[:400], monitor)
    assert {judged(mission, row[None], monitor).verdict().outcome for row in rows[400:]} == {
        "unfinished"
    }


@pytest.mark.parametrize(
    ("formula", "keys", "outcome"),
    [
        ("F G b", [(0, A), (16, A), (20, B)], "unfinished"),
        ("F G b", [(0, A), (20, B), (24, B)], "met"),
        ("F G a & F b", [(0, A), (30, A), (34, B), (38, A), (44, A)], "met"),
        ("G F a & G F b", [(0, MIDDLE), *shuttle(100, 6)], "met"),
        ("G F a & G F b", [(0, MIDDLE), *shuttle(100, 6), (124, C), (200, C)], "unfinished"),
        ("G F a", [(0, MIDDLE), (2, A), (5, B), (9, A), (16, B), (23, A), (34, B)], "met"),
        ("G F a", [(0, MIDDLE), (2, A), (5, B), (9, A), (16, B), (20, MIDDLE)], "unfinished"),
        ("F G a & G F b", [*shuttle(0, 11), (47, A)], "unfinished"),
        ("F G !c & G F a & G F b", [(0, C), *shuttle(5, 12)], "met"),
        ("F G !c & G F a", shuttle(0, 19, 6, (C, A, B, A, B, A))[:-1], "unfinished"),
    ],
)
def test_rests_must_last_and_laps_go_on_together(room_mission, formula, keys, outcome):
    assert judged(room_mission(formula), track(*keys)).verdict().outcome == outcome


@pytest.mark.parametrize(("period", "outcome"), [(8.5, "met"), (7.6, "late")])
def test_the_monitor_keeps_the_period(room_mission, period, outcome):
    mission = room_mission("G F a & G F b", f"period: {period}")
    assert judged(mission, track((0, MIDDLE), *shuttle(2, 11))).verdict().outcome == outcome


@pytest.mark.parametrize(
    ("formula", "places", "laps"),
    [("G F a & G F b", (A, B), 4), ("G F a & G F b", (A, C), 0), ("G F a & F G !b", (A, B), 0)],
)
def test_only_laps_of_the_formula_are_counted(room_mission, formula, places, laps):
    monitor = judged(room_mission(formula), track((0, MIDDLE), *shuttle(4, 9, 6, places)))
    assert [team.laps for team in monitor.acceptance.teams] == [laps]


def test_a_restart_remembers_how_long_rests_have_lasted(room_mission):
    mission = room_mission("F G b")
    rows = track((0, A), (4, B), (24, B), (28, A), (32, B), (70, B))
    for restart, end, outcome in ((200, 202, "met"), (700, 900, "unfinished"), (700, 1400, "met")):
        memory = json.loads(json.dumps(judged(mission, rows[:restart]).snapshot(), allow_nan=False))
        resumed = judged(mission, rows[restart:end], Monitor(mission, memory))
        assert resumed.verdict().outcome == outcome
