"""Measured poses whose errors wander as those of a particle filter do, up to the declared bounds.

Odometry drifts a little with each move. After some way or some turn the filter corrects the pose,
by a small jump. Nothing depends on time, so a robot at rest keeps its error.
"""

from __future__ import annotations

import cmath
import math

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.kinematics import wrapped
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.solid import as_complex, as_pairs
from ltl_cbf_controller.mission.model import Mission

UPDATE_DISTANCE, UPDATE_ANGLE = 0.25, 0.2  # between corrections, as AMCL's defaults
# Shares of the bound.
CORRECTIONS = (0.03, 0.25)
DRIFT = 0.04  # at most, from one correction to the next
WITHIN = 0.9999  # so that rounding in messages and records does not cross the bound
LEAVING = 0.3  # the chance, at each correction, that an error moves on from the bound


class _Error:
    """In the unit disc, or with `is_planar` false in [-1, 1]. It heads for a point on the edge."""

    def __init__(self, rng: np.random.Generator, is_planar: bool) -> None:
        self._rng, self._is_planar = rng, is_planar
        self.value = rng.random() * self._direction()
        self._aim, self._drift = self._direction(), DRIFT * rng.random() * self._direction()

    def drift(self, share: float) -> None:
        value = self.value + share * self._drift
        self.value = value / max(abs(value), 1.0)

    def correct(self) -> None:
        rng, way = self._rng, self._aim - self.value
        jump = rng.uniform(*CORRECTIONS)
        self.value += way * jump / max(abs(way), jump)
        self._drift = DRIFT * rng.random() * self._direction()
        if abs(way) <= jump and rng.random() < LEAVING:
            self._aim = self._direction()

    def _direction(self) -> complex:
        angle = self._rng.uniform(0, math.tau)
        return cmath.rect(1, angle) if self._is_planar else math.copysign(1, math.sin(angle))


class Localiser:
    """Measures exactly, unless the mission has `simulation.wander`."""

    def __init__(self, mission: Mission) -> None:
        settings, simulation, count = mission.settings, mission.simulation, len(mission.robots)
        self._bounds = WITHIN * np.array([settings.pose_error] * 2 + [settings.yaw_error])
        seeds = [[simulation.seed, robot] for robot in range(count) if simulation.wander]
        self._errors = [
            (_Error(rng, is_planar=True), _Error(rng, is_planar=False))
            for rng in map(np.random.default_rng, seeds)
        ]
        self._holonomic = np.array([robot.model != "unicycle" for robot in mission.robots])
        self._poses, self._since_correction = mission.start_poses, np.zeros(count)
        self._offsets = np.zeros((count, 3))

    def measure(self, poses: Floats) -> Floats:
        """Follows the true poses, and gives the measured ones."""
        if not self._errors:
            return poses
        moved, self._poses = poses - self._poses, poses.copy()
        shares = np.maximum(
            norms(moved[:, :2]) / UPDATE_DISTANCE, np.abs(wrapped(moved[:, 2])) / UPDATE_ANGLE
        )
        is_due, self._since_correction = np.divmod(self._since_correction + shares, 1)
        for robot, (position, heading) in enumerate(self._errors):
            for error in (position, heading):
                error.drift(min(shares[robot], 1.0))
                if is_due[robot]:
                    error.correct()
            self._offsets[robot] = position.value.real, position.value.imag, heading.value.real
        self._offsets *= self._bounds
        measured = poses + self._offsets
        measured[:, 2] = wrapped(measured[:, 2])
        return measured

    def as_driven(self, commands: Floats) -> Floats:
        """A holonomic base gets its velocity in its own frame, turned by the measured heading."""
        if not self._errors:
            return commands
        turn = np.exp(-1j * self._offsets[:, 2] * self._holonomic)
        return as_pairs(as_complex(commands) * turn)
