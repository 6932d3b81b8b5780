"""Systems whose inputs are weak, one-sided or unequal."""

import numpy as np
import pytest
from scipy.optimize import linprog

from benchmarks.drifting import ball, generate, outcome
from ltl_cbf_controller import ControlAffineSystem, MissionRunner, NoPlanError, system_mission
from ltl_cbf_controller.geometry.flow import Flow

RATE = 10
MIDSTREAM = {"a": ball([5, 5], 0.4)}
CART = {"g": lambda x: [[0], [1]], "inputs": (-1, 1), "states": ([0, -1], [9, 1])}


def system(f, g=lambda x: np.eye(2), inputs=([-1, -1], [1, 1]), states=([0, 0], [10, 10])):
    return ControlAffineSystem(f, g, state_bounds=states, input_bounds=inputs)


def river(strength, width):
    return system(lambda x: [strength * np.exp(-(((x[1] - 5) / width) ** 2)), 0])


def still(x):
    return np.zeros(len(x))


def plan(plant, x, places, formula, **options):
    return MissionRunner(system_mission(plant, x, places, formula, rate=RATE, **options))


def meet(plant, x, places, formula, within, afterwards=10, **options):
    """Returns the states, from the start until well after the end."""
    runner, states, end = plan(plant, x, places, formula, **options), [np.array(x, float)], within
    while (t := (len(states) - 1) / RATE) < end + afterwards:
        u = runner.step(t, states[-1])
        assert (plant.input_low <= u).all() and (u <= plant.input_high).all()
        assert runner.status.state in ("running", "met"), runner.status.reason
        states.append(plant.advance(states[-1], u, 1 / RATE))
        end = min(end, t) if runner.finished else end
    assert end < within
    assert runner.verdict().outcome == "met"
    return np.array(states)


@pytest.mark.parametrize(("states", "inputs"), [(1, 2), (2, 2), (2, 3), (3, 5), (4, 4)])
def test_speeds_agree_with_a_linear_program(states, inputs):
    random, bounds = np.random.default_rng(inputs), np.array([[0.0] * states, [1.0] * states])
    for _ in range(20):
        f, g = random.normal(size=states), random.normal(size=(states, inputs))
        low = random.uniform(-2, 0.2, inputs)
        direction = random.normal(size=states)
        direction /= np.linalg.norm(direction)
        plant = system(lambda x, f=f: f, lambda x, g=g: g, (low, low + 3), bounds)
        speed = Flow(plant, bounds, 100.0).at(bounds[:1]).span(direction)[1][0]
        limits = [*zip(low, low + 3, strict=True), (0, None)]
        best = linprog([0] * inputs + [-1], A_eq=np.c_[g, -direction], b_eq=-f, bounds=limits)
        assert speed == pytest.approx(-best.fun if best.success else 0, abs=1e-4)


def test_a_boat_steps_out_of_a_current_to_get_upstream():
    states = meet(river(-1.5, 1), [3, 5.1], {"a": ball([9, 5], 0.6)}, "F a", within=20)
    assert states[:, 0].min() > 2


def test_a_goal_in_a_current_is_passed_and_then_left_for_calm_water():
    states = meet(river(2, 1.5), [1, 1], MIDSTREAM, "F a", within=10)
    assert states[-1] == pytest.approx(states[-20])


def test_a_boat_with_no_goal_leaves_the_current():
    states = meet(river(2, 1.5), [3, 5], {"rock": ball([8, 5], 1)}, "G !rock", within=10)
    assert states[-1] == pytest.approx(states[-20])


@pytest.mark.parametrize("start", [[1, 1], [5, 5]])
@pytest.mark.slow
def test_a_goal_that_cannot_be_held_is_visited_in_laps(start):
    states = meet(river(2, 1.5), start, MIDSTREAM, "G F a", within=30)
    assert np.count_nonzero(np.diff(MIDSTREAM["a"](states.T) >= 0)) >= 6


@pytest.mark.slow
def test_a_jet_five_times_as_fast_as_the_boat_is_crossed():
    meet(river(5, 1), [1, 1], {"a": ball([1, 9], 0.5)}, "F G a", within=25)


@pytest.mark.slow
def test_a_patrol_rides_a_vortex_in_which_nothing_can_stand():
    vortex = system(
        lambda x: 2.5 * np.array([5 - x[1], x[0] - 5]) / max(np.hypot(x[0] - 5, x[1] - 5), 0.5)
    )
    places = {"a": ball([2, 5], 0.6), "b": ball([5, 8], 0.6), "eye": ball([5, 5], 1)}
    meet(vortex, [8, 5], places, "G F a & G F b & G !eye", within=30)


def test_thrust_alone_takes_its_goals_in_the_only_order():
    places = {"a": ball([8, 8], 0.6), "b": ball([4, 2], 0.5), "rock": ball([6, 5], 1)}
    meet(system(still, inputs=([0, 0], [1, 1])), [1, 1], places, "F a & F b & G !rock", within=15)


def test_two_motors_together_beat_a_current():
    boat = system(lambda x: [-1.3, 0], lambda x: [[1, 0.5, 0], [0, 0, 1]], ([-1] * 3, [1] * 3))
    meet(boat, [6, 1], {"a": ball([8, 8], 0.6)}, "F G a", within=15, effort=[1, 5, 1])


def test_a_slow_axis_is_not_called_stalled():
    slow = system(still, inputs=([-10, -0.2], [10, 0.2]))
    meet(slow, [5, 1], {"a": ball([5, 8], 0.6), "r": ball([5, 5], 1.5)}, "F G a & G !r", within=45)


def test_an_unstable_state_rests_only_where_it_can_be_held():
    rod = system(lambda x: 0.4 * (x - 5), lambda x: [[1]], (-1, 1), (0, 10))
    assert 7 < meet(rod, [5], {"a": lambda x: x[0] - 7}, "F G a", within=5)[-1, 0] < 7.5
    with pytest.raises(NoPlanError, match="drift"):
        plan(rod, [5], {"a": lambda x: x[0] - 8}, "F a")


def test_a_cart_brakes_for_a_bound_that_its_input_does_not_touch():
    cart, places = system(lambda x: [x[1], 0], **CART), {"a": lambda x: x[0] + x[1] - 5}
    assert meet(cart, [1, 0], places, "F a", within=10, afterwards=20)[:, 0].max() < 9


def test_deadlines_are_judged_against_the_current():
    boat, places = system(lambda x: [-0.7, 0]), {"a": ball([8, 5], 0.6)}
    meet(boat, [1, 5], places, "F a", within=30, deadlines={"a": 23})
    with pytest.raises(NoPlanError, match=r"this drift it takes about 21\.\d s"):
        plan(boat, [1, 5], places, "F a", deadlines={"a": 15})


BANKS = {
    "a": lambda x: np.minimum(x[1] - 5.2, 8 - x[0]),
    "b": lambda x: np.minimum(4.8 - x[1], 8 - x[0]),
}
REFUSED = {
    "a goal that cannot be held": (river(2, 1.5), [1, 1], MIDSTREAM, "F G a", "satisfies F G a"),
    "a start past saving": (river(3, 2), [9, 5], MIDSTREAM, "G !a", "from the start"),
    "laps that slip downstream": (
        system(lambda x: [1.3 * (x[0] < 9), 0]),
        [1, 5],
        BANKS,
        "G F a & G F b",
        "laps for ever",
    ),
    "a goal behind the thrust": (
        system(still, inputs=([0, 0], [1, 1])),
        [8, 8],
        MIDSTREAM,
        "F a",
        "one-sided",
    ),
    "a state that only rises": (
        system(lambda x: [0.5, 0], lambda x: [[0], [1]], (-1, 1)),
        [1, 1],
        {"a": lambda x: x[1] - 5},
        "F a",
        "nowhere",
    ),
    "a rest that does not last": (
        system(lambda x: [x[1], 0], **CART),
        [1, 0],
        {"a": lambda x: 0.5 - abs(x[0] + x[1] - 2)},
        "F G a",
        "leaves its place of rest",
    ),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_cannot_last_is_refused_for_the_drift(case):
    *mission, words = REFUSED[case]
    with pytest.raises(NoPlanError, match=f"drift.*{words}"):
        plan(*mission)


def test_a_wall_is_not_blamed_on_the_drift():
    places = {"a": ball([9, 1], 0.6), "wall": lambda x: 0.5 - abs(x[0] - 5)}
    with pytest.raises(NoPlanError, match="no way through"):
        plan(river(1.5, 1), [1, 1], places, "F a & G !wall")


@pytest.mark.parametrize(
    "seed", [2, pytest.param(4, marks=pytest.mark.slow), pytest.param(9, marks=pytest.mark.slow)]
)
def test_generated_systems_are_met(seed):
    assert outcome(generate(seed))[0] == "met"
