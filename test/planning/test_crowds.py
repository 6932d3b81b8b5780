"""The timetable of a large crowd, its order of passage, and robots that circle."""

import json

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from benchmarks import crowds
from benchmarks.driving import mission_of
from ltl_cbf_controller.geometry.route import Route
from ltl_cbf_controller.planning.joint.network import Network
from ltl_cbf_controller.planning.joint.procession import Procession, Track
from ltl_cbf_controller.planning.joint.puzzle import Member
from ltl_cbf_controller.planning.joint.timetable import negotiate
from ltl_cbf_controller.planning.paths.target import Target
from ltl_cbf_controller.planning.planner import Planner
from ltl_cbf_controller.planning.traffic import marshalling
from ltl_cbf_controller.planning.traffic.headway import Headway

COUNT = 12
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


@pytest.fixture(autouse=True)
def a_few_are_a_crowd(monkeypatch):
    monkeypatch.setattr(marshalling, "LEAST_CROWD", 4)


def result(search):
    try:
        while True:
            next(search)
    except StopIteration as end:
        return end.value


def is_marshalled(planner):
    return planner._traffic.marshalling.is_in_charge


def swap_in_an_aisle(bench, bay):
    """The two robots' positions at each beat of their timetable."""
    room = bench("true", AISLE % (3 + bay))
    space, roadmap = room.terrain.space(0), room.terrain.roadmap
    members = [
        Member(start, space, Target(space, roadmap.nearest(goal, 1), 0.1), True, False)
        for start, goal in zip(room.positions, room.positions[::-1], strict=True)
    ]
    network = Network(members, room.world.spacing.max())
    assert result(network.build())
    tracks = []
    for moves, begins in result(negotiate(network)):
        times = np.r_[begins, begins[-1] + network.beats[moves[-1]]]
        points = network.points[np.r_[network.tails[moves], network.heads[moves[-1]]]]
        tracks.append([np.interp(np.arange(times[-1] + 1), times, axis) for axis in points.T])
    return np.transpose(tracks, (2, 0, 1))


def test_a_timetable_sends_one_robot_into_a_bay(bench):
    positions = swap_in_an_aisle(bench, bay=1)
    assert positions[-1] == pytest.approx(positions[0, ::-1], abs=0.2)
    assert min(pdist(pair)[0] for pair in positions) > 0.6


def test_robots_that_cannot_pass_end_short_of_their_goals(bench):
    positions = swap_in_an_aisle(bench, bay=0)
    assert (positions[:, 1, 0] - positions[:, 0, 0]).min() > 0.6


def test_a_timetable_has_time_for_a_queue_at_one_lane(bench):
    starts = [[x, y] for x in (2.6, 3.4, 6.6, 7.4) for y in (3.8, 4.6, 5.4, 6.2)]
    scene = {
        "workspace": {"min": [2, 3], "max": [8, 7]},
        "robots": {
            f"r{i}": {"start": p, "max_speed": 1, "radius": 0.2} for i, p in enumerate(starts)
        },
        "regions": {"s": {"min": [4, 3], "max": [6, 4.65]}, "n": {"min": [4, 5.35], "max": [6, 7]}},
        "obstacles": ["s", "n"],
    }
    room = bench("true", json.dumps(scene))
    space, roadmap = room.terrain.space(0), room.terrain.roadmap
    members = [
        Member(start, space, Target(space, roadmap.nearest(goal, 1), 0.1), True, False)
        for start, goal in zip(room.positions, np.roll(room.positions, 8, axis=0), strict=True)
    ]
    network = Network(members, room.world.spacing.max())
    assert result(network.build())
    ends = [network.heads[trip.moves[-1]] for trip in result(negotiate(network))]
    assert sum(end in goals for end, goals in zip(ends, network.goals, strict=True)) >= 12


def test_the_later_robot_waits_at_a_crossing_until_the_earlier_has_passed():
    line = np.c_[np.linspace(-2, 2, 21), np.zeros(21)]
    procession = Procession(
        [Track(line, np.arange(21.0)), Track(line[:, ::-1], np.arange(21.0) + 12)]
    )
    result(procession.order(0.5 - 0.5 * np.eye(2)))
    ends = procession.cleared()
    assert procession.points[ends] == pytest.approx(np.array([[2, 0], [0, -0.6]]))
    procession.record(ends, np.array([1.9, 0]))
    assert (procession.cleared() == ends).all()
    procession.record(ends, np.array([1.3, 0]))
    assert (procession.cleared() == procession.last).all()


@pytest.mark.parametrize(
    "body",
    [
        {},
        {"model": "unicycle", "max_turn_rate": 3},
        pytest.param({"max_accel": 2}, marks=pytest.mark.slow),
    ],
)
def test_a_crowd_passes_in_order_to_its_goals(trial_of, body):
    spec = crowds.generate(0, COUNT, rooms=2)
    for robot in spec["robots"].values():
        robot.update(body)
    trial = trial_of(mission_of(spec))
    assert is_marshalled(trial.runner.planner)
    while is_marshalled(trial.runner.planner) and trial.t < 60:
        trial.step()
    assert all(
        trial.mission.regions[f"g{i}"].depth(trial.plant.poses[i, :2]) > 0 for i in range(COUNT)
    )
    assert trial.finish(80) == "met"


def test_a_mixed_crowd_keeps_out_of_what_the_formula_forbids(trial_of):
    spec = crowds.generate(1, COUNT, rooms=2)
    robots, regions = spec["robots"], spec["regions"]
    robots["r1"]["radius"], robots["r2"]["max_speed"] = 0.2, 0.7
    spec["formula"][3:5] = ["F r3.g3"]  # and r4 is idle
    regions["spill"] = {"center": [2, 2], "radius": 0.3}
    spec["formula"] += [f"G !r{i}.spill" for i in range(0, COUNT, 2)]
    trial = trial_of(mission_of(spec))
    assert is_marshalled(trial.runner.planner)
    assert trial.finish(80) == "met"
    assert not any("spill" in trial.visits(i) for i in range(0, COUNT, 2))


@pytest.mark.parametrize(
    "change",
    [
        {"formula": ["G(r0.g0 -> G r0.g0)"]},
        {"formula": ["F r0.g1"]},
        {"formula": ["G !(r0.g2 & r1.g2)"]},
        {"deadlines": {"r0.g0": 60}},
    ],
    ids=["latch", "two goals", "turns", "deadline"],
)
def test_there_is_no_timetable_for_tasks_that_it_could_upset(change):
    spec = crowds.generate(0, COUNT, rooms=2)
    spec = spec | change | {"formula": spec["formula"] + change.get("formula", [])}
    assert not is_marshalled(Planner(mission_of(spec)))


def test_there_is_no_timetable_on_open_floor():
    spec = crowds.generate(0, COUNT, rooms=2) | {"obstacles": []}
    assert not is_marshalled(Planner(mission_of(spec)))


@pytest.mark.slow
def test_a_crowd_that_halts_is_reported_and_then_gets_a_new_timetable(trial_of):
    trial = trial_of(mission_of(crowds.generate(0, 16, rooms=2)))
    while trial.runner.status.state != "stalled" and trial.t < 30:
        trial.step(obey=False)
    assert trial.runner.status.state == "stalled"
    history = [is_marshalled(trial.runner.planner)]
    while not trial.runner.finished and trial.t < 100:
        trial.step()
        if is_marshalled(trial.runner.planner) != history[-1]:
            history.append(not history[-1])
    assert history == [False, True, False]
    assert trial.finish(0) == "met"


@pytest.mark.parametrize(
    ("left", "circles"),
    [(lambda t: 8 - t % 3, True), (lambda t: 8 if t < 1 else 50 - t, False), (lambda t: 8, False)],
    ids=["to and fro", "a long way round", "standing"],
)
def test_circling_is_noticed_within_30_s_while_others_get_on(bench, left, circles):
    room = bench("true", AISLE % 4)
    headway = Headway(room.world)
    headway.begin(0, 0)
    for t in np.arange(150) / 5:
        if t == 0 or left(t) > left(t - 0.2):
            headway.reroute(0, t, Route(0, np.array([[0, 0], [left(t), 0]]), 0.1, (0, 9)), 1, 1)
        headway.measure(t, np.array([left(t), 0]), room.positions)
    assert headway.are_circling([0], t) == circles
