"""Robots whose goals cannot hold two of them take turns there.

It is one robot's turn, and only that one may arrive. The others drive to holding points meanwhile.
A robot joins the queue when it is near, so one that is far off keeps nobody waiting.
"""

from __future__ import annotations

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial.distance import cdist

from ltl_cbf_controller.arrays import Bools, Floats
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.planning.paths.target import Target
from ltl_cbf_controller.planning.traffic.fleet import Fleet
from ltl_cbf_controller.planning.traffic.task import Role, Task

JOINING_SECONDS = 10.0  # of driving, within which a robot is in the queue
LEAST_SERVICE = 15.0  # seconds that a turn is taken to last, when a deadline is weighed
JOINING = 8.0  # spacings, within which a slow one is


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

    def update(self, left: Floats, has_stopped: Bools) -> set[int]:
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
        pairs = robots[np.argwhere(furthest < fleet.spacing[np.ix_(robots, robots)])]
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
            if ahead := [other for other in rivals[robot] if ranks.get(other, rank) < rank]:
                queued[robot] = sorted(ahead, key=ranks.__getitem__)
        for leader, *escorts in fleet.convoy_teams():
            queued |= dict.fromkeys(escorts, queued[leader]) if leader in queued else {}
        fleet.queued = queued
        return before ^ set(queued)

    def _rank(self, robot: int, task: Task, left: float, has_stopped: bool, rivals: int) -> Rank:
        fleet, t, seconds = self._fleet, self._fleet.t, left / self._world.speed[robot]
        is_near = seconds < JOINING_SECONDS or left < JOINING * fleet.spacing[robot].max()
        if is_near or has_stopped:
            self.joined.setdefault(robot, (task.goal, t + min(seconds, JOINING_SECONDS)))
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


def _stay_together(one: Task, other: Task) -> bool:
    """Two that are to be there at once gain nothing by turns."""
    if one.awaited or other.awaited:
        return one.awaited and other.awaited and one.goal == other.goal
    return bool(one.keeps.true and other.keeps.true)
