"""Robots that inequalities tie together, driving as one.

The leader's route is cut into stages. Each escort gets a path that keeps its ties at every stage,
and speed limits then keep anyone from getting further ahead than the ties allow.
"""

from __future__ import annotations

from collections.abc import Iterator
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
KEPT_SHARE = 0.2  # of the depth that a path leaves a tie, which the speed limits keep
ROOMS = (
    (1.25, 4.0),
    (1.25, 0.0),
    (1.0, 0.0),
)  # spacings beside the others and ahead; tried in turn
CLOSING = np.linspace(1, 0.3, 15)  # shares of its distance from the leader that an escort tries
MERGING = 3.0  # metres driven for each that it closes up
TURNING = 0.05  # share of its speed that a unicycle is left, so that it can turn while it waits
REACTION = 0.3  # seconds until a speed limit is renewed and obeyed


class Schedule(NamedTuple):
    """For evenly spaced points of an escort's path, the leader's stages that allow it there."""

    path: Floats
    first: Ints
    last: Ints


class Convoy:
    def __init__(self, world: World, leader: int, path: Floats, spacing: float) -> None:
        self._world, self.leader, self.length = world, leader, length(path)
        self._path = path
        count = min(int(self.length / spacing) + 2, MOST_STAGES)
        self._stages = np.linspace(0, self.length, count)
        self._where = {leader: points_at(path, self._stages)}
        self.schedules: dict[int, Schedule] = {}

    def join(
        self, robot: int, task: Task, own: Floats, crowd: Crowd | None, *, search: bool = True
    ) -> bool:
        """Tries its own path, then the leader's shape from where it stands, and then a search."""
        self.schedules.pop(robot, None)
        assert task.escorts is not None
        tied = {r for term in task.escorts.ties for r in self._world.facts.robots(term.facts)}
        for path, arcs in (
            self._candidates(robot, task, own, crowd, search)
            if tied <= {robot, *self._where}
            else ()
        ):
            self._where[robot] = points_at(path, arcs)
            self.schedules[robot] = self._schedule(robot, task, path, arcs)
            return True
        self._where[robot] = points_at(own, np.linspace(0, length(own), len(self._stages)))
        return False

    def _candidates(
        self, robot: int, task: Task, own: Floats, crowd: Crowd | None, search: bool
    ) -> Iterator[tuple[Floats, Floats]]:
        """Paths that keep the ties, each with how far along it the robot is at each stage."""
        arcs = np.linspace(0, length(own), len(self._stages))
        if self._keeps_ties(robot, task, points_at(own, arcs)):
            yield own, arcs
        for abreast, arcs in self._formations(robot, task, own[0]):
            by_stage = points_at(abreast, arcs)
            is_clear = crowd is None or crowd.room(by_stage).min() >= 0
            if is_clear and task.target.space.allows(abreast):
                has_goal = task.escorts and task.escorts.has_goal
                ending = task.target.path(abreast[-1]) if has_goal else abreast[-1:]
                if ending is not None and self._keeps_ties(robot, task, by_stage):
                    yield np.vstack((abreast, ending[1:])), arcs
        for room, lane in ROOMS if search else ():
            if found := self._search(robot, task, own[0], crowd, (room, lane)):
                yield found

    def _formations(self, robot: int, task: Task, start: Floats) -> Iterator[tuple[Floats, Floats]]:
        """The leader's shape. Robots that need room to brake first close up, if that gives more."""
        world, offset = self._world, start - self._path[0]
        if not world.is_ideal:
            places = self._path[0] + CLOSING[:, None] * offset
            # Either robot of a tie may use up its depth.
            room = 2 * (self._depths(robot, task, places, np.array([0])) - world.reach[robot])
            for other in self._where.keys() - {robot}:
                apart = norms(places - self._where[other][0]) - world.spacing[robot, other]
                room = np.minimum(room, apart)
            shift = places[room.argmax()] - start
            merging = MERGING * float(norms(shift))
            if 0 < merging < self.length / 2:
                known = arc_lengths(self._path)
                corners = np.union1d(known, [merging])
                closed = np.minimum(corners / merging, 1)[:, None] * shift
                path = points_at(self._path, corners) + offset + closed
                yield path, np.interp(self._stages, corners, arc_lengths(path))
        yield self._path + offset, self._stages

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
        limits = np.maximum(limits, TURNING * world.speed[robots] * world.unicycle[robots])
        return {r: v for r, v in zip(robots, limits.tolist(), strict=True) if v < world.speed[r]}

    def _depths(self, robot: int, task: Task, points: Floats, stages: Ints) -> Floats:
        """Of the ties, with the robot at each point and the others at the stage beside it."""
        assert task.escorts is not None
        at = {other: own[stages] for other, own in self._where.items()} | {robot: points}
        depths = [self._world.facts.term_depth(term, at) for term in task.escorts.ties]
        return np.min([np.full(len(points), np.inf), *depths], axis=0)

    def _keeps_ties(self, robot: int, task: Task, by_stage: Floats) -> bool:
        depths = self._depths(robot, task, by_stage, np.arange(len(by_stage)))
        wanted = min(2 * self._world.reach[robot], depths[0], max(depths[-1], 0))
        return bool(depths.min() >= wanted - 1e-9) and all(
            norms(where - by_stage).min() >= 0.7 * self._world.spacing[robot, other]
            for other, where in self._where.items()
            if other != robot
        )

    def _search(
        self, robot: int, task: Task, start: Floats, crowd: Crowd | None, room: tuple[float, float]
    ) -> tuple[Floats, Floats] | None:
        """Backwards, the nodes from which it can keep up to the end. Forwards, the laziest way."""
        target, space = task.target, task.target.space
        has_goal = task.escorts is not None and task.escorts.has_goal
        points, viable = space.roadmap.points, []
        usable = space.open if crowd is None else space.open & (crowd.room(points) >= 0)
        nodes, onward = np.flatnonzero(usable), None
        for stage in reversed(range(len(self._stages))):
            allowed = np.zeros(len(points), bool)
            allowed[nodes] = self._allowed(robot, task, points[nodes], stage, room)
            if onward is None and not has_goal:
                onward = allowed
            elif onward is None:
                costs = np.where(allowed, target.field.cost, np.inf)
                onward = allowed & (costs <= costs.min() + space.roadmap.coarse) & (costs < np.inf)
            onward = _reaching(space.tails, space.heads, allowed, onward)
            if not onward.any():
                return None
            viable.append(onward)
        entries = space.entries(start)
        if not len(entries):
            return None
        within = usable & (self._depths(robot, task, points, np.array([0])) >= 0)
        for other, own in self._where.items():
            if other != robot:
                within &= norms(points - own[0]) >= 0.8 * self._world.spacing[robot, other]
        walk, ends = [int(entries[within[entries].argmax()])], []
        for stage_nodes in reversed(viable):
            if not stage_nodes[walk[-1]]:
                field = space.field(
                    np.flatnonzero(stage_nodes & within), np.where(within, 1, np.inf)
                )
                if not field.reaches(walk[-1]):
                    return None
                walk += field.path(walk[-1])[1:]
            within = stage_nodes
            ends.append(len(walk))
        if has_goal:
            walk += space.field(target.nodes, np.where(within, 1, 5.0)).path(walk[-1])[1:]
        pin = [target.pin] if has_goal and target.pin is not None else []
        raw = np.vstack([start, points[walk], *pin])
        path, arcs = raw, arc_lengths(raw)
        for tolerance in np.array([1.0, 0.5, 0.2]) * space.roadmap.coarse:
            simpler = shapely.get_coordinates(
                shapely.LineString(raw).simplify(tolerance, preserve_topology=False)
            )
            if len(simpler) > 1 and space.allows(simpler):
                path = simpler
                break
        return path, arcs[ends] * length(path) / max(arcs[-1], 1e-12)

    def _allowed(
        self, robot: int, task: Task, points: Floats, stage: int, room: tuple[float, float]
    ) -> Bools:
        world = self._world
        depths = self._depths(robot, task, points, np.array([stage]))
        slack = min(depths.max() - world.reach[robot], 2 * task.target.space.comfort)
        allowed = depths >= world.reach[robot] + SLACK_SHARE * max(slack, 0)
        for other, own in self._where.items():
            spacing, which = world.spacing[robot, other], np.flatnonzero(allowed)
            if spacing and other != robot:
                ahead = np.searchsorted(self._stages, self._stages[stage] + room[1] * spacing)
                lane = Crowd.along(own[stage : ahead + 1], spacing * room[0])
                allowed[which] = lane.room(points[which]) >= 0
        return allowed

    def _schedule(self, robot: int, task: Task, path: Floats, arcs: Floats) -> Schedule:
        """Each point is widened from the stages that it is meant for, to all that keep the ties."""
        count, own = len(arcs), np.linspace(0, length(path), WAYPOINTS)
        stages = np.arange(count)
        points = np.repeat(points_at(path, own), count, axis=0)
        depths = self._depths(robot, task, points, np.tile(stages, WAYPOINTS)).reshape(-1, count)
        due = np.minimum(np.searchsorted(arcs, own - 1e-9), count - 1)
        # Asking for all the depth that the plan itself has would make them move in lockstep.
        reach, planned = self._world.reach[robot], depths[np.arange(WAYPOINTS), due]
        fails = depths < np.clip(reach + KEPT_SHARE * (planned - reach), reach, 2 * reach)[:, None]
        is_early = fails.copy()
        for other in self._where.keys() - {robot}:  # it overtakes none that it is to follow
            gaps = norms(points.reshape(WAYPOINTS, count, -1) - self._where[other])
            least = np.minimum(gaps[np.arange(WAYPOINTS), due], self._world.spacing[robot, other])
            is_early |= gaps < 0.9 * least[:, None]
        first = np.where(is_early & (stages < due[:, None]), stages + 1, 0).max(axis=1)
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
