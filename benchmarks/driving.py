"""Driving a generated mission to its end."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from ltl_cbf_controller import MissionRunner
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.mission.reading.reader import parse_mission
from ltl_cbf_controller.simulation.loop import simulate


@dataclass(frozen=True)
class Drive:
    outcome: str
    reason: str
    met_at: float | None
    times: np.ndarray
    poses: np.ndarray  # (steps, robots, 3)


def mission_of(spec: dict[str, Any]) -> Mission:
    return parse_mission(json.dumps(spec))


def drive(mission: Mission, most_seconds: float) -> Drive:
    """Raises NoPlanError."""
    runner, times, poses, met_at = MissionRunner(mission), [], [], None
    for sample in simulate(mission, runner):
        times.append(sample.t)
        poses.append(sample.poses)
        if met_at is None and sample.status.state == "met":
            met_at = sample.t
        if sample.t > most_seconds:
            break
    verdict = runner.verdict()
    return Drive(verdict.outcome, verdict.reason, met_at, np.array(times), np.array(poses))
