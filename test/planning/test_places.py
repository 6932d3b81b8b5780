"""Traps, doors, differential drives, and safety in sampled time."""

import numpy as np
import pytest

U = "[[3, 2], [7, 2], [7, 8], [3, 8], [3, 7.5], [6.5, 7.5], [6.5, 2.5], [3, 2.5]]"
MODELS = {"holonomic": "model: single_integrator", "unicycle": "model: unicycle, max_turn_rate: 2"}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def robot(start, model, speed=1, radius=0.25):
    return f"robots: {{r1: {{start: {start}, max_speed: {speed}, radius: {radius}, {model}}}}}\n"


def door(width):
    low, high = (
        f"{{min: [4.8, 0], max: [5.2, {5 - width / 2}]}}",
        f"{{min: [4.8, {5 + width / 2}], max: [5.2, 10]}}",
    )
    return f"regions: {{low: {low}, high: {high}}}\nobstacles: [low, high]\n"


@each_model
def test_out_of_a_u_shaped_trap(in_room, model):
    trap = f"regions: {{u: {{polygon: {U}}}, c: {{center: [9, 5], radius: 0.4}}}}\nobstacles: [u]"
    assert in_room("F c", robot([5.5, 5, 0], model) + trap).finish(25) == "met"


@each_model
@pytest.mark.parametrize("rate", [10, 50])
def test_through_a_door_with_5_cm_to_spare(in_room, model, rate):
    changes = robot([1, 2, 3], model) + door(0.6) + f"controller: {{rate: {rate}}}"
    assert in_room("F b", changes).finish(25) == "met"


@each_model
def test_a_door_with_delay_and_pose_error(in_room, model):
    tuning = "controller: {rate: 20, delay: 0.15, pose_error: 0.03}"
    trial = in_room("F G b", robot([1, 2, 3], model, speed=0.5) + door(1.0) + tuning, noise=0.03)
    assert trial.finish(60) == "met"
    assert trial.visits() == ["b"]


def test_a_thin_wall_is_not_jumped_at_half_a_metre_a_step(in_room):
    wall = "regions: {wall: {min: [5, 0.5], max: [5.02, 9]}}\ncontroller: {rate: 10}"
    trial = in_room("F c & G !wall", robot([1, 2], MODELS["holonomic"], 5, 0) + wall)
    assert trial.finish(15) == "met"
    x, y = trial.track().T
    assert not ((x[:-1] < 5) & (x[1:] >= 5) & (y[1:] > 0.5) & (y[1:] < 9)).any()


def test_a_unicycle_turns_once_drives_forwards_and_rests_on_a_small_goal(in_room):
    goal = "regions: {dock: {center: [1, 2], radius: 0.04}}"
    trial = in_room("F G dock", robot([2, 2, 0.1], MODELS["unicycle"], 0.22, 0.11) + goal)
    assert trial.finish(15) == "met"
    speed, turn = np.array(trial.run(2).commands)[:, 0].T
    assert speed.min() >= 0
    assert np.count_nonzero(np.diff(np.sign(turn[np.abs(turn) > 0.01]))) <= 2
    assert not np.any(trial.commands[-20:])
    assert trial.visits() == ["dock"]


def test_a_start_in_a_corner_of_the_workspace(in_room):
    assert in_room("F c", robot([0, 0], MODELS["holonomic"], 2, 0)).finish(10) == "met"
