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
        return sign * bound * _away(mission, positions)

    return noise


def _unit(angles: np.ndarray) -> np.ndarray:
    return np.c_[np.cos(angles), np.sin(angles)]


def _away(mission: Mission, positions: np.ndarray) -> np.ndarray:
    """For each robot, the direction away from the nearest edge of a region or another body."""
    points, radii = positions[:, None] + PROBES, np.array([r.radius for r in mission.robots])
    edges = [np.abs(shape.depth(points)) for shape in mission.regions.values()]
    bodies = np.linalg.norm(points - positions[:, None, None], axis=-1)
    bodies += (1e9 * np.eye(len(radii)) - np.add.outer(radii, radii))[..., None]
    gaps = np.concatenate((edges, bodies))
    nearest = gaps[gaps[:, :, 0].argmin(axis=0), np.arange(len(radii))]
    slopes = nearest[:, 1:] - nearest[:, :1]
    return slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300)
