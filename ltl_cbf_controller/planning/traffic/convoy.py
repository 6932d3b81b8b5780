"""Robots that inequalities tie together, driving as one.

The leader's route is cut into stages. Each escort gets a path that keeps its ties at every stage,
and speed limits then keep anyone from getting further ahead than the ties allow.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.geometry.kinematics import stopping_speed
from ltl_cbf_controller.geometry.route import arc_lengths, length, norms, points_at
from ltl_cbf_controller.geometry.world import PLANNED_BRAKING, World
from ltl_cbf_controller.planning.paths.crowd import Crowd
from ltl_cbf_controller.planning.traffic.task import Task

MOST_STAGES, WAYPOINTS = 120, 120
SLACK_SHARE = 0.4  # of the depth that a tie could have, which a path keeps
REACTION = 0.3  # seconds until a speed limit is renewed and obeyed


class Schedule(NamedTuple):
    """For evenly spaced points of an escort's path, the leader's stages that allow it there."""

    path: Floats
    first: Ints
    last: Ints


class Convoy:
    def __init__(self, world: World, leader: int, path: Floats, spacing: float) -> None:
        self._world, self.leader, self.length = world, leader, length(path)
        count = min(int(self.length / spacing) + 2, MOST_STAGES)
        self._stages = np.linspace(0, self.length, count)
        self._where = {leader: points_at(path, self._stages)}
        self.schedules: dict[int, Schedule] = {}

    def join(self, robot: int, task: Task, own: Floats, crowd: Crowd | None) -> bool:
        """Takes the robot's own path if that keeps the ties, or else looks for one that does."""
        self.schedules.pop(robot, None)
        count = len(self._stages)
        self._where[robot] = points_at(own, np.linspace(0, length(own), count))
        assert task.escorts is not None
        tied = {r for term in task.escorts.ties for r in self._world.facts.robots(term.facts)}
        if not tied <= self._where.keys():
            return False
        depths = self._depths(robot, task, self._where[robot], np.arange(count))
        wanted = min(2 * self._world.reach[robot], depths[0], depths[-1])
        path, arcs = own, np.linspace(0, length(own), count)
        if depths.min() < wanted - 1e-9 or self._collides(robot):
            if (found := self._search(robot, task, own[0], crowd)) is None:
                return False
            path, arcs = found
        self._where[robot] = points_at(path, arcs)
        self.schedules[robot] = self._schedule(robot, task, path, arcs)
        return True

    def speeds(self, remaining: Floats) -> dict[int, float]:
        """Each may drive so fast that it can stop where it would get too far ahead."""
        done, stages = self.length - remaining[self.leader], self._stages
        stage = int(np.searchsorted(stages, done + stages[1] / 2, "right")) - 1
        free = {self.leader: np.inf}
        for robot, (path, first, last) in self.schedules.items():
            arcs = np.linspace(0, length(path), len(first))
            own = arcs[-1] - remaining[robot]
            at = max(int(np.searchsorted(arcs, own + arcs[1] / 2, "right")) - 1, 0)
            if last[at] < len(stages) - 1:
                free[self.leader] = min(free[self.leader], stages[last[at]] - done)
            if (allowed := max(int(np.searchsorted(first, stage, "right")) - 1, 0)) < len(arcs) - 1:
                free[robot] = arcs[allowed] - own
        world, robots = self._world, [robot for robot, way in free.items() if way < np.inf]
        ways = np.maximum([free[robot] for robot in robots], 0)
        accel = PLANNED_BRAKING * world.kinematics.accel[robots]
        limits = stopping_speed(ways, REACTION + world.settings.delay, accel)
        return {r: v for r, v in zip(robots, limits.tolist(), strict=True) if v < world.speed[r]}

    def _depths(self, robot: int, task: Task, points: Floats, stages: Ints) -> Floats:
        """Of the ties, with the robot at each point and the others at the stage beside it."""
        assert task.escorts is not None
        at = {other: own[stages] for other, own in self._where.items()} | {robot: points}
        depths = [self._world.facts.term_depth(term, at) for term in task.escorts.ties]
        return np.min([np.full(len(points), np.inf), *depths], axis=0)

    def _collides(self, robot: int) -> bool:
        spacing, own = self._world.spacing[robot], self._where[robot]
        others = (other for other in self._where if other != robot)
        return any(norms(self._where[other] - own).min() < 0.7 * spacing[other] for other in others)

    def _search(
        self, robot: int, task: Task, start: Floats, crowd: Crowd | None
    ) -> tuple[Floats, Floats] | None:
        """Backwards, the nodes from which it can keep up to the end. Forwards, the laziest way."""
        target, space = task.target, task.target.space
        points, viable = space.roadmap.points, []
        usable = space.open if crowd is None else space.open & (crowd.room(points) >= 0)
        nodes, onward = np.flatnonzero(usable), None
        for stage in reversed(range(len(self._stages))):
            allowed = np.zeros(len(points), bool)
            allowed[nodes] = self._allowed(robot, task, points[nodes], stage)
            if onward is None:
                costs = np.where(allowed, target.field.cost, np.inf)
                onward = allowed & (costs <= costs.min() + space.roadmap.coarse) & (costs < np.inf)
            onward = _reaching(space.tails, space.heads, allowed, onward)
            if not onward.any():
                return None
            viable.append(onward)
        entries = space.entries(start)
        if not len(entries):
            return None
        walk, ends, within = [int(entries[0])], [], usable
        for stage_nodes in reversed(viable):
            if not stage_nodes[walk[-1]]:
                field = space.field(
                    np.flatnonzero(stage_nodes & within), np.where(within, 1, np.inf)
                )
                if field.source[walk[-1]] < 0:
                    return None
                walk += field.path(walk[-1])[1:]
            within = stage_nodes
            ends.append(len(walk))
        ending = space.field(target.nodes, np.where(within, 1, 5.0))
        walk += ending.path(walk[-1])[1:]
        raw = np.vstack([start, points[walk], *([] if target.pin is None else [target.pin])])
        path, arcs = raw, arc_lengths(raw)
        for tolerance in np.array([1.0, 0.5, 0.2]) * space.roadmap.coarse:
            simpler = shapely.get_coordinates(shapely.LineString(raw).simplify(tolerance, False))
            if len(simpler) > 1 and space.allows(simpler):
                path = simpler
                break
        return path, arcs[ends] * length(path) / max(arcs[-1], 1e-12)

    def _allowed(self, robot: int, task: Task, points: Floats, stage: int) -> Bools:
        world = self._world
        depths = self._depths(robot, task, points, np.array([stage]))
        slack = min(depths.max() - world.reach[robot], 2 * task.target.space.comfort)
        allowed = depths >= world.reach[robot] + SLACK_SHARE * max(slack, 0)
        for other, own in self._where.items():
            if other != robot:
                allowed &= norms(points - own[stage]) >= world.spacing[robot, other]
        return allowed

    def _schedule(self, robot: int, task: Task, path: Floats, arcs: Floats) -> Schedule:
        """Each point is widened from the stages that it is meant for, to all that keep the ties."""
        count, own = len(arcs), np.linspace(0, length(path), WAYPOINTS)
        stages = np.arange(count)
        points = np.repeat(points_at(path, own), count, axis=0)
        depths = self._depths(robot, task, points, np.tile(stages, WAYPOINTS)).reshape(-1, count)
        fails = depths < 2 * self._world.reach[robot]
        due = np.minimum(np.searchsorted(arcs, own - 1e-9), count - 1)
        first = np.where(fails & (stages < due[:, None]), stages + 1, 0).max(axis=1)
        last = np.where(fails & (stages > due[:, None]), stages - 1, count - 1).min(axis=1)
        # One of them may always go on to the next point or stage of the plan, or both could wait.
        first = np.maximum.accumulate(first)
        last = np.maximum(np.minimum.accumulate(last[::-1])[::-1], np.append(due[1:], count - 1))
        return Schedule(path, first, last)


def _reaching(tails: Ints, heads: Ints, allowed: Bools, goals: Bools) -> Bools:
    """The allowed nodes that are joined to one of the goals."""
    kept = allowed[tails] & allowed[heads]
    graph = csr_matrix((np.ones(kept.sum()), (tails[kept], heads[kept])), (len(allowed),) * 2)
    component = connected_components(graph, directed=False)[1]
    return allowed & np.isin(component, component[goals & allowed])
