"""Measuring labels and contact along a trajectory, only as often as something can change."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial.distance import cdist

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.bits import FactSet, Label
from ltl_cbf_controller.geometry.facts import Observation
from ltl_cbf_controller.geometry.grazing import InequalityEdges, along, both_edges, crossings
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.model import Mission

ROUNDING = 5e-6  # metres; records have six decimals
FEWEST_SUBSTEPS, MOST_SUBSTEPS = 4, 64

# Where everyone was, the robot, and the other robot unless it touches a solid.
Contact = tuple[Floats, int, int | None]
Bounds = tuple[Label, Label]  # the facts that are surely true, and those that may be


class Labeller:
    """`seen` is the latest observation, and `contact` the first that is beyond the pose error."""

    def __init__(self, world: World, positions: Floats) -> None:
        self._world, facts = world, world.facts
        self.positions = positions
        self._error = error = world.settings.pose_error
        self._touching = np.where(world.touching > 2 * error, world.touching - 2 * error, -np.inf)
        self._touching_squared = np.where(self._touching > 0, self._touching**2, -np.inf)
        self.longest = 0.0  # of the robots' last steps
        self._owner = np.array([fact.robots[0] if fact.shape else 0 for fact in facts.all], int)
        self._by_owner = np.argsort(self._owner, kind="stable")
        self._owners, self._first_fact = np.unique(self._owner[self._by_owner], return_index=True)
        self._inequalities = InequalityEdges(world, positions)
        # How far each robot can go before it may reach the edge of a region, and of a solid.
        self._slack = np.full((2, len(positions)), np.inf)
        self._slack[1] = world.solid_gaps(positions) + error
        self._widest = float(self._touching.max(initial=0.0))
        self._pair_slack = 0.0  # how far any two bodies are apart, at least
        self._pair_excess: float | None = None  # if it was measured at the last positions
        self._regions = self._measure_regions(positions)
        self._bounds = self._with_inequalities(self._regions, positions)
        self.seen = _observation(facts.label(positions), *self._bounds)
        self.contact = self._contact(positions)

    def move(self, positions: Floats) -> list[tuple[float, Observation]]:
        """Follows a straight step. Gives each new observation with the share that it came at."""
        world, start, slack = self._world, self.positions, self._slack
        self.positions = positions
        travel = norms(positions - start)
        self.longest = longest = max(distances := travel.tolist())
        slack -= travel
        near_region, near_solid = np.minimum.reduce(slack, axis=1).tolist()
        grazing = bumping = False
        if near_region < 0:
            before = slack[0].copy()
            self._regions = self._measure_regions(positions)
            # To reach an edge and leave it, a step must cover the distance from both its ends.
            grazing = bool(np.count_nonzero(before + slack[0] < 0))
        if near_solid < 0:
            gaps = world.solid_gaps(positions) + self._error
            bumping = bool(np.count_nonzero(np.minimum(gaps, slack[1] + gaps) < 0))
            slack[1] = gaps
        if len(world.pairs[0]):
            bumping |= self._may_collide(start, positions, longest)
        if bumping and not self.contact:
            self.contact = self._contact_along(start, positions, travel)
        hidden = self._inequalities.crossings(start, positions, distances)
        if grazing:
            hidden += self._region_crossings(start, positions, travel)
        bounds = self._with_inequalities(self._regions, positions)
        if not hidden and bounds == self._bounds:
            return []
        count = int(min(longest / world.margin, MOST_SUBSTEPS)) // FEWEST_SUBSTEPS + 1
        shares = np.arange(1, count * FEWEST_SUBSTEPS + 1) / (count * FEWEST_SUBSTEPS)
        shares = np.union1d(shares, hidden)
        line = along(start, positions, shares)
        on_the_way = [
            self._with_inequalities(self._region_bounds(depths), at)
            for depths, at in zip(world.facts.region_depths(line[:-1]), line, strict=False)
        ]
        observations = []
        for share, found in zip(shares.tolist(), [*on_the_way, bounds], strict=True):
            if found != self._bounds:
                self._bounds, self.seen = found, _observation(self.seen.label, *found)
                observations.append((share, self.seen))
        return observations

    def relabelled(self, changed: FactSet) -> Labeller:
        """Another, after these facts have come or gone."""
        other = Labeller(self._world, self.positions)
        label = self.seen.label & ~changed | other.seen.label & changed
        other.seen, other.contact = Observation(label, other.seen.unsure), self.contact
        return other

    def excuse(self, start: Floats, jumped: list[int]) -> None:
        """After a move that found the first contact: these robots did not take its lines."""
        start = start.copy()
        start[jumped] = self.positions[jumped]
        self.contact = self._contact_along(start, self.positions, norms(self.positions - start))

    def _least_excess(self, positions: Floats) -> float:
        """The least of distance squared less touching distance squared, over all pairs."""
        return float((cdist(positions, positions, "sqeuclidean") - self._touching_squared).min())

    def _may_collide(self, start: Floats, end: Floats, longest: float) -> bool:
        """A chord of half-length l that dips within radius r has an end within hypot(r, l)."""
        before, self._pair_excess = self._pair_excess, None
        self._pair_slack -= 2 * longest
        if self._pair_slack > 0:
            return False
        before = self._least_excess(start) if before is None else before
        self._pair_excess = after = self._least_excess(end)
        self._pair_slack = math.sqrt(max(after, 0) + self._widest**2) - self._widest
        return min(before, after) < longest * longest

    def _measure_regions(self, positions: Floats) -> Bounds:
        depths = self._world.facts.region_depths(positions)
        if len(depths):
            to_band = np.abs(np.abs(depths) - self._error)
            nearest = np.minimum.reduceat(to_band[self._by_owner], self._first_fact)
            self._slack[0, self._owners] = nearest * (1 - 1e-9)
        return self._region_bounds(depths)

    def _region_bounds(self, depths: Floats) -> Bounds:
        label = self._world.facts.region_label
        if not self._error:
            return (exact := label(depths)), exact
        return label(depths - self._error), label(depths + self._error)

    def _with_inequalities(self, regions: Bounds, positions: Floats) -> Bounds:
        surely, perhaps = self._world.facts.inequality_bounds(positions, self._error)
        return regions[0] | surely, regions[1] | perhaps

    def _region_crossings(self, start: Floats, end: Floats, travel: Floats) -> list[float]:
        def depths(shares: Floats) -> Floats:
            found = self._world.facts.region_depths(along(start, end, shares))
            return np.concatenate(both_edges(found, self._error), axis=1)

        return crossings(depths, np.tile(travel[self._owner], 2 if self._error else 1))

    def _contact_along(self, start: Floats, end: Floats, travel: Floats) -> Contact | None:
        world, (first, second) = self._world, self._world.pairs
        apart = norms(start[first] - start[second]) - self._touching[first, second]
        close = apart < travel[first] + travel[second]
        first, second = first[close], second[close]

        def gaps(shares: Floats) -> Floats:
            line = along(start, end, shares)
            solids = world.solid.distance(line.reshape(-1, line.shape[2])).reshape(line.shape[:2])
            bodies = norms(line[:, first] - line[:, second]) - self._touching[first, second]
            return np.hstack((solids - world.radius + self._error, bodies)) + ROUNDING

        shares = crossings(gaps, np.append(travel, travel[first] + travel[second]))
        return self._contact(along(start, end, np.array([min(shares, default=1.0)]))[0])

    def _contact(self, positions: Floats) -> Contact | None:
        gaps = self._world.solid_gaps(positions)
        if gaps.min() < -self._error - ROUNDING:
            return positions, int(gaps.argmin()), None
        gaps = self._world.body_gaps(positions)
        if gaps.min() < -2 * self._error - ROUNDING:
            return positions, *divmod(int(gaps.argmin()), len(positions))
        return None


def name_of_touched(mission: Mission, point: Floats, other: int | None) -> str:
    """The other robot, or else the solid that is nearest to the point."""
    if other is not None:
        return mission.robots[other].name
    gaps = {name: -mission.regions[name].depth(point) for name in mission.obstacles}
    if mission.workspace:
        gaps["the edge of the workspace"] = mission.workspace.depth(point)
    if mission.map:
        gaps["the map"] = World.of(mission).solid.distance(point[None])[0] + 1e-6
    return min(gaps, key=lambda name: float(gaps[name]))


def _observation(before: Label, surely: Label, perhaps: Label) -> Observation:
    """A fact changes only on crossing the whole band round its edge."""
    return Observation(before & perhaps | surely, surely ^ perhaps)
