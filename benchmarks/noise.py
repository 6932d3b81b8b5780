"""Errors of measured positions, each as large as the mission's `pose_error` allows."""

from __future__ import annotations

import numpy as np

from benchmarks.driving import Noise
from ltl_cbf_controller.mission.model import Mission

KINDS = ("random", "biased", "flattering", "alarming", "flickering")
WITHIN = 0.999
PROBES = 1e-4 * np.array([[0, 0], [1, 0], [0, 1]])


def noise_of(kind: str, mission: Mission, seed: int) -> Noise:
    """The last three lie across the nearest edge: away from it, towards it, and both in turn."""
    rng, count = np.random.default_rng(seed), len(mission.robots)
    bound, bias = WITHIN * mission.settings.pose_error, rng.uniform(0, 2 * np.pi, count)

    def noise(t: float, positions: np.ndarray) -> np.ndarray:
        if kind == "random" or not bound:
            return bound * np.sqrt(rng.random((count, 1))) * _unit(rng.uniform(0, 7, count))
        if kind == "biased":
            return bound * _unit(bias + 0.1 * t)
        sign = {"flattering": 1, "alarming": -1}.get(kind) or rng.choice([-1, 1])
        return sign * bound * np.array([_away(mission, positions, i) for i in range(count)])

    return noise


def _unit(angles: np.ndarray) -> np.ndarray:
    return np.c_[np.cos(angles), np.sin(angles)]


def _away(mission: Mission, positions: np.ndarray, robot: int) -> np.ndarray:
    points = positions[robot] + PROBES
    gaps = [np.abs(shape.depth(points)) for shape in mission.regions.values()]
    for i, other in enumerate(mission.robots):
        if i != robot:
            bodies = other.radius + mission.robots[robot].radius
            gaps.append(np.hypot(*(points - positions[i]).T) - bodies)
    nearest = min(gaps, key=lambda gap: gap[0])
    slope = nearest[1:] - nearest[0]
    return slope / (np.hypot(*slope) + 1e-300)
