"""Formulae about groups of robots, and counts."""

from dataclasses import replace

import numpy as np
import pytest

from ltl_cbf_controller import MissionError, MissionRunner, NoPlanError
from ltl_cbf_controller.control.controller import Controller
from ltl_cbf_controller.geometry.facts import Literals
from ltl_cbf_controller.geometry.route import Route
from ltl_cbf_controller.logic.reading import Reading
from ltl_cbf_controller.simulation.plant import Plant
from ltl_cbf_controller.wire.phase import Phase

HALL = "regions: {hall: {min: [5, 5], max: [9.5, 9.5]}}"


def fleet(count, more="", **propositions):
    starts = ([1 + 0.9 * (i % 8), 0.5 + 0.9 * (i // 8)] for i in range(count))
    robots = (f"r{i}: {{start: {at}, max_speed: 2, radius: 0.2}}" for i, at in enumerate(starts))
    counts = (f"{name}: '{text}'" for name, text in propositions.items())
    return (
        f"robots: {{{', '.join(robots)}}}\ngroups: {{left: [r0, r1], right: [r2]}}\n"
        f"propositions: {{{', '.join(counts)}}}\ncontroller: {{rate: 10}}\n{more}"
    )


def counts(trial, region):
    return (trial.mission.regions[region].depth(np.array(trial.poses)[:, :, :2]) >= 0).sum(axis=1)


@pytest.mark.parametrize("seed", range(20))
def test_an_assignment_is_enough_for_a_count_and_keeps_what_holds(seed):
    rng = np.random.default_rng(seed)
    least, present = int(rng.integers(2, 7)), int(rng.integers(128))
    reading = Reading(127, least).ranked((1 << int(i) for i in rng.permutation(7)), present)
    for value in (True, False):
        (way,), cases = reading.ways(value), reading.cases(value)
        for label in range(128):
            assert way.all_hold(label) <= (reading.holds(label) == value)
            assert (reading.holds(label) == value) <= any(one.all_hold(label) for one in cases)
        if reading.holds(present) != value:
            assert not any(one.all_hold(present) for one in cases)
    assert reading.ways(True) == [Literals(reading.team)]


def test_half_of_many_robots_go_and_the_others_stay(in_room):
    trial = in_room("F enough", fleet(16, HALL, enough="count(all, hall) >= 8"))
    assert trial.finish() == "met"
    assert counts(trial, "hall")[-1] == 8


@pytest.mark.parametrize("text", ["count(all, b) == 2", "1 < count(left, b)"])
def test_a_count_may_be_exact_or_written_backwards(in_room, text):
    trial = in_room("F G two", fleet(4, two=text))
    assert trial.finish() == "met"
    assert counts(trial, "b")[-1] == 2


@pytest.mark.parametrize("more", ["", "controller: {rate: 10, onboard: true}"])
def test_an_upper_count_is_a_capacity_that_ties_no_robots(in_room, more):
    formula = " & ".join(f"F(r{i}.b & F r{i}.c)" for i in range(5)) + " & G few"
    trial = in_room(formula, fleet(5, f"{HALL}\n{more}", few="count(all, hall) < 3"))
    assert len(trial.runner.loop.planner.plan.parts) == 5
    assert trial.finish() == "met"
    assert counts(trial, "hall").max() == 2


WARD = (
    "regions: {hall: {min: [5, 5], max: [10, 10]}, "
    + ", ".join(f"bed{i}: {{center: [{5.8 + 1.1 * i}, 9], radius: 0.4}}" for i in range(4))
    + "}"
)
ROUNDS = [f"G F r{i}.bed{i} & G F r{i}.a" for i in range(4)]


def ward(in_room, formulae, more=""):
    formula = " & ".join([*formulae, "G quiet"])
    return in_room(formula, fleet(4, f"{WARD}\n{more}", quiet="count(all, hall) <= 2"))


@pytest.mark.parametrize(
    "formulae",
    [
        ["F G r0.bed0", "F G r2.bed2"],
        ["F G r0.bed0", *ROUNDS[1:]],
        ["G F(r0.bed0 & r2.bed2)", "G F(r1.bed1 & r3.bed3)"],
        ["F r0.bed0", "F r1.bed1", "F r2.bed2", "F r3.bed3"],
    ],
    ids=["two stay", "one stays", "two meetings", "idle ones leave"],
)
def test_the_places_of_a_capacity_go_to_whoever_needs_them(in_room, formulae):
    trial = ward(in_room, formulae)
    assert trial.finish() == "met"
    assert counts(trial, "hall").max() == 2


def test_idle_robots_leave_a_full_region_for_one_that_only_crosses_it(in_room):
    strip = "regions: {hall: {min: [0, 4], max: [10, 6]}}"
    starts = enumerate(([4, 5], [6, 5], [1, 1]))
    robots = (f"r{i}: {{start: {at}, max_speed: 2, radius: 0.2}}" for i, at in starts)
    more = f"{strip}\nrobots: {{{', '.join(robots)}}}"
    trial = in_room("F r2.a & G quiet", fleet(3, more, quiet="count(all, hall) <= 2"))
    assert trial.finish() == "met"
    assert counts(trial, "hall").max() == 2


def test_a_robot_that_waits_for_an_input_gives_its_place_up(in_room):
    formula = " & ".join(["F r0.bed0 & (!r0.bed0 W go) & G quiet", *ROUNDS[1:3]])
    more = f"{WARD}\ninputs: {{go: {{}}}}"
    trial = in_room(formula, fleet(3, more, quiet="count(all, hall) <= 1")).run(45)
    assert all(trial.visits(robot).count(f"bed{robot}") >= 2 for robot in (1, 2))


def test_a_robot_that_is_stranded_inside_takes_only_its_own_place(in_room):
    trial = ward(in_room, ROUNDS)
    while not counts(trial.run(0.1), "bed0")[-1]:
        pass
    trial.runner.set_in_service("r0", False)
    trial.run(50)
    assert all(trial.visits(robot).count("a") >= 2 for robot in (1, 2, 3))
    assert counts(trial, "hall").max() == 2


def test_more_robots_than_places_that_are_to_stay_are_refused(in_room):
    with pytest.raises(NoPlanError, match="count"):
        ward(in_room, [f"F G r{i}.bed{i}" for i in range(3)])


@pytest.mark.parametrize("more", ["", "controller: {rate: 10, delay: 0.1, pose_error: 0.03}"])
def test_the_barrier_alone_keeps_a_capacity(in_room, more):
    trial = ward(in_room, [f"F r{i}.bed{i}" for i in range(4)], more)
    mission, phase = trial.mission, trial.runner.phase
    beds = [mission.regions[f"bed{i}"].center for i in range(4)]
    routes = {
        i: Route(i, np.array([mission.start_poses[i, :2], bed]), 0.1, (0, 9))
        for i, bed in enumerate(beds)
    }
    phase = Phase.from_json(replace(phase, routes=routes, grants={}).to_json(), mission)
    controller, plant, inside = Controller(mission), Plant(mission), []
    for step in range(150):
        plant.advance(controller.step(step / 10, plant.poses, phase), 0.1)
        inside.append(np.count_nonzero(mission.regions["hall"].depth(plant.poses[:, :2]) >= 0))
    assert max(inside) == inside[-1] == 2


def test_a_capacity_for_a_large_fleet_is_never_written_out(in_room):
    trial = in_room("F r0.hall & G quiet", fleet(40, HALL, quiet="count(all, hall) <= 2"))
    assert not trial.runner.phase.invariant
    assert [(places, len(names)) for places, names in trial.runner.phase.capacities] == [(2, 40)]


def test_work_for_any_of_a_group_goes_to_no_other_robot(in_room):
    trial = in_room("F any(left).c & F(any(right).a & any(left).b) & G !any(right).c", fleet(5))
    assert trial.finish() == "met"
    assert [trial.visits(robot) for robot in (2, 3, 4)] == [["a"], [], []]


def test_a_team_leaves_out_a_robot_that_may_not_go(in_room):
    trial = in_room("F two & G !r2.hall", fleet(3, HALL, two="count(all, hall) >= 2"))
    assert trial.finish() == "met"


def test_an_upper_count_can_be_the_answer_to_an_input(in_room):
    more = "inputs: {go: {}}\ndeadlines: {few: {after: go, within: 0.3}}"
    trial = in_room("F all(left).b", fleet(3, more, few="count(all, b) <= 1")).run(8)
    trial.runner.set_input("go", True)
    assert trial.run(0.2).runner.status.state != "late"
    assert counts(trial.run(3), "b")[-1] == 1


@pytest.mark.parametrize(
    ("formula", "count", "message"),
    [
        ("F any(lefty).a", "count(all, a) > 0", "unknown group 'lefty'.*did you mean left"),
        ("F left.a", "count(all, a) > 0", r"left is a group, but how many\? Write any\(left\).a"),
        ("F p", "count(crew, a) > 0", "unknown group 'crew'"),
        ("F p", "count(left, d) > 0", "unknown region 'd'"),
        ("F p", "count(left, a) > 2", "needs 3 robots, and the group left has only 2"),
        ("F p", "count(left, a) < 0", "can never hold"),
        ("F p", "count(left, a) > 0.5", "whole numbers"),
        ("F p", "count(left, a) + count(left, b) > 1", "a count is compared with a number"),
    ],
)
def test_a_mistake_is_named(room_mission, formula, count, message):
    with pytest.raises(MissionError, match=message):
        room_mission(formula, fleet(3, p=count))


def test_a_region_that_is_too_small_is_named(room_mission):
    with pytest.raises(NoPlanError, match=r"a is too small\. It needs 12 robots there at once"):
        MissionRunner(room_mission("F p", fleet(16, p="count(all, a) >= 12")))


def test_a_called_team_leaves_out_a_robot_behind_a_shut_door(in_room):
    more = f"{HALL}\ninputs: {{call: {{}}, go: {{}}}}"
    formula = "G(call -> F two) & (!r2.hall W go)"
    trial = in_room(formula, fleet(3, more, two="count(all, hall) >= 2")).run(1)
    trial.runner.set_input("call", True)
    assert counts(trial.run(10), "hall")[-1] == 2


CALLED = f"{HALL}\ninputs: {{call: {{}}}}"
PATROLS = " & ".join(f"G F r{i}.a & G F r{i}.c" for i in range(4))


def test_a_call_that_a_capacity_forbids_is_reported_and_the_work_goes_on(in_room):
    formula = f"{PATROLS} & G(call -> F all.hall) & G roomy"
    trial = in_room(formula, fleet(4, CALLED, roomy="count(all, hall) <= 3")).run(1)
    trial.runner.set_input("call", True)
    assert "G(call -> F all.hall)" in trial.run(15).runner.status.reason
    assert "a" in trial.visits()


def test_a_called_team_does_not_wait_for_a_robot_that_is_at_work(in_room):
    more = f"{CALLED}\nactions: {{load: {{in: b, seconds: 60, service: grip}}}}"
    trial = in_room("F r2.load & G(call -> F two)", fleet(3, more, two="count(all, c) >= 2")).run(
        10
    )
    trial.runner.set_input("call", True)
    assert counts(trial.run(10), "c")[-1] == 2
    assert trial.runner.actions == {"r2": "load"}


def test_others_work_on_while_one_mans_a_post_for_good(in_room):
    formula = "G F r0.a & G F r0.c & G(call -> F G manned)"
    trial = in_room(formula, fleet(3, CALLED, manned="count(all, hall) >= 1")).run(1)
    trial.runner.set_input("call", True)
    assert counts(trial.run(30), "hall")[-150:].all()
    assert trial.visits().count("a") >= 3


def test_a_count_can_be_a_trigger(in_room):
    formula = "F(r0.hall & r1.hall) & G(crowd -> F r2.a)"
    trial = in_room(formula, fleet(3, HALL, crowd="count(left, hall) >= 2"))
    assert trial.finish() == "met"
    assert "a" in trial.visits(2)


def test_a_robot_that_is_pushed_off_a_long_held_post_is_not_called_stalled(in_room):
    trial = in_room("G F two", fleet(3, HALL, two="count(left, hall) >= 2")).run(25)
    trial.place([4.0, 4.0])
    assert "stalled" not in {trial.run(0.1).runner.status.state for _ in range(40)}
    assert counts(trial, "hall")[-1] == 2
