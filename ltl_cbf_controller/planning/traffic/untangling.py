"""Jams that making way does not clear: the group stands, is solved jointly, and passes in order."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Bools
from ltl_cbf_controller.planning.joint.puzzle import Leg, Member, Puzzle
from ltl_cbf_controller.planning.joint.stations import surroundings
from ltl_cbf_controller.planning.paths.target import Target
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.traffic.fleet import FIRST, Fleet
from ltl_cbf_controller.planning.traffic.lanes import Lanes
from ltl_cbf_controller.planning.traffic.passage import Passage
from ltl_cbf_controller.planning.traffic.task import Role, Task
from ltl_cbf_controller.planning.traffic.yielding import Yielding

MOST_MEMBERS = 10
SLACK = 0.12  # spacings within which a robot counts as at a station
LONGEST_HALT = 3.0  # patiences without headway, after which an order of passage is given up
RESPITE = 10.0  # seconds before robots for which nothing was found are tried again


class Attempt(NamedTuple):
    cells: int  # the area that is searched, in squares of one spacing
    apart: float  # spacings between stations
    effort: int
    bias: float


ATTEMPTS = (
    Attempt(90, 1.12, 10, 1),
    Attempt(90, 1.12, 40, 3),
    Attempt(90, 0.55, 20, 1),
    Attempt(90, 1.3, 30, 1.5),
    Attempt(300, 1.04, 60, 2),
    Attempt(1200, 1.12, 60, 1),
)


@dataclass(eq=False)
class _Jam:
    robots: list[int]
    search: Generator[None, None, list[Leg] | None] | None = None
    passage: Passage | None = None


class Untangling:
    """`jam_of` has the robots that take part in one; other rules leave them alone."""

    def __init__(self, terrain: Terrain, fleet: Fleet, lanes: Lanes, yielding: Yielding) -> None:
        self._terrain, self._fleet, self._lanes, self._yielding = terrain, fleet, lanes, yielding
        self._jams: list[_Jam] = []
        self.jam_of: dict[int, _Jam] = {}
        self.halted: dict[int, list[int]] = {}  # with whom its last order of passage was given up
        self._failed_at = np.full(len(fleet.agents), -np.inf)

    @property
    def is_searching(self) -> bool:
        return any(jam.search for jam in self._jams)

    def begin(self, robot: int, blocker: int) -> bool:
        """Whether the two, with those around them, are now taken care of."""
        is_planar = self._terrain.world.dimension == 2
        has_failed = self._fleet.t - self._failed_at[[robot, blocker]].min() < RESPITE
        if not is_planar or has_failed or not self._lanes.spacing[robot].any():
            return False
        jam = _Jam([])
        robots, within = self._surround(jam, robot, ATTEMPTS[0].cells)
        if robot not in robots or blocker not in robots:
            return False
        self._enlist(jam, robots)
        jam.search = self._search(jam, robot, within)
        self._jams.append(jam)
        return True

    def update(self) -> None:
        searching = next((jam for jam in self._jams if jam.search), None)
        if searching:
            self._think(searching)
        for jam in list(self._jams):
            if jam.passage:
                self._conduct(jam, jam.passage)

    def hold(self, robot: int, slack: float) -> None:
        """It stands, until an order of passage sends it on."""
        fleet, agent = self._fleet, self._fleet.agents[robot]
        self._yielding.forget(robot)
        nowhere = Target(self._terrain.space(robot), np.zeros(0, int), slack / 2)
        agent.aside = Task(nowhere, Role.NEEDED, (fleet.t, fleet.t + 1), "passing in turn")
        agent.aside_rank = FIRST
        fleet.drive(robot, fleet.positions[[robot, robot]])

    def dissolve_all(self) -> None:
        for jam in list(self._jams):
            self._dissolve(jam)

    def _think(self, jam: _Jam) -> None:
        assert jam.search is not None
        try:
            next(jam.search)
        except StopIteration as end:
            jam.search = None
            if end.value:
                world, slack = self._terrain.world, self.slack(jam.robots)
                jam.passage = Passage(world, self._fleet, jam.robots, end.value, slack)
            else:
                self._failed_at[jam.robots] = self._fleet.t
                self._dissolve(jam)

    def _conduct(self, jam: _Jam, passage: Passage) -> None:
        t, headway = self._fleet.t, self._fleet.headway
        passage.advance()
        for robot in passage.leavers():
            self._release(jam, robot)
        robots = [robot for robot in jam.robots if self.jam_of.get(robot) is jam]
        if passage.is_done:
            for robot in jam.robots:
                self._fleet.agents[robot].disputes = 0
                self.halted.pop(robot, None)
            self._dissolve(jam)
            return
        halted = t - passage.advanced_at
        works = halted < LONGEST_HALT * headway.patience[robots].max()
        if works and passage.is_under_way:
            headway.wait_turn(robots, t)
        elif not works:
            # One halt is a mishap. After more, the time in these orders was not progress.
            headway.wait_turn([robot for robot in robots if robot in self.halted], -np.inf)
            self.halted.update(dict.fromkeys(robots, robots))
            self._dissolve(jam)

    def _search(
        self, jam: _Jam, robot: int, within: Bools
    ) -> Generator[None, None, list[Leg] | None]:
        cells = ATTEMPTS[0].cells
        for attempt in ATTEMPTS:
            if attempt.cells != cells:
                robots, within = self._surround(jam, robot, cells := attempt.cells)
                if robot not in robots:
                    break
                self._enlist(jam, robots)
                yield
            robots = jam.robots
            spacing = self._lanes.spacing[np.ix_(robots, robots)]
            if not spacing.any():
                continue
            members = [self.member(robot) for robot in robots]
            puzzle = Puzzle(members, spacing, self._lanes.exclusions(robots), within)
            legs = yield from puzzle.solve(
                attempt.apart * spacing.max(), attempt.effort, attempt.bias
            )
            if legs is not None:
                return legs
        return None

    def _surround(self, jam: _Jam, robot: int, cells: int) -> tuple[list[int], Bools]:
        """The robots and nodes around one, short of any robot that cannot take part."""
        fleet, terrain = self._fleet, self._terrain
        space, spacing = terrain.space(int(terrain.world.clearance.argmin())), self._lanes.spacing
        entry, cell = space.entries(fleet.positions[robot])[:1], spacing[robot].max()
        for field in space.fields(entry, [cell * cells**0.5]):
            way = field.cost
            if (reach := surroundings(terrain.roadmap.points, way, cell, cells)) < np.inf:
                break
        ways = way[terrain.roadmap.tree.query(fleet.positions, k=4)[1]].min(axis=1)
        tied = fleet.tied() | fleet.fixed
        robots: list[int] = []
        for other in np.argsort(ways, kind="stable").tolist():
            if ways[other] >= reach:
                break
            if (
                len(robots) == MOST_MEMBERS
                or other in tied
                or self.jam_of.get(other, jam) is not jam
            ):
                reach = ways[other] - spacing[other].max()
                break
            robots.append(other)
        return [other for other in robots if ways[other] < reach], way < reach

    def member(self, robot: int) -> Member:
        fleet, task = self._fleet, self._fleet.agents[robot].given
        position, space = fleet.routes[robot].points[-1], self._lanes.space(robot, fleet.label)
        if task is None:
            return Member(position, space, None, stays=False, is_home=False)
        stays = bool(task.keeps.true) or task.role == Role.STAYING
        is_home = bool(task.keeps.true) and task.keeps.all_hold(fleet.label)
        return Member(position, space, task.target.looser or task.target, stays, is_home)

    def slack(self, robots: list[int]) -> float:
        noise = 3 * self._terrain.world.settings.pose_error
        return max(SLACK * float(self._lanes.spacing[robots].max()), noise)

    def _enlist(self, jam: _Jam, robots: list[int]) -> None:
        for robot in jam.robots:
            if robot not in robots:
                self._release(jam, robot)
        jam.robots = robots
        for robot in robots:
            self.jam_of[robot] = jam
            self.hold(robot, self.slack(robots))

    def _release(self, jam: _Jam, robot: int) -> None:
        if self.jam_of.get(robot) is jam:
            del self.jam_of[robot]
            self._fleet.agents[robot].aside = None
            self._fleet.drive(robot, self._fleet.path(robot))

    def _dissolve(self, jam: _Jam) -> None:
        self._jams.remove(jam)
        for robot in jam.robots:
            self._release(jam, robot)
