"""Robots with inertia and delay. `Trial.finish` checks the limits, and that nothing touches."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import outcomes
from ltl_cbf_controller import MissionRunner, NoPlanError, load_mission
from ltl_cbf_controller.geometry.route import Route
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.reading.examples import example_path
from ltl_cbf_controller.simulation.plant import Plant
from ltl_cbf_controller.wire.phase import Phase

MODELS = {"holonomic": "", "unicycle": "model: unicycle, max_turn_rate: 2, max_turn_accel: 2,"}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
DELAY = "controller: {rate: 20, delay: 0.2}\n"
DOOR = """
regions: {low: {min: [4.8, 0], max: [5.2, 4.72]}, high: {min: [4.8, 5.28], max: [5.2, 10]}}
obstacles: [low, high]
"""


def robots(model, *starts, speed=2, accel=1):
    body = f"{model} max_speed: {speed}, max_accel: {accel}, radius: 0.2"
    each = (f"r{i}: {{start: {start}, {body}}}" for i, start in enumerate(starts, 1))
    return f"robots: {{{', '.join(each)}}}\n"


@each_model
def test_a_narrow_door_is_taken_slowly_whatever_the_speed_and_delay(in_room, model):
    trial = in_room("F b", robots(model, [1, 2, 3], speed=3) + DOOR + DELAY)
    assert trial.finish(30) == "met"


@each_model
@pytest.mark.parametrize("true_delay", [0, 2, 4])
def test_a_route_into_a_wall_ends_before_it_for_any_delay_up_to_the_declared(
    room_mission, model, true_delay
):
    mission = room_mission("true", robots(model, [1, 5, 0.3]) + DELAY)
    controller, plant = MissionRunner(mission).controller, Plant(mission)
    route = Route(0, np.array([[1.0, 5], [30, 9]]), 0.1, (0, 10))
    phase, queue = Phase(0, "", "", (0, 10), routes={0: route}), [np.zeros((1, 2))] * true_delay
    gaps = []
    for t in np.arange(300) / 20:
        queue.append(controller.step(t, plant.poses, phase))
        gaps.append(9.8 - plant.advance(queue.pop(0), 0.05)[0, :2].max())
    assert 0.009 < min(gaps) < 0.05


@each_model
def test_heavy_robots_cross_and_keep_a_link(in_room, model):
    team = robots(model, [2, 2, 0], [2, 3, 0], [8, 8, 4], speed=1, accel=0.5) + DELAY
    link = 'propositions: {near: "distance(r1, r2) <= 1.5"}'
    trial = in_room("F r1.b & F r3.a & F r3.c & G near", team + link)
    assert trial.finish(90) == "met"
    assert np.hypot(*(trial.track(0) - trial.track(1)).T).max() <= 1.5


@each_model
def test_a_robot_does_not_overshoot_into_what_the_next_phase_forbids(in_room, model):
    lines = "regions: {a: {min: [5, 0], max: [5.1, 10]}, b: {min: [5.11, 0], max: [10, 10]}}\n"
    trial = in_room("F a & G(a -> G !b)", robots(model, [1, 5, 0]) + lines + DELAY)
    assert trial.finish(20) == "met"
    assert trial.visits() == ["a"]


@each_model
def test_in_the_open_it_takes_little_longer_than_it_must(in_room, model):
    trial = in_room("F c", robots(model, [1, 2, 0], speed=1.5, accel=0.5))
    assert trial.finish() == "met"
    seconds = (trial.track()[:, 0] >= 7.4).argmax() / 8 / 20
    assert seconds < 1.25 * (6.4 / 1.5 + 1.5)


@each_model
def test_robots_pass_with_room_where_there_is_room(in_room, model):
    trial = in_room("F r1.b & F r2.a", robots(model, [2, 8, 0], [8, 8, 3.14], speed=1, accel=1e6))
    assert trial.finish() == "met"
    assert np.hypot(*(trial.track(0) - trial.track(1)).T).min() > 0.4 + 0.1


def test_a_fault_sends_zeros_at_once_and_the_next_command_allows_for_the_speed_left(in_room):
    trial = in_room("F c", robots("", [1, 2])).run(1.5)
    assert not trial.runner.step(trial.t, [[np.nan, 2, 0]]).any()
    assert trial.runner.step(trial.t + 0.05, trial.plant.poses)[0, 0] == pytest.approx(
        1.45, abs=0.1
    )


@each_model
@pytest.mark.parametrize("seconds", [5.5, 7, 8, 9, 10, pytest.param(14, marks=pytest.mark.slow)])
def test_a_deadline_is_refused_or_kept(in_room, model, seconds):
    changes = robots(model, [1, 2, 3]) + DOOR + DELAY + f"deadlines: {{b: {seconds}}}"
    try:
        outcome = in_room("F b", changes).finish()
    except NoPlanError as error:
        outcome = "refused" if "r1.b" in str(error) and "more speed" in str(error) else error
    assert outcome in {5.5: ["refused"], 14: ["met"]}.get(seconds, ["refused", "met"])


@pytest.mark.parametrize("accel", ["", "max_accel: 1,"])
def test_a_late_loop_slows_the_robots_and_says_so(room_mission, accel):
    robot = f"robots: {{r1: {{start: [1, 2], {accel} max_speed: 2, radius: 0.2}}}}\n"
    mission = room_mission("F b", robot + DOOR)
    runner, plant, fastest = MissionRunner(mission), Plant(mission), 0
    for t in np.arange(120) * 0.4:
        commands = runner.step(t, plant.poses)
        fastest = max(fastest, np.hypot(*commands[0]) * (t > 0))
        plant.advance(commands, 0.4 if t else 0.05)
        if t == 4:
            assert "the loop runs late" in runner.status.reason
    assert fastest == pytest.approx(2 * 0.1 / 0.4)
    assert runner.verdict().outcome == "met"


def test_at_the_papers_pace_the_windows_are_used(trial_of):
    prompt, paced = (trial_of(load_mission(example_path(n))) for n in ("case_study", "paper"))
    assert (prompt.finish(), paced.finish()) == ("met", "met")
    arrival = (paced.mission.regions["A"].depth(paced.track(0)) >= 0).argmax() / 8 / 50
    assert 3 < arrival < 4
    assert np.square(paced.commands).sum() < 0.65 * np.square(prompt.commands).sum()


@pytest.mark.parametrize("seed", [11, pytest.param(14, marks=pytest.mark.slow)])
def test_generated_teams_with_inertia_delay_and_noise(seed):
    assert outcomes.heavy_team_outcome(seed, []) == "met"


@each_model
@pytest.mark.parametrize(("margin", "spare"), [(0.05, 0.04), (0.01, 0.008)])
def test_a_gap_that_only_just_fits_is_passed(in_room, model, margin, spare):
    half = 0.2 + margin + spare / 2
    door = DOOR.replace("4.72", f"{5 - half}").replace("5.28", f"{5 + half}")
    tuning = f"controller: {{rate: 20, margin: {margin}}}"
    assert in_room("F b", robots(model, [3, 3, 0]) + door + tuning).finish(40) == "met"


def drive_unevenly(mission, period_of, seconds):
    """Returns the runner, and the times and commands of its steps."""
    runner, plant, times, commands = MissionRunner(mission), Plant(mission), [0.0], []
    while not runner.finished and times[-1] < seconds:
        commands.append(runner.step(times[-1], plant.poses))
        period = period_of(len(commands))
        for _ in range(5):
            assert World.of(mission).solid_gaps(plant.advance(commands[-1], period / 5)[:, :2]) > 0
        times.append(times[-1] + period)
    return runner, np.array(times[:-1]), np.array(commands)[:, 0]


@each_model
@pytest.mark.parametrize("every", [15, 40])
def test_commands_keep_to_the_limits_around_late_steps(room_mission, model, every):
    mission = room_mission("F b", robots(model, [1, 2, 0], accel=2) + DOOR + DELAY)
    _, times, commands = drive_unevenly(mission, lambda k: 0.05 if k % every else 0.4, 15)
    change = np.diff(commands, axis=0) / np.diff(times)[:, None]
    assert (np.abs(change) if model else np.hypot(*change.T)).max() < 2 + 1e-6


@pytest.mark.parametrize(
    "other", ["", "r2: {start: [7.6, 1.6], max_speed: 3, max_accel: 4, radius: 0.25}"]
)
def test_a_unicycle_does_not_wag_for_noise_or_a_robot_beyond_its_goal(in_room, other):
    body = "start: [3, 3, 0], model: unicycle, max_speed: 0.5, max_turn_rate: 3, radius: 0.1"
    tuning = "controller: {rate: 20, delay: 0.6, pose_error: 0.1}\n"
    goal = "regions: {g: {center: [6.9, 2], radius: 0.4}}\n"
    trial = in_room("F r1.g", f"robots: {{r1: {{{body}}}, {other}}}\n" + tuning + goal, noise=0.1)
    assert trial.finish(30) == "met"
    assert np.abs(np.array(trial.commands)[:, 0, 1]).sum() / 20 < (6 if other else 1.5)


def test_a_unicycle_rounds_a_walls_end_in_a_loop_that_is_often_late(room_mission):
    body = "model: unicycle, max_turn_rate: 1, max_turn_accel: 3,"
    room = """
workspace: {min: [0, 0], max: [7, 4]}
regions: {wall: {min: [3, 0], max: [3.05, 2.5]}, c: {center: [6, 0.5], radius: 0.3}}
obstacles: [wall]
"""
    mission = room_mission("F c", robots(body, [1, 1, 0.8], speed=3, accel=4) + room)
    runner, times, commands = drive_unevenly(mission, lambda k: 0.05 if k % 8 else 0.5, 60)
    assert runner.verdict().outcome == "met"
    assert np.abs(commands[:-1, 1]) @ np.diff(times) < 2.5


def test_a_stall_is_over_once_the_robot_is_nearer_than_it_ever_was(in_room):
    trial = in_room("F b", robots("", [1, 1], speed=3, accel=9)).run(10, obey=False)
    assert trial.runner.status.state == "stalled"
    assert trial.run(2).runner.status.state == "running"


@each_model
def test_goals_in_a_line_are_driven_through(in_room, model):
    goals = ", ".join(f"g{x}: {{center: [{x}, 5], radius: 0.3}}" for x in (3, 5, 7, 9))
    changes = robots(model, [1, 5, 0], speed=1, accel=0.5) + DELAY + f"regions: {{{goals}}}"
    trial = in_room("F g3 & F g5 & F g7 & F g9", changes)
    assert trial.finish() == "met"
    assert (trial.track()[:, 0] >= 8.7).argmax() / 8 / 20 < 1.15 * (7.7 + 1)


def test_a_phase_carries_where_routes_lead_on_and_whether_it_is_exact(room_mission):
    mission = room_mission("F a & F b", robots("", [1, 5]))
    phase = replace(MissionRunner(mission).phase, exact=True)
    read = Phase.from_json(phase.to_json(), mission)
    assert read.exact and read.routes[0].onward == phase.routes[0].onward != ()


@pytest.mark.parametrize("pace", ["prompt", pytest.param("window", marks=pytest.mark.slow)])
def test_the_tightest_accepted_deadline_is_kept_under_noise_and_a_shorter_delay(room_mission, pace):
    tuning = f"controller: {{rate: 10, delay: 0.3, pose_error: 0.1, pace: {pace}}}\n"
    goal = "regions: {c: {center: [8, 2], radius: 0.3}}\n"
    for seconds in np.arange(3.6, 8, 0.1):
        changes = robots("", [5, 2], speed=1) + goal + tuning + f"deadlines: {{c: {seconds:.1f}}}"
        with suppress(NoPlanError):
            runner = MissionRunner(mission := room_mission("F c", changes))
            break
    plant, behind = Plant(mission), np.array([-0.099, 0, 0])
    for t in np.arange(0, seconds + 3, 0.1):
        plant.advance(runner.step(t, plant.poses + behind), 0.1)
    assert runner.status.state == "met"


@pytest.mark.parametrize("speed", [3, 1])
def test_a_paced_robot_enters_its_goal_late_in_the_window(in_room, speed):
    tuning = "controller: {rate: 20, pace: window, delay: 0.1}\ndeadlines: {c: 20}"
    trial = in_room("F c", robots("", [5, 2], speed=speed) + tuning)
    assert trial.finish() == "met"
    assert 0.6 < (trial.track()[:, 0] >= 7.4).argmax() / 8 / 20 / 20 < 0.9


@pytest.mark.parametrize("accel", [".inf", 1])
def test_the_smooth_composition_lets_robots_take_turns(in_room, accel):
    team = robots("", [1.5, 8.5], [8.5, 7.5], speed=1, accel=accel).replace(" max_accel: .inf,", "")
    lane = "regions: {z: {min: [4, -1], max: [5.3, 11]}}\n"
    tuning = "controller: {rate: 20, composition: smooth}"
    assert in_room("F r1.b & F r2.a & G !(r1.z & r2.z)", team + lane + tuning).finish(40) == "met"


def test_heavy_linked_robots_get_into_overlapping_goals(in_room):
    goals = "regions: {g: {center: [7, 3], radius: 0.5}, h: {center: [6.5, 3], radius: 0.9}}\n"
    link = 'propositions: {near: "distance(r1, r2) <= 2.5"}\n'
    team = robots("", [3, 2], [3, 3.2], speed=1.5, accel=0.3)
    trial = in_room("F r1.g & F r2.h & G near", team + goals + link + DELAY)
    for robot, route in trial.runner.phase.routes.items():
        assert trial.mission.regions["gh"[robot]].depth(route.points[-1:]) > route.tolerance
    assert trial.finish(30) == "met"


def test_linked_robots_that_start_near_the_end_of_their_link_do_not_crawl(in_room):
    link = 'propositions: {near: "distance(r1, r2) <= 1.6"}\n'
    tuning = "controller: {rate: 20, delay: 0.1, pose_error: 0.1}"
    team = robots("", [2, 1], [2, 2.25], speed=1.5, accel=0.3)
    assert in_room("F r1.a & G near", team + link + tuning, noise=0.1).finish(40) == "met"
