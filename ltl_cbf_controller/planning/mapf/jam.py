"""The complete search, for a few robots in each other's way where there is little room."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Bools, Floats
from ltl_cbf_controller.planning.mapf.negotiation import Solving
from ltl_cbf_controller.planning.mapf.puzzle import Puzzle
from ltl_cbf_controller.planning.mapf.search import Member
from ltl_cbf_controller.planning.mapf.timetable import Separation
from ltl_cbf_controller.planning.mapf.vertices import surroundings
from ltl_cbf_controller.planning.paths.terrain import Terrain

MOST_MEMBERS = 10  # the complete search grows exponentially with them


class Resolution(NamedTuple):
    cells: int  # the area that is searched, in squares of one spacing
    apart: float  # spacings between vertices
    effort: int
    bias: float


RESOLUTIONS = (
    Resolution(90, 1.12, 10, 1),
    Resolution(90, 1.12, 40, 3),
    Resolution(90, 0.55, 20, 1),
    Resolution(90, 1.3, 30, 1.5),
    Resolution(300, 1.04, 60, 2),
    Resolution(1200, 1.12, 60, 1),
)


class Jam:
    """The `robots` round one that cannot get through. They stand while it is searched."""

    def __init__(
        self, terrain: Terrain, positions: Floats, spacing: Floats, robot: int, kept: set[int]
    ) -> None:
        """The area ends short of the robots that are `kept` out of it."""
        self._terrain, self._positions, self._spacing = terrain, positions, spacing
        self._robot, self._kept = robot, kept
        self.robots, self._within = self._surround(RESOLUTIONS[0].cells)

    def solve(
        self, member: Callable[[int], Member], separation: Separation, blockers: list[int]
    ) -> Solving:
        """The area must hold one of the robots that are in the first one's way."""
        cells = RESOLUTIONS[0].cells
        for resolution in RESOLUTIONS:
            if resolution.cells != cells:
                self.robots, self._within = self._surround(cells := resolution.cells)
                yield 0
            spacing = separation.spacing[np.ix_(self.robots, self.robots)].max(initial=0)
            if self._robot not in self.robots or not spacing or {*blockers}.isdisjoint(self.robots):
                continue
            puzzle = Puzzle([member(robot) for robot in self.robots], separation, self._within)
            trips = yield from puzzle.solve(resolution.apart * spacing, *resolution[2:])
            if trips is not None:
                return trips
        return None

    def _surround(self, cells: int) -> tuple[list[int], Bools]:
        terrain, robot, spacing = self._terrain, self._robot, self._spacing
        space = terrain.space(int(terrain.world.clearance.argmin()))
        entry, cell = space.entries(self._positions[robot])[:1], spacing[robot].max()
        for field in space.fields(entry, [cell * cells**0.5]):
            way = field.cost
            if (reach := surroundings(terrain.roadmap.points, way, cell, cells)) < np.inf:
                break
        ways = way[terrain.roadmap.tree.query(self._positions, k=4)[1]].min(axis=1)
        robots: list[int] = []
        for other in np.argsort(ways, kind="stable").tolist():
            if ways[other] >= reach:
                break
            if len(robots) == MOST_MEMBERS or other in self._kept:
                reach = ways[other] - spacing[other].max()
                break
            robots.append(other)
        return [other for other in robots if ways[other] < reach], way < reach
