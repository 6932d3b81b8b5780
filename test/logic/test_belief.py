"""A state is ruled out only where a barrier was in force, and could be kept."""

import json
from collections import deque

import numpy as np
import pytest

from ltl_cbf_controller import MissionRunner, verify
from ltl_cbf_controller.logic.judging.monitor import Monitor
from ltl_cbf_controller.mission.reading.reader import parse_mission
from ltl_cbf_controller.simulation.plant import Plant
from ltl_cbf_controller.wire.phase import Phase

HALL = """
robots: {r1: {start: [0, 0], max_speed: 1, max_accel: 1}}
regions:
  gate: {min: [4, -1], max: [6, 1]}
  home: {center: [-2, 0], radius: 0.5}
controller: {rate: 20, delay: 0.1, pose_error: 0.1}
formula: %s
"""
STEP = 0.05
OUT, IN = (("!r1.gate",),), (("r1.gate",),)


class Hall:
    """Takes a monitor along the x axis, under barriers that the test names."""

    def __init__(self, formula):
        self.mission = parse_mission(HALL % formula)
        self.monitor, self.x = Monitor(self.mission), 0.0
        self.monitor.update(0, self.mission.start_poses)
        self.enforce()

    def enforce(self, invariant=(), one_way=()):
        self.phase = Phase(0, "", "", (0, None), invariant, one_way=one_way)
        self.monitor.sent(np.zeros((1, 2)), self.phase)
        return self

    def measure(self, *xs, speed=0.0):
        for self.x in xs:
            self.monitor.update(self.monitor.time + STEP, np.array([[self.x, 0, 0]]))
            self.monitor.sent(np.array([[speed, 0]]), self.phase)
        return self

    def drive(self, to):
        count = round(abs(to - self.x) / STEP)
        return self.measure(*np.linspace(self.x, to, count + 1)[1:], speed=np.sign(to - self.x))

    def wait(self, seconds):
        return self.measure(*[self.x] * round(seconds / STEP))

    def restart(self, without=()):
        memory = json.loads(json.dumps(self.monitor.snapshot()))
        self.monitor = Monitor(self.mission, {k: v for k, v in memory.items() if k not in without})
        return self.measure(self.x)

    @property
    def outcome(self):
        return self.monitor.verdict().outcome


@pytest.mark.parametrize(
    ("barred_at", "outcome"), [(0, "met"), (3.1, "met"), (3.3, "unfinished"), (4.05, "unfinished")]
)
def test_a_barrier_vouches_only_if_it_left_room_to_stop(barred_at, outcome):
    hall = Hall("G !gate").drive(barred_at).enforce(OUT).drive(4.05).drive(2).wait(5)
    assert hall.outcome == outcome


def test_the_verdict_says_what_it_hangs_on():
    reason = Hall("G !gate").drive(3.95).drive(2).monitor.verdict().reason
    assert "G !r1.gate cannot be judged: it hangs on r1.gate at t = 3.9" in reason


@pytest.mark.parametrize(("seconds", "outcome"), [(0.5, "unfinished"), (1.5, "met")])
def test_a_barrier_vouches_once_there_has_been_time_to_stop(seconds, outcome):
    hall = Hall("G !gate").drive(3.85).enforce(OUT).wait(seconds).measure(4.02, 3.85)
    assert hall.outcome == outcome


def test_a_robot_at_rest_needs_no_room():
    assert Hall("G !gate").drive(3.85).wait(2).enforce(OUT).measure(4.02, 3.85).outcome == "met"


def test_a_barrier_that_was_lifted_must_prove_itself_again():
    hall = Hall("G !gate").enforce(OUT).drive(3).enforce().drive(3.8).enforce(OUT)
    assert hall.drive(4).drive(2).outcome == "unfinished"


@pytest.mark.parametrize(("push", "outcome"), [(False, "met"), (True, "unfinished")])
def test_no_barrier_vouches_for_a_push(push, outcome):
    hall = Hall("G !gate").enforce(OUT).drive(3)
    hall = hall.measure(3.95) if push else hall.drive(3.95)
    assert hall.wait(2).drive(2).outcome == outcome


@pytest.mark.parametrize(("one_way", "outcome"), [(IN, "met"), ((), "unfinished")])
def test_a_latch_is_crossed_once_only_under_a_one_way_barrier(one_way, outcome):
    hall = Hall("F gate & G(gate -> G gate)").enforce(OUT).drive(3.8).enforce(one_way=one_way)
    hall.measure(3.95, 3.85, 4.0, 4.12, speed=0.5).enforce(IN).measure(3.98, speed=0.5)
    assert hall.drive(5).wait(2).outcome == outcome


def test_a_duty_that_may_have_arisen_is_owed_until_it_is_done():
    hall = Hall("G(gate -> F home)").drive(3.95).drive(2).wait(2)
    assert (hall.outcome, len(hall.monitor.beliefs[0].states)) == ("unfinished", 2)
    assert hall.drive(-2).wait(3).outcome == "met"


def test_a_rule_that_may_have_arisen_can_be_kept_and_is_not_surely_broken():
    hall = Hall("G(gate -> G !home)").drive(3.95).drive(2).wait(2)
    assert hall.outcome == "met"
    assert hall.drive(-2).outcome == "unfinished"


def test_a_doubt_about_one_alternative_leaves_the_others():
    robots = ", ".join(f"r{i}: {{start: [3, {i / 2 - 1}], max_speed: 1}}" for i in (1, 2, 3))
    text = HALL.replace("r1: {start: [0, 0], max_speed: 1, max_accel: 1}", robots)
    mission = parse_mission(text % "G !r1.gate | G !r2.gate | G !r3.gate")
    monitor, poses = Monitor(mission), mission.start_poses.copy()
    for t, xs in enumerate([(3, 3, 3), (3.95, 3.95, 3), (3, 3, 3), (3, 3, 3.95)]):
        assert t == 0 or monitor.verdict().outcome == "met"
        poses[:, 0] = xs
        monitor.update(t, poses)
        monitor.sent(np.ones((3, 2)), Phase(0, "", "", (0, None)))
    assert monitor.verdict().outcome == "unfinished"


@pytest.mark.parametrize("without", [(), ("possible", "barriers")], ids=["now", "as released"])
def test_a_restart_forgets_no_state(without):
    assert Hall("G !gate").drive(3.95).drive(2).restart(without).wait(2).outcome == "unfinished"
    assert Hall("G !gate").drive(2).restart(without).wait(2).outcome == "met"


def test_a_restart_at_an_edge_keeps_what_the_barriers_vouch_for():
    assert Hall("G !gate").enforce(OUT).drive(3.95).restart().drive(2).outcome == "met"
    latch = Hall("F gate & G(gate -> G gate)").drive(3.5).enforce(one_way=IN).drive(4)
    assert latch.restart().drive(5).wait(2).outcome == "met"


def test_after_a_restart_a_robot_may_be_at_full_speed():
    hall = Hall("G !gate").drive(3.8).restart().enforce(OUT).measure(3.95, 3.8)
    assert hall.outcome == "unfinished"


@pytest.mark.parametrize(
    ("waits_at", "outcome", "warned"),
    [
        (3.6, "met", False),
        (3.95, "met", True),
        (4.08, "unfinished", True),
        (5.95, "unfinished", True),
        (5.5, "broken", False),
    ],
)
def test_a_record_that_goes_on_at_green_is_judged_by_where_it_waited(
    tmp_path, waits_at, outcome, warned
):
    t = np.arange(0, 15, STEP)
    x = np.interp(t, [0, 6, 9, 13], [0, waits_at, waits_at, 7])
    rows = np.c_[t, x, 0 * t, (t > 6.5) & (t < 8)]
    np.savetxt(tmp_path / "run.csv", rows, "%g", ",", header="t,r1.x,r1.y,red", comments="")
    mission = parse_mission(HALL % "G(red -> !gate)" + "inputs: {red: {}}")
    result = verify(mission, tmp_path / "run.csv")
    assert (result.verdict.outcome, bool(result.warnings)) == (outcome, warned)
    assert ("as measured" in result.verdict.reason) == (warned and outcome == "met")


@pytest.mark.parametrize(("before", "outcome"), [(0.25, "unfinished"), (1.6, "met")])
def test_a_pose_as_old_as_the_delay_hides_no_break_under_a_short_signal(
    room_mission, before, outcome
):
    changes = """
robots: {r1: {start: [1, 2], max_speed: 1, max_accel: 0.6}}
regions: {gate: {min: [4, 0], max: [5, 10]}}
inputs: {red: {}}
controller: {rate: 10, delay: 0.3}"""
    mission = room_mission("F c & G(red -> !gate)", changes)
    runner, plant = MissionRunner(mission), Plant(mission)
    old, deepest, since = deque([plant.poses] * 3), -np.inf, np.inf
    for step in range(150):
        x = plant.poses[0, 0]
        since = min(since, step) if x > 4 - before else since
        runner.set_input("red", is_red := since <= step < since + 5)
        deepest = max(deepest, x - 4) if is_red else deepest
        old.append(plant.poses)
        plant.advance(runner.step(step / 10, old.popleft()), 0.1)
    assert (deepest > 0) == (outcome != "met")
    assert runner.verdict().outcome == outcome
