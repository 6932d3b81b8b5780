"""Failures of the QP never leave the controller, and never spoil the next step."""

import numpy as np
import pytest

from ltl_cbf_controller.control import solver
from ltl_cbf_controller.control.program import Limits, Program

FREE, EFFORT = np.array([[1.0, 0.0]]), np.ones((1, 2))
WALL, SLOWLY = np.array([[-1.0, 0.0]]), np.array([-0.25])
each_solver = pytest.mark.parametrize("kind", ["auto", "osqp"])


def box(robots):
    bound = np.ones((len(robots), 2))
    return Limits(np.tile(np.eye(2), (len(robots), 1, 1)), -bound, bound)


def test_a_safe_optimum_needs_no_solver_and_a_small_group_goes_to_osqp():
    program = Program("auto", 1.0, FREE.shape)
    assert program.solve(FREE, EFFORT, -WALL, SLOWLY, box) is FREE
    assert program.used == "none"
    assert program.solve(FREE, EFFORT, WALL, SLOWLY, box)[0] == pytest.approx([0.25, 0], abs=1e-5)
    assert program.used == "osqp"


@each_solver
@pytest.mark.parametrize(
    ("free", "matrix", "lower"),
    [
        (FREE, np.r_[WALL, -WALL], np.array([0.5, 0.5])),
        (FREE, WALL, np.array([5.0])),
        (FREE * np.nan, WALL, SLOWLY),
        (FREE, WALL * np.nan, SLOWLY),
        (FREE, WALL, SLOWLY * np.nan),
    ],
    ids=["contradictory", "beyond the limits", "NaN target", "NaN row", "NaN bound"],
)
def test_a_bad_problem_gives_no_answer_and_the_next_is_unaffected(kind, free, matrix, lower):
    program = Program(kind, 1.0, FREE.shape)
    before = program.solve(FREE, EFFORT, WALL, SLOWLY, box)
    assert program.solve(free, EFFORT, matrix, lower, box) is None
    assert np.array_equal(program.solve(FREE, EFFORT, WALL, SLOWLY, box), before)


def test_at_its_iteration_limit_osqp_hands_over(monkeypatch):
    monkeypatch.setattr(solver, "HAND_OVER_ITERATIONS", 1)
    program = Program("auto", 1.0, FREE.shape)
    assert program.solve(FREE, EFFORT, WALL, SLOWLY, box)[0] == pytest.approx([0.25, 0])
    assert program.used == "daqp"


def test_alone_at_its_iteration_limit_osqp_stops_the_robots_with_a_reason(in_room, monkeypatch):
    monkeypatch.setattr(solver, "MOST_ITERATIONS", 1)
    trial = in_room(
        "F edge", "{regions: {edge: {min: [0, 0], max: [0.1, 9]}}, controller: {solver: osqp}}"
    )
    trial.run(2)
    assert "QP" in trial.runner.controller.report.fault
    assert not trial.commands[-1].any()
    trial.check_bodies()


@each_solver
def test_a_crowd_in_separate_groups_gets_the_answer_of_one_big_problem(kind):
    rng, count = np.random.default_rng(0), 60
    blocks = np.zeros((count, count, 2))
    for row in range(count):
        normal = rng.normal(size=2)
        blocks[row, row], blocks[row, row // 5 * 5 + (row + 1) % 5] = normal, -normal
    matrix, lower = blocks.reshape(count, -1), -rng.uniform(0, 0.1, count)
    free = rng.uniform(-0.3, 0.3, (count, 2))
    lengths = np.linalg.norm(matrix, axis=1)
    whole = solver.Solver("auto", ()).solve(
        free.ravel(), matrix / lengths[:, None], lower / lengths, np.full(count, 1e30)
    )
    split = Program(kind, 1.0).solve(free, np.ones_like(free), matrix, lower, box)
    assert split.ravel() == pytest.approx(whole, abs=1e-4)
