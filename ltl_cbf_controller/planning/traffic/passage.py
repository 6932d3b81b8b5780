"""An order of passage: each robot drives its legs once those before them have been driven."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
import shapely

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.route import SHARPEST, length, norms, resample
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.planning.joint.puzzle import Leg
from ltl_cbf_controller.planning.traffic.fleet import Fleet

# In slacks.
PITCH = 2.0  # between aims beside a wall
ROOMY = 3.0  # the room within which a wall counts
STRAIGHT = 0.5  # by which a point may be off a straight line that replaces it
SHIFTS = np.array([0, 0.5, -0.5, 1, -1, 1.5, -1.5])


class Passage:
    """A leg counts as driven within `slack` of its end, by measured positions alone."""

    def __init__(
        self, world: World, fleet: Fleet, robots: Sequence[int], legs: Sequence[Leg], slack: float
    ) -> None:
        self._world, self._fleet, self._robots, self._slack = world, fleet, robots, slack
        self._legs = [[leg for leg in legs if leg.member == i] for i in range(len(robots))]
        self._driven, self._cleared = np.zeros((2, len(robots)), int)
        self._least = np.full(len(robots), np.inf)  # way left on each route
        self.advanced_at = fleet.t

    @property
    def is_under_way(self) -> bool:
        """Robots that do not obey never get this far."""
        return bool(self._driven.any())

    @property
    def is_done(self) -> bool:
        return all(map(self._has_finished, range(len(self._robots))))

    def leavers(self) -> list[int]:
        """The robots that may go on alone."""
        return [
            robot
            for i, robot in enumerate(self._robots)
            if self._has_finished(i) and self._legs[i] and self._legs[i][-1].leaves
        ]

    def advance(self) -> None:
        fleet = self._fleet
        for i, robot in enumerate(self._robots):
            if on_route := self._legs[i][self._driven[i] : self._cleared[i]]:
                beyond = np.cumsum([0, *(length(leg.path) for leg in on_route[:0:-1])])
                left = length(fleet.ahead(robot))
                self._driven[i] += (left <= beyond + self._slack).sum()
                if left < self._least[i] - self._slack:
                    self._least[i], self.advanced_at = left, fleet.t
                else:
                    self._round_corner(robot)
        for i, robot in enumerate(self._robots):
            first = self._cleared[i]
            while self._may_go_on(i):
                self._cleared[i] += 1
            if new := self._legs[i][first : self._cleared[i]]:
                self._least[i], is_driving = np.inf, self._driven[i] < first
                so_far = fleet.ahead(robot) if is_driving else fleet.positions[robot]
                route = np.vstack((so_far, *(self._aims(robot, leg) for leg in new)))
                fleet.drive(robot, self._without_slalom(robot, route))

    def _without_slalom(self, robot: int, route: Floats) -> Floats:
        """An ideal unicycle steers at its next point, and swings if a row of them is close."""
        task = self._fleet.agents[robot].current
        if not (self._world.is_ideal and self._world.unicycle[robot] and task):
            return route
        line = shapely.LineString(route).simplify(STRAIGHT * self._slack, preserve_topology=False)
        simpler = shapely.get_coordinates(line)
        return simpler if task.target.space.allows(simpler) else route

    def _aims(self, robot: int, leg: Leg) -> Floats:
        """The points of a leg that a route needs, after the first.

        A robot that is not ideal swerves from others while they are still far off, which can take
        it behind the edge of a wall. So beside a wall its aims are close together, and stand off.
        """
        task = self._fleet.agents[robot].current
        if self._world.is_ideal or task is None:
            return leg.path[1:]
        aims = []
        for tail, head in itertools.pairwise(leg.path):
            between = resample(np.array([tail, head]), PITCH * self._slack)[1:-1]
            across = (head - tail)[::-1] * [-1, 1] / (norms(head - tail) + 1e-300)
            options = between[:, None] + self._slack * SHIFTS[:, None] * across
            room = task.target.space.room(options.reshape(-1, 2)).reshape(-1, len(SHIFTS))
            best = np.minimum(room, ROOMY * self._slack).argmax(axis=1)
            aims += [*options[np.arange(len(best)), best][room[:, 0] < ROOMY * self._slack], head]
        return np.array(aims)

    def _round_corner(self, robot: int) -> None:
        """Swerving from a neighbour can keep a robot just short of a corner for ever."""
        fleet, ahead = self._fleet, self._fleet.ahead(robot)
        is_at_corner = len(ahead) > 2 and norms(ahead[1] - ahead[0]) < self._slack
        if is_at_corner and not fleet.headway.moving(fleet.t)[robot]:
            fleet.drive(robot, np.delete(ahead, 1, axis=0))

    def _has_finished(self, i: int) -> bool:
        return bool(self._driven[i] == len(self._legs[i]))

    def _may_go_on(self, i: int) -> bool:
        legs, cleared = self._legs[i], self._cleared[i]
        if cleared == len(legs) or (self._driven < legs[cleared].after).any():
            return False
        is_there = bool(self._driven[i] == cleared)
        return is_there or not _turns_back(legs[cleared - 1].path, legs[cleared].path)


def _turns_back(path: Floats, onward: Floats) -> bool:
    arriving, leaving = path[-1] - path[-2], onward[1] - onward[0]
    return bool(arriving @ leaving < SHARPEST * norms(arriving) * norms(leaving))
