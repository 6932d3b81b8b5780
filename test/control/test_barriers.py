"""The mathematics of the barriers."""

import numpy as np
import pytest

from ltl_cbf_controller import load_mission
from ltl_cbf_controller.control.barriers.bodies import Bodies, Fence
from ltl_cbf_controller.control.barriers.composition import compose, soft_maximum, soft_minimum
from ltl_cbf_controller.control.barriers.guard import convergence_gain, solve_guard
from ltl_cbf_controller.control.barriers.reach import Reach
from ltl_cbf_controller.control.barriers.terms import Terms
from ltl_cbf_controller.geometry.route import Route
from ltl_cbf_controller.geometry.solid import as_complex
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.reading.examples import example_path


def differences(function, point, step=1e-6):
    shifts = step * np.eye(point.size).reshape(-1, *point.shape)
    return np.array([(function(point + d) - function(point - d)) / (2 * step) for d in shifts]).T


def test_soft_minimum_and_maximum_are_lower_bounds_at_any_scale():
    rng = np.random.default_rng(0)
    for _ in range(500):
        values = rng.normal(size=rng.integers(1, 9)) * 10 ** rng.uniform(-3, 6)
        sharpness = 10 ** rng.uniform(-1, 4)
        least, greatest = soft_minimum(values, sharpness)[0], soft_maximum(values, sharpness)[0]
        slack = np.log(len(values)) / sharpness + 1e-9 * np.abs(values).max()
        assert values.min() - slack <= least <= values.min()
        assert values.max() - slack <= greatest <= values.max()


@pytest.mark.parametrize("soft", [soft_minimum, soft_maximum])
def test_soft_gradients_match_finite_differences(soft):
    for values in np.random.default_rng(1).normal(size=(50, 4)):
        expected = differences(lambda v: soft(v, 3.0)[0], values)
        assert soft(values, 3.0)[1] == pytest.approx(expected, abs=1e-7)


def test_guards_meet_the_papers_inequalities():
    rng = np.random.default_rng(2)
    for _ in range(300):
        greatest, begin = 10 ** rng.uniform(-3, 2), rng.uniform(0, 1e4)
        first, deadline = greatest * rng.uniform(-3, 1), begin + 10 ** rng.uniform(-1, 3)
        guard = solve_guard(first, greatest, begin, deadline)
        assert min(guard.height, guard.steepness, guard.offset) > 0
        assert (guard.at(begin)[0] + first >= 0) == (first >= 0)
        values = guard.at(np.linspace(begin, 2 * deadline, 50))[0]
        assert values.max() <= 0
        assert np.diff(values).min() >= 0
        assert values.min() + greatest > 0
        t, step = rng.uniform(begin, deadline), 1e-5 * (deadline - begin)
        slope = (guard.at(t + step)[0] - guard.at(t - step)[0]) / (2 * step)
        assert guard.at(t)[1] == pytest.approx(slope, rel=1e-4)


def test_the_finite_time_barrier_converges_within_its_bound():
    rng = np.random.default_rng(3)
    shortfall, seconds = 10 ** rng.uniform(-2, 2, (2, 200))
    for rho in (0.0, 0.3, 0.5, 0.9):
        gain, h = convergence_gain(shortfall, seconds, rho), -shortfall
        for step in range(1001):
            if step == 500:
                assert (h < 0).all()
            h = h + gain * np.maximum(-h, 0) ** rho * (h < 0) * seconds / 1000
        assert (h >= -1e-9 * shortfall).all()


@pytest.mark.parametrize("rho", [0.0, 0.5, 0.8])
def test_a_paced_route_ends_within_its_window(room_mission, rho):
    world = World.of(room_mission("F a", f"controller: {{rho: {rho}}}"))
    reach, position = Reach(world), np.array([[1.0, 1.0]])
    reach.assign(
        {0: Route(0, np.array([[1, 1], [4, 1], [4, 3.0]]), 0.1, (0.0, 20.0), paced=True)}, {}, {}
    )
    reached = []
    for t in np.arange(0, 20, 0.02):
        reach.measure(t, position)
        reached.append(np.hypot(*(position[0] - [4, 3])) <= 0.1)
        position = position + 0.02 * reach.velocities(None)
    assert not any(reached[:400])
    assert reached[-1]


def test_the_goal_barriers_gradient_matches_finite_differences(room_mission):
    reach = Reach(World.of(room_mission("F a")))
    reach.assign({0: Route(0, np.array([[1, 1], [4, 1], [4, 3.0]]), 0.1, (0.0, 20.0))}, {}, {})

    def value(position):
        reach.measure(1.0, position)
        return reach.value[0]

    expected = differences(value, np.array([[2.0, 1.4]]))
    assert reach.direction[0] == pytest.approx(expected, abs=1e-5)


def test_wall_and_pair_gradients_match_finite_differences(room_mission):
    changes = """
    robots:
      r1: {start: [7.2, 1.5], max_speed: 2, radius: 0.1}
      r2: {start: [7.3, 1.0], max_speed: 2, radius: 0.1}
    regions: {wedge: {polygon: [[6, 0.5], [7, 0.8], [6.8, 1.7]]}}
    obstacles: [c, wedge]
    """
    mission = room_mission("F r1.a", changes)
    world, positions = World.of(mission), mission.start_poses[:, :2]
    bodies = Bodies(world, [Fence(world.solid, np.arange(2), world.clearance)])
    rows = bodies.rows(as_complex(positions))
    assert len(rows.gaps) >= 4
    expected = differences(lambda p: bodies.rows(as_complex(p)).gaps, positions)
    assert rows.matrix == pytest.approx(expected, abs=1e-6)


def test_the_composed_barrier_is_a_lower_bound_with_the_right_gradient(room_mission):
    changes = """
    robots: {r1: {start: [1, 1], max_speed: 1}, r2: {start: [2, 1], max_speed: 1}}
    propositions: {near: "distance(r1, r2) <= 3"}
    """
    world = World.of(room_mission("G(near & !r1.c & (!r1.a | !r2.b))", changes))
    terms = Terms(world, [world.facts.read(t) for t in (["near"], ["!r1.c"], ["!r1.a", "!r2.b"])])

    def composed(positions):
        terms.measure(positions)
        return compose(world, terms, Reach(world), np.ones((2, 2)))[1][0]

    for positions in np.random.default_rng(4).uniform(0, 10, (40, 2, 2)):
        expected = differences(lambda p: composed(p).gaps, positions)
        rows = composed(positions)
        assert rows.matrix == pytest.approx(expected, abs=1e-5)
        assert rows.gaps[0] <= min(max(o.gap for o in options) for options in terms.options)


def test_barriers_keep_their_names_and_follow_the_mission(trial_of):
    trial = trial_of(load_mission(example_path("case_study"))).run(0.1)
    before = trial.runner.barriers()
    trial.finish()
    after = trial.runner.barriers()
    assert tuple(before) == tuple(after) == trial.runner.controller.barrier_names
    assert before["r1.A"] < 0 < after["r1.A"]
    assert before["reach.r2"] < 0 < min(before["margin"], after["margin"])
