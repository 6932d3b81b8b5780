"""Each robot's task, and the route that it drives for it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Bools, Floats
from ltl_cbf_controller.geometry.bits import Label
from ltl_cbf_controller.geometry.route import Progress, Route, length, norms, resample
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.planning.paths.crowd import Crowd
from ltl_cbf_controller.planning.paths.drift import Drift
from ltl_cbf_controller.planning.traffic.convoy import Convoy
from ltl_cbf_controller.planning.traffic.progress import ProgressChecker
from ltl_cbf_controller.planning.traffic.task import Task

SPEED_CHANGE = 0.1  # a smaller share is not worth a new phase
WAITING = 0.5  # share of its speed, below which a limit is why a robot is slow
LONGER = 1.4  # times the leader's own way, for a way that keeps the formation
STRANDED_SECONDS = 4.0  # for which a robot must have failed to move
ENDS = 0.1  # of the mission's size


class Aside(NamedTuple):
    """For a route that ends outside the goal: how near its end will do, and the way then left."""

    tolerance: float
    beyond: float


@dataclass(eq=False)
class Agent:
    given: Task | None = None
    task: Task | None = None  # the given one, perhaps with another target that is as good
    is_direct: bool = True  # its route is its own path, and not one that traffic has found
    aside: bool = False  # its route does not end in its goal


class Fleet:
    """`serial` rises whenever routes or speeds do. `t`, `positions` and `label` are the latest.

    rerouted  the robots whose routes traffic has yet to fit in
    standing  the robots that are solids to others, and how many seconds a way round each is worth
    stranded  those of them that cannot move, for whatever reason
    absent    the robots that are cut off, each with the outline of the floor that it may be on
    """

    def __init__(self, world: World, drift: Drift | None, t: float, poses: Floats) -> None:
        self.agents = [Agent() for _ in world.names]
        self.checker = ProgressChecker(world, drift, t)
        self._progress = Progress(len(world.names), world.dimension)
        self.routes: dict[int, Route] = {}
        # Of each route. A robot that has a task and no route is never within its tolerance.
        self.lengths, self.tolerances = np.zeros((2, len(world.names)))
        self.speeds: dict[int, float] = {}  # limits below the robots' own
        self.escorting: set[int] = set()  # the robots whose task may be to escort
        self.packing: list[list[int]] = []  # teams that close ranks in a goal
        self.settled: set[int] = set()  # robots that have come to rest where others pass for ever
        self.parked: list[int] = []  # those of them that are in their goals
        self.squeezing: set[tuple[int, int]] = set()  # robots, and parked ones that they push past
        self._impassable: set[tuple[int, int]] = set()  # robots, and parked ones that stopped them
        self.rerouted: set[int] = set()
        self.standing: dict[int, float] = {}
        self.stranded: set[int] = set()
        self.fixed: set[int] = set()  # robots that stand for an action
        self.served: dict[str, float] = {}  # when each action was last done
        self.changing_sites: set[int] = set()  # they take the time they have waited with them
        self.queued: dict[int, list[int]] = {}  # who comes before each whose turn it is not
        self.disabled: set[int] = set()  # those that cannot move, as they are lost or blind
        self.absent: dict[int, Floats] = {}
        self.is_smooth = world.settings.composition == "smooth"  # and has not jammed
        self._world, self._drift, self.serial = world, drift, 0
        self.spacing = world.spacing
        self.convoys: dict[int, Convoy] = {}  # by leader
        self.observe(t, poses, Label(0))

    def observe(self, t: float, poses: Floats, label: Label) -> None:
        self.t, self.label = t, label
        self.positions, self.yaws = self._world.positions(poses), poses[:, -1]

    @property
    def immobile(self) -> set[int]:
        return self.fixed | self.disabled

    def measure(self, left: Floats, is_granted: Bools) -> None:
        """With the way `left` to each goal, and whether each may drive on."""
        remaining = self.remaining()
        is_on_route = remaining > self.tolerances
        under_way = is_on_route | [agent.aside for agent in self.agents]
        left = np.where(self.tolerances < 0, np.inf, left)
        driving = is_on_route & is_granted
        driving[list(self.immobile)] = False
        self.checker.measure(self.t, remaining, left, under_way, driving)

    def note_standing(self) -> None:
        """One that has stood a while may stand as long again. One that is stranded, for ever."""
        halted, stood = self.checker.halted, self.checker.stood(self.t)
        self.standing = {robot: float(halted[robot]) for robot in halted.nonzero()[0].tolist()}
        self.standing |= {r: float(stood[r]) for r in self.immobile | self.tied() if stood[r]}
        long = {robot for robot, seconds in self.standing.items() if seconds > STRANDED_SECONDS}
        self.standing |= dict.fromkeys([*long - self.fixed, *self.parked], np.inf)
        self.squeezing = {pair for pair in self.squeezing if pair[1] in self.parked}
        self.stranded = {r for r in long - self.fixed if halted[r] or r in self.disabled}

    def loosen(self, robot: int) -> bool:
        """Gives up a particular point for the whole of its zone, if that will do."""
        task = self.agents[robot].task
        if task and task.target.looser:
            self.agents[robot].task = replace(task, target=task.target.looser)
        return self.agents[robot].task is not task

    def reconsider(self, robot: int, *, loosen: bool) -> bool:
        """Whether a robot that cannot get through now has another path of its own."""
        path = self.own_route(robot)
        is_loosened = loosen and self.loosen(robot)
        if is_loosened or (path is not None and self.way_round(robot, path) is not None):
            self.drive(robot, self.path(robot))
        return robot in self.rerouted

    def squeeze(self, robot: int, blockers: list[int]) -> bool:
        """Whether it tries to push past, within their goals, parked robots that are in its way."""
        pairs = {(robot, other) for other in blockers if other in self.parked}
        if pairs := pairs - self._impassable - self.squeezing:
            self.squeezing |= pairs
            self.spacing[robot, [other for _, other in pairs]] = 0
            self.drive(robot, self.path(robot))
        return robot in self.rerouted

    def lay_again(self, robot: int) -> None:
        """For one that is stuck on its route."""
        self._impassable |= {pair for pair in self.squeezing if pair[0] == robot}
        self.squeezing -= self._impassable
        self.loosen(robot)
        self.drive(robot, self.path(robot))

    def regain(self) -> None:
        """A system that was carried off its route takes a new one at once, while there is one."""
        if self._drift is None or not self._drift.one_way:
            return
        for robot in self.checker.under_way.nonzero()[0].tolist():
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

    def path(self, robot: int, start: Floats | None = None) -> Floats | None:
        """Its own for its task. Tied robots get one on which they can keep together."""
        task = self.agents[robot].task
        start = self.positions[robot] if start is None else start
        if task is None or (path := task.target.path(start)) is None:
            return None
        crowd = None
        if (way_round := self.way_round(robot, path)) is not None:
            path, crowd = way_round, self.solids(robot)
        if task.escorts is None:
            return self._common_path(robot, task, path, crowd)
        convoy = self.convoys.get(task.escorts.leader)
        return (
            convoy.schedules[robot].path
            if convoy and convoy.join(robot, task, path, crowd)
            else path
        )

    def solids(self, robot: int) -> Crowd:
        others = [other for other in self.standing if self.spacing[robot, other]]
        crowds = [Crowd(self.positions[others], self.spacing[robot, others]), *self._spaces(robot)]
        return Crowd(*map(np.concatenate, zip(*crowds, strict=True)))

    def way_round(self, robot: int, path: Floats) -> Floats | None:
        """If this path runs into robots that stand, and a way round them is worth its time."""
        task, spacing = self.agents[robot].task, self.spacing[robot]
        if task is None or not (self.standing or self.absent) or not spacing.any():
            return None
        points = resample(path, spacing.max() / 4)[1:]
        worth = [
            seconds
            for other, seconds in self.standing.items()
            if norms(points - self.positions[other]).min() < 0.95 * spacing[other]
        ]
        worth += [np.inf for space in self._spaces(robot) if space.room(points).min() < 0]
        target = task.target.looser or task.target
        way = target.path(path[0], self.solids(robot)) if worth else None
        if way is None or length(way) - length(path) > max(worth) * self._world.speed[robot]:
            return None
        return way

    def tied(self) -> set[int]:
        """The escorts and their leaders."""
        tasks = {robot: self.agents[robot].task for robot in self.escorting}
        pairs = [(r, task.escorts.leader) for r, task in tasks.items() if task and task.escorts]
        return {robot for pair in pairs for robot in pair}

    def convoy_teams(self) -> list[list[int]]:
        """Each leader, and then its escorts."""
        return [[robot, *escorts] for robot in self.tied() if (escorts := self._escorts(robot))]

    def teams(self) -> list[list[int]]:
        """Those that pass each other by their barriers."""
        return [*self.convoy_teams(), *self.packing, *map(list, sorted(self.squeezing))]

    def drive(self, robot: int, path: Floats | None) -> None:
        """Its own path. It sets off once traffic has granted some of that, or found another."""
        self.follow(robot, path, is_direct=True)
        self.rerouted.add(robot)
        for convoy in self.convoys.values():
            if robot in convoy.schedules and convoy.schedules[robot].path is not path:
                del convoy.schedules[robot]
        if robot in self.routes and (escorts := self._escorts(robot)):
            self.convoys[robot] = self._convoy(robot, self.routes[robot].points)
            for escort in escorts:
                self.drive(escort, self.path(escort))

    def follow(
        self, robot: int, path: Floats | None, *, is_direct: bool, aside: Aside | None = None
    ) -> None:
        agent, world, route = self.agents[robot], self._world, None
        task, agent.is_direct, agent.aside = agent.task, is_direct, aside is not None
        self.serial += 1
        self.routes.pop(robot, None)
        self.convoys.pop(robot, None)
        if path is not None:
            is_free = self.is_smooth or (is_direct and any(robot in team for team in self.teams()))
            ordered = bool(world.spacing[robot].any()) and not is_free
            tracked = ordered or bool(world.keeps_wide[robot])
            lay = partial(Route, self.serial, path, tracked=tracked, ordered=ordered)
            if aside:
                route = lay(aside.tolerance, (self.t, self.t + 1), beyond=aside.beyond)
            elif task:
                route = lay(task.target.tolerance, task.window, task.paced, task.onward)
        self.routes.update({robot: route} if route else {})
        self.lengths[robot] = length(route.points) if route else 0
        self.tolerances[robot] = route.tolerance if route else -(task is not None)
        self._progress.put(robot, route)
        self.checker.reroute(robot, self.t, route, task is not None)

    def keep_together(self) -> None:
        """Slows the robots of a convoy that are ahead. Waiting for the others is no jam."""
        # The smooth composition drives the furthest alone, which would wait for ever for the rest.
        convoys = [] if self.is_smooth else self.convoys.values()
        remaining = self.remaining() if convoys else np.zeros(0)
        speeds = {r: v for one in convoys for r, v in one.speeds(remaining).items()}
        for robot in speeds.keys() | self.speeds.keys():
            most = float(self._world.speed[robot])
            new, old = speeds.get(robot, most), self.speeds.get(robot, most)
            if abs(new - old) > SPEED_CHANGE * max(new, old):
                self.speeds, self.serial = speeds, self.serial + 1
            if new < WAITING * most:
                self.checker.slow_down(robot, self.t)

    def remaining(self) -> Floats:
        left = norms(self._progress.advance(self.positions)) + self._progress.beyond
        return left * self._progress.is_routed

    def _spaces(self, robot: int) -> list[Crowd]:
        spacing = self._world.spacing[robot]
        return [Crowd.along(own, spacing[r]) for r, own in self.absent.items() if spacing[r]]

    def _escorts(self, leader: int) -> list[int]:
        found = [
            (agent.task.escorts.order, robot)
            for robot in self.escorting
            if (agent := self.agents[robot]).task and agent.task.escorts
            if agent.task.escorts.leader == leader
        ]
        return [robot for _, robot in sorted(found)]

    def _convoy(self, leader: int, path: Floats) -> Convoy:
        task = self.agents[leader].task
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
