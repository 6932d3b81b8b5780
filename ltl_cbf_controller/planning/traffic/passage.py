"""An order of passage: each robot drives its legs once those before them have been driven."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.route import length, norms
from ltl_cbf_controller.planning.joint.puzzle import Leg
from ltl_cbf_controller.planning.traffic.fleet import Fleet

SHARPEST = -0.3  # cosine of the sharpest turn within a route; beyond it, the corner would be cut


class Passage:
    """A leg counts as driven within `slack` of its end, by measured positions alone."""

    def __init__(
        self, fleet: Fleet, robots: Sequence[int], legs: Sequence[Leg], slack: float
    ) -> None:
        self._fleet, self._robots, self._slack = fleet, robots, slack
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
                fleet.drive(robot, np.vstack((so_far, *(leg.path[1:] for leg in new))))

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
