"""Robots that have arrived stay, and leave room for those that are still to come.

A robot that holds has its goal in the invariant, so that others may push it about within the goal
but not out of it. It lets go only to make way.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np
import shapely
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ltl_cbf_controller.geometry.bits import FactSet, members, only
from ltl_cbf_controller.geometry.facts import Invariant, Literals, Observation
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.planning.paths.crowd import Crowd
from ltl_cbf_controller.planning.paths.packing import honeycomb
from ltl_cbf_controller.planning.paths.target import Target
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.traffic.fleet import Fleet
from ltl_cbf_controller.planning.traffic.task import Task

MOST_PUSHES = 2  # out of its goal, which is the quickest way to let others by, before it holds
AGAINST, PITCH = 1.5, 1.03  # spacings
PACKING_SECONDS = 5.0  # before those that have closed ranks do so again


class Berths:
    """`terms` are the goals that are held. With `patrolled`, others will come by for ever."""

    def __init__(self, terrain: Terrain, fleet: Fleet) -> None:
        self._terrain, self._world, self._fleet = terrain, terrain.world, fleet
        self.terms: Invariant = ()
        self.patrolled = False
        self._keeping: dict[int, Task] = {}
        self._sharers: dict[int, list[int]] = {}
        self._inside: set[int] = set()
        self._holding: dict[int, Literals] = {}
        self._packed_at: dict[int, float] = {}
        self._pushes: Counter[int] = Counter()

    def assign(self) -> None:
        """After tasks have changed."""
        given = {r: agent.given for r, agent in enumerate(self._fleet.agents) if agent.given}
        keeping = {robot: task for robot, task in given.items() if task.keeps.true}
        goals = {robot: task.keeps.true for robot, task in keeping.items()}
        if goals != {robot: task.keeps.true for robot, task in self._keeping.items()}:
            self._find_sharers(goals)
        self._keeping = keeping

    def _find_sharers(self, kept: dict[int, FactSet]) -> None:
        robots, facts = list(kept), self._world.facts.all
        goals = [
            shapely.intersection_all([s.outer for i in members(own) if (s := facts[i].shape)])
            for own in kept.values()
        ]
        self._sharers = {robot: [] for robot in robots}
        if len(goals) > 1:
            pairs = shapely.STRtree(goals).query(shapely.centroid(goals), "intersects").T.tolist()
            for one, other in {tuple(sorted((robots[i], robots[k]))) for i, k in pairs}:
                if self._world.spacing[one, other]:
                    self._sharers[one].append(other)
                    self._sharers[other].append(one)

    def update(self, seen: Observation) -> None:
        fleet, holding = self._fleet, {}
        inside = {r for r, task in self._keeping.items() if task.keeps.all_hold(seen.label)}
        self._pushes.update(r for r in self._inside - inside if not fleet.agents[r].aside)
        self._inside = inside
        for robot in sorted(inside):
            task, agent = self._keeping[robot], fleet.agents[robot]
            is_firm = task.awaited or self.patrolled or self._pushes[robot] >= MOST_PUSHES
            is_sure = self._holding.get(robot) == task.keeps or not seen.unsure & task.keeps.facts
            if (is_firm or self._sharers[robot]) and is_sure and not agent.aside:
                holding[robot] = task.keeps
        for robot, task in self._keeping.items():
            agent = fleet.agents[robot]
            if robot not in holding:
                if robot in self._holding and agent.task is not task:
                    self._send(robot, task)
            elif self._sharers[robot] and task.target.pin is None and not task.escorts:
                self._settle(robot, task, [r for r in self._sharers[robot] if r not in inside])
        for robot, sharers in self._sharers.items():
            if sharers and robot not in inside and self._is_shut_out(robot, inside):
                self._close_ranks([robot, *self._sharers[robot]])
        fleet.parked = [r for r in holding if self.patrolled and not self._keeping[r].awaited]
        if holding != self._holding:
            self._holding, fleet.serial = holding, fleet.serial + 1
            self.terms = tuple(
                Literals(only(i)) for own in holding.values() for i in members(own.true)
            )

    def _settle(self, robot: int, task: Task, coming: list[int]) -> None:
        """It moves down for those to come, and then has no route, so that it is easy to push."""
        fleet, agent = self._fleet, self._fleet.agents[robot]
        if agent.task is task and coming:
            self._send(robot, replace(task, target=self._berth(robot, task.target, coming)))
        elif agent.task is not None and self._is_deep(robot, task):
            is_there = not fleet.headway.under_way[robot] or robot in fleet.headway.stuck(fleet.t)
            if is_there or not coming:
                self._send(robot, None)

    def _is_shut_out(self, robot: int, inside: set[int]) -> bool:
        """Whether it is stuck against those that have arrived."""
        fleet, headway = self._fleet, self._fleet.headway
        arrived = [other for other in self._sharers[robot] if other in inside]
        if len(arrived) < 2 or fleet.t < self._packed_at.get(robot, -np.inf) + PACKING_SECONDS:
            return False
        gaps = norms(fleet.positions[arrived] - fleet.positions[robot])
        is_against = (gaps < AGAINST * self._world.spacing[robot, arrived]).any()
        return bool(is_against and headway.under_way[robot] and not headway.moving(fleet.t)[robot])

    def _close_ranks(self, robots: list[int]) -> None:
        """All take spots of a honeycomb, as robots that push in can jam with room to spare."""
        fleet, world = self._fleet, self._world
        self._packed_at.update(dict.fromkeys(robots, fleet.t))
        tasks = [self._keeping[robot] for robot in robots]
        goals = {
            frozenset(world.facts.all[i].shape for i in members(task.keeps.true)) for task in tasks
        }
        shapes = next(iter(goals))
        is_free = fleet.tied().isdisjoint(robots) and fleet.fixed.isdisjoint(robots)
        if len(goals) > 1 or None in shapes or not is_free:
            return
        goal, target = [shape for shape in shapes if shape], tasks[0].target
        points, spacing = target.space.roadmap.points, world.spacing[np.ix_(robots, robots)].max()
        spots = honeycomb(target.space, goal, points[target.nodes], PITCH * spacing, len(robots))
        depth = min(shape.depth(spots).min() for shape in goal) - world.reach[robots].max()
        if not 0 < depth < spacing or target.space.room(spots).min() < 0:
            return  # they do not fit, or it is not for want of room
        # Squares keep straight ways from crossing.
        _, order = linear_sum_assignment(cdist(fleet.positions[robots], spots, "sqeuclidean"))
        for robot, task, spot in zip(robots, tasks, spots[order], strict=True):
            nodes, tolerance = task.target.nodes, min(depth, task.target.tolerance) / 4
            nearest = nodes[[norms(points[nodes] - spot).argmin()]]
            berth = Target(task.target.space, nearest, tolerance, task.target.toll, spot)
            self._send(robot, replace(task, target=berth))

    def _is_deep(self, robot: int, task: Task) -> bool:
        depth = self._terrain.depth(task.keeps.facts, self._fleet.positions)
        return bool(depth >= self._world.reach[robot] or not self._fleet.headway.under_way[robot])

    def _berth(self, robot: int, target: Target, coming: list[int]) -> Target:
        """As far in as those to come need, and clear of the others' berths."""
        fleet, spacing = self._fleet, self._world.spacing[robot]
        points, here = target.space.roadmap.points[target.nodes], fleet.positions[robot]
        others = [r for r in self._sharers[robot] if r not in coming]
        ends = [
            fleet.routes[r].points[-1] if r in fleet.routes else fleet.positions[r] for r in others
        ]
        taken = Crowd(np.reshape(ends, (-1, 2)), spacing[others])
        needed = 1.2 * spacing[coming].max() * np.sqrt(len(coming))
        inward = norms(points - here)
        cost = np.abs(inward - needed) + 3 * np.maximum(target.tolerance - taken.room(points), 0)
        cost -= 0.1 * norms(points - fleet.positions[coming].mean(axis=0))
        return Target(target.space, target.nodes[[cost.argmin()]], target.tolerance)

    def _send(self, robot: int, task: Task | None) -> None:
        agent = self._fleet.agents[robot]
        agent.task = task
        if agent.aside is None:
            self._fleet.drive(robot, self._fleet.path(robot))
