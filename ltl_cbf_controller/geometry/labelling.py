"""Measuring labels and contact along a trajectory, only as often as something can change."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.bits import Label
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.world import World

ROUNDING = 5e-6  # metres; records have six decimals
FEWEST_SUBSTEPS, MOST_SUBSTEPS = 4, 64

# Where everyone was, the robot, and the other robot unless it touches a solid.
Contact = tuple[Floats, int, int | None]


class Labeller:
    """`contact` is the first that was seen."""

    def __init__(self, world: World, positions: Floats) -> None:
        self._world, facts = world, world.facts
        self.positions = positions
        self._touching_squared = np.where(world.touching > 0, world.touching**2, -np.inf)
        owners = np.array([fact.robots[0] if fact.shape else 0 for fact in facts.all], int)
        self._by_owner = np.argsort(owners, kind="stable")
        self._owners, self._first_fact = np.unique(owners[self._by_owner], return_index=True)
        # How far each robot can go before it may reach the edge of a region, and of a solid.
        self._slack = np.full((2, len(positions)), np.inf)
        self._slack[1] = world.solid_gaps(positions)
        self._pair_excess = self._least_excess(positions)
        self._region_label = self._measure_regions(positions)
        self.label = self._region_label | facts.inequality_label(positions)
        self.contact = self._contact(positions)

    def move(self, positions: Floats) -> list[tuple[float, Label]]:
        """Follows a straight step. Returns each new label with the share of the step before it."""
        world, start, slack = self._world, self.positions, self._slack
        self.positions = positions
        travel = norms(positions - start)
        longest = max(travel.tolist())
        slack -= travel
        near_region, near_solid = np.minimum.reduce(slack, axis=1).tolist()
        grazing = bumping = False
        if near_region < 0:
            before = slack[0].copy()
            self._region_label = self._measure_regions(positions)
            # To reach an edge and leave it, a step must cover the distance from both its ends.
            grazing = bool(np.count_nonzero(before + slack[0] < 0))
        if near_solid < 0:
            gaps = world.solid_gaps(positions)
            bumping = bool(np.count_nonzero(np.minimum(gaps, slack[1] + gaps) < 0))
            slack[1] = gaps
        if len(world.pairs[0]):
            bumping |= self._may_collide(positions, longest)
        label = self._region_label | world.facts.inequality_label(positions)
        if not (bumping or grazing or label != self.label):
            return []
        count = int(min(longest / world.margin, MOST_SUBSTEPS)) // FEWEST_SUBSTEPS + 1
        shares = np.arange(1, count * FEWEST_SUBSTEPS + 1) / (count * FEWEST_SUBSTEPS)
        line = start + shares[:, None, None] * (positions - start)
        if bumping and not self.contact:
            self.contact = self._contact_along(line)
        if not grazing and label == self.label:
            return []
        labels = []
        for share, found in zip(
            shares.tolist(), [*world.facts.labels(line[:-1]), label], strict=True
        ):
            if found != self.label:
                labels.append((share, found))
                self.label = found
        return labels

    def _least_excess(self, positions: Floats) -> float:
        """The least of distance squared less touching distance squared, over all pairs."""
        return float((cdist(positions, positions, "sqeuclidean") - self._touching_squared).min())

    def _may_collide(self, positions: Floats, longest: float) -> bool:
        """A chord of half-length l that dips within radius r has an end within hypot(r, l)."""
        before, self._pair_excess = self._pair_excess, self._least_excess(positions)
        return min(before, self._pair_excess) < longest * longest

    def _measure_regions(self, positions: Floats) -> Label:
        depths = self._world.facts.region_depths(positions)
        if len(depths):
            nearest = np.minimum.reduceat(np.abs(depths)[self._by_owner], self._first_fact)
            self._slack[0, self._owners] = nearest * (1 - 1e-9)
        return self._world.facts.region_label(depths)

    def _contact_along(self, line: Floats) -> Contact | None:
        world, (first, second) = self._world, self._world.pairs
        gaps = world.solid.distance(line.reshape(-1, line.shape[2])).reshape(line.shape[:2])
        worst = (gaps - world.radius).min(axis=1)
        apart = norms(line[0, first] - line[0, second]) - world.touching[first, second]
        close = apart < 2 * norms(line[-1] - line[0]).max()
        if close.any():
            first, second = first[close], second[close]
            gaps = norms(line[:, first] - line[:, second]) - world.touching[first, second]
            worst = np.minimum(worst, gaps.min(axis=1))
        return self._contact(line[worst.argmin()]) if worst.min() < -ROUNDING else None

    def _contact(self, positions: Floats) -> Contact | None:
        gaps = self._world.solid_gaps(positions)
        if gaps.min() < -ROUNDING:
            return positions, int(gaps.argmin()), None
        gaps = self._world.body_gaps(positions)
        if gaps.min() < -ROUNDING:
            return positions, *divmod(int(gaps.argmin()), len(positions))
        return None
