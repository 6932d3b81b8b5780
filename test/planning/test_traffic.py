"""Trips, the grants that they become, and the progress checker."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ltl_cbf_controller.geometry.route import Route, points_at
from ltl_cbf_controller.geometry.solid import as_pairs
from ltl_cbf_controller.planning.mapf.graph import Graph
from ltl_cbf_controller.planning.mapf.negotiation import Negotiation
from ltl_cbf_controller.planning.mapf.search import BARRED
from ltl_cbf_controller.planning.mapf.timetable import NEVER, Separation, Timetable, Trip
from ltl_cbf_controller.planning.traffic.grants import Grants
from ltl_cbf_controller.planning.traffic.progress import ProgressChecker
from ltl_cbf_controller.wire.phase import Phase

ROOM, STRIDE = 1.15, 0.5
AISLE = """
robots:
  r1: {start: [1, 5], max_speed: 1, radius: 0.3}
  r2: {start: [9, 5], max_speed: 1, radius: 0.3}
regions:
  south: {min: [0, 0], max: [10, 4.5]}
  nw: {min: [0, 5.5], max: [3, 10]}
  ne: {min: [%s, 5.5], max: [10, 10]}
obstacles: [south, nw, ne]
"""
RING = """
robots:
  r1: {start: [2, 5], max_speed: 1, radius: 0.3}
  r2: {start: [5, 2], max_speed: 1, radius: 0.3}
  r3: {start: [8, 5], max_speed: 1, radius: 0.3}
  r4: {start: [5, 8], max_speed: 1, radius: 0.3}
"""


def negotiated(result, room, goals, robots=None, prices=8.0, rounds=16):
    standing = [Trip.standing(point, 0.0) for point in room.positions]
    table = Timetable(standing, Separation(room.world.spacing, {}, STRIDE), 0.0)
    space, members = room.terrain.space(0), [room.member(*one) for one in enumerate(goals)]
    negotiation = Negotiation(table, members.__getitem__, lambda: Graph(space, space, STRIDE), ROOM)
    robots = range(len(goals)) if robots is None else robots
    trips = result(negotiation.solve(robots, np.full(len(goals), prices), rounds, 200))
    return trips and table.with_trips(result(negotiation.smooth(trips)))


def granted(table):
    grants = Grants(as_pairs(table.positions), 0.0, 0.01)
    for robot, trip in enumerate(table.trips):
        grants.enter(table, robot, ROOM, trip.arcs)
    return grants


def crossing():
    line = np.array([[-2.0, 0], [2, 0]])
    times = np.array([[0.0, 4], [3, 7]])
    trips = [
        Trip.along(way, own, own, STRIDE)
        for way, own in zip((line, line[:, ::-1]), times, strict=True)
    ]
    return granted(Timetable(trips, Separation(0.5 - 0.5 * np.eye(2), {}, STRIDE), 0.0))


def test_one_robot_is_sent_into_a_bay(result, bench):
    table = negotiated(result, bench("true", AISLE % 4), [(9, 5), (1, 5)])
    assert table.ends == pytest.approx([9 + 5j, 1 + 5j], abs=0.1)
    assert table.points.imag.max() > 5.5
    assert not table.clashes(0, table.trips[0], ROOM)


def test_robots_that_cannot_pass_get_no_trips_through_each_other(result, bench):
    assert negotiated(result, bench("true", AISLE % 3), [(9, 5), (1, 5)], rounds=100) is None


def test_an_idle_robot_is_drawn_in_unless_it_is_barred(result, bench):
    room = bench("true", (AISLE % 4).replace("[9, 5]", "[4.5, 5]"))
    assert negotiated(result, room, [(9, 5), None], [0]).ends[1].imag > 5.5
    stays = negotiated(result, room, [(9, 5), None], [0], BARRED, 0)
    assert stays.ends[1] == 4.5 + 5j
    assert stays.trips[0].shortfall > 0.6


def test_the_later_robot_waits_at_a_crossing_until_the_earlier_has_passed():
    grants = crossing()
    assert grants.granted() == pytest.approx([4, 1.4], abs=0.1)
    assert grants.awaited() == [[], [0]]
    grants.record(np.array([2.1, 1.4]))
    assert grants.granted()[1] < 1.6
    grants.record(np.array([2.7, 1.4]))
    assert grants.granted() == pytest.approx([4, 4])


@pytest.mark.parametrize("is_halted", [False, True])
def test_the_forecast_passes_a_delay_on(is_halted):
    grants = crossing()
    grants.forecast(100.0, np.array([is_halted, False]), np.zeros(2), np.full(2, 0.5))
    expected = [NEVER, NEVER] if is_halted else [104, 105.4]
    assert [trip.arrival for trip in grants.trips] == pytest.approx(expected, abs=0.4)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10_000))
def test_robots_that_keep_to_their_grants_at_any_pace_never_meet_and_all_arrive(
    result, bench, seed
):
    room, rng = bench("true", RING), np.random.default_rng(seed)
    table = negotiated(result, room, [tuple(goal) for goal in rng.permutation(room.positions)])
    grants, ways = granted(table), [as_pairs(trip.marks.points) for trip in table.trips]
    paces = rng.uniform(0.02, 0.3, 4)
    for _ in range(2000):
        grants.record(np.minimum(grants.arcs + paces * rng.integers(2, size=4), grants.granted()))
        at = np.vstack(
            [points_at(way, arc[None]) for way, arc in zip(ways, grants.arcs, strict=True)]
        )
        assert room.world.body_gaps(at).min() > 0
        if (grants.arcs == grants.lengths).all():
            break
    assert (grants.arcs == grants.lengths).all()


@pytest.mark.parametrize("body", ["", "max_accel: 0.5,", "model: unicycle, max_turn_rate: 2,"])
def test_the_controller_stops_where_the_grant_ends(in_room, body):
    trial = in_room("F c", f"robots: {{r1: {{start: [1, 2], {body} max_speed: 1}}}}")
    mission, route = trial.mission, Route(0, np.array([[1.0, 2], [8, 2]]), 0.1, (0.0, 10.0))
    phase = Phase(0, mission.fingerprint, "F c", (0.0, None), routes={0: route}, grants={0: 3.0})
    phase = Phase.from_json(phase.to_json(), mission)
    for step in range(200):
        trial.plant.advance(trial.runner.controller.step(step / 20, trial.plant.poses, phase), 0.05)
        assert trial.plant.poses[0, 0] < 4.01
    assert trial.plant.poses[0, 0] > 3.99
    assert phase.granted(0, np.array([2.0, 2.1])).tolist() == [[2, 2], [4, 2]]


@pytest.mark.parametrize(
    ("own", "other", "stalls_by"),
    [
        (lambda t: 8, lambda t: 8, 7),
        (lambda t: 8 - t % 3, lambda t: 8, 27),
        (lambda t: 8, lambda t: 8 - t % 3, 29),
        (lambda t: 8, lambda t: 200 - t, 102),
        (lambda t: 200 - t, lambda t: 8, None),
    ],
    ids=["standing", "to and fro", "behind one that circles", "starving", "a long way"],
)
def test_a_stall_comes_later_the_more_those_ahead_get_on(bench, own, other, stalls_by):
    checker, stalled = ProgressChecker(bench("true", AISLE % 4).world), []
    checker.begin(0, 0)
    checker.begin(1, 0)
    for t in np.arange(600) / 5:
        for robot, left in enumerate((own, other)):
            if t == 0 or left(t) > left(t - 0.2):
                checker.reroute(
                    robot, t, Route(0, np.array([[0, 0], [left(t), 0]]), 0.1, (0, 9)), 1
                )
        left, yes = np.array([own(t), other(t)], float), np.ones(2, bool)
        checker.measure(t, left, left, yes, yes)
        stalled += [t] * checker.have_stalled([0], [0, 1], t, on_course=False)
    assert stalled[0] == pytest.approx(stalls_by, abs=2) if stalls_by else not stalled
