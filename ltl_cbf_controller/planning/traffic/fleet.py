"""Each robot's task, and the route that it drives for it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.bits import Label
from ltl_cbf_controller.geometry.route import Progress, Route, norms
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.planning.paths.crowd import Crowd
from ltl_cbf_controller.planning.traffic.detours import escort
from ltl_cbf_controller.planning.traffic.headway import Headway
from ltl_cbf_controller.planning.traffic.task import Task


class Rank(NamedTuple):
    """The right of way: the lower rank goes first."""

    role: float = np.inf
    can_wait: bool = False  # no deadline depends on it
    since: float = 0.0
    escorting: bool = False
    robot: int = 0
    delegation: int = 0  # lower for each robot in a chain that makes way for this one

    def delegated(self) -> Rank:
        """For one that makes way: it goes before the owner, and all whom the owner goes before."""
        return self._replace(delegation=self.delegation - 1)


LAST = Rank()


@dataclass(eq=False)
class Agent:
    given: Task | None = None
    task: Task | None = None  # the given one, perhaps with a looser target
    rank: Rank = LAST
    attempts: int = 0  # to get it unstuck on this task
    cheap_tries: int = 0
    aside: Task | None = None  # takes the place of `task` while the robot makes way
    aside_rank: Rank = LAST

    @property
    def current(self) -> Task | None:
        return self.aside or self.task

    @property
    def current_rank(self) -> Rank:
        return self.aside_rank if self.aside else self.rank


class Fleet:
    """`serial` rises whenever `routes` changes. `t`, `positions` and `label` are the latest."""

    def __init__(self, world: World) -> None:
        self.agents = [Agent() for _ in world.names]
        self.headway = Headway(world)
        self._progress = Progress(len(world.names), world.dimension)
        self.routes: dict[int, Route] = {}
        self.serial = 0
        self.t, self.positions, self.label = 0.0, np.zeros(0), Label(0)

    def measure(self) -> None:
        remaining = norms(self._progress.advance(self.positions)) + self._progress.beyond
        self.headway.measure(self.t, remaining, self.positions)

    def ahead(self, robot: int) -> Floats:
        return self._progress.ahead(robot, self.positions[robot])

    def own_route(self, robot: int) -> Floats | None:
        """What is left of it, unless the robot has none or is making way."""
        return self.ahead(robot) if robot in self.routes and not self.agents[robot].aside else None

    def path(self, robot: int, crowd: Crowd | None = None) -> Floats | None:
        task = self.agents[robot].current
        if task is None:
            return None
        path = task.target.path(self.positions[robot], crowd)
        if path is None or not task.escorts or task.escorts[0] not in self.routes:
            return path
        leader, link = task.escorts
        return escort(task.target, path, self.ahead(leader), link, crowd)

    def drive(self, robot: int, path: Floats | None) -> None:
        agent = self.agents[robot]
        task = agent.current
        self.serial += 1
        if task is None or path is None:
            self.routes.pop(robot, None)
        else:
            tolerance = task.target.tolerance
            self.routes[robot] = Route(self.serial, path, tolerance, task.window, task.paced)
        route = self.routes.get(robot)
        self._progress.put(robot, route)
        self.headway.reroute(robot, self.t, route, task is not None, not agent.aside)
