"""Missions with inputs, actions and recurring deadlines, driven to their ends."""

import numpy as np
import pytest

from benchmarks import actions
from ltl_cbf_controller import MissionRunner, NoPlanError
from ltl_cbf_controller.actions.inputs import Inputs
from ltl_cbf_controller.logic.judging.monitor import Monitor
from ltl_cbf_controller.running.loop import simulate

SITE = """
inputs: {go: {}}
actions:
  load: {in: [a, b], seconds: 1, service: grip, retries: 1}
  look: {in: c, seconds: 3}
controller: {rate: 10}
"""
PAIR = """
robots:
  r1: {start: [7, 1], max_speed: 2, radius: 0.2}
  r2: {start: [1, 1], max_speed: 2, radius: 0.2}
"""


@pytest.fixture
def site(room_mission):
    return lambda formula, changes="": room_mission(formula, SITE + changes)


def run(mission, duration=None):
    runner = MissionRunner(mission)
    return runner, list(simulate(mission, runner, duration))


def ended(samples, how="done"):
    return [name for sample in samples for name in getattr(sample.events, how)]


def visits(mission, samples, region):
    inside = mission.regions[region].depth(np.array([s.poses[0, :2] for s in samples])) >= 0
    return int((np.diff(inside.astype(int)) == 1).sum())


def test_a_heavy_robot_stops_and_turns_before_it_acts(site):
    heavy = """
robots:
  r1: {model: unicycle, start: [6, 2, 0], max_speed: 1.5, max_turn_rate: 2, max_accel: 0.7, max_turn_accel: 2}
actions: {look: {in: c, seconds: 3, yaw: -2.5}}
"""  # noqa: E501
    runner, samples = run(site("F look", heavy))
    poses = np.array([sample.poses[0] for sample in samples if sample.events.acting])
    assert len(poses) == 30
    assert not np.ptp(poses, axis=0).any()
    assert poses[0, 2] == pytest.approx(-2.5, abs=0.06)
    assert (ended(samples), runner.verdict().outcome) == (["r1.look"], "met")


def test_a_robot_at_work_is_not_pushed_aside_and_the_other_is_not_stalled(site):
    lane = """
robots:
  r1: {start: [5, 5], max_speed: 2, radius: 0.2}
  r2: {start: [3, 5], max_speed: 2, radius: 0.2}
regions:
  north: {min: [4, 5.35], max: [6, 10]}
  south: {min: [4, 0], max: [6, 4.65]}
  gap: {center: [5, 5], radius: 0.2}
obstacles: [north, south]
actions: {look: {in: gap, seconds: 15}}
"""
    runner, samples = run(site("F r1.look & F r2.b", lane))
    assert not any(sample.commands[0].any() for sample in samples if sample.events.acting)
    assert "stalled" not in {sample.status.state for sample in samples}
    assert runner.verdict().outcome == "met"


def test_an_idle_robot_leaves_the_site_before_a_heavy_one_arrives(site):
    heavy = "model: unicycle, radius: 0.2, max_speed: 0.8, max_accel: 0.3, max_turn_rate: 1.5"
    changes = f"""
robots:
  r1: {{start: [1, 1, 0], max_turn_accel: 0.5, {heavy}}}
  r2: {{start: [4.8, 1, 0], max_turn_accel: 2, {heavy}}}
regions: {{c: {{center: [5, 1], radius: 0.4}}}}
"""
    runner, samples = run(site("F r1.look", changes), 15)
    assert (ended(samples), runner.verdict().outcome) == (["r1.look"], "met")
    assert np.ptp(np.unwrap([sample.poses[0, 2] for sample in samples])) < np.pi


def test_an_action_goes_to_the_robot_best_placed(site):
    assert ended(run(site("F any.look", PAIR))[1]) == ["r1.look"]


def test_calls_for_any_robot_are_served_side_by_side(site):
    changes = """
inputs: {go: {}, bell: {}}
actions: {load: {in: a, seconds: 10}, look: {in: c, seconds: 10}}
simulation: {inputs: {go: {1: true, 2: false}, bell: {3: true, 4: false}}}
"""
    runner, samples = run(site("G(go -> F any.load) & G(bell -> F any.look)", PAIR + changes))
    assert "nothing to do until an input changes" in str(runner.planner.plan)
    assert {"r1.look", "r2.load"} in [sample.events.acting for sample in samples]
    assert runner.verdict().outcome == "met"


def test_a_goal_that_an_input_closes_to_one_robot_goes_to_another(site):
    script = "simulation: {inputs: {go: {0.2: true}}}"
    assert ended(run(site("F any.look & G(go -> !r1.look)", PAIR + script))[1]) == ["r2.look"]


def test_another_robot_takes_its_place_for_an_action(site):
    runner, samples = run(site("F(r1.look & r2.a)", PAIR))
    assert (ended(samples), runner.verdict().outcome) == (["r1.look"], "met")


@pytest.mark.parametrize(
    ("formula", "changes", "failures", "done"),
    [
        ("F load", "", 1, ["r1.load"]),
        ("F load", "", 3, ["r1.load"]),  # at the other shelf
        ("F(load | G c)", "regions: {c: {center: [9, 9], radius: 0.3}}", 2, []),
        ("F any.load", PAIR, 4, ["r1.load"]),
    ],
)
def test_a_failure_is_retried_and_then_another_run_is_taken(site, formula, changes, failures, done):
    runner, samples = run(
        site(formula, f"{changes}\nsimulation: {{failures: {{load: {failures}}}}}")
    )
    assert (len(ended(samples, "failed")), ended(samples)) == (failures, done)
    assert runner.verdict().outcome == "met"


def test_failures_that_leave_no_run_are_reported(site):
    runner, samples = run(site("F load", "simulation: {failures: {load: 99}}"))
    assert len(ended(samples, "failed")) == 4
    assert runner.verdict().outcome == "stalled"
    assert "r1.load failed 2 times in a; r1.load failed 2 times in b" in runner.verdict().reason


def test_an_action_that_an_input_forbids_is_dropped(site):
    script = "simulation: {inputs: {go: {5: true, 9: false}}}"
    runner, samples = run(site("F look & G(go -> !look)", script))
    assert [bool(samples[10 * t].events.acting) for t in (4, 6, 10)] == [True, False, True]
    assert (ended(samples), runner.verdict().outcome) == (["r1.look"], "met")


def test_waiting_comes_after_all_that_can_be_done_and_is_no_stall(site):
    mission = site("F look & F(go & a)")
    runner, samples = run(mission, 60)
    assert runner.planner.plan.as_dict()["parts"][0]["steps"][-2]["waits_for"]
    assert "waits here for the input go to turn true" in str(runner.planner.plan)
    assert str(runner.planner.plan).endswith("plans again when an input changes")
    assert (ended(samples), visits(mission, samples, "a")) == (["r1.look"], 1)
    assert (runner.status.state, runner.finished) == ("waiting", False)
    assert runner.verdict().outcome == "unfinished"
    assert "r1 waits for the input go to turn true" in runner.verdict().reason
    runner.set_input("go", True)
    runner.set_input("go", False)
    for t in (60.1, 60.2):
        runner.step(t, samples[-1].poses)
    assert runner.status.state == "met"


def test_no_change_is_counted_on_while_a_plan_exists_without_it(site):
    mission = site("F go | F(a & F(b & F c))")
    assert visits(mission, run(mission)[1], "c") == 1


def test_an_input_that_keeps_changing_starves_no_goal(site):
    flicker = ", ".join(f"{t}: {t % 2 == 1}" for t in range(1, 30))
    mission = site("G F a & G F b & G(go -> !c)", f"simulation: {{inputs: {{go: {{{flicker}}}}}}}")
    samples = run(mission, 30)[1]
    assert min(visits(mission, samples, region) for region in "ab") >= 4


@pytest.mark.parametrize(("within", "outcome"), [(8, "met"), (2, "late")])
def test_each_press_has_its_own_deadline(site, within, outcome):
    changes = f"""
deadlines: {{c: {{after: go, within: {within}}}}}
simulation: {{inputs: {{go: {{1: true, 1.1: false, 14: true}}}}}}
"""
    mission = site("G(c -> F a)", changes)
    runner, samples = run(mission)
    assert visits(mission, samples, "c") == 2  # a button that is held asks for no more
    assert runner.verdict().outcome == outcome
    if outcome == "met":
        assert [samples[10 * t].phase.window[1] for t in (2, 15)] == pytest.approx([9, 22])
    else:
        assert "r1.c missed its deadline of 2 s after go, which came at t = 1.00" in str(
            runner.verdict()
        )


def test_a_deadline_after_a_region_orders_the_run(site):
    mission = site("F a & F b & F c", "deadlines: {c: {after: a, within: 4.2}}")
    assert run(mission)[0].verdict().outcome == "met"


def test_a_patrol_starts_no_deadline_just_to_begin_its_lap(site):
    changes = """
workspace: {min: [0, 0], max: [6, 4]}
robots:
  r1: {start: [1, 1], max_speed: 1, radius: 0.2}
  r2: {start: [3, 1], max_speed: 1, radius: 0.2}
regions:
  a: {center: [1, 3], radius: 0.4}
  b: {center: [5, 3], radius: 0.4}
  c: {center: [5, 1], radius: 0.4}
actions: {look: {in: c, seconds: 1}}
deadlines: {any.look: {after: r1.b, within: 3}}
"""
    mission = site("G F r1.a & G F r1.b & G F r2.c", changes)
    samples = run(mission, 10)[1]
    assert (visits(mission, samples, "b"), ended(samples)) == (1, ["r2.look"])


def test_a_press_within_the_pose_error_of_its_answer_is_still_owed(site):
    mission = site("G(go -> F a)", "controller: {pose_error: 0.05}")
    runner, monitor = MissionRunner(mission), Monitor(mission)
    at_the_edge = np.array([[2, 7.39, 0]])
    monitor.update(0, mission.start_poses)
    for t, value in enumerate((False, True, False), 100):
        runner.set_input("go", value)
        runner.step(t, mission.start_poses)
        monitor.update(t, at_the_edge, runner.events)
    monitor.update(200, at_the_edge)
    assert monitor.verdict().outcome == "unfinished"


@pytest.mark.parametrize(
    ("formula", "changes", "message"),
    [
        ("F(go & a) & G(a -> !go)", "", "contradiction: .*whatever values the inputs take"),
        ("F G look", "", "an action is true for one step only"),
        ("F(look & a)", "", "no placement satisfies"),
        ("F look", "deadlines: {look: 5}", "deadline of r1.look, 5 s, needs more speed"),
        ("F a", "deadlines: {c: {after: a, within: 2}}", "need more speed: .*r1.c within 2 s"),
    ],
)
def test_refusals(site, formula, changes, message):
    with pytest.raises(NoPlanError, match=message):
        MissionRunner(site(formula, changes))


def test_misuse_of_the_runner_is_named(site):
    runner = MissionRunner(site("F load & F go"))
    with pytest.raises(ValueError, match="'og' is no input; the mission has go"):
        runner.set_input("og", True)
    with pytest.raises(ValueError, match="true or false, not 'false'"):
        runner.set_input("go", "false")
    with pytest.raises(ValueError, match="r1 has no action under way"):
        runner.finish_action("r1")
    with pytest.raises(ValueError, match="'r9' is no robot"):
        runner.finish_action("r9")


def test_changes_keep_their_order_and_a_chatter_builds_up_no_lag():
    inputs = Inputs(["a", "b"], [])
    for name, value in [("a", True), ("a", False), ("b", True)]:
        inputs.set(name, value)
    assert [inputs.take() for _ in range(3)] == [{"a"}, {"a", "b"}, set()]
    for k in range(1001):
        inputs.set("a", k % 2 == 0)
    assert sum(len(inputs.take()) for _ in range(20)) == 7  # an odd number, so it ends true


@pytest.mark.slow
def test_random_actions_have_no_false_success_and_no_avoidable_break():
    found = {seed: actions.outcome(seed) for seed in range(14)}
    assert {seed: how for seed, how in found.items() if how in actions.FAULTS} == {}
    assert sum(how == "met" for how in found.values()) >= 10


@pytest.mark.parametrize(("calls", "states"), [(1, set()), (2, {"stalled"})])
def test_being_called_back_once_is_no_loop_and_new_ground_ends_one(in_room, calls, states):
    robots = "robots: {r1: {start: [2, 8], max_speed: 0.5}}\n"
    trial = in_room(
        "F b & G(call -> (!b U a))", robots + "inputs: {call: {}}\ncontroller: {rate: 10}"
    )
    seen = []
    for step in range(400):
        trial.runner.set_input("call", step in (60, 170)[:calls])
        trial.step()
        seen.append(trial.runner.status.state)
    assert set(seen) == {"running", "met", *states}
    assert seen[seen.index("met") - 1] == "running"
