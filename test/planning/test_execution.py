import numpy as np

from ltl_cbf_controller import MissionRunner
from ltl_cbf_controller.geometry.facts import Observation
from ltl_cbf_controller.logic.judging.belief import Evidence
from ltl_cbf_controller.planning.execution.executive import Executive
from ltl_cbf_controller.planning.execution.schedule import Period
from ltl_cbf_controller.planning.traffic.task import Role
from ltl_cbf_controller.running.loop import simulate

A, B = (2, 8), (8, 8)
PAIR = "robots: {r1: {start: [1, 1], max_speed: 1}, r2: {start: [3, 1], max_speed: 1}}"


def planned(room, period=None):
    executive = Executive(
        room.terrain, room.parts[0], room.monitor.beliefs, period and Period(period, is_paced=True)
    )
    executive.read(room.monitor.seen)
    executive.plan(0, room.positions)
    return executive


def visit(room, executive, t, point):
    positions = np.array([point], float)
    seen = Observation(room.facts.label(positions))
    for belief in room.monitor.beliefs:
        belief.follow(seen, Evidence(seen))
    executive.read(seen)
    return executive.update(t, positions)


def test_the_next_transition_waits_until_the_goal_is_entered_deeply(bench):
    room = bench("F(a & F b)")
    executive = planned(room)
    visit(room, executive, 3, (2, 7.401))
    assert executive.tasks[0].goal == "r1.a"
    assert visit(room, executive, 4, A)
    assert (executive.tasks[0].goal, executive.window[0]) == ("r1.b", 4)
    visit(room, executive, 8, B)
    assert executive.content


def test_leaving_the_run_plans_again_with_the_new_duty(bench):
    room = bench("F b & G(a -> (!b U c))")
    executive = planned(room)
    visit(room, executive, 3, A)
    assert executive.formula == "(!r1.b | r1.c) U G(r1.c)"


def test_an_earlier_window_leaves_time_for_a_later_deadline(bench):
    assert 3.2 < planned(bench("F(a & F b) & !b U a", "deadlines: {b: 7}")).window[1] < 4.3


def test_laps_are_counted_and_paced(bench):
    room = bench("G F a & G F b")
    executive = planned(room, period=20)
    for t in range(5):
        visit(room, executive, t, {"r1.a": A, "r1.b": B}[executive.tasks[0].goal])
    assert executive.laps == 2
    assert executive.tasks[0].paced


def test_a_robot_that_is_needed_later_sets_off_early_only_if_it_may(bench):
    roles = {r: task.role for r, task in planned(bench("F(r1.a & F r2.c)", PAIR)).tasks.items()}
    assert roles == {0: Role.NEEDED, 1: Role.EARLY}
    assert list(planned(bench("F(r1.a & !r2.c & F r2.c)", PAIR)).tasks) == [0]


def test_a_patrol_does_not_end_in_a_passing_stall(room_mission):
    mission = room_mission("G F a & G F b", "robots: {r1: {start: [5, 8], max_speed: 5}}")
    runner = MissionRunner(mission)
    next(sample for sample in simulate(mission, runner, 60) if runner.finished)
    runner.planner._stalls.reason = "no progress"
    assert not runner.finished
