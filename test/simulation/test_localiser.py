import numpy as np
import pytest

from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.geometry.kinematics import wrapped
from ltl_cbf_controller.mission.reading.reader import parse_mission
from ltl_cbf_controller.simulation.localiser import Localiser
from ltl_cbf_controller.simulation.plant import Plant

PAIR = """
robots:
  tb: {model: unicycle, start: [0, 0], max_speed: 0.3, max_turn_rate: 1}
  puck: {start: [0, 2], max_speed: 0.3}
regions: {goal: {center: [5, 0], radius: 1}}
formula: F tb.goal
"""
BOUNDS = "controller: {pose_error: 0.2, heading_error: 0.1}\n"
FORWARD = np.array([[0.3, 0.1], [0.3, 0.0]])


def errors(simulation, steps=2000):
    mission = parse_mission(f"{PAIR}{BOUNDS}simulation: {simulation}")
    plant, localiser = Plant(mission), Localiser(mission)
    found = [localiser.measure(plant.advance(FORWARD, 0.05)) - plant.poses for _ in range(steps)]
    x, y, yaw = np.transpose(found)
    return x + 1j * y, wrapped(yaw)


@pytest.mark.parametrize("seed", range(5))
def test_errors_reach_their_bounds_in_small_steps_and_never_pass_them(seed):
    for error, bound in zip(errors(f"{{wander: true, seed: {seed}}}"), (0.2, 0.1), strict=True):
        largest, steps = np.abs(error).max(axis=1), np.abs(np.diff(error))
        assert (largest <= bound).all() and (largest > 0.999 * bound).all()
        assert np.median(steps) < 0.01 * bound < 0.1 * bound < steps.max() < 0.3 * bound
        assert (np.abs(error - error[:, :1]).max(axis=1) > 0.9 * bound).all()


def test_a_seed_repeats_its_errors_and_each_robot_has_its_own():
    first, again, other = (errors(f"{{wander: true, seed: {n}}}", 50)[0] for n in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other) and not np.allclose(*first)


def test_poses_are_exact_by_default():
    assert not np.abs(errors("{seed: 3}", 10)).max() > 1e-12


def test_a_robot_at_rest_keeps_its_error():
    mission = parse_mission(PAIR + BOUNDS + "simulation: {wander: true}")
    localiser, poses = Localiser(mission), mission.start_poses + 1
    measured = localiser.measure(poses)
    assert (measured != poses).all()
    for _ in range(100):
        np.testing.assert_allclose(localiser.measure(poses), measured, atol=1e-12, rtol=0)


def test_a_holonomic_robot_drives_off_course_by_its_heading_error():
    mission = parse_mission(PAIR + BOUNDS + "simulation: {wander: true}")
    localiser = Localiser(mission)
    heading = localiser.measure(mission.start_poses)[1, 2]
    unicycle, puck = localiser.as_driven(FORWARD)
    assert unicycle == pytest.approx(FORWARD[0])
    assert puck == pytest.approx(0.3 * np.array([np.cos(heading), -np.sin(heading)]))


@pytest.mark.parametrize(
    ("simulation", "message"),
    [
        ("{wander: 3}", "simulation.wander: expected true or false"),
        ("{seed: 1.5}", "simulation.seed: must be a whole number"),
        ("{seed: -1}", "simulation.seed: must be at least 0"),
        ("{unseen: [goal]}", "'goal' is no obstacle, map or workspace"),
    ],
)
def test_mistakes_are_named(simulation, message):
    with pytest.raises(MissionError, match=message):
        parse_mission(f"{PAIR}{BOUNDS}simulation: {simulation}")


def test_wandering_without_a_bound_gives_a_warning():
    (warning,) = parse_mission(PAIR + "simulation: {wander: true}").warnings
    assert "adds no error" in warning
