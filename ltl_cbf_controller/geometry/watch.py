"""Measuring letters and contact along a trajectory, only as often as something can change."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.world import World

ROUNDING = 5e-6  # metres; records have six decimals
FEWEST_SUBSTEPS, MOST_SUBSTEPS = 4, 64


class _Gauge:
    """Distances that change no faster than the robots move, and where they were last taken."""

    def __init__(self, positions: Floats) -> None:
        self.anchor, self.slack = positions, np.zeros(len(positions))

    def holds(self, positions: Floats) -> bool:
        moved = positions - self.anchor
        return not np.count_nonzero(np.add.reduce(moved * moved, axis=1) > self.slack)

    def reset(self, positions: Floats, slack: Floats) -> None:
        self.anchor, self.slack = positions, np.square(np.maximum(slack, 0))


class Watch:
    def __init__(self, world: World, positions: Floats) -> None:
        self._world, facts = world, world.facts
        self.positions = positions
        self._has_bodies = bool(world.touching.any())
        self._touching = np.where(world.touching > 0, world.touching, -np.inf)
        owners = np.array([fact.robots[0] if fact.shape else 0 for fact in facts.all], int)
        self._by_owner = np.argsort(owners, kind="stable")
        self._owners, self._first_fact = np.unique(owners[self._by_owner], return_index=True)
        self._all, self._regions, self._solids = (_Gauge(positions) for _ in range(3))
        self._region_letter = self._measure_regions(positions)
        self.letter = self._region_letter | facts.inequality_letter(positions)
        self.contact = self._contact(positions)

    def move(self, positions: Floats) -> list[tuple[float, int]]:
        """Follows a straight step. Returns each new letter with the share of the step before it."""
        facts, start = self._world.facts, self.positions
        self.positions = positions
        suspect = not self._all.holds(positions) and self._remeasure(start, positions)
        letter = self._region_letter | facts.inequality_letter(positions)
        if letter == self.letter and not suspect:
            return []
        count = np.clip(norms(positions - start).max() / self._world.margin, 0, MOST_SUBSTEPS)
        count = FEWEST_SUBSTEPS * (int(count) // FEWEST_SUBSTEPS + 1)
        letters = []
        for i in range(1, count + 1):
            between = start + i / count * (positions - start) if i < count else positions
            found = facts.letter(between) if i < count else letter
            if found != self.letter:
                letters.append((i / count, found))
                self.letter = found
            if suspect == "contact" and not self.contact:
                self.contact = self._contact(between)
        return letters

    def solid_gaps(self, positions: Floats) -> Floats:
        return self._world.solid.distance(positions) - self._world.radius

    def body_gaps(self, positions: Floats) -> Floats:
        return cdist(positions, positions) - self._touching

    def _remeasure(self, start: Floats, positions: Floats) -> str:
        """Says what, if anything, may have happened between the two ends of the step."""
        travel = norms(positions - start)
        suspect = ""
        if not self._regions.holds(positions):
            self._region_letter = self._measure_regions(positions)
            # A step that grazes an edge and returns has one of its ends within half its length.
            if np.count_nonzero(self._regions.slack < travel * travel):
                suspect = "letter"
        if not self._solids.holds(positions):
            self._solids.reset(positions, self.solid_gaps(positions))
            if np.count_nonzero(self._solids.slack < travel * travel):
                suspect = "contact"
        slack = np.minimum(
            *(np.sqrt(g.slack) - norms(positions - g.anchor) for g in (self._regions, self._solids))
        )
        if self._has_bodies:
            gaps = self.body_gaps(positions)
            nearest = gaps.min(axis=1)
            slack = np.minimum(slack, nearest / 2)
            if nearest.min() < 2 * travel.max() and self._may_touch(start, positions, gaps, travel):
                suspect = "contact"
        self._all.reset(positions, slack)
        return suspect

    def _may_touch(self, start: Floats, end: Floats, gaps: Floats, travel: Floats) -> bool:
        i, j = np.nonzero(gaps < 2 * travel.max())
        apart, closing = end[i] - end[j], start[i] - start[j] - end[i] + end[j]
        share = -(apart * closing).sum(axis=1) / np.maximum((closing * closing).sum(axis=1), 1e-30)
        closest = norms(apart + np.minimum(np.maximum(share, 0), 1)[:, None] * closing)
        return bool((closest < self._touching[i, j] - ROUNDING).any())

    def _measure_regions(self, positions: Floats) -> int:
        depths = self._world.facts.region_depths(positions)
        slack = np.full(len(positions), np.inf)
        if len(depths):
            nearest = np.minimum.reduceat(np.abs(depths)[self._by_owner], self._first_fact)
            slack[self._owners] = nearest * (1 - 1e-9)
        self._regions.reset(positions, slack)
        return self._world.facts.region_letter(depths)

    def _contact(self, positions: Floats) -> tuple[int, int | None] | None:
        """A robot that overlaps something, and the other robot unless that is a solid."""
        gaps = self.solid_gaps(positions)
        if gaps.min() < -ROUNDING:
            return int(gaps.argmin()), None
        gaps = self.body_gaps(positions)
        if gaps.min() < -ROUNDING:
            return divmod(int(gaps.argmin()), len(positions))
        return None
