"""What a new plan knows of the old one, and ties that last only as long as they must."""

import numpy as np
import pytest

from benchmarks import combined
from benchmarks.driving import drive
from ltl_cbf_controller.planning.planner import Planner

DOOR = """
robots: {r1: {start: [1, 2], max_speed: 1, radius: 0.2}}
regions:
  home: {center: [4, 2], radius: 0.3}
  gate: {min: [5.5, 1], max: [6.5, 3]}
  low: {min: [5.9, 0], max: [6.1, 1.2]}
  high: {min: [5.9, 2.8], max: [6.1, %g]}
obstacles: [low, high]
inputs: {red: {initially: %s}}
controller: {rate: 10}
"""
SIGNAL = "F G c & G((red & !gate) -> (!gate W !red))"
CALLS = "inputs: {call: {}}\ncontroller: {rate: 10}\n"


def robots(count):
    each = (f"r{i}: {{start: [{1 + i}, 1], max_speed: 2, radius: 0.2}}" for i in range(count))
    return (
        f"robots: {{{', '.join(each)}}}\nregions: {{yard: {{min: [3, 4], max: [7, 6]}}}}\n{CALLS}"
    )


def in_yard(trial):
    return (trial.mission.regions["yard"].depth(np.array(trial.poses)[:, :, :2]) >= 0).all(axis=1)


def test_a_robot_keeps_to_the_way_round_a_door_that_shuts_again_and_again(in_room):
    trial = in_room(SIGNAL, DOOR % (9, "false"))
    for k in range(20):
        trial.runner.set_input("red", k % 2 == 1)
        trial.run(2)
    assert trial.runner.verdict().outcome == "met"


def test_a_robot_waits_at_the_door_and_so_keeps_a_deadline_from_its_opening(in_room):
    deadline = "deadlines: {c: {after: open, within: 4}}\ninputs: {open: {}}"
    trial = in_room("F G c & (!gate W open)", DOOR % (10, "true") + deadline).run(8)
    assert trial.runner.status.state == "waiting"
    assert 4.8 < trial.plant.poses[0, 0] < 5.5
    trial.runner.set_input("open", True)
    assert trial.run(1).finish() == "met"


def test_a_patrol_that_can_be_called_keeps_its_spare_time(in_room):
    trial = in_room("G F a & G F b & G(call -> F c)", CALLS + "period: 20")
    for _ in range(5):
        trial.run(14).runner.set_input("call", True)
        trial.runner.set_input("call", False)
    assert trial.runner.status.state == "running"
    assert trial.visits().count("c") == 4


def test_a_door_that_was_shut_long_ago_is_tried_again(room_mission):
    shut = """
robots: {r1: {start: [4, 2], max_speed: 0.4, radius: 0.2, lidar: {range: 2}}}
simulation: {surprises: [{min: [5.95, 1.2], max: [6.05, 2.8], until: 8}]}
"""
    run = drive(room_mission("F(c & F home)", DOOR % (9, "false") + shut), 120)
    assert run.outcome == "met"
    assert run.met_at < 65


def test_a_lap_brings_back_a_robot_that_is_pushed_out_of_its_goal(in_room):
    trial = in_room("G F r0.a & F(r0.c & r1.b) & G F r1.b & G F r1.c", robots(2)).run(25)
    assert trial.visits()[-1] == "a"
    trial.carry(np.array([2, 6.0]))
    assert trial.mission.regions["a"].depth(trial.run(4).plant.poses[0, :2]) > 0
    assert trial.visits().count("c") == 1


def test_a_clause_that_gets_nowhere_is_reported_although_the_robot_is_busy(in_room):
    trial = in_room("F b & G(call -> (!b W !call)) & G(call -> F r1.a) & G(!call -> F r1.c)", CALLS)
    while trial.runner.status.state != "stalled" and trial.t < 200:
        trial.runner.set_input("call", int(trial.t) % 2 == 0)
        trial.run(1)
    assert "no progress by r1" in trial.runner.status.reason


PATROLS = " & ".join(f"G F r{i}.a & G F r{i}.c" for i in range(5))


def test_many_robots_lay_down_their_work_for_a_call_and_take_it_up_again(in_room):
    trial = in_room(f"{PATROLS} & G(call -> F(all.yard W !call))", robots(5)).run(5)
    trial.runner.set_input("call", True)
    assert in_yard(trial.run(12))[-20:].all()
    assert "until the input call changes" in trial.runner.status.reason
    trial.runner.set_input("call", False)
    laps = trial.runner.status.laps
    assert trial.run(40).runner.status.laps > laps


def test_a_meeting_that_recurs_takes_turns_with_the_robots_own_work(in_room):
    trial = in_room(f"{PATROLS} & G F all.yard", robots(5))
    assert [len(part.robots) for part in trial.runner.loop.planner.plan.parts] == [1, 1, 1, 1, 1, 5]
    assert trial.finish(300) == "met"
    assert np.diff(in_yard(trial).astype(int)).clip(0).sum() >= 3


def test_a_meeting_keeps_its_robots_own_rules(in_room):
    rules = "regions: {yard: {min: [3, 6], max: [7, 9]}, pit: {min: [0, 3], max: [7, 4]}}\n"
    trial = in_room("G !any.pit & G(call -> F all.yard)", robots(5) + rules).run(1)
    trial.runner.set_input("call", True)
    assert in_yard(trial.run(15))[-1]


def test_a_tie_ends_with_its_answer(in_room):
    trial = in_room("G F r0.a & G F r0.c & G(call -> F(r0.b & r1.yard))", robots(2))
    trial.runner.set_input("call", True)
    trial.runner.set_input("call", False)
    planner = trial.run(1).runner.loop.planner
    assert "r1.yard" in planner.phase.formula
    assert "r1.yard" not in trial.run(20).runner.phase.formula


def test_a_rule_on_two_robots_does_not_turn_them_round_at_each_change(in_room):
    doors = " & ".join(f"G((call & !r{i}.yard) -> (!r{i}.yard W !call))" for i in range(2))
    patrols = " & ".join(f"G F r{i}.a & G F r{i}.c" for i in range(2))
    trial = in_room(f"{patrols} & {doors} & G(call -> F !any.yard)", robots(2))
    for k in range(25):
        trial.runner.set_input("call", k % 2 == 1)
        trial.run(2)
    assert min(trial.visits(robot).count("a") for robot in range(2)) >= 3


def test_a_robot_with_work_of_its_own_escorts_another(in_room):
    more = """
propositions: {near: 'distance(r0, r1) <= 2'}
actions: {load: {in: a, seconds: 1}, unload: {in: c, seconds: 1}, clean: {in: b, seconds: 1}}
"""
    formula = "F r0.clean & F(r1.load & F r1.unload) & G(r1.load -> (near W r1.unload))"
    assert in_room(formula, robots(2) + more).finish() == "met"


WORK = "actions: {work: {in: a, %s}, charge: {in: b, seconds: 1}}\ninputs: {low: {}, red: {}}"


@pytest.mark.parametrize(
    ("formula", "changes", "warned"),
    [
        ("G F work & G(low -> (!work U charge))", WORK % "service: grip", True),
        ("G F work & G(low -> (!work U charge))", WORK % "seconds: 1", False),
        ("G F work & G(low -> F charge)", WORK % "service: grip", False),
        ("F c & G(red -> !gate)", DOOR % (10, "false"), True),
        ("F c & G(red -> !gate)", DOOR % (9, "false"), False),
        (SIGNAL, DOOR % (10, "false"), False),
    ],
)
def test_a_clause_that_an_input_can_break_is_warned_of(room_mission, formula, changes, warned):
    hazards = Planner(room_mission(formula, changes)).hazards()
    assert ["can break" in one for one in hazards] == [True] * warned


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 12))]
)
def test_spot_finds_missions_with_every_feature_met(seed):
    assert combined.outcome(seed) == "met"


TWO_PATROLS = "G F r0.a & G F r0.c & G F r1.b & G F r1.c"


def press(trial, name):
    trial.runner.set_input(name, True)
    trial.runner.set_input(name, False)


def test_calls_that_keep_coming_do_not_starve_the_robots_own_work(in_room):
    trial = in_room(f"{TWO_PATROLS} & G(call -> F all.yard)", robots(2))
    for _ in range(30):
        press(trial.run(2), "call")
    assert trial.visits(1).count("b") >= 2


def test_a_robot_outside_a_called_meeting_holds_the_switch_for_it(in_room):
    formula = "G F r0.c & G F r0.b & G(any.yard -> r2.a) & G(call -> F(r0.yard & r1.yard))"
    trial = in_room(formula, robots(3)).run(1)
    press(trial, "call")
    assert "yard" in trial.run(25).visits(1)


def test_a_deadline_goes_before_a_meeting_that_has_none(in_room):
    more = "inputs: {call: {}, bell: {}, go: {}}\ndeadlines: {r0.b: {after: bell, within: 6}}"
    trial = in_room(f"{TWO_PATROLS} & G(call -> F all.yard)", robots(2) + more)
    press(trial.run(1), "call")
    press(trial.run(0.3), "bell")
    assert in_yard(trial.run(20)).any()
    assert trial.runner.status.state == "running"


def test_a_called_meeting_waits_for_a_door_that_shuts_after_the_call(in_room):
    rule = "G((shut & !r1.yard) -> (!r1.yard W !shut))"
    more = "inputs: {call: {}, shut: {}}"
    trial = in_room(f"{TWO_PATROLS} & {rule} & G(call -> F all.yard)", robots(2) + more)
    press(trial.run(0.2), "call")
    trial.run(0.3).runner.set_input("shut", True)
    assert "stalled" not in {trial.run(0.1).runner.status.state for _ in range(100)}
    trial.runner.set_input("shut", False)
    assert in_yard(trial.run(8)).any()


def test_a_patrol_leaves_its_goal_to_wait_at_the_door(in_room):
    trial = in_room("G F a & G F c & G(red -> !gate)", DOOR % (10, "true")).run(25)
    assert trial.visits()[0] == "a"
    assert 4.8 < trial.plant.poses[0, 0] < 5.5


def test_the_others_gather_while_one_is_shut_out(in_room):
    trial = in_room("F all.yard & (!r0.yard W call)", robots(3)).run(8)
    inside = trial.mission.regions["yard"].depth(trial.plant.poses[:, :2]) >= 0
    assert (trial.runner.status.state, inside.tolist()) == ("waiting", [False, True, True])


def test_a_robot_waits_where_a_lasting_input_wants_it(in_room):
    trial = in_room("G F a & G F b & G(call -> F(c W !call))", CALLS).run(2)
    trial.runner.set_input("call", True)
    assert trial.run(40).visits()[-1] == "c"
    assert trial.mission.regions["c"].depth(trial.plant.poses[0, :2]) > 0


def test_a_room_is_emptied_while_an_input_lasts_and_the_work_outside_goes_on(in_room):
    work = "G F r0.yard & G F r1.a & G F r1.b"
    trial = in_room(f"{work} & G(call -> F(!any.yard W !call))", robots(2)).run(5)
    trial.runner.set_input("call", True)
    assert trial.run(20).visits(1).count("a") >= 3
    assert trial.mission.regions["yard"].depth(trial.plant.poses[0, :2]) < 0


def test_the_site_of_an_answer_is_no_part_of_later_laps(in_room):
    more = robots(2) + "actions: {charge: {in: c, seconds: 1}}"
    trial = in_room("G F all.a & G F all.yard & G(call -> F r1.charge)", more).run(3)
    trial.runner.set_input("call", True)
    trial.run(1).runner.set_input("call", False)
    assert trial.run(50).visits(1).count("c") == 1


def test_a_second_call_is_answered_as_soon_as_the_first(in_room):
    work = " & ".join(f"G F r{i}.a & G F r{i}.c" for i in range(4))
    trial = in_room(f"{work} & G(call -> F all.yard)", robots(4))
    for _ in range(2):
        trial.run(1).runner.set_input("call", True)
        trial.run(1).runner.set_input("call", False)
        assert in_yard(trial.run(2.5))[-35:].any()
