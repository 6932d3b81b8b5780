"""A timetable with the clock taken out: who passes each spot before whom.

Each track is a row of marks. A robot may drive up to a mark once all that the timetable has near it
earlier have moved on. Waits only ever point to earlier times, so they cannot form a circle.
"""

from __future__ import annotations

from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.geometry.route import SHARPEST, arc_lengths, norms, points_at
from ltl_cbf_controller.planning.joint.network import Network
from ltl_cbf_controller.planning.joint.timetable import Trip

MARKS_A_BEAT = 3
NEAR = 1.05  # spacings


class Track(NamedTuple):
    points: Floats
    times: Floats  # at which the timetable reaches each


def track_of(network: Network, trip: Trip) -> Track:
    points, times = [network.points[network.tails[trip.moves[:1]]]], [np.zeros(1)]
    for move, begin in zip(trip.moves.tolist(), trip.begins.tolist(), strict=True):
        path, way, beats = network.paths[move], network.lengths[move], network.beats[move]
        if way > 1e-6 * network.stride:
            shares = np.r_[np.linspace(0, 1, MARKS_A_BEAT * beats + 1), arc_lengths(path) / way]
            shares = np.unique(shares.round(6))[1:]
            points.append(points_at(path, shares * way))
            times.append(begin + shares * beats)
    return Track(np.vstack(points), np.concatenate(times))


class Procession:
    """The marks of all tracks are numbered in one row. `passed` has each member's latest."""

    def __init__(self, tracks: Sequence[Track]) -> None:
        counts = np.array([len(track.times) for track in tracks])
        self.last = counts.cumsum() - 1
        self._first = self.last - counts + 1
        self.passed = self._first.copy()
        self.points = np.vstack([track.points for track in tracks])
        self._times = np.concatenate([track.times for track in tracks])
        self._owner, self._arcs = (
            np.repeat(np.arange(len(tracks)), counts),
            arc_lengths(self.points),
        )
        legs = np.diff(self.points, axis=0)
        legs /= norms(legs)[:, None] + 1e-300
        straightness = np.r_[1, (legs[:-1] * legs[1:]).sum(axis=1), 1]
        self._is_corner: Bools = straightness < 1 - 1e-6
        self._stops = np.union1d(np.flatnonzero(straightness < SHARPEST), self.last)
        self._waiting = self._awaited = np.zeros(0, int)

    def order(self, spacing: Floats) -> Generator[None, None, None]:
        """Finds for each mark those that must be passed first. It pauses after each member."""
        tree, left_at = cKDTree(self.points), np.r_[self._times[1:], np.inf]
        left_at[self.last] = np.inf
        waiting, awaited = [], []
        for member, (first, last) in enumerate(zip(self._first, self.last, strict=True)):
            own, gap = cKDTree(self.points[first : last + 1]), NEAR * spacing[member]
            near = own.sparse_distance_matrix(tree, gap.max(), output_type="ndarray")
            is_before = left_at[near["j"]] < self._times[first + near["i"]]
            near = near[is_before & (near["v"] < gap[self._owner[near["j"]]])]
            needs = np.zeros((last + 1 - first, len(spacing)), int)
            np.maximum.at(needs, (near["i"], self._owner[near["j"]]), near["j"] + 1)
            is_new = np.diff(np.maximum.accumulate(needs), axis=0, prepend=0) > 0
            waiting.append(first + is_new.nonzero()[0])
            awaited.append(needs[is_new])
            yield
        self._waiting, self._awaited = np.concatenate(waiting), np.concatenate(awaited)

    def record(self, ends: Ints, left: Floats) -> Bools:
        """Each member has so much way `left` to a mark. Returns who has passed another."""
        marks = np.searchsorted(self._arcs, self._arcs[ends] - left, side="right") - 1
        before, self.passed = self.passed, np.clip(marks, self.passed, ends)
        return self.passed > before

    def corners(self, first: int, end: int) -> list[int]:
        """The marks that a route needs, from one up to its end."""
        return [*(first + np.flatnonzero(self._is_corner[first:end])).tolist(), int(end)]

    def cleared(self) -> Ints:
        """The furthest mark that each member may now drive to."""
        is_open = self.passed[self._owner[self._awaited]] < self._awaited
        self._waiting, self._awaited = self._waiting[is_open], self._awaited[is_open]
        stops = self._stops[np.searchsorted(self._stops, np.minimum(self.passed + 1, self.last))]
        barred = np.r_[self._waiting, len(self.points)]
        return np.minimum(stops, barred[np.searchsorted(barred, self.passed + 1)] - 1)
