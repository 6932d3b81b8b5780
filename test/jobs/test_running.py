"""Jobs through `MissionRunner`, with one controller and with one on each robot."""

import numpy as np
import pytest

from benchmarks import jobs
from benchmarks.driving import mission_of
from ltl_cbf_controller import MissionError, MissionRunner, NoPlanError

CARRY = "F(a & load & F unload)"
ONBOARD = "controller: {rate: 10, onboard: true}"
either_way = pytest.mark.parametrize("control", ["", ONBOARD], ids=["central", "onboard"])


@either_way
def test_each_job_gets_its_own_actions(fleet, control):
    trial = fleet("G !any.wet", control)
    first, second = (trial.runner.add_job(CARRY, robots=["r1"]) for _ in range(2))
    assert trial.run(1).runner.verdict().outcome == "unfinished"
    assert (trial.ends(first).state, trial.ends(second).state) == ("met", "met")
    assert trial.done == ["r1.load", "r1.unload"] * 2
    assert trial.finish() == "met"
    assert "wet" not in trial.visits()


def test_a_job_goes_to_the_robot_that_would_finish_it_soonest(fleet):
    trial = fleet()
    assert trial.ends(trial.runner.add_job("F load")).robot == "r2"


def test_a_job_waits_for_a_robot_that_is_about_to_be_free_close_by(fleet):
    trial = fleet()
    trial.runner.add_job("F b", robots=["r2"])
    name = trial.run(0.5).runner.add_job("F(b & load)")
    assert trial.ends(name).robot == "r2"


def test_a_higher_priority_goes_first(fleet):
    trial = fleet()
    names = [
        trial.runner.add_job(f"F {to}", robots=["r1"], priority=p) for p, to in enumerate("abc")
    ]
    trial.ends(names[0])
    assert trial.visits() == ["c", "b", "a"]


@pytest.mark.parametrize(
    ("job", "reason"),
    [
        ({"formula": "F wet"}, "contradiction"),
        ({"formula": "F a & G !a"}, "contradiction"),
        ({"formula": "F a", "within": 1}, "cannot be done within 1 s"),
        ({"formula": "G F a & G F b"}, "never ends"),
        ({"formula": "alarm U a"}, "start is in violation"),
        ({"pose": [30, 30]}, "fits at (30.0, 30.0), because of the edge of the workspace"),
    ],
)
def test_a_job_that_cannot_be_done_is_refused_at_once_and_disturbs_nobody(fleet, job, reason):
    quiet, asked = (fleet("G !any.wet & F r1.b & F r2.a").run(1) for _ in range(2))
    name = asked.runner.add_job(**job)
    status = asked.runner.jobs[name]
    assert (status.state, status.robot) == ("refused", None)
    assert reason in status.reason
    assert np.array_equal(quiet.run(2).poses, asked.run(2).poses)


def test_a_job_goes_to_a_robot_whose_rules_allow_it(fleet):
    trial = fleet("G !r2.b")
    assert trial.ends(trial.runner.add_job("F b")).robot == "r1"


def test_a_job_keeps_the_rules_on_its_actions(fleet):
    trial = fleet("G !any.wet & (!r1.load W r1.c)")
    assert trial.ends(trial.runner.add_job("F(a & load)", robots=["r1"])).state == "met"
    assert trial.visits() == ["c", "a"]


def test_the_rules_of_a_job_end_with_it(fleet):
    trial = fleet("G F r1.a & G F r1.b")
    assert trial.ends(trial.runner.add_job("F G c & G !a", robots=["r1"])).state == "met"
    assert trial.finish() == "met"
    assert trial.visits()[0] == "c"


@either_way
def test_a_job_that_breaks_stops_no_other(fleet, control):
    trial = fleet("G !any.wet", control)
    fragile, other = trial.runner.add_job("!alarm U b", robots=["r1"]), trial.runner.add_job("F a")
    trial.run(1).runner.set_input("alarm", True)
    assert "alarm is true" in trial.ends(fragile).reason
    assert (trial.runner.jobs[fragile].state, trial.ends(other).state) == ("broken", "met")
    assert trial.finish() == "met"


@either_way
@pytest.mark.parametrize("radius", [0.5, 0.03])
def test_a_job_brings_regions_of_its_own_under_names_that_others_have_used(fleet, control, radius):
    trial = fleet("G !any.wet", control)
    for centre in ([3.33, 2.17], [1.71, 4.07]):
        regions = {"spot": {"center": centre, "radius": radius}}
        assert trial.ends(trial.runner.add_job("F spot", regions=regions)).state == "met"
        assert np.hypot(*(trial.track() - centre).T).min() <= radius


@either_way
def test_a_pose_is_reached_with_its_heading(fleet, control):
    robots = "robots: {r1: {model: unicycle, start: [1, 1, 0], max_speed: 1, max_turn_rate: 2}}"
    trial = fleet("G !wet", f"{robots}\ngroups: {{}}\n{control}")
    assert trial.ends(trial.runner.add_job(pose=[3, 2, -2])).state == "met"
    assert np.hypot(*(trial.plant.poses[0, :2] - (3, 2))) <= 0.25
    assert np.cos(trial.plant.poses[0, 2] + 2) > np.cos(0.07)


def test_a_job_may_speak_of_another_robot(fleet):
    trial = fleet()
    assert trial.ends(trial.runner.add_job("F(a & r2.c)", robots=["r1"])).state == "met"
    assert trial.visits(1) == ["c"]


def test_a_cancelled_service_is_waited_for_and_counts_for_no_other_job(fleet):
    trial = fleet()
    trial.answer, first = None, trial.runner.add_job(CARRY, robots=["r1"])
    trial.until(lambda: trial.runner.actions).runner.cancel_job(first)
    second = trial.runner.add_job(CARRY, robots=["r1"])
    assert "not undone" in trial.runner.jobs[first].reason
    assert trial.run(3).runner.jobs[second].state == "queued"
    assert not np.any(trial.commands[-20:])
    trial.answer = True
    assert trial.ends(second).state == "met"
    assert trial.done == ["r1.load", "r1.load", "r1.unload"]


def test_a_job_whose_action_keeps_failing_is_tried_by_others_and_then_given_up(fleet):
    trial = fleet()
    trial.answer = False
    status = trial.ends(trial.runner.add_job(CARRY))
    assert (status.state, "r2.load failed" in status.reason) == ("refused", True)
    trial.answer = True
    assert trial.ends(trial.runner.add_job(CARRY)).state == "met"


def test_a_robot_that_has_loaded_finishes_a_job_that_is_overdue(fleet):
    trial = fleet()
    name = trial.runner.add_job(CARRY, robots=["r1"], within=15)
    trial.until(lambda: trial.done).run(12, obey=False)
    assert trial.ends(name).state == "late"
    assert trial.done == ["r1.load", "r1.unload"]


def test_a_full_queue_keeps_no_robot_from_what_an_input_calls_for(fleet):
    trial = fleet("G(alarm -> F r1.b)")
    names = [trial.runner.add_job(f"F {to}", robots=["r1"]) for to in "acacac"]
    trial.run(1).runner.set_input("alarm", True)
    trial.runner.set_input("alarm", False)
    trial.ends(names[2])
    assert "b" in trial.visits()


def test_a_job_never_makes_a_patrol_miss_its_period(fleet):
    trial = fleet("G F r1.a & G F r1.b", "period: 12").run(14)
    near = trial.runner.add_job(pose=[5, 7], robots=["r1"])
    far = trial.runner.add_job("F(c & F(a & F(c & F a)))", robots=["r1"])
    trial.until(lambda: trial.runner.jobs[far].state == "refused", 200)
    assert trial.runner.jobs[near].state == "met"
    assert trial.runner.verdict().outcome == "met"


@either_way
def test_a_robot_that_goes_out_of_service_hands_on_a_job_that_it_has_not_begun(fleet, control):
    trial = fleet("G !any.wet", control)
    name = trial.runner.add_job(CARRY)
    robot = trial.run(0.5).runner.jobs[name].robot
    trial.runner.set_in_service(robot, False)
    assert trial.ends(name).robot != robot
    assert not np.array(trial.commands)[12:, int(robot == "r2")].any()


def test_a_robot_that_has_loaded_keeps_its_job_while_it_is_out(fleet):
    trial = fleet()
    name = trial.runner.add_job(CARRY, robots=["r1", "r2"])
    robot = trial.until(lambda: trial.done).runner.jobs[name].robot
    trial.runner.set_in_service(robot, False)
    assert trial.run(30).runner.status.state == "waiting"
    assert "in service" in trial.runner.jobs[name].reason
    trial.runner.set_in_service(robot, True)
    assert trial.ends(name).state == "met"
    assert trial.done == [f"{robot}.load", f"{robot}.unload"]


def test_a_robot_that_is_out_may_be_switched_off_and_carried(fleet):
    trial = fleet("G !any.wet & G F r2.b & G F r2.c").run(1)
    trial.runner.set_in_service("r2", False)
    name = trial.run(1).runner.add_job("F a")
    trial.place([np.nan, np.nan], robot=1)
    trial.until(lambda: trial.runner.jobs[name].state == "met")
    assert trial.runner.status.reason == "r2 is out of service"
    trial.place([2, 4], robot=1)
    trial.run(1).runner.set_in_service("r2", True)
    assert trial.until(lambda: trial.runner.finished).runner.verdict().outcome == "met"


@either_way
def test_a_broken_mission_is_begun_again_and_stays_on_record(fleet, control):
    trial = fleet("G(alarm -> !r1.a)", control)
    name = trial.runner.add_job(CARRY, robots=["r1"])
    trial.until(lambda: trial.done).runner.set_input("alarm", True)
    assert trial.run(2).runner.status.state == "broken"
    with pytest.raises(NoPlanError, match="in violation"):
        trial.runner.begin_again()
    trial.runner.set_input("alarm", False)
    trial.run(1).runner.begin_again()
    assert trial.ends(name).state == "met"
    assert trial.done == ["r1.load", "r1.unload"]
    assert trial.run(3).runner.status.state == "running"
    assert trial.runner.verdict().outcome == "broken"


def test_a_job_outlasts_the_base(fleet):
    script = "simulation: {network: [{down: base, from: 4, until: 8}]}"
    trial = fleet("G !any.wet", f"{ONBOARD}\n{script}")
    assert trial.ends(trial.runner.add_job(CARRY, robots=["r1"])).state == "met"
    assert trial.done == ["r1.load", "r1.unload"]


def test_the_base_goes_on_without_a_robot_that_is_out_and_switched_off(fleet):
    script = "simulation: {network: [{down: r2, from: 3}, {down: base, from: 5, until: 6}]}"
    trial = fleet("G !any.wet", f"{ONBOARD}\n{script}")
    trial.runner.set_in_service("r2", False)
    assert trial.ends(trial.run(7).runner.add_job(CARRY)).state == "met"
    assert trial.finish() == "met"


@pytest.mark.slow
def test_spot_finds_no_false_success_among_generated_jobs():
    figures = jobs.day(robots=4, count=12)
    assert (figures["false successes"], figures["ended otherwise"]) == (0, 0)


def test_a_job_does_not_shut_its_robot_out_of_the_missions_goals(fleet):
    trial = fleet("G(r1.a -> G !r1.b) & G F r1.b & G F r1.c")
    assert trial.ends(trial.runner.add_job("F a", robots=["r1"])).state == "refused"
    assert trial.finish() == "met"


def test_what_a_job_forbids_keeps_a_call_waiting_only_until_it_is_met(fleet):
    trial = fleet("G(alarm -> F r1.a)")
    name = trial.runner.add_job("F b & G !a", robots=["r1"])
    trial.run(0.5).runner.set_input("alarm", True)
    assert trial.ends(name).state == "met"
    assert (trial.finish(), trial.visits()) == ("met", ["wet", "b", "a"])


def test_a_robot_behind_a_shut_door_is_not_taken_for_near(fleet):
    regions = "regions: {door: {min: [1.5, -9], max: [2, 19]}}"
    trial = fleet("G(!alarm -> !any.door)", regions)
    job = trial.ends(trial.runner.add_job(pose=[2.6, 1]))
    assert (job.state, job.robot) == ("met", "r2")


def test_a_blocked_job_says_why_and_lets_the_next_go_ahead(fleet):
    trial = fleet()
    trial.runner.set_in_service("r1", False)
    blocked, other = trial.runner.add_job(pose=[1, 1]), trial.runner.add_job("F b")
    assert trial.ends(other).state == "met"
    assert "r1 cannot move" in trial.runner.jobs[blocked].reason
    trial.runner.set_in_service("r1", True)
    assert trial.ends(blocked).state == "met"


def test_a_job_that_stalls_is_given_up_and_the_mission_is_not(fleet):
    trial = fleet("G r1.home", "regions: {home: {center: [1, 1], radius: 0.1}}")
    job = trial.ends(trial.runner.add_job(pose=[1, 1], robots=["r2"]))
    assert (job.state, "held up by r1" in job.reason) == ("refused", True)
    assert trial.finish() == "met"


@pytest.mark.parametrize(("x", "reason"), [(500, "within 100 s"), (1e6, "true nowhere")])
def test_a_goal_far_beyond_a_mission_with_no_workspace_is_refused(x, reason):
    runner = MissionRunner(
        mission_of({"robots": {"r": {"start": [0, 0], "max_speed": 1}}, "formula": "true"})
    )
    name = runner.add_job(pose=[x, 0], within=100)
    assert reason in runner.jobs[name].reason


@pytest.mark.parametrize("formula", ["F b & G !strip", "F(b & r1.a)"])
def test_a_job_that_one_robot_cannot_do_is_tried_with_a_like_one(fleet, formula):
    strip = {"strip": {"min": [0, 3], "max": [10, 3.5]}}
    trial = fleet()
    job = trial.ends(trial.runner.add_job(formula, regions=strip))
    assert (job.state, job.robot) == ("met", "r2")


def test_the_time_of_a_job_is_not_that_of_the_slowest_robot(fleet):
    slow = "r1: {start: [1, 1], max_speed: 0.2, max_accel: 0.02}"
    trial = fleet("G !any.wet", f"robots: {{{slow}, r2: {{start: [8, 5], max_speed: 2}}}}")
    assert trial.ends(trial.runner.add_job("F(b & F c)", within=7)).state == "met"


def test_a_round_that_an_input_keeps_going_takes_turns_with_jobs(fleet):
    trial = fleet("G(alarm -> F r1.a) & G(alarm -> F r1.b)")
    trial.runner.set_input("alarm", True)
    names = [trial.run(0.5).runner.add_job("F c", robots=["r1"]) for _ in range(2)]
    assert trial.ends(names[1]).state == "met"
    visits = "".join(trial.visits()).replace("wet", "")
    assert [sorted(between) for between in visits.split("c")] == [["a", "b"], ["a", "b"], []]


def test_a_job_that_contradicts_another_waits_for_it(fleet):
    trial = fleet()
    first = trial.runner.add_job("F(a & F(r2.b & F r2.a))", robots=["r1"])
    second = trial.runner.add_job("F c & G !b", robots=["r2"])
    assert (trial.ends(first).state, trial.ends(second).state) == ("met", "met")


def test_a_job_that_needs_a_robot_out_of_service_says_so_and_lets_the_next_go_ahead(fleet):
    trial = fleet()
    held = trial.runner.add_job("F(a & r2.b)", robots=["r1"])
    trial.run(0.5).runner.set_in_service("r2", False)
    assert "needs r2" in trial.run(5).runner.jobs[held].reason
    assert trial.ends(trial.runner.add_job("F c")).state == "met"


def test_after_a_job_the_goal_that_is_due_first_comes_first(fleet):
    trial = fleet("G F r1.a & G F r1.b", "period: 16")
    trial.until(lambda: "b" in trial.run(0.2).visits())
    assert trial.ends(trial.runner.add_job(pose=[9, 6], robots=["r1"])).state == "met"
    assert trial.run(30).runner.status.state == "running"


def test_jobs_end_when_the_mission_keeps_their_robots_for_good(fleet):
    trial = fleet("G(alarm -> F G all.wet)")
    loaded = trial.runner.add_job(CARRY, robots=["r1"])
    trial.until(lambda: trial.done).runner.set_input("alarm", True)
    later = trial.run(0.5).runner.add_job("F c")
    assert (trial.ends(loaded).state, trial.ends(later).state) == ("broken", "refused")
    assert trial.finish() == "met"


def test_a_new_job_has_new_tries_at_an_action_of_the_mission(fleet):
    trial = fleet("G(r1.load -> F r1.unload)")
    trial.answer = False
    assert trial.ends(trial.runner.add_job(CARRY, robots=["r1"])).state == "refused"
    trial.answer = True
    assert trial.ends(trial.runner.add_job(CARRY, robots=["r1"])).state == "met"


@pytest.mark.parametrize("early", [0.1, 0.2, 0.3])
def test_an_action_that_may_have_begun_unheard_keeps_its_job(fleet, early):
    def begun():
        trial = fleet("G !any.wet", ONBOARD + "\nsimulation: {network: [{delay: 0.1}]}")
        trial.runner.add_job(CARRY, name="j")
        return trial

    first = begun()
    first.until(lambda: first.runner.actions)
    trial = begun().run(first.t - early)
    trial.runner.set_in_service(robot := trial.runner.jobs["j"].robot, False)
    trial.run(5).runner.set_in_service(robot, True)
    assert trial.ends("j").state == "met"
    assert [name.partition(".")[2] for name in trial.done] == ["load", "unload"]


def test_a_job_that_is_too_long_once_written_out_is_not_accepted(fleet):
    with pytest.raises(MissionError, match="written out"):
        fleet().runner.add_job(f"F({'|'.join('a' * 6000)})")
