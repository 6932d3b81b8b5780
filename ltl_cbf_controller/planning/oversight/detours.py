"""Keeps the routes clear of sensed walls. A robot with no way left is sent to look at one."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.route import Route, arc_lengths, length, norms, points_at, resample
from ltl_cbf_controller.geometry.solid import Complexes, as_complex, as_pairs
from ltl_cbf_controller.geometry.world import RECKONING, World
from ltl_cbf_controller.planning.paths.blockage import FRESH, Blockage
from ltl_cbf_controller.planning.paths.crowd import Crowd
from ltl_cbf_controller.planning.paths.space import Space
from ltl_cbf_controller.planning.paths.target import Target
from ltl_cbf_controller.planning.traffic.fleet import Fleet
from ltl_cbf_controller.sensing.view import View
from ltl_cbf_controller.sensing.walls import PART_OF_A_WALL

CRAMPED = 0.6  # of the room that a route likes; it is laid again if it falls well below that
SHORTER = 0.8  # times what is left of a route, for a new one that is worth taking
RETRY = 2.0  # seconds between searches for a way that has opened
OPENING = 15  # cells of walls that must have gone, before a shorter way is looked for
DWELL = 10.0  # seconds for which a robot watches one blocked place
STANDOFF = 1.0  # metres from it, and no more than a third of the lidar's range


@dataclass
class Look:
    """The robot drives to `stand`, short of a blocked `place` on its way to `target`."""

    target: Target
    stand: Floats
    place: Floats
    arrived: float = np.inf


@dataclass
class _Survey:
    """A route, and the room along it when it was laid."""

    route: Route
    points: Floats
    room: Floats
    version: int
    cleared: int
    tried: float


@dataclass
class _Gate:
    """Points that are kept as a wall across a gap, and an echo of each sensed side of the gap."""

    points: Complexes
    sides: Floats
    until: float = 0.0


class Detours:
    def __init__(self, world: World, fleet: Fleet, blockage: Blockage) -> None:
        self._world, self._fleet, self._blockage = world, fleet, blockage
        self._surveys: dict[int, _Survey] = {}
        # What is remembered of a wall errs towards the robot by about this much.
        error = max(lidar.error for lidar in world.lidars.values())
        error += RECKONING if world.matching.any() else world.settings.pose_error
        self._doubt = error + world.margin
        self._gates: dict[int, _Gate] = {}
        self.looks: dict[int, Look] = {}
        self.views: dict[int, View] = {}  # each robot's latest

    def has_dwelt(self, robot: int) -> bool:
        return robot in self.looks and self._fleet.t > self.looks[robot].arrived + DWELL

    def update(self, *, thorough: bool) -> None:
        """Unless it is thorough, it looks only at new routes."""
        fleet = self._fleet
        for robot, agent in enumerate(fleet.agents):
            look, route, task = self.looks.get(robot), fleet.routes.get(robot), agent.task
            if look and (agent.task is None or agent.task.target is not look.target):
                del self.looks[robot]
            if route is None or task is None:
                continue
            survey = self._surveys.get(robot)
            if survey is None or survey.route is not route:
                self._adopt(robot, task.target.space, route.points, is_driven=True)
                if survey:  # it may be the rest of the old route, laid before those walls went
                    self._surveys[robot].cleared = survey.cleared
            if thorough:
                if robot in self._gates:
                    self._keep_shut(robot, self._gates[robot])
                self._review(robot, task.target.space, self._surveys[robot])

    def has_way_round(self, robot: int, things: Floats) -> bool:
        """With a body's width to spare, as they move about."""
        here, task = self._fleet.positions[robot], self._fleet.agents[robot].task
        radius = min(2 * self._world.clearance[robot], 0.9 * norms(things - here).min())
        return task is not None and task.target.path(here, Crowd.along(things, radius)) is not None

    def back_off(self, robot: int, thing: Floats) -> None:
        """Near what moves, the only way that a robot may drive is away from it."""
        fleet, task = self._fleet, self._fleet.agents[robot].task
        if task is None or robot in self.looks:
            return
        here, space = fleet.positions[robot], task.target.space
        distance = float(norms(here - thing))
        wanted = self._world.clearance[robot] + self._blockage.berth[robot] - distance
        via = here + (here - thing) * max(wanted, 0) / max(distance, 1e-9)
        via = via if space.allows(np.array([here, via])) else here
        if (path := task.target.path(via)) is not None:
            fleet.checker.begin(robot, fleet.t)
            self._adopt(
                robot, space, path if via is here else np.vstack((here, path)), is_driven=False
            )

    def close_gap(self, robot: int, echo: Floats) -> bool:
        """For a robot held beside this echo, in a gap that had the benefit of the doubt."""
        fleet, task = self._fleet, self._fleet.agents[robot].task
        if task is None or robot not in fleet.routes or robot in self.looks:
            return False
        here, ahead, stride = (
            fleet.positions[robot],
            fleet.ahead(robot),
            self._world.clearance[robot],
        )
        way = points_at(ahead, np.linspace(0, stride, 9))
        course = complex(*(way[-1] - here))
        mates = as_complex(np.delete(fleet.positions, robot, axis=0) - here)
        mates = mates[(mates * course.conjugate()).real > 0]  # a queue behind it is not the cause
        if (
            norms(echo - here) < stride - self._doubt  # it did not drive that close by itself
            or (np.abs(mates) < 2 * (stride + self._world.clearance.max())).any()
            or task.target.space.sensed_room(way).min() > self._doubt
            or length(ahead) < stride
        ):
            return False
        across = 1j * course * np.linspace(-0.5, 0.5, 5)
        self._gates[robot] = _Gate(complex(*way[-1]) + across, self._sides(robot, way))
        self._shut(self._gates[robot])
        return True

    def _sides(self, robot: int, way: Floats) -> Floats:
        """The echoes nearest to this way on its left and right, if they narrow it."""
        echoes, points = self._blockage.walls.strangers[robot], as_complex(way)
        distance = np.abs(echoes[:, None] - points).min(axis=1)
        is_left = ((echoes - points[0]) / (points[-1] - points[0])).imag > 0
        near = distance < self._world.clearance[robot] + PART_OF_A_WALL
        sides = (near & is_left, near & ~is_left)
        return as_pairs(
            echoes[[np.where(one, distance, np.inf).argmin() for one in sides if one.any()]]
        )

    def _shut(self, gate: _Gate) -> None:
        gate.until = self._fleet.t + 2 * DWELL
        self._blockage.walls.keep(gate.points, self._fleet.t, gate.until)

    def _keep_shut(self, robot: int, gate: _Gate) -> None:
        """A gap stays shut while the robot waits before it, unless what narrowed it has gone."""
        walls, t, look = self._blockage.walls, self._fleet.t, self.looks.get(robot)
        reach = 3 * self._world.clearance[robot]
        is_before_it = look and norms(gate.sides - look.place).min() < reach
        if t > gate.until:
            del self._gates[robot]
        elif not walls.has_stood(gate.sides, min(2 * self._doubt, PART_OF_A_WALL), t).all():
            walls.keep(self._gates.pop(robot).points, t, t)
        elif is_before_it and t > gate.until - DWELL:
            self._shut(gate)

    def _review(self, robot: int, space: Space, survey: _Survey) -> None:
        fleet, walls, look = self._fleet, self._blockage.walls, self.looks.get(robot)
        if look and not fleet.checker.under_way[robot]:
            look.arrived = min(look.arrived, fleet.t)
        left = length(fleet.ahead(robot))
        must = self.has_dwelt(robot) or self._has_narrowed(space, survey, left)
        has_opened = walls.cleared - survey.cleared >= (1 if look else OPENING)
        may = has_opened and fleet.t > survey.tried + RETRY
        if not (must or (may and (look or fleet.checker.under_way[robot]))):
            return
        survey.cleared, survey.tried = walls.cleared, fleet.t
        if (path := fleet.path(robot)) is None:
            return
        is_better = look or length(path) < SHORTER * left - space.comfort
        if must or (is_better and self._blocked_at(space, path) is None):
            self.looks.pop(robot, None)
            if look or length(path) > left:
                fleet.checker.begin(robot, fleet.t)
            self._adopt(robot, space, path, is_driven=False)

    def _has_narrowed(self, space: Space, survey: _Survey, left: float) -> bool:
        if survey.version == self._blockage.walls.version:
            return False
        survey.version = self._blockage.walls.version
        share = left / max(length(survey.route.points), 1e-9)
        ahead = slice(max(int((1 - share) * len(survey.points)), 0), None)
        had = np.minimum(survey.room[ahead], CRAMPED * space.comfort)
        return bool((space.sensed_room(survey.points[ahead]) < had - self._doubt).any())

    def _adopt(self, robot: int, space: Space, path: Floats, *, is_driven: bool) -> None:
        fleet, walls, agent = self._fleet, self._blockage.walls, self._fleet.agents[robot]
        look, blocked = self.looks.get(robot), self._blocked_at(space, path)
        is_own = not (is_driven and agent.aside)  # traffic has laid any other clear of the walls
        if blocked is not None and is_own:
            place = points_at(path, np.array([blocked]))
            back = self._out_of_dead_zone(robot, space, place[0])
            path = self._short_of(robot, path, blocked, place) if back is None else back
            is_driven = False
            if agent.task:
                agent.task = replace(agent.task, paced=False, onward=())
                arrived = look.arrived if look else np.inf
                self.looks[robot] = Look(agent.task.target, path[-1], place[0], arrived)
        elif look and is_own and not np.array_equal(path[-1], look.stand):
            del self.looks[robot]
        if not is_driven:
            fleet.drive(robot, path)
        points = resample(path, self._doubt)
        self._surveys[robot] = _Survey(
            fleet.routes[robot],
            points,
            space.sensed_room(points),
            walls.version,
            walls.cleared,
            fleet.t,
        )

    def _blocked_at(self, space: Space, path: Floats) -> float | None:
        """How far along a path it runs into a wall. It may begin by leaving one."""
        room = space.sensed_room(points := resample(path, self._doubt))
        deeper = room < np.minimum(np.maximum.accumulate(room), 0) - self._doubt
        if not deeper.any():
            return None
        return length(path) * int(deeper.argmax()) / (len(points) - 1)

    def _out_of_dead_zone(self, robot: int, space: Space, place: Floats) -> Floats | None:
        """The way back to where the lidar can tell whether a wall is still there."""
        here, view = self._fleet.positions[robot], self.views.get(robot)
        away = here - self._blockage.walls.nearest_to(place)
        if view is None or not 0 < (distance := float(norms(away))) < 2 * view.dead_zone:
            return None
        path = np.array([here, here + away * (2 * view.dead_zone + view.error) / distance - away])
        return path if space.allows(path) else None

    def _short_of(self, robot: int, path: Floats, blocked: float, place: Floats) -> Floats:
        """A wall that has not been seen lately is driven towards, so that the lidar faces it."""
        lidar, arcs = self._world.lidars.get(robot), arc_lengths(path)
        end = blocked - min(STANDOFF, lidar.range / 3 if lidar else np.inf)
        seen = self._blockage.walls.nearest(place, np.inf)[1][0]
        end = max(end, blocked / 2 if self._fleet.t - seen > FRESH else 1e-6)
        return np.vstack((path[arcs < end], points_at(path, np.array([end]))))
