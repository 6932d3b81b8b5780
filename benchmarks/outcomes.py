"""How generated missions end."""

from __future__ import annotations

import itertools
from pathlib import Path
from typing import Any

from benchmarks import aisles, coupled, drifting, formulae, heavy, noise, surprises, teams
from benchmarks.driving import drive, mission_of, touches
from ltl_cbf_controller import NoPlanError
from ltl_cbf_controller.logic.judging.monitor import Monitor

SEEDS = 120_000  # a multiple of every cycle in the generators
REFUSALS = ("gave up", "in violation", "contradiction", "no placement", "no way through")


def team_outcome(seed: int, maps: list[Path]) -> str:
    try:
        return drive(mission_of(teams.generate(seed, maps)), 1500).outcome
    except NoPlanError:
        return "refused"


def heavy_team_outcome(seed: int, maps: list[Path]) -> str:
    return _truly(heavy.weigh_down(teams.generate(seed, maps), seed), seed)


def coupled_outcome(seed: int) -> str:
    return _every_other_heavy(coupled.generate(seed), seed)


def aisle_outcome(seed: int) -> str:
    return _every_other_heavy(aisles.generate(seed), seed)


def surprise_outcome(seed: int) -> str:
    return _truly(surprises.generate(seed), seed)


def _every_other_heavy(spec: dict[str, Any], seed: int) -> str:
    return _truly(heavy.weigh_down(spec, seed) if seed % 2 else spec, seed)


def _truly(spec: dict[str, Any], seed: int) -> str:
    """A second monitor, which knows of no pose error, judges the true positions."""
    mission, truth = mission_of(spec), Monitor(mission_of(spec | {"controller": {}}))
    kind = noise.KINDS[seed % len(noise.KINDS)]
    try:
        run = drive(mission, 900, noise.noise_of(kind, mission, seed))
    except NoPlanError:
        return "refused"
    for t, poses in zip(run.times, run.poses, strict=True):
        truth.update(t, poses)
    is_unsafe = truth.broken or touches(mission, run) or "touches simulation" in run.reason
    return "unsafe" if is_unsafe else run.outcome


def drift_outcome(seed: int) -> str:
    return drifting.outcome(drifting.generate(seed))[0]


def formula_outcome(seed: int) -> str:
    """As Spot sees it; a refusal is given with its kind."""
    return _refereed(formulae.generate(seed), None, seed)


def noisy_outcome(seed: int) -> str:
    """As Spot sees the true positions; half have inertia. A refused mission makes way."""
    kind = noise.KINDS[seed % len(noise.KINDS)]
    for attempt in itertools.count():
        spec = formulae.generate_delicate(seed + SEEDS * attempt)
        outcome = _refereed(heavy.weigh_down(spec, seed) if seed // 40 % 2 else spec, kind, seed)
        if not outcome.startswith("refused"):
            break
    return outcome


def _refereed(spec: dict[str, Any], noise_kind: str | None, seed: int) -> str:
    mission = mission_of(spec)
    try:
        run = drive(mission, 300, noise.noise_of(noise_kind, mission, seed) if noise_kind else None)
    except NoPlanError as error:
        return "refused: " + next((kind for kind in REFUSALS if kind in str(error)), "other")
    judged = formulae.referee(spec, run)
    if judged == "broken" or touches(mission, run):
        return "unsafe"
    if run.outcome == "broken":
        return "wrongly broken"
    return "false success" if run.outcome == "met" != judged else run.outcome
