"""Robots with inertia and delay. `Trial.finish` checks the limits, and that nothing touches."""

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
@pytest.mark.parametrize("seconds", [5.5, 7, 8, 9, 10, 14])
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


@pytest.mark.parametrize("seed", [3, 11, 14])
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
    assert np.abs(np.diff(np.array(trial.commands)[:, 0, 1])).max() < 1.5
