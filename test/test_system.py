"""Control-affine systems of the user's own."""

import math

import numpy as np
import pytest

from ltl_cbf_controller import (
    ControlAffineSystem,
    MissionError,
    MissionRunner,
    NoPlanError,
    system_mission,
)
from ltl_cbf_controller.examples import boat, drone

BOUNDS = {"state_bounds": ([0, 0], [10, 10]), "input_bounds": ([-1, -1], [1, 1])}
PLACES = {
    "goal": lambda x: 0.6 - math.hypot(x[0] - 9, x[1] - 5),
    "rock": lambda x: 1.5 - np.hypot(x[0] - 5, x[1] - 5),
}


def drifting(current):
    return ControlAffineSystem(lambda x: [current, 0], lambda x: np.eye(2), **BOUNDS)


@pytest.mark.parametrize("example", [boat, pytest.param(drone, marks=pytest.mark.slow)])
def test_the_examples_are_met(example):
    assert example.main() == 0


def test_a_boat_rounds_a_rock_and_holds_its_place_against_the_current():
    system, x = drifting(0.6), np.array([1.0, 5.0])
    runner = MissionRunner(system_mission(system, x, PLACES, "F G goal & G !rock", rate=10))
    for t in np.arange(300) / 10:
        u = runner.step(t, x)
        x = system.advance(x, u, 0.1)
        assert np.abs(u).max() <= 1
        assert PLACES["rock"](x) < 0
    assert PLACES["goal"](x) > 0
    assert u[0] == pytest.approx([-0.6, 0])
    assert runner.verdict().outcome == "met"


def test_a_current_that_is_too_strong_is_refused():
    with pytest.raises(NoPlanError, match=r"drift.*hold the state nowhere"):
        MissionRunner(system_mission(drifting(1.5), [7, 5], PLACES, "F G goal", rate=10))


def test_a_boat_that_is_pushed_past_saving_is_reported_and_never_met():
    system = ControlAffineSystem(lambda x: [0.3 * x[0], 0], lambda x: np.eye(2), **BOUNDS)
    runner = MissionRunner(system_mission(system, [1, 1], PLACES, "G !rock", rate=10))
    x, faults = np.array([1.0, 1.0]), set()
    for t in np.arange(80) / 10:
        x = system.advance(x, runner.step(t, x), 0.1) + np.array([0.3 * (x[0] < 5), 0])
        faults.add(runner.controller.report.fault)
    assert any("against the drift" in fault for fault in faults)
    assert runner.verdict().outcome == "broken"


def test_a_proposition_that_the_input_cannot_affect_is_refused():
    cart = ControlAffineSystem(
        lambda x: [x[1], 0],
        lambda x: [[0], [1]],
        state_bounds=([0, -1], [9, 1]),
        input_bounds=(-1, 1),
    )
    with pytest.raises(MissionError, match="cannot affect far directly"):
        system_mission(cart, [1, 0], {"far": lambda x: x[0] - 5}, "F far")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"f": lambda x: [0, 0, 0]}, r"f must give the shape \(2,\)"),
        ({"g": lambda x: np.full((2, 2), np.nan)}, "g is not finite"),
        ({"f": lambda x: x[2]}, "f fails"),
        ({"input_bounds": ([1, 1], [0, 0])}, "low < high"),
    ],
)
def test_the_system_is_checked_at_construction(changes, words):
    with pytest.raises(MissionError, match=words):
        ControlAffineSystem(
            **{"f": lambda x: [0, 0], "g": lambda x: np.eye(2), **BOUNDS, **changes}
        )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"start": [11, 0]}, "within state_bounds"),
        ({"formula": "F gaol"}, "did you mean goal"),
        ({"propositions": {"goal": lambda x: x}}, "goal must give one number"),
        ({"deadlines": {"pier": 3}}, "pier is no proposition"),
        ({"rate": 1}, "10 Hz"),
    ],
)
def test_the_mission_is_checked_at_construction(changes, words):
    with pytest.raises(MissionError, match=words):
        system_mission(
            drifting(0), **{"start": [1, 1], "propositions": PLACES, "formula": "F goal", **changes}
        )
