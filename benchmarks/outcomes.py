"""How generated missions end."""

from __future__ import annotations

from pathlib import Path

from benchmarks import formulae, teams
from benchmarks.driving import drive, mission_of
from ltl_cbf_controller import NoPlanError

REFUSALS = ("gave up", "in violation", "contradiction", "no placement", "no way through")


def team_outcome(seed: int, maps: list[Path]) -> str:
    try:
        return drive(mission_of(teams.generate(seed, maps)), 1500).outcome
    except NoPlanError:
        return "refused"


def formula_outcome(seed: int) -> str:
    """As Spot sees it; a refusal is given with its kind."""
    spec = formulae.generate(seed)
    try:
        run = drive(mission_of(spec), 300)
    except NoPlanError as error:
        return "refused: " + next((kind for kind in REFUSALS if kind in str(error)), "other")
    judged = formulae.referee(spec, run)
    if judged == "broken":
        return "broken"
    return "false success" if run.outcome == "met" != judged else run.outcome
