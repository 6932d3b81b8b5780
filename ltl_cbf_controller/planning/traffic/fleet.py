"""Each robot's task, and the route that it drives for it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Bools, Floats
from ltl_cbf_controller.geometry.bits import Label
from ltl_cbf_controller.geometry.route import Progress, Route, length, norms
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.planning.paths.crowd import Crowd
from ltl_cbf_controller.planning.paths.drift import Drift
from ltl_cbf_controller.planning.traffic.convoy import Convoy
from ltl_cbf_controller.planning.traffic.headway import Headway
from ltl_cbf_controller.planning.traffic.task import Task

SPEED_CHANGE = 0.1  # a smaller share is not worth a new phase
WAITING = 0.5  # share of its speed, below which a limit is why a robot is slow
LONGER = 1.4  # times the leader's own way, for a way that keeps the formation
ENDS = 0.1  # of the mission's size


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


FIRST, LAST = Rank(-np.inf), Rank()


@dataclass(eq=False)
class Agent:
    given: Task | None = None
    task: Task | None = None  # the given one, perhaps with a looser target
    rank: Rank = LAST
    attempts: int = 0  # to get it unstuck on this task
    cheap_tries: int = 0
    disputes: int = 0  # times that it made way, or was made way for, on this task
    goes_round: bool = False  # it has met a parked robot, and avoids them from then on
    aside: Task | None = None  # takes the place of `task` while the robot makes way
    aside_rank: Rank = LAST

    @property
    def current(self) -> Task | None:
        return self.aside or self.task

    @property
    def current_rank(self) -> Rank:
        return self.aside_rank if self.aside else self.rank


class Fleet:
    """`serial` rises whenever routes or speeds do. `t`, `positions` and `label` are the latest."""

    def __init__(self, world: World, drift: Drift | None = None) -> None:
        self.agents = [Agent() for _ in world.names]
        self.headway = Headway(world, drift)
        self._progress = Progress(len(world.names), world.dimension)
        self.routes: dict[int, Route] = {}
        self.speeds: dict[int, float] = {}  # limits below the robots' own
        self.escorting: set[int] = set()  # the robots whose task may be to escort
        self.parked: list[int] = []  # robots that have settled where others pass for ever
        self.jammed: set[int] = set()  # by the smooth composition, on their present tasks
        self.fixed: set[int] = set()  # robots that stand for an action, and make way for nobody
        self._world, self._drift, self.serial = world, drift, 0
        self.convoys: dict[int, Convoy] = {}  # by leader
        self.t, self.positions, self.label = 0.0, np.zeros(0), Label(0)

    def measure(self) -> None:
        headway = self.headway
        headway.measure(self.t, self.remaining(), self.positions)
        # It drives the furthest robot alone, so all stand once that one has to wait for another.
        if self._is_smooth and headway.stuck(self.t) and not headway.moving(self.t).any():
            self.jammed = set(headway.under_way.nonzero()[0].tolist())
            self.serial += 1

    def regain(self) -> None:
        """A system that was carried off its route takes a new one at once, while there is one."""
        if self._drift is None or not self._drift.one_way:
            return
        for robot in self.headway.under_way.nonzero()[0].tolist():
            is_off = (
                robot not in self.routes or self._drift.seconds(self.ahead(robot)[:2]) == np.inf
            )
            if is_off and (path := self.path(robot)) is not None:
                self.drive(robot, path)

    def ahead(self, robot: int) -> Floats:
        return self._progress.ahead(robot, self.positions[robot])

    def own_route(self, robot: int) -> Floats | None:
        """What is left of it, unless the robot has none or is making way."""
        return self.ahead(robot) if robot in self.routes and not self.agents[robot].aside else None

    def path(self, robot: int, crowd: Crowd | None = None) -> Floats | None:
        """For its current task. Tied robots get one on which they can keep together."""
        agent, position = self.agents[robot], self.positions[robot]
        if (task := agent.current) is None:
            return None
        path = self.way_round(robot) if agent.goes_round and crowd is None else None
        if path is None:
            path = task.target.path(position, crowd)
        if path is None or agent.aside:
            return path
        if task.escorts is None:
            return self._common_path(robot, task, path, crowd)
        convoy = self.convoys.get(task.escorts.leader)
        return (
            convoy.schedules[robot].path
            if convoy and convoy.join(robot, task, path, crowd)
            else path
        )

    def way_round(self, robot: int) -> Floats | None:
        """A path that turns no parked robot out, however long it is."""
        task, spacing = self.agents[robot].current, self._world.spacing[robot]
        parked = [other for other in self.parked if spacing[other]]
        if task is None or not parked:
            return None
        crowd = Crowd(self.positions[parked], spacing[parked])
        return (task.target.looser or task.target).path(self.positions[robot], crowd)

    def tied(self) -> set[int]:
        """The escorts and their leaders."""
        tasks = {robot: self.agents[robot].task for robot in self.escorting}
        pairs = [(r, task.escorts.leader) for r, task in tasks.items() if task and task.escorts]
        return {robot for pair in pairs for robot in pair}

    def drive(self, robot: int, path: Floats | None) -> None:
        agent = self.agents[robot]
        task = agent.current
        self.serial += 1
        if task is None or path is None:
            self.routes.pop(robot, None)
        else:
            tolerance, tracked = task.target.tolerance, bool(self._world.keeps_wide[robot])
            self.routes[robot] = Route(
                self.serial, path, tolerance, task.window, task.paced, task.onward, tracked
            )
        route = self.routes.get(robot)
        self._progress.put(robot, route)
        self.headway.reroute(robot, self.t, route, task is not None, not agent.aside)
        for convoy in self.convoys.values():
            if robot in convoy.schedules and convoy.schedules[robot].path is not path:
                del convoy.schedules[robot]
        self.convoys.pop(robot, None)
        if route is not None and not agent.aside and (escorts := self._escorts(robot)):
            self.convoys[robot] = self._convoy(robot, route.points)
            for escort in escorts:
                self.drive(escort, self.path(escort))

    def keep_together(self) -> None:
        """Slows the robots of a convoy that are ahead. Waiting for the others is no jam."""
        # The smooth composition drives the furthest alone, which would wait for ever for the rest.
        convoys = [] if self._is_smooth else self.convoys.values()
        remaining = self.remaining() if convoys else np.zeros(0)
        speeds = {r: v for one in convoys for r, v in one.speeds(remaining).items()}
        for robot in speeds.keys() | self.speeds.keys():
            most = float(self._world.speed[robot])
            new, old = speeds.get(robot, most), self.speeds.get(robot, most)
            if abs(new - old) > SPEED_CHANGE * max(new, old):
                self.speeds, self.serial = speeds, self.serial + 1
            if new < WAITING * most:
                self.headway.excuse(robot, self.t)

    @property
    def _is_smooth(self) -> bool:
        return self._world.settings.composition == "smooth" and not self.jammed

    def remaining(self) -> Floats:
        return norms(self._progress.advance(self.positions)) + self._progress.beyond

    def _escorts(self, leader: int) -> list[int]:
        found = [
            (agent.task.escorts.order, robot)
            for robot in self.escorting
            if (agent := self.agents[robot]).task and agent.task.escorts and not agent.aside
            if agent.task.escorts.leader == leader
        ]
        return [robot for _, robot in sorted(found)]

    def _convoy(self, leader: int, path: Floats) -> Convoy:
        task = self.agents[leader].current
        assert task is not None
        return Convoy(self._world, leader, path, task.target.space.roadmap.coarse)

    def _common_path(self, leader: int, task: Task, path: Floats, crowd: Crowd | None) -> Floats:
        """The leader's own, if its escorts can easily keep up. Else one that suits them all."""
        escorts = {r: own for r in self._escorts(leader) if (own := self.agents[r].task)}
        if not escorts:
            return path
        ways = {robot: own.target.path(self.positions[robot]) for robot, own in escorts.items()}

        def suits(path: Floats, search: bool) -> bool:
            convoy = self._convoy(leader, path)
            return all(
                way is not None and convoy.join(robot, escorts[robot], way, None, search=search)
                for robot, way in ways.items()
            )

        def within(allowed: Bools) -> Floats | None:
            toll = np.where(allowed, 1.0, np.inf) * (
                1 if task.target.toll is None else task.target.toll
            )
            return replace(task.target.looser or task.target, toll=toll).path(path[0], crowd)

        if suits(path, search=False):
            return path
        points, spaces = (
            task.target.space.roadmap.points,
            {r: t.target.space for r, t in escorts.items()},
        )
        as_one_body = within(
            np.logical_and.reduce(
                [
                    space.room(points + self.positions[r] - path[0]) >= space.comfort / 2
                    for r, space in spaces.items()
                ]
            )
        )
        if (
            as_one_body is not None
            and length(as_one_body) < LONGER * length(path)
            and suits(as_one_body, search=False)
        ):
            return as_one_body
        if all(space.allows(path) for space in spaces.values()) or suits(path, search=True):
            return path
        # Near its ends the leader may have to go where they cannot.
        ends = Crowd.along(path[[0, -1]], ENDS * self._world.size).room(points) < 0
        common = within(np.logical_and.reduce([space.open for space in spaces.values()]) | ends)
        return path if common is None else common
