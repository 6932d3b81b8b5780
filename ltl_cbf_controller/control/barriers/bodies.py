"""Barriers between a robot and a fixed solid, and between two robots."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Floats, Ints
from ltl_cbf_controller.control.barriers.lines import SureLines
from ltl_cbf_controller.control.barriers.rows import Rows, Stopping
from ltl_cbf_controller.geometry.solid import Capsules, Complexes, Solid
from ltl_cbf_controller.geometry.world import World

SKIN_SECONDS = 1.0  # lists of what is near last this long at full speed


class Fence(NamedTuple):
    """These robots' centres keep these distances from a solid.

    With `doubts`, by robot and capsule, only from the capsules for which that is not 0 at the time.
    """

    solid: Solid
    robots: Ints
    keep: Floats
    doubts: Ints | None = None


class Encounters(NamedTuple):
    """Pairs of robots that are near each other. `normals` point from `second` to `first`."""

    first: Ints
    second: Ints
    normals: Complexes
    closeness: Floats  # 1 at the margin, 0 where the barrier cannot bind


class Bodies:
    """Gives only the rows that some command within the speed limits could violate."""

    def __init__(
        self,
        world: World,
        fences: Sequence[Fence],
        *,
        pairs: bool = True,
        stopping: Stopping | None = None,
        passing_room: float = 0.0,
        earlier: Bodies | None = None,
    ) -> None:
        """Ideal robots have no `stopping`. The last phase's, `earlier`, hands on its lines."""
        self._world, self._stopping, error = world, stopping, world.settings.pose_error
        tolerance, self._has_error = 3 * error + world.margin, error > 0
        self._wall_lines: SureLines = earlier._wall_lines if earlier else SureLines(tolerance)
        self._pair_lines: SureLines = earlier._pair_lines if earlier else SureLines(2 * tolerance)
        self._fences = [fence for fence in fences if fence.solid.count]
        self._horizon = world.speed / world.settings.alpha
        if stopping:
            self._horizon = world.longest_sight
        self._passing_room = passing_room
        self._jump = self._horizon + 2 * error
        self._skin = world.speed * SKIN_SECONDS + 4 * error
        self._all_pairs = world.pairs if pairs else (_NO_ROWS[0], _NO_ROWS[0])
        self._skin_left = self._skin
        self._last = np.full(len(world.names), np.inf, complex)
        self._someone_inside = False
        self._leeway = 0.0  # that ideal robots may all go from `_last` before any has a row
        self._wall_spare = self._pair_spare = _NO_ROWS[2]  # gaps beyond the horizons
        self.encounters: Encounters | None = None

    def rows(self, points: Complexes) -> Rows | None:
        travel = np.abs(points - self._last)
        if self._leeway > 0 and max(travel.tolist()) < self._leeway:
            return None
        self._last, self._skin_left = points, self._skin_left - travel
        # A step longer than the horizon is a jump, which may end deep inside a solid.
        stale = np.count_nonzero(np.minimum(self._skin_left, self._jump - travel) < 0)
        if stale:
            self._list_neighbours(points)
        if self._stopping:
            robots, normals, gaps = self._sure_wall_rows(points, self._stopping)
        else:
            robots, normals, gaps = self._wall_rows(points, travel, bool(stale))
        pair_gaps = self._pair_gaps(points)
        walls, count = len(gaps), len(gaps) + len(pair_gaps)
        self._leeway = 0.0 if count or self._stopping else self._free_way()
        if not count:
            return None
        matrix, each = np.zeros((count, len(points)), complex), np.arange(count)
        if walls:
            matrix[each[:walls], robots] = normals
        if self.encounters:
            first, second, normals, _ = self.encounters
            matrix[each[walls:], first], matrix[each[walls:], second] = normals, -normals
            gaps = np.concatenate((gaps, pair_gaps))
        return Rows(matrix.view(float), gaps)

    def _free_way(self) -> float:
        spares = self._skin_left, self._wall_spare, self._pair_spare / 2
        return min(np.concatenate(spares).tolist())

    def _wall_rows(
        self, points: Complexes, travel: Floats, listed: bool
    ) -> tuple[Ints, Complexes, Floats]:
        robots, normals, gaps = _NO_ROWS
        may_have_crossed = listed or self._someone_inside
        if len(self._robot):
            offsets = self._capsules.offsets(points[self._robot])
            distance = np.abs(offsets)
            gaps = distance - self._keep
            self._wall_spare = gaps - self._wall_horizon
            near = (self._wall_spare < 0).nonzero()[0]
            robots, gaps = self._robot[near], gaps[near]
            if len(near):
                normals = self._capsules.outward(near, offsets[near])
            # To get inside, a robot must have stepped at least as far as it now is from an edge.
            if len(near) and not may_have_crossed:
                may_have_crossed = bool(np.count_nonzero(travel[robots] >= distance[near]))
        if may_have_crossed:
            return self._lead_out(points, robots, normals, gaps)
        return robots, normals, gaps

    def _sure_wall_rows(
        self, points: Complexes, stopping: Stopping
    ) -> tuple[Ints, Complexes, Floats]:
        """A robot that is measured inside a solid may be outside, if it has all its lines."""
        capsules, inside = self._capsules, np.zeros((len(self._fences), len(points)), bool)
        binds = np.ones(len(self._robot), bool)
        for k, (solid, fenced, _, doubts) in enumerate(self._fences):
            inside[k, fenced] = solid.covers(points[fenced])
            if doubts is not None:
                its = self._fence == k
                binds[its] = doubts[self._robot[its], self._capsule[its]] > 0
                if len(deep := fenced[inside[k, fenced]]):
                    inside[k, deep] = doubts[deep, solid.nearest(points[deep])[1]] > 0
        own, someone_inside = points[self._robot], np.count_nonzero(inside)
        if not (len(own) or someone_inside):
            return _NO_ROWS

        def old_gaps(old: Complexes) -> Floats:
            beyond = np.maximum((old * capsules.span).real, 0)
            return (old * (own - capsules.start)).real - beyond - self._keep

        offsets = capsules.offsets(own)
        normals, gaps = capsules.outward(np.arange(len(own)), offsets), np.abs(offsets) - self._keep
        if len(sides := self._sides):
            normals[sides] = -1j * np.exp(1j * np.angle(capsules.span[sides]))
            beyond = (own - capsules.start)[sides] * normals[sides].conj()
            gaps[sides] = beyond.real - self._keep[sides]
        sure = (gaps >= stopping(self._robot, normals)) & ~inside[self._fence, self._robot]
        normals, gaps = self._wall_lines.choose(normals, gaps, old_gaps, sure | ~binds)
        gaps = np.where(binds, gaps, np.inf)
        if not someone_inside:
            near = (gaps < self._wall_horizon).nonzero()[0]
            return self._robot[near], normals[near], gaps[near]
        within, has_line = gaps < 0, self._wall_lines.normals != 0
        vouched = np.zeros_like(inside)
        vouched[self._fence[within], self._robot[within]] = True
        vouched[self._fence[within & ~has_line], self._robot[within & ~has_line]] = False
        inside &= ~vouched
        near = (gaps < self._wall_horizon) & ~inside[self._fence, self._robot]
        parts = [(self._robot[near], normals[near], gaps[near])]
        for k in np.flatnonzero(inside.any(axis=1)).tolist():
            solid, fenced, keep, _ = self._fences[k]
            distance, way_out = solid.way_out(points[lost := fenced[inside[k, fenced]]])
            parts.append((lost, way_out, distance - keep[inside[k, fenced]]))
        robots, normals, gaps = map(np.concatenate, zip(*parts, strict=True))
        return robots, normals, gaps

    def _lead_out(
        self, points: Complexes, robots: Ints, normals: Complexes, gaps: Floats
    ) -> tuple[Ints, Complexes, Floats]:
        """A robot whose centre is in a solid gets one row, to the nearest edge, for all walls."""
        self._someone_inside = False
        for solid, fenced, keep, _ in reversed(self._fences):
            inside = solid.covers(points[fenced])
            if inside.any():
                self._someone_inside = True
                distance, way_out = solid.way_out(points[fenced[inside]])
                others = ~np.isin(robots, fenced[inside])
                robots = np.concatenate((robots[others], fenced[inside]))
                normals = np.concatenate((normals[others], way_out))
                gaps = np.concatenate((gaps[others], distance - keep[inside]))
        return robots, normals, gaps

    def _pair_gaps(self, points: Complexes) -> Floats:
        self.encounters = None
        if not len(self._first):
            return _NO_ROWS[2]
        offsets = points[self._first] - points[self._second]
        distance = np.abs(offsets)
        gaps = distance - self._spacing
        normals = (offsets + 1e-200) / (distance + 1e-200)  # two on one point part along x
        if self._stopping:
            needs = self._stopping(self._first, normals) + self._stopping(self._second, -normals)
            normals, gaps = self._pair_lines.choose(
                normals, gaps, lambda old: (old * offsets).real - self._spacing, gaps >= needs
            )
        self._pair_spare = gaps - self._pair_horizon
        near = (self._pair_spare < 0).nonzero()[0]
        gaps = gaps[near]
        if len(near):
            closeness = np.minimum(1 - gaps / self._pair_horizon[near], 1)
            self.encounters = Encounters(
                self._first[near], self._second[near], normals[near], closeness
            )
        return gaps

    def _list_neighbours(self, points: Complexes) -> None:
        self._skin_left, reach = self._skin, self._horizon + self._skin
        self._wall_spare = self._pair_spare = _NO_ROWS[2]
        robots, capsules, keeps = [_NO_ROWS[0]], [], [_NO_ROWS[2]]
        numbers = [_NO_ROWS[0]]
        keys: list[tuple[Solid, int, int]] = []
        for solid, fenced, keep, _ in self._fences:
            which, capsule = solid.near(points[fenced], keep + reach[fenced])
            robots.append(fenced[which])
            capsules.append(solid.capsules.take(capsule))
            keeps.append(keep[which])
            numbers.append(capsule)
            if self._stopping:
                keys += zip(repeat(solid), fenced[which].tolist(), capsule.tolist())
        self._fence = np.repeat(np.arange(len(capsules)), [len(own) for own in robots[1:]])
        self._robot, self._capsules = np.concatenate(robots), Capsules.join(capsules)
        # In a round room, the way in first leads nearer to the ends of the edges on either side.
        # With a wide margin that would bar it, so the edges count as whole lines.
        is_room = [self._has_error and fence.solid.is_convex_room for fence in self._fences]
        self._sides = np.flatnonzero(np.array(is_room, bool)[self._fence])
        self._capsule = np.concatenate(numbers)
        self._keep = np.concatenate(keeps) + self._capsules.radius
        self._wall_horizon = self._horizon[self._robot]

        first, second = self._all_pairs
        spacing = self._world.spacing[first, second]
        near = (
            np.abs(points[first] - points[second]) - spacing - self._passing_room
            < reach[first] + reach[second]
        )
        self._first, self._second, self._spacing = first[near], second[near], spacing[near]
        self._pair_horizon = self._horizon[self._first] + self._horizon[self._second]
        self._pair_horizon += self._passing_room
        if self._stopping:
            self._wall_lines.relist(keys)
            self._pair_lines.relist((self._first * len(points) + self._second).tolist())


_NO_ROWS: tuple[Ints, Complexes, Floats] = np.zeros(0, int), np.zeros(0, complex), np.zeros(0)
