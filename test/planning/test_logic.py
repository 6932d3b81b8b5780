"""Each kind of formula is driven, or refused with its reason."""

import gc
import tracemalloc

import numpy as np
import pytest

from benchmarks import outcomes, planning
from ltl_cbf_controller import MissionRunner, NoPlanError
from ltl_cbf_controller.planning.planner import Planner
from ltl_cbf_controller.running.loop import simulate

FIRE = "regions: {fire: {center: [2, 8], radius: 1.2}}"
LANES = "regions: {low: {min: [0, 0], max: [7, 3]}, up: {min: [7, 0], max: [9, 9]}}"
DOOR = """
robots: {r1: {start: [1, 1], max_speed: 2, radius: %s}}
regions:
  low: {min: [4.8, 0], max: [5.2, 4.7]}
  high: {min: [4.8, 5.3], max: [5.2, 10]}
  door: {min: [4.7, 4.6], max: [5.3, 5.4]}
obstacles: [low, high]
"""


@pytest.mark.parametrize(
    ("formula", "changes", "visits"),
    [
        ("F(a & F(b & F(c & F a)))", "{}", "a b c a"),
        ("F b | F c", "{}", "c"),
        ("F b & (!b U a)", "{}", "a b"),
        ("F c & (b R !c)", "{}", "b c"),
        ("F a & F G c", "{}", "a c"),
        ("F a & F b & G(a -> G a)", "{}", "b a"),
        ("F a & G(a -> F c)", "{}", "a c"),
        ("F a & F b", "deadlines: {b: 5.5}", "b a"),
        ("F(a | b) & G !fire", FIRE, "b"),
        ("(low | up) U b", LANES, "low up b"),
        ("F b & (!door W a)", DOOR % 0.15, "a door b"),
        ("F(a & fire) & F(fire & !a)", FIRE, "fire a"),
        ("F(north & F G c)", "propositions: {north: r1.y - r1.x**2 / 9 > 3}", "c"),
    ],
)
def test_finite_missions(in_room, formula, changes, visits):
    trial = in_room(formula, changes)
    assert trial.finish() == "met"
    assert trial.visits() == visits.split()
    assert not trial.commands[-1].any()


@pytest.mark.parametrize(
    ("formula", "lap"),
    [
        ("G F a & G F b & G !c", "ab"),
        ("G F a & G(a -> F c)", "ac"),
        ("G F(a & F(b & F c))", "abc"),
        ("G F a & G F !a", "a"),
        ("(F G a | G F b & G F c) & G !a", "bc"),
    ],
)
def test_endless_missions(in_room, formula, lap):
    trial = in_room(formula)
    assert trial.finish() == "met"
    assert trial.runner.status.laps >= 3
    assert set(trial.visits()) == set(lap)
    assert min(map(trial.visits().count, lap)) >= 3


def test_a_gain_that_is_lost_again_on_the_way_does_not_derail_the_plan(in_room):
    regions = "regions: {a: {min: [0, 0], max: [4, 3]}, b: {center: [2.5, 1.3], radius: 0.8}}"
    assert in_room("F(a & (F !b <-> F c)) & F !a", regions).finish(20) == "met"


@pytest.mark.parametrize(
    ("formula", "changes", "words"),
    [
        ("F a & F b & G !a", "{}", "contradiction: nothing can satisfy F r1.a and G !r1.a$"),
        ("F(a & b)", "{}", "r1.a, r1.b are disjoint"),
        ("F a", FIRE + "\nobstacles: [fire]", "r1.a is true nowhere"),
        ("G a", "{}", "start is in violation: G r1.a"),
        ("true", LANES + "\nobstacles: [low]", "start is in violation: r1 touches low"),
        ("low U a", LANES, "no way through for r1"),
        ("F b", DOOR % 0.32, "no way through for r1"),
        ("F b", DOOR % 0.25 + "controller: {pose_error: 0.05}", "0.06 m, which counts pose_error"),
        ("F b", "deadlines: {b: 4}", "r1.b, 4 s, needs more speed.* 4.6"),
        ("F a & F c", "deadlines: {a: 4, c: 4}", "deadlines need more speed"),
        ("G F a & G F b", "period: 3", "period of 3 s needs more speed"),
    ],
)
def test_refusals(room_mission, formula, changes, words):
    with pytest.raises(NoPlanError, match=words):
        MissionRunner(room_mission(formula, changes))


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (0.02, r"0\.07 m, which counts pose_error, the lidar's error"),
        (0.2, r"0\.05 m from what a lidar sees, and of 0\.21 m with pose_error from all else"),
    ],
)
def test_a_refusal_gives_the_whole_margin_of_a_robot_with_a_lidar(room_mission, error, words):
    seeing = "robots: {r1: {start: [1, 1], max_speed: 1, radius: 0.3, lidar: {range: 3}}}"
    changes = DOOR % 0.25 + f"controller: {{pose_error: {error}}}\n" + seeing
    with pytest.raises(NoPlanError, match=words):
        MissionRunner(room_mission("F b", changes))


def test_a_patrol_that_has_just_begun_is_told_to_go_on(room_mission):
    runner = MissionRunner(mission := room_mission("G F a & G F b"))
    next(sample for sample in simulate(mission, runner) if sample.status.laps)
    assert runner.verdict().reason.endswith("a patrol may need 4 laps to count as met")


def test_a_period_paces_the_laps_and_a_longer_lap_is_late(in_room):
    trial = in_room("G F a & G F b", "period: 12")
    assert trial.runner.planner.plan.parts[0].period == pytest.approx(12)
    assert (trial.run(45).runner.status.state, trial.runner.status.laps) == ("running", 3)
    assert "period of 12 s" in trial.run(13, obey=False).runner.verdict().reason


def test_a_push_off_the_run_adds_its_duty_and_forgets_none(in_room):
    trial = in_room("F b & G(a -> (!b U c))")
    trial.carry(np.array([2, 8]))
    assert trial.finish() == "met"
    assert trial.visits() == ["a", "c", "b"]


def test_a_missed_deadline_is_reported_at_once_and_the_robot_goes_on(in_room):
    trial = in_room("F a", "deadlines: {a: 4}").run(3, obey=False)
    assert trial.run(1).runner.status.state == "running"
    assert "r1.a missed its deadline of 4 s" in trial.run(0.1).runner.status.reason
    assert trial.finish() == "late"
    assert trial.visits() == ["a"]


def test_a_broken_formula_stops_the_robots(in_room):
    trial = in_room("F a & G !c")
    trial.carry(np.array([8, 2]))
    assert trial.finish() == "broken"
    assert not trial.run(1).commands[-1].any()


def test_a_new_planner_goes_on_from_memory(in_room):
    trial = in_room("F(a & F b)").run(5)
    memory = trial.runner.planner.monitor.snapshot()
    assert Planner(trial.mission, trial.plant.poses, memory).phase.formula == "F G(r1.b)"


@pytest.mark.slow
def test_a_patrol_has_flat_memory(in_room):
    trial = in_room(
        "G F a & G F b", "{controller: {rate: 10}, regions: {b: {center: [4, 8], radius: 0.6}}}"
    )
    sizes = []
    tracemalloc.start()
    for t in np.arange(2400) / 10:
        trial.plant.advance(trial.runner.step(t, trial.plant.poses), 0.1)
        if t % 80 == 79:
            gc.collect()  # also empties the interpreter's free lists
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert trial.runner.status.laps > 60
    assert sizes[-1] - sizes[1] < 30_000


@pytest.mark.slow
def test_tours_take_little_longer_than_the_best():
    assert float(planning.optimality(8)["worst"]) < 1.3


@pytest.mark.parametrize("first", [0, pytest.param(20, marks=pytest.mark.slow)])
def test_spot_finds_no_random_mission_unsafe_or_falsely_met(first):
    found = [outcomes.formula_outcome(seed) for seed in range(first, first + 20)]
    assert {outcome.partition(":")[0] for outcome in found} <= {"met", "refused"}
    assert found.count("met") >= 8
