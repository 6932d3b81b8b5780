"""Robots take turns at goals that cannot hold them all, and in regions with a capacity.

Only a robot whose turn it is may arrive. The others drive to holding points meanwhile.
A robot joins the queue when it is near, so one that is far off keeps nobody waiting.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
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
        self._goals = np.full((len(fleet.agents), 2), np.inf)  # where each was last to go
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
        self._follow_goals(tasks, robots, discs)
        rivals, places = self._rivals(tasks, robots, discs)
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
            claimants = self._claimants(rule, tasks, has_stopped)
            for robot, task in claimants.items():
                self._join(robot, task, left[robot], has_stopped[robot])
            queued = self._beyond_capacity(rule, claimants, left, queued) | queued
        for leader, *escorts in fleet.convoy_teams():
            queued |= dict.fromkeys(escorts, queued[leader]) if leader in queued else {}
        fleet.queued = queued
        return before ^ set(queued)

    def _follow_goals(self, tasks: dict[int, Task], robots: Ints, discs: Floats) -> None:
        """A new goal ends a robot's time in the queue, unless it lies at the same place."""
        fleet = self._fleet
        is_same = norms(discs[:, :2] - self._goals[robots]) <= discs[:, 2]
        self._goals[robots] = discs[:, :2]
        going_on = fleet.changing_sites.union(robots[is_same].tolist())
        for robot in going_on & self.joined.keys() & tasks.keys():
            goal, since = self.joined[robot]
            if robot in fleet.changing_sites or fleet.served.get(goal, -np.inf) < since:
                self.joined[robot] = tasks[robot].goal, since
        fleet.changing_sites.clear()
        goals = {(robot, task.goal) for robot, task in tasks.items()}
        self.joined = {robot: own for robot, own in self.joined.items() if (robot, own[0]) in goals}

    def _rivals(
        self, tasks: dict[int, Task], robots: Ints, discs: Floats
    ) -> tuple[dict[int, list[int]], dict[int, int]]:
        """By robot, the others that want its goal, and how many that holds.

        In a goal that holds several, one that stays there only moves aside.
        """
        furthest = cdist(discs[:, :2], discs[:, :2]) + discs[:, 2:] + discs[:, 2]
        spacing = self._fleet.spacing[np.ix_(robots, robots)]
        visits = np.array([not task.keeps.true for task in tasks.values()], bool)
        is_shared = (cdist(discs, discs) < spacing / 2) & (discs[:, 2] < WIDEST * spacing)
        is_shared &= np.outer(visits, visits)
        rivals: dict[int, list[int]] = {}
        for one, other in robots[np.argwhere((furthest < spacing) | is_shared)].tolist():
            if not _stay_together(tasks[one], tasks[other]):
                rivals.setdefault(one, []).append(other)
        return rivals, dict(zip(tasks, _places(discs[:, 2], spacing).tolist(), strict=True))

    def _claimants(
        self, rule: Exclusion, tasks: dict[int, Task], has_stopped: Bools
    ) -> dict[int, Task]:
        """The robots whose goals lie in the region, and those that cannot get through it."""
        fleet = self._fleet
        found = {robot: task for robot, task in tasks.items() if _leads_into(rule, robot, task)}
        if found or any(fleet.agents[robot].task is None for robot in self._inside(rule)):
            for robot in (robot for robot in tasks.keys() - found.keys() if has_stopped[robot]):
                if rule.is_entered(robot, tasks[robot].target.path(fleet.positions[robot])):
                    found[robot] = tasks[robot]
        return found

    def _inside(self, rule: Exclusion) -> set[int]:
        at = self._fleet.positions
        return {robot for robot, area in rule.areas.items() if area.distance(at[[robot]]) <= 0}

    def _join(self, robot: int, task: Task, left: float, has_stopped: bool) -> None:
        fleet, seconds = self._fleet, left / self._world.speed[robot]
        is_near = seconds < JOINING_SECONDS or left < JOINING * fleet.spacing[robot].max()
        if is_near or has_stopped:
            self.joined.setdefault(robot, (task.goal, fleet.t + min(seconds, JOINING_SECONDS)))

    def _beyond_capacity(
        self,
        rule: Exclusion,
        claimants: dict[int, Task],
        left: Floats,
        queued: Collection[int],
    ) -> dict[int, list[int]]:
        """Those for whom the region has no place, each with the robots that come before it.

        Robots that rest there keep the places that others can do without. Idle ones leave.
        """
        fleet, inside = self._fleet, self._inside(rule)
        unable, served = fleet.stranded | fleet.disabled, inside - fleet.queued.keys()

        def rank(robot: int) -> tuple[Role, float, float, str]:
            task = claimants[robot]
            due = self._due(robot, task, left[robot], len(claimants) - 1)
            if task.awaited:  # a meeting's robots come together, or each could wait for another
                return Role.NEEDED, np.inf, task.window[0], task.goal
            joined = self.joined.get(robot, ("", np.inf))[1]
            return task.role, due, joined - LONGEST_VISIT * (robot in served), ""

        order = sorted(claimants.keys() - unable - set(queued), key=rank)
        meetings = Counter(claimants[robot].goal for robot in order if claimants[robot].awaited)
        spare = max(rule.places - len(inside & unable) - max(meetings.values(), default=1), 0)
        resting = [robot for robot in order if rank(robot)[0] == Role.STAYING]
        idle = [robot for robot in sorted(inside) if fleet.agents[robot].task is None]
        fixed = sorted(inside & (unable | fleet.fixed))
        line = list(dict.fromkeys([*fixed, *resting[:spare], *order, *idle]))
        # A robot that only drives through is given its place by its trip.
        return {
            robot: sorted(line[:k], key=unable.__contains__)
            for k, robot in enumerate(line)
            if k >= max(rule.places, len(fixed))
            and (robot in idle or _leads_into(rule, robot, claimants[robot]))
        }

    def _rank(self, robot: int, task: Task, left: float, has_stopped: bool, rivals: int) -> Rank:
        fleet, seconds = self._fleet, left / self._world.speed[robot]
        self._join(robot, task, left, has_stopped)
        keeps_turn = self._entered[robot] < np.inf
        if (served := fleet.served.get(task.goal, -np.inf)) > self._entered[robot]:
            keeps_turn, self.joined[robot] = robot in fleet.fixed, (task.goal, served)
        due = self._due(robot, task, left, rivals)
        if task.awaited:  # in one order at all their places, or each could hold what another needs
            can_wait = robot not in fleet.fixed
            return Rank(Role.NEEDED, can_wait, np.inf, task.window[0], task.goal, 0, robot)
        since = self.joined.get(robot, ("", np.inf))[1]
        return Rank(task.role, not keeps_turn, due, since, "", seconds, robot)

    def _due(self, robot: int, task: Task, left: float, rivals: int) -> float:
        """The end of its window, if a deadline would not outlast the turns of its rivals."""
        slack = task.window[1] - self._fleet.t - left / self._world.speed[robot]
        is_pressed = task.urgent and robot in self.joined and slack < rivals * LEAST_SERVICE
        return task.window[1] if is_pressed else np.inf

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
