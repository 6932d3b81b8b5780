import sys

import numpy as np

from ltl_cbf_controller.cli import progress
from ltl_cbf_controller.cli.progress import ERASE_LINE, Commentary, Progress
from ltl_cbf_controller.status import Status
from ltl_cbf_controller.wire.step import Sample


def test_each_change_of_state_is_said_once_when_it_happens(capsys):
    commentary = Commentary(Progress())
    late, broken = Status("late", "dock is overdue"), Status("broken", "r hit b")
    said = []
    for t, status in enumerate([Status("running"), late, late, broken]):
        commentary.add(Sample(t, np.zeros((1, 3)), np.zeros((1, 2)), None, status))
        said.append(" ".join(capsys.readouterr().err.split()))
    assert said == ["", "t=1.00 late: dock is overdue", "", "t=3.00 broken: r hit b"]


def test_a_terminal_gets_a_bar_that_is_erased(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with Progress(10) as progress:
        progress.advance(5, "running")
    shown = capsys.readouterr().err
    assert "[##########----------] t=5.0 s" in shown
    assert shown.endswith(ERASE_LINE)


def test_long_planning_says_how_far_it_has_come(cli, monkeypatch):
    monkeypatch.setattr(progress, "LONG_WAIT", 0)
    assert "planning: part 1 of 1" in cli("plan errand.yaml")[2]
