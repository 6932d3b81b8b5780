"""Each robot's errand, and the route that it drives for it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.crowd import Crowd
from ltl_cbf_controller.geometry.route import Progress, Route, norms
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.planning.errand import Errand
from ltl_cbf_controller.planning.escort import escort
from ltl_cbf_controller.planning.headway import Headway

Rank = tuple[float, ...]  # lower goes first


@dataclass(eq=False)
class Driver:
    given: Errand | None = None
    errand: Errand | None = None  # the given one, perhaps with a looser target
    rank: Rank = (np.inf,)
    attempts: int = 0  # to get it unstuck on this errand
    cheap_tries: int = 0
    aside: Errand | None = None  # takes the place of `errand` while the robot makes way
    aside_rank: Rank = (np.inf,)

    @property
    def current(self) -> Errand | None:
        return self.aside or self.errand

    @property
    def current_rank(self) -> Rank:
        return self.aside_rank if self.aside else self.rank


class Fleet:
    """`serial` rises whenever `routes` changes. `t`, `positions` and `letter` are the latest."""

    def __init__(self, world: World) -> None:
        self.drivers = [Driver() for _ in world.names]
        self.headway = Headway(world)
        self._progress = Progress(len(world.names), world.dimension)
        self.routes: dict[int, Route] = {}
        self.serial = 0
        self.t, self.positions, self.letter = 0.0, np.zeros(0), 0

    def measure(self) -> None:
        remaining = norms(self._progress.advance(self.positions)) + self._progress.beyond
        self.headway.measure(self.t, remaining, self.positions)

    def ahead(self, robot: int) -> Floats:
        return self._progress.ahead(robot, self.positions[robot])

    def path(self, robot: int, crowd: Crowd | None = None) -> Floats | None:
        errand = self.drivers[robot].current
        if errand is None:
            return None
        path = errand.target.path(self.positions[robot], crowd)
        if path is None or not errand.escorts or errand.escorts[0] not in self.routes:
            return path
        leader, link = errand.escorts
        return escort(errand.target, path, self.ahead(leader), link, crowd)

    def drive(self, robot: int, path: Floats | None) -> None:
        driver = self.drivers[robot]
        errand = driver.current
        self.serial += 1
        if errand is None or path is None:
            self.routes.pop(robot, None)
        else:
            tolerance = errand.target.tolerance
            self.routes[robot] = Route(self.serial, path, tolerance, errand.window, errand.paced)
        route = self.routes.get(robot)
        self._progress.put(robot, route)
        self.headway.reroute(robot, self.t, route, errand is not None, not driver.aside)
