"""The paper's two robots."""

import numpy as np
import pytest

from ltl_cbf_controller import MissionRunner, NoPlanError
from ltl_cbf_controller.control.program import Limits, Program
from ltl_cbf_controller.mission.reading.examples import example_path
from ltl_cbf_controller.mission.reading.reader import parse_mission

TEXT = example_path("case_study").read_text()
SHORT_LINK = TEXT.replace("sqrt(r2.x + 0.39)", "0.25")


@pytest.mark.parametrize("tuning", ["composition: exact", "composition: smooth", "solver: osqp"])
@pytest.mark.parametrize("text", [TEXT, SHORT_LINK], ids=["as in the paper", "short link"])
def test_it_is_met_in_time_and_in_range(trial_of, text, tuning):
    trial = trial_of(parse_mission(f"{text}controller: {{{tuning}}}"))
    assert trial.finish() == "met"
    assert (trial.visits(0), trial.visits(1)) == (["A"], ["B"])
    link = trial.mission.propositions["C"].value({0: trial.track(0), 1: trial.track(1)})
    assert link.min() >= 0


@pytest.mark.parametrize(
    ("deadlines", "first"), [("r2.B: 2, r1.A: 4", "B"), ("r1.A: 2, r2.B: 4", "A")]
)
def test_the_deadlines_select_the_run_and_its_windows(deadlines, first):
    runner = MissionRunner(parse_mission(TEXT.replace("r2.B: 2, r1.A: 4", deadlines)))
    (part,) = runner.planner.plan.parts
    assert part.states == 4
    assert [step.window for step in part.steps] == [(0, 2), (2, 4), (4, None)]
    assert f".{first} &" in part.steps[0].formula.partition(" U G(")[2]


def test_on_a_short_link_both_goals_at_once_are_infeasible():
    with pytest.raises(NoPlanError, match=r"r1\.A & r2\.B"):
        MissionRunner(parse_mission(SHORT_LINK.replace("F r1.A & F r2.B", "F(r1.A & r2.B)")))

    # The same from the QP: with both finite-time rows hard, it fails before either goal is reached.
    mission, program = parse_mission(SHORT_LINK), Program("osqp", 1.0)
    goals = np.array([mission.regions[name].center for name in "AB"])
    limits = Limits(np.tile(np.eye(2), (2, 1, 1)), -np.ones((2, 2)), np.ones((2, 2)))
    x = mission.start_poses[:, :2]
    for _ in range(1000):
        distance = np.linalg.norm(goals - x, axis=1)
        assert distance.min() > 0.2
        link, gradient = mission.propositions["C"].value_and_gradient(x)
        towards = np.eye(2)[:, :, None] * ((goals - x) / distance[:, None])
        matrix = np.vstack((towards.reshape(2, 4), gradient.ravel()))
        lower = np.r_[0.5 * np.sqrt(distance - 0.2), -5 * link]
        u = program.solve(0 * x, np.ones((2, 2)), matrix, lower, lambda _: limits)
        if u is None:
            break
        x = x + 0.02 * u
    assert u is None
    assert x[:, 0].min() > 0


def test_effort_shifts_the_work_to_the_cheaper_input(in_room):
    even, dear_y = (in_room("F b", f"controller: {{effort: {{r1: {p}}}}}") for p in (1, [1, 4]))
    assert even.finish() == dear_y.finish() == "met"
    assert even.commands[0][0, 0] == pytest.approx(even.commands[0][0, 1], rel=0.05)
    assert dear_y.commands[0][0, 0] == pytest.approx(4 * dear_y.commands[0][0, 1], rel=0.05)
