"""The promises of docs/concepts/onboard.md, in one process."""

import numpy as np
import pytest

from benchmarks import outages
from ltl_cbf_controller import (
    MissionError,
    MissionRunner,
    NoPlanError,
    load_mission,
    replay,
    verify,
)
from ltl_cbf_controller.cli.main import main
from ltl_cbf_controller.mission.reading.examples import example_path

HEAVY = "max_speed: 1.5, max_accel: 2, radius: 0.25"


def fleet(starts, network="[]", more=""):
    robots = ", ".join(f"r{i}: {{start: {at}, {HEAVY}}}" for i, at in enumerate(starts, 1))
    settings = "controller: {rate: 10, onboard: true}"
    return f"robots: {{{robots}}}\n{settings}\nsimulation: {{network: {network}}}\n{more}"


def finish(trial, seconds=90):
    while not trial.runner.finished and trial.t < seconds:
        trial.step()
    return trial.runner.verdict()


@pytest.mark.parametrize(
    "seed", [*range(13), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(13, 52))]
)
def test_spot_finds_each_mission_met_under_random_faults(seed):
    assert outages.outcome(seed) == "met"


@pytest.mark.parametrize("fault", ["cut", "deaf", "mute"])
def test_a_robot_that_is_cut_off_stops_and_another_goes_round_it(in_room, fault):
    network = f"[{{{fault}: r1, from: 1.5, until: 20}}]"
    trial = in_room("F r1.b & F r2.a", fleet([[2, 2], [9, 3]], network)).run(10)
    stands, pilot = trial.plant.poses[0].copy(), trial.runner.loop.pilots[0]
    assert (pilot.fault.state, pilot.fault.name) == ("stopped", "cut_off")
    trial.run(9)
    assert trial.plant.poses[0] == pytest.approx(stands, abs=1e-3)
    assert trial.visits(1) == ["a"]
    assert (trial.runner.status.state, trial.runner.status.reason) == ("waiting", "r1 is cut off")
    assert trial.runner.verdict().outcome == "unfinished"
    assert trial.finish() == "met"


def test_a_goal_reached_in_a_cut_counts_once_it_is_handed_in(in_room):
    changes = fleet([[2, 6]], "[{cut: r1, from: 0.5, until: 8}]", "deadlines: {a: 5}")
    trial = in_room("F a", changes).run(7)
    assert trial.visits() == ["a"]
    assert "judged only up to t = 0." in str(trial.runner.verdict())
    assert finish(trial).outcome == "met"


def test_a_rule_that_an_input_broke_in_a_cut_is_reported(in_room):
    changes = fleet([[2, 5.7]], "[{cut: r1, from: 0.5, until: 8}]", "inputs: {alarm: {}}")
    trial = in_room("F a & G(alarm -> !a)", changes).run(0.6)
    trial.runner.set_input("alarm", True)
    trial.run(5).runner.set_input("alarm", False)
    assert trial.visits() == ["a"]
    assert finish(trial).outcome == "broken"


def test_a_meeting_that_only_seemed_to_happen_is_made_again(in_room):
    """r1 leaves b unheard, before r2 comes to c."""
    changes = fleet([[8, 7.6], [8, 0.6]], "[{mute: r1, from: 0.2, until: 6}]")
    trial = in_room("F(r1.b & r2.c)", changes).run(0.2)
    trial.carry(np.array([8, 7.25]))
    while trial.t < 5.5:
        trial.place([8, 7.25])
        trial.step()
    assert trial.visits(1) == ["c"]
    assert finish(trial).outcome == "met"
    depths = [trial.mission.regions[name].depth(trial.track(i)) for i, name in enumerate("bc")]
    assert np.minimum(*depths).max() >= 0


def test_a_new_base_remembers_what_the_robots_have_done(in_room):
    network = "[{down: base, from: 6, until: 8}]"
    trial = in_room("F a & F c & G(a -> G !b)", fleet([[1, 7]], network)).run(7)
    assert trial.runner.status.reason == "the base is down"
    assert finish(trial).outcome == "met"
    assert trial.visits() == ["a", "c"]


def test_a_duty_that_a_lost_track_may_hide_is_fulfilled(in_room):
    network = "[{cut: r1, from: 0.7, until: 6}, {down: r1, from: 5, until: 6}]"
    more = "regions: {strip: {min: [0, 4], max: [10, 4.3]}}"
    trial = in_room("F a & G(strip -> F b)", fleet([[2, 2.5]], network, more))
    assert finish(trial).outcome == "met"
    assert trial.visits()[0] == "strip"
    assert "b" in trial.visits()


def test_an_action_that_a_restart_interrupts_is_left_to_a_person(in_room):
    more = "actions: {load: {in: a, seconds: 1, service: load}}"
    trial = in_room("F load", fleet([[2, 7]], "[{down: r1, from: 4, until: 5}]", more)).run(3.9)
    assert trial.runner.actions == {"r1": "load"}
    (attempt,) = trial.run(6).runner.loop.pilots[0].crew.attempts.values()
    assert attempt.began is None
    trial.runner.finish_action("r1")
    assert finish(trial).outcome == "met"


def test_a_robot_that_was_carried_out_of_its_cell_gets_another(in_room):
    trial = in_room("F r1.b & F r2.a", fleet([[2, 2], [9, 3]])).run(1)
    trial.place([5, 1])
    assert not trial.run(0.1).commands[-1][0].any()
    assert finish(trial).outcome == "met"


def test_the_track_of_a_long_cut_stays_short(in_room):
    trial = in_room("F b", fleet([[2, 2]], "[{cut: r1, from: 1}]")).run(100)
    pilot = trial.runner.loop.pilots[0]
    pilot.step(pilot.t + 1, trial.plant.poses)
    assert len(pilot._logbook._fixes) < 100  # of 2,000 steps


@pytest.mark.parametrize(
    ("formula", "why"),
    [
        ("F r1.a & G all_near", "all_near ties more than two robots"),
        ("F r1.a & (!r1.a U near)", "what it asks changes with near"),
    ],
)
def test_a_mission_that_grants_cannot_keep_is_refused(room_mission, formula, why):
    inequalities = '{near: "distance(r1, r2) <= 2", all_near: "r1.x + r2.x + r3.x <= 25"}'
    changes = fleet([[1, 1], [5, 1], [1, 4]], more=f"propositions: {inequalities}")
    with pytest.raises(NoPlanError, match=f"do not hear each other: {why}"):
        MissionRunner(room_mission(formula, changes))


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("{cut: r9}", "r9"),
        ("{loss: 120}", "per cent"),
        ("{from: 3}", "needs one of cut"),
        ("{down: base, from: 3, until: 2}", "must be later"),
    ],
)
def test_a_malformed_outage_is_named(room_mission, entry, message):
    with pytest.raises(MissionError, match=message):
        room_mission("F a", fleet([[1, 1]], f"[{entry}]"))


@pytest.mark.slow
def test_a_bag_of_a_run_with_restarts_verifies_and_replays_for_each_robot(tmp_path):
    path, bag = tmp_path / "mission.yaml", tmp_path / "bag"
    restarts = "    - {down: bob, from: 2, until: 3}\n    - {down: base, from: 15, until: 16}\n"
    text = example_path("onboard").read_text().replace("rate: 20", "rate: 10")
    path.write_text(text.replace("radius: 0.2}", "radius: 0.2, lidar: {range: 2}}", 1) + restarts)
    assert main(["simulate", str(path), "--bag", str(bag)]) == 0
    mission = load_mission(path)
    assert verify(mission, bag).verdict.outcome == "met"
    assert "about ada alone" in str(verify(mission, bag, robot="ada").verdict)
    whole, own = replay(mission, bag), replay(mission, bag, robot="bob")
    assert (whole.largest, whole.warnings) == (0, ())
    assert 100 < own.steps < whole.steps / 2


def test_robots_drive_on_when_a_round_trip_outlasts_a_reports_track(in_room):
    changes = fleet([[2, 2], [8, 2]], "[{delay: 1.5}]").replace("rate: 10", "rate: 50")
    assert in_room("F r1.b & F r2.a", changes).finish(60) == "met"


def test_a_robot_brakes_at_once_for_a_mate_that_is_set_down_in_its_cell(in_room):
    trial = in_room("F r1.b", fleet([[1, 8], [5, 2]])).run(1.5)
    trial.place(trial.plant.poses[0, :2] + (1.5, 0), robot=1)
    trial.run(3)
    assert min(np.hypot(*(one - other)[:2]) for one, other in trial.poses) > 0.5


def test_a_robot_that_waits_at_an_edge_does_not_keep_the_one_it_waits_for_from_its_own(in_room):
    formula = "F r2.b & G(r1.a -> G r1.a) & G(r2.b -> G r2.b) & (!r2.b U r1.a)"
    assert in_room(formula, fleet([[2, 1], [8, 6.5]])).finish(40) == "met"


def test_a_visit_just_before_a_call_is_no_answer_to_it_however_slow_the_network(in_room):
    network = "[{delay: 1}, {down: r1, from: 0.1, until: 0.5}]"
    trial = in_room("F(a & F c) & G(call -> F a)", fleet([[2, 5]], network, "inputs: {call: {}}"))
    trial.run(0.2)
    while not trial.visits() or trial.mission.regions["a"].depth(trial.track()[-1]) > -0.4:
        trial.step()
    trial.runner.set_input("call", True)
    trial.runner.set_input("call", False)
    assert trial.finish(90) == "met"
    assert trial.visits().count("a") == 2


def test_a_run_outlasts_the_death_of_every_node(in_room):
    network = "[{down: r1, from: 2, until: 20}, {down: base, from: 2, until: 20}]"
    assert finish(in_room("F b", fleet([[2, 2]], network, "deadlines: {b: 15}"))).outcome == "late"
