"""Robots take turns at goals that cannot hold them all, and in regions with a capacity.

Only a robot whose turn it is may arrive. The others drive to holding points meanwhile.
A robot joins the queue when it is near, so one that is far off keeps nobody waiting.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial.distance import cdist

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.planning.mapf.timetable import Exclusion
from ltl_cbf_controller.planning.paths.target import Target
from ltl_cbf_controller.planning.traffic.fleet import Fleet
from ltl_cbf_controller.planning.traffic.task import Role, Task

JOINING_SECONDS = 10.0  # of driving, within which a robot is in the queue
LEAST_SERVICE = 15.0  # seconds that a turn is taken to last, when a deadline is weighed
JOINING = 8.0  # spacings, within which a slow one is
WIDEST = 2.0  # spacings, up to which the radius of a goal is narrow enough for a queue
LONGEST_VISIT = 60.0  # seconds for which others wait, while one does more in a region that is full


class Rank(NamedTuple):
    """The lowest goes first."""

    role: Role
    can_wait: bool  # it is not being served
    due: float
    since: float
    meeting: str
    seconds: float
    robot: int


class Queues:
    """It keeps the fleet's `queued`. `joined` has each robot's goal, and when it was due there."""

    def __init__(self, world: World, fleet: Fleet) -> None:
        self._world, self._fleet = world, fleet
        self._discs: WeakKeyDictionary[Target, Floats] = WeakKeyDictionary()
        self._entered = np.full(len(fleet.agents), np.inf)  # when each got into its goal
        self.joined: dict[int, tuple[str, float]] = {}

    def update(self, left: Floats, has_stopped: Bools, capacities: Sequence[Exclusion]) -> set[int]:
        """With the way `left` to each goal. Returns the robots whose turn has come or gone."""
        fleet, before, queued = self._fleet, set(self._fleet.queued), {}
        each = enumerate(agent.task for agent in fleet.agents)
        tasks = {robot: task for robot, task in each if task and len(task.target.nodes)}
        robots = np.array(list(tasks), int)
        discs = np.reshape([self._disc(task.target) for task in tasks.values()], (-1, 3))
        away = norms(fleet.positions[robots] - discs[:, :2]) - self._world.radius[robots]
        entered = np.where(away < discs[:, 2], np.minimum(self._entered[robots], fleet.t), np.inf)
        self._entered[:], self._entered[robots] = np.inf, entered
        furthest = cdist(discs[:, :2], discs[:, :2]) + discs[:, 2:] + discs[:, 2]
        spacing = fleet.spacing[np.ix_(robots, robots)]
        places = dict(zip(robots.tolist(), _places(discs[:, 2], spacing).tolist(), strict=True))
        is_same = (cdist(discs, discs) < spacing / 2) & (discs[:, 2] < WIDEST * spacing)
        pairs = robots[np.argwhere((furthest < spacing) | is_same)]
        rivals: dict[int, list[int]] = {}
        for one, other in pairs.tolist():
            if not _stay_together(tasks[one], tasks[other]):
                rivals.setdefault(one, []).append(other)
        for robot in fleet.changing_sites & self.joined.keys() & tasks.keys():
            self.joined[robot] = tasks[robot].goal, self.joined[robot][1]
        fleet.changing_sites.clear()
        goals = {(robot, task.goal) for robot, task in tasks.items()}
        self.joined = {robot: own for robot, own in self.joined.items() if (robot, own[0]) in goals}
        ranks = {
            robot: self._rank(robot, tasks[robot], left[robot], has_stopped[robot], len(others))
            for robot, others in rivals.items()
            if self._entered[robot] < np.inf or robot not in fleet.stranded | fleet.disabled
        }
        for robot, rank in ranks.items():
            ahead = [other for other in rivals[robot] if ranks.get(other, rank) < rank]
            if len(ahead) >= places[robot]:
                queued[robot] = sorted(ahead, key=ranks.__getitem__)
        for rule in capacities:
            visitors = {r: task for r, task in tasks.items() if _leads_into(rule, r, task)}
            for robot, task in visitors.items():
                self._join(robot, task, left[robot], has_stopped[robot])
            queued = self._beyond_capacity(rule, visitors, queued) | queued
        for leader, *escorts in fleet.convoy_teams():
            queued |= dict.fromkeys(escorts, queued[leader]) if leader in queued else {}
        fleet.queued = queued
        return before ^ set(queued)

    def _join(self, robot: int, task: Task, left: float, has_stopped: bool) -> None:
        fleet, seconds = self._fleet, left / self._world.speed[robot]
        is_near = seconds < JOINING_SECONDS or left < JOINING * fleet.spacing[robot].max()
        if is_near or has_stopped:
            self.joined.setdefault(robot, (task.goal, fleet.t + min(seconds, JOINING_SECONDS)))

    def _beyond_capacity(
        self, rule: Exclusion, visitors: dict[int, Task], queued: dict[int, list[int]]
    ) -> dict[int, list[int]]:
        """Those for whom the region has no place, each with the robots that come before it.

        Robots that rest there keep the places that others can do without. Idle ones leave.
        """
        fleet = self._fleet
        inside = {r for r, area in rule.areas.items() if area.distance(fleet.positions[[r]]) <= 0}
        unable = fleet.stranded | fleet.disabled
        idle = [robot for robot in sorted(inside) if fleet.agents[robot].task is None]

        def since(robot: int) -> tuple[float, str]:
            task = visitors[robot]
            if task.awaited:  # a meeting's robots come together, or each could wait for another
                return task.window[0], task.goal
            joined = self.joined.get(robot, ("", np.inf))[1]
            return joined - LONGEST_VISIT * (robot in inside), ""

        order = sorted(visitors.keys() - unable - queued.keys(), key=since)
        resting = [r for r in order if visitors[r].role == Role.STAYING and not visitors[r].awaited]
        coming = [robot for robot in order if robot not in resting]
        fixed = sorted(inside & (unable | fleet.fixed))
        meetings = Counter(visitors[robot].goal for robot in coming if visitors[robot].awaited)
        spare = max(rule.places - len(fixed) - max(meetings.values(), default=1), 0)
        kept = [robot for robot in resting if robot not in fixed][:spare]
        line = list(dict.fromkeys([*fixed, *kept, *coming, *resting, *idle]))
        first = max(rule.places, len(fixed))
        return {robot: line[:k] for k, robot in enumerate(line) if k >= first}

    def _rank(self, robot: int, task: Task, left: float, has_stopped: bool, rivals: int) -> Rank:
        fleet, t, seconds = self._fleet, self._fleet.t, left / self._world.speed[robot]
        self._join(robot, task, left, has_stopped)
        keeps_turn = self._entered[robot] < np.inf
        if (served := fleet.served.get(task.goal, -np.inf)) > self._entered[robot]:
            keeps_turn, self.joined[robot] = robot in fleet.fixed, (task.goal, served)
        slack = task.window[1] - t - seconds
        is_pressed = task.urgent and robot in self.joined and slack < rivals * LEAST_SERVICE
        due = task.window[1] if is_pressed else np.inf
        if task.awaited:  # in one order at all their places, or each could hold what another needs
            can_wait = robot not in fleet.fixed
            return Rank(Role.NEEDED, can_wait, np.inf, task.window[0], task.goal, 0, robot)
        since = self.joined.get(robot, ("", np.inf))[1]
        return Rank(task.role, not keeps_turn, due, since, "", seconds, robot)

    def _disc(self, target: Target) -> Floats:
        """The centre and radius of a disc round the places where a robot may stop."""
        if target not in self._discs:
            points = (target.looser or target).ends
            centre = (points.min(axis=0) + points.max(axis=0)) / 2
            self._discs[target] = np.append(centre, norms(points - centre).max())
        return self._discs[target]


def _places(radii: Floats, spacing: Floats) -> Ints:
    """How many robots can be in each disc at once, and still let each other in and out."""
    across = 2 * radii / np.maximum(spacing.max(axis=1, initial=0.0), 1e-3)
    return np.where(across < 1, 1, np.maximum(across**2 / 2, 2)).astype(int)


def _leads_into(rule: Exclusion, robot: int, task: Task) -> bool:
    area = rule.areas.get(robot)
    return area is not None and bool(area.distance(task.target.ends[[0, -1]]).max() <= 0)


def _stay_together(one: Task, other: Task) -> bool:
    """Two that are to be there at once gain nothing by turns."""
    if one.awaited or other.awaited:
        return one.awaited and other.awaited and one.goal == other.goal
    return bool(one.keeps.true and other.keeps.true)
