"""Scan matching: the poses, within the declared errors, from which a scan fits the map.

Each guess is improved by iterative closest points, with weights that leave out what is on no map.
The last best guess is followed from scan to scan, and more are begun in turn from the corners
of the errors. So a wrong fit is found out, and so is a second one that is as good.
"""

from __future__ import annotations

import math
from itertools import cycle
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.solid import Complexes, as_complex, as_pairs
from ltl_cbf_controller.mission.settings import Settings
from ltl_cbf_controller.sensing.surfaces import Surfaces

ECHOES, ENDS = 64, 16  # that are matched: spread over the scan, and at the ends of things
END = 0.2  # metres between two echoes, where one thing ends
WIDTH = 0.05  # metres from a face at which an echo counts for a quarter
NARROWING = np.array(
    [1.0, 0.4, 0.15, 0.0, 0.0]
)  # of a new guess's doubt, added to that in each round
SETTLED = 0.01  # metres or radians; after a step this short, the next would change nothing
CALM = 5  # scans to each new guess, while the fit fixes the pose
LEVER = 1.5  # metres at which a doubt of heading is weighed
DAMPING = 0.2 * np.eye(3)  # in echoes
LEEWAY = np.array([0.03, 0.02])  # beyond the declared errors, for those of the map and the clocks
FEWEST, TIE, FIXING = 5.0, 2.0, 4.0  # echoes: that make a fit, a better one, and fix a direction
MOST_RIVALS = 2
SLIDES = np.linspace(-1, 1, 5)  # across the errors, where nothing fixes the position


class Fit(NamedTuple):
    pose: Floats
    rivals: list[Floats] | None  # that fit about as well; None if nothing fits
    is_new: bool  # it does not follow from the last


class ScanMatcher:
    def __init__(self, surfaces: Surfaces, settings: Settings, speed: float) -> None:
        self._lead = LEEWAY[0] + speed * settings.delay  # of a base with less delay than declared
        self._surfaces = surfaces
        self._bounds = LEEWAY + np.array([settings.pose_error, settings.yaw_error])
        self._doubt = float(self._bounds @ (1, LEVER))
        places = as_pairs(np.append(0.7 * np.exp(1j * np.pi / 3 * np.arange(6)), 0))
        corners = [(*places[k % 7], 0.67 * (k % 3 - 1)) for k in range(21)]
        self._corners = np.array(corners) * self._bounds[[0, 0, 1]]
        self._next_corner = cycle(self._corners)
        self.forget()

    def forget(self) -> None:
        self._scans, self._is_fixed = 0, False
        self._rivals = np.zeros((0, 3))  # as offsets from the best

    def fit(self, echoes: Complexes, lidar: complex, guess: Floats, measured: Floats) -> Fit:
        """The echoes, in the order of their rays, and the lidar are in the body's frame."""
        echoes = _chosen(echoes)
        followed = guess + np.vstack((np.zeros(3), self._rivals))
        poses = self._bounded(np.vstack((followed, measured + self._new_guesses())), measured)
        is_forced = math.dist(poses[0, :2], guess[:2]) > self._lead
        self._rivals, self._is_fixed = np.zeros((0, 3)), False
        if len(echoes) < FEWEST or not self._surfaces.solid.count:
            return Fit(poses[0], None, is_forced)
        doubts = np.where(np.arange(len(poses)) < len(followed), 0.0, self._doubt)
        for share in NARROWING:
            scores, normal, slope = self._weigh(echoes, lidar, poses, WIDTH + share * doubts)
            steps = np.linalg.solve(normal + DAMPING, slope[..., None])[..., 0]
            poses = self._bounded(poses - steps, measured)
            if not doubts.any() and np.abs(steps).max() < SETTLED:
                break
        best = int(scores.argmax()) if scores.max() > scores[0] + TIE else 0
        pose, least, is_new = poses[best], scores[best] - TIE, is_forced or best > 0
        if scores[best] < FEWEST:
            return Fit(pose, None, is_new)
        fits = [pose]
        for other in poses[np.argsort(-scores)][: np.count_nonzero(scores >= least)]:
            changes = np.array(fits) - other
            if (((changes @ normal[best]) * changes).sum(axis=1) > FIXING * WIDTH**2).all():
                fits.append(other)
        self._rivals = np.array(fits)[1 : 1 + MOST_RIVALS] - pose
        slid = self._slid(pose, normal[best], measured)
        self._is_fixed = not len(slid)
        if len(slid):
            slid = slid[self._weigh(echoes, lidar, slid, np.full(len(slid), WIDTH))[0] >= least]
        return Fit(pose, [*fits[1:], *slid], is_new)

    def _new_guesses(self) -> Floats:
        self._scans += 1
        if self._scans == 1:
            return self._corners
        is_due = not self._is_fixed or self._scans % CALM == 0
        return next(self._next_corner)[None] if is_due else self._corners[:0]

    def _weigh(
        self, echoes: Complexes, lidar: complex, poses: Floats, widths: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """For each pose: how many echoes fit, and the normal equations for a better one."""
        turns = np.exp(1j * poses[:, 2:])
        arms, rays = echoes * turns, (echoes - lidar) * turns
        points = as_complex(poses[:, :2])[:, None] + arms
        found = self._surfaces.nearest(points.ravel(), rays.ravel(), 4 * float(widths.max()))
        distance, gradient = (one.reshape(points.shape) for one in found)
        weights = (gradient != 0) / (1 + (distance / widths[:, None]) ** 2) ** 2
        jacobian = np.stack((gradient.real, gradient.imag, (arms.conj() * gradient).imag), axis=1)
        weighted = jacobian * weights[:, None]
        slope = (weighted * distance[:, None]).sum(axis=2)
        return weights.sum(axis=1), weighted @ jacobian.swapaxes(1, 2), slope

    def _slid(self, pose: Floats, normal: Floats, measured: Floats) -> Floats:
        """Poses along the direction that the fit leaves open, as in a corridor."""
        strengths, directions = np.linalg.eigh(normal[:2, :2])
        poses = [np.zeros((0, 3))]
        for direction in directions.T[strengths < FIXING]:
            along = (measured - pose)[:2] @ direction + SLIDES * self._bounds[0]
            poses.append(pose + np.outer(along, np.append(direction, 0)))
        return np.vstack(poses)

    def _bounded(self, poses: Floats, measured: Floats) -> Floats:
        off = poses - measured
        off[:, :2] /= np.maximum(np.hypot(off[:, :1], off[:, 1:2]) / self._bounds[0], 1)
        off[:, 2] = np.minimum(np.maximum(off[:, 2], -self._bounds[1]), self._bounds[1])
        return measured + off


def _chosen(echoes: Complexes) -> Complexes:
    """Along a wall, only its ends tell where the robot is."""
    before = np.flatnonzero(np.abs(np.diff(echoes)) > END)
    ends = echoes[np.append(before, before + 1)]
    return np.append(echoes[:: len(echoes) // ECHOES + 1], ends[np.abs(ends).argsort()[:ENDS]])
