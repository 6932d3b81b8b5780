"""Gives the robots of a generated mission random limits, a delay and a pose error."""

from __future__ import annotations

from typing import Any

import numpy as np


def weigh_down(spec: dict[str, Any], seed: int) -> dict[str, Any]:
    """The slowest to stop take 3 s. A pose error that the mission has already stays."""
    rng = np.random.default_rng([seed, 2])
    for robot in spec["robots"].values():
        if rng.random() < 0.9:
            robot["max_accel"] = round(robot["max_speed"] / rng.uniform(0.2, 3), 2)
        if robot.get("model") == "unicycle" and rng.random() < 0.9:
            robot["max_turn_accel"] = round(rng.uniform(1, 8), 2)
    tuning = {"rate": 20, "pose_error": float(rng.choice([0, 0.005, 0.01, 0.02]))}
    delay = float(rng.choice([0, 0.05, 0.1, 0.2, 0.3]))
    return spec | {"controller": tuning | spec.get("controller", {}) | {"delay": delay}}
