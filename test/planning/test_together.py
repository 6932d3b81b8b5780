"""Robots that depend on each other."""

import numpy as np
import pytest

from benchmarks import outcomes
from ltl_cbf_controller import MissionRunner
from ltl_cbf_controller.errors import NoPlanError
from ltl_cbf_controller.logic.judging.monitor import Monitor

UNICYCLE = "model: unicycle, max_turn_rate: 2,"
NEAR = 'propositions: {near: "distance(r1, r2) <= 1.5"}\n'


def team(*starts, extra="", speeds=()):
    each = (
        f"r{i}: {{start: {start}, {extra} max_speed: {dict(speeds).get(i, 1.5)}, radius: 0.2}}"
        for i, start in enumerate(starts, 1)
    )
    return f"robots: {{{', '.join(each)}}}\n"


def wall(low, high, more=""):
    parts = (
        f"low: {{min: [4.9, 0], max: [5.1, {low}]}}, high: {{min: [4.9, {high}], max: [5.1, 10]}}"
    )
    return f"regions: {{{parts}, {more}}}\nobstacles: [low, high]\n"


def apart(trial):
    return np.hypot(*(trial.track(0) - trial.track(1)).T)


@pytest.mark.parametrize("extra", ["", UNICYCLE, "max_accel: 1,"])
@pytest.mark.slow
def test_a_team_patrols_together(in_room, extra):
    trial = in_room("G F all.a & G F all.b", team([1, 1], [2, 1], extra=extra))
    assert trial.finish(120) == "met"
    assert [len(step.formula.split("&")) for step in trial.runner.planner.plan.parts[0].steps] == [
        2
    ] * 3


def test_robots_pack_into_a_small_goal_and_come_to_rest(in_room):
    goal = "regions: {a: {center: [8, 8], radius: 0.35}}"
    trial = in_room("F G r1.a & F G r2.a & F G r3.a", team([1, 1], [2, 1], [3, 1]) + goal)
    assert trial.finish(40) == "met"
    assert not np.any(trial.run(2).commands[-20:])


@pytest.mark.parametrize("formula", ["F G all.a", [f"F G r{i}.a" for i in range(1, 13)]])
def test_twelve_robots_fill_a_goal_that_just_holds_them(in_room, formula):
    robots = team(*([1 + 0.7 * i, 1] for i in range(12)), speeds=dict.fromkeys(range(1, 13), 1))
    goal = "regions: {a: {center: [5, 5], radius: 0.75}}\n"
    room = "workspace: {min: [0, 0], max: [10, 8]}\ncontroller: {rate: 10}"
    assert in_room(formula, robots + goal + room).finish(30) == "met"


def test_twenty_robots_take_twenty_posts_at_once(in_room):
    posts = ", ".join(
        f"p{i}: {{center: [{1 + i % 10 * 0.9}, {7 + i // 10 * 1.5}], radius: 0.3}}"
        for i in range(20)
    )
    robots = team(*([1 + i % 10 * 0.9, 1 + i // 10] for i in range(20)))
    formula = f"F({' & '.join(f'any.p{i}' for i in range(20))})"
    assert in_room(formula, f"{robots}regions: {{{posts}}}").finish(20) == "met"


def posts_for(count, more=""):
    posts = ", ".join(f"p{i}: {{center: [{0.8 + i * 0.9}, 6], radius: 0.3}}" for i in range(10))
    robots = team(*([0.6 + i % 12 * 0.8, 1 + i // 12] for i in range(count)))
    return f"{robots}regions: {{{posts}, {more}}}\n"


def all_of(count):
    return " & ".join(f"any.p{i}" for i in range(count))


@pytest.mark.parametrize(
    ("count", "goals"),
    [
        (6, all_of(6) + " & any.z"),
        (7, "all.hall & " + all_of(7)),
        (8, " & ".join(f"(any.p{i} | any.p{i + 1})" for i in range(0, 10, 2))),
    ],
    ids=["overlap", "all", "either"],
)
def test_posts_that_overlap_or_leave_a_choice_are_assigned(in_room, count, goals):
    zones = "z: {min: [0.2, 5], max: [2.1, 7]}, hall: {min: [0, 4], max: [10, 8]}"
    assert in_room(f"F({goals})", posts_for(count, zones)).finish(20) == "met"


def test_more_posts_than_robots_are_refused_for_that(in_room):
    with pytest.raises(NoPlanError, match=r"too few robots.* 10 disjoint places.* there are 9"):
        in_room(f"F({all_of(10)})", posts_for(9))


def test_too_many_posts_are_no_refusal_if_they_can_be_avoided(in_room):
    assert in_room(f"F({all_of(3)}) | F r1.p5", posts_for(2)).finish(20) == "met"


def test_an_idle_robot_of_a_large_team_holds_the_switch(in_room):
    formula = ["G(any.hall -> any.p9)", *(f"F r{i}.p{i - 1}" for i in range(1, 9))]
    trial = in_room(formula, posts_for(9, "hall: {min: [0, 4], max: [7.6, 8]}"))
    assert "!r1.hall | r9.p9)" in trial.runner.planner.plan.parts[0].steps[-1].formula
    assert trial.finish(60) == "met"


def test_rules_on_any_of_a_large_team_move_only_those_that_help(room_mission):
    formula = "G F any.p0 & G(any.p0 -> any.p2) & G F any.p4 & G !(any.p0 & any.p4)"
    (part,) = MissionRunner(room_mission(formula, posts_for(16))).planner.plan.parts
    assert part.lap_start is not None


def test_of_ten_robots_one_patrols(in_room):
    options = " | ".join(f"(G F r{i}.a & G F r{i}.b)" for i in range(1, 11))
    trial = in_room(options, team(*([0.5 + 0.9 * i, 1 + 3 * (i == 6)] for i in range(10))))
    assert trial.finish(60) == "met"
    assert [i for i in range(10) if {"a", "b"} <= set(trial.visits(i))] == [6]


def test_a_choice_is_broken_only_with_its_last_option(room_mission):
    mission = room_mission("G !r1.c | G !r2.c | G !r3.c", team([6, 1], [6, 2], [6, 3]))
    monitor, poses, outcomes_ = Monitor(mission), mission.start_poses, []
    for t, (robot, x) in enumerate([(0, 6), (0, 8), (0, 9.5), (1, 8), (1, 6), (2, 8)]):
        poses[robot, :2] = x, 1 if x == 9.5 or t == 0 else 2
        monitor.update(10 * t, poses)
        outcomes_.append(monitor.verdict().outcome)
    assert outcomes_ == ["met"] * 5 + ["broken"]


def test_recurring_meetings_of_a_large_team_are_planned(room_mission):
    robots = team(*([0.7 + 0.75 * i, 5] for i in range(12)))
    meetings = [
        f"G F(r{i}.a & r{i + 4}.{'bc'[i % 2]} & r{(i + 8) % 12 + 1}.c)" for i in range(1, 8)
    ]
    (part, *_) = MissionRunner(room_mission(meetings, robots)).planner.plan.parts
    assert part.lap_start is not None


def test_a_link_that_is_needed_only_somewhere_brings_the_partner(in_room):
    strip = "regions: {z: {min: [4, 0], max: [6, 10]}}\n"
    trial = in_room("F r1.c & G(r1.z -> near)", team([1, 1], [1, 9]) + strip + NEAR)
    assert trial.finish(30) == "met"
    assert apart(trial)[np.abs(trial.track(0)[:, 0] - 5) <= 1].max() <= 1.5


def test_linked_robots_take_a_way_that_both_may_use(in_room):
    barred = "regions: {z: {min: [4, 0], max: [6, 8]}}\n"
    trial = in_room("F r1.c & G(near & !r2.z)", team([1, 2], [1, 3]) + barred + NEAR)
    assert trial.finish(30) == "met"
    assert "z" not in trial.visits(1)


def test_a_leader_keeps_to_the_pace_of_its_escort(in_room):
    trial = in_room(
        "F r1.c & G near", team([3, 5], [3, 4], speeds={2: 0.4}) + wall(7.6, 8.4) + NEAR
    )
    assert trial.finish(60) == "met"
    assert apart(trial).max() <= 1.5


def test_unicycles_keep_abreast_without_pirouettes(in_room):
    block = "regions: {o: {min: [4.5, 0], max: [5.5, 6]}}\nobstacles: [o]\n"
    abreast = "propositions: {ab: abs(r1.y - r2.y) <= 0.3}"
    trial = in_room("F r1.c & G ab", team([1, 3], [2, 3], extra=UNICYCLE) + block + abreast)
    assert trial.finish(30) == "met"
    assert np.abs(np.array(trial.commands)[:, :, 1]).sum(axis=0).max() / 20 < 2 * np.pi


def test_a_robot_that_may_never_leave_a_door_lets_the_other_through_first(in_room):
    door = wall(4.65, 5.35, "d: {center: [5, 5], radius: 0.2}")
    assert (
        in_room("F r1.d & G(r1.d -> G r1.d) & F r2.b", team([4, 5], [1, 1]) + door).finish(30)
        == "met"
    )


def test_a_dead_end_of_such_goals_fills_from_its_far_end(in_room):
    spots = ", ".join(f"p{i}: {{center: [{2.8 - 0.8 * i}, 5], radius: 0.2}}" for i in (1, 2, 3))
    walls = "s: {min: [0, 0], max: [3, 4.65]}, n: {min: [0, 5.35], max: [3, 10]}"
    scene = team([3.5, 5], [6, 3], [8, 7]) + f"regions: {{{spots}, {walls}}}\nobstacles: [s, n]"
    latches = [f"F r{i}.p{i} & G(r{i}.p{i} -> G r{i}.p{i})" for i in (1, 2, 3)]
    assert in_room(latches, scene).finish(40) == "met"


def test_ranks_that_have_closed_in_one_goal_go_on_to_the_next(in_room):
    goals = "regions: {a: {center: [2, 5], radius: 0.35}, b: {center: [8, 5], radius: 0.35}}"
    assert in_room("F(all.a & F G all.b)", team([1, 1], [2, 1], [3, 1]) + goals).finish(40) == "met"


def test_a_heavy_robot_holds_a_switch_for_another(in_room):
    robots = team([1, 1], [1, 5], extra=UNICYCLE + "max_accel: 1,")
    assert in_room("F r1.c & G(r1.c -> r2.a)", robots).finish(40) == "met"


@pytest.mark.parametrize(("east", "joined"), [("r1.x >= 5", True), ("r1.x >= 5.001", False)])
def test_inequalities_are_joined_only_if_they_share_their_edge(bench, in_room, east, joined):
    halves = f"propositions: {{west: r1.x <= 5, east: {east}}}"
    facts = bench("F(west | east)", halves).facts
    assert facts.always_holds(facts.read(["west", "east"])) == joined
    assert not joined or in_room("west U east", halves).finish(10) == "met"


def test_one_coupling_clause_does_not_put_two_laps_in_series(in_room):
    robots = team([1, 1], [1, 9]) + "regions: {d: {center: [2, 2], radius: 0.6}}\nperiod: 9"
    formula = "G F r1.c & G F r1.d & G F r2.a & G F r2.b & G !(r1.a & r2.a)"
    assert in_room(formula, robots).finish(60) == "met"


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_generated_coupled_missions(seed):
    assert outcomes.coupled_outcome(seed) == "met"
