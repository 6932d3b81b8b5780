"""Finding where a straight step crosses an edge and comes back, unseen from its two ends."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.world import World

GRAZE = 1e-4  # metres; a crossing that is less deep may be missed
BREADTH = 64  # pieces of a step that are halved together, the likeliest first
FINEST = 1e-9  # of a step; only a wild pose needs more, and must not hold up the control loop
TRUSTED_MARGINS = 8  # how far an inequality's slope is taken to tell its distance


def crossings(depths: Callable[[Floats], Floats], lengths: Floats) -> list[float]:
    """Shares of the step at which a depth has another sign than on both sides of them.

    `depths` gives a row for each share. No column changes by more than its length in the step,
    so a piece is halved only while it is long enough to reach the edge from both its ends.
    """
    found: list[float] = []
    begins, width = np.zeros(1), 1.0
    first, last = depths(np.array([0.0, 1.0]))[:, None]
    while True:
        spare = width * lengths - np.abs(first + last)
        spare[(first >= 0) != (last >= 0)] = 0
        most = spare.max(axis=1)
        pieces = np.argsort(-most)[: min(np.count_nonzero(most > 2 * GRAZE), BREADTH)]
        if not len(pieces) or width < FINEST:
            return found
        width /= 2
        begins, first, last = begins[pieces], first[pieces], last[pieces]
        middle = depths(begins + width)
        has_crossed = (spare[pieces] > 0) & ((middle >= 0) != (first >= 0))
        found += (begins[has_crossed.any(axis=1)] + width).tolist()
        begins = np.append(begins, begins + width)
        first, last = np.vstack((first, middle)), np.vstack((middle, last))


def along(start: Floats, end: Floats, shares: Floats) -> Floats:
    return start + shares[:, None, None] * (end - start)


def both_edges(depths: Floats, error: float) -> Floats:
    """Adds a first axis: with a pose error, a fact may be true before it surely is."""
    return np.add.outer([-error, error] if error else [0.0], depths)


class InequalityEdges:
    """Measures how far each inequality's edge is, only when its robots may have got there."""

    def __init__(self, world: World, positions: Floats) -> None:
        self._facts = [fact for fact in world.facts.all if fact.inequality and fact.robots]
        self._error, self._trusted = world.settings.pose_error, TRUSTED_MARGINS * world.margin
        self._slack = [self._room(i, positions) for i in range(len(self._facts))]

    def crossings(self, start: Floats, end: Floats, travel: list[float]) -> list[float]:
        found = []
        for i, fact in enumerate(self._facts):
            length = max(map(travel.__getitem__, fact.robots))
            self._slack[i] = left = self._slack[i] - length
            if left < 0:
                self._slack[i] = self._room(i, end)
                if left + self._slack[i] < 0:
                    found += self._search(i, start, end, length)
        return found

    def _room(self, i: int, positions: Floats) -> float:
        return min(abs(abs(float(self._facts[i].depth(positions))) - self._error), self._trusted)

    def _search(self, i: int, start: Floats, end: Floats, length: float) -> list[float]:
        trusted = max(self._trusted, length / (4 * BREADTH))

        def depths(shares: Floats) -> Floats:
            depth = self._facts[i].depth(along(start, end, shares).swapaxes(0, 1))
            return np.clip(both_edges(depth, self._error).T, -trusted, trusted)

        return crossings(depths, np.array(length))
