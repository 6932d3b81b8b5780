"""Between robots and solvers: what a solver is told of each, and the routes that a trip becomes."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.spatial.distance import cdist

from ltl_cbf_controller.arrays import Bools, Floats
from ltl_cbf_controller.geometry.route import SHARPEST, corners, cut, length, resample, turns
from ltl_cbf_controller.geometry.solid import as_complex, as_pairs
from ltl_cbf_controller.geometry.world import PLANNED_BRAKING
from ltl_cbf_controller.planning.mapf.graph import CROWD, Graph
from ltl_cbf_controller.planning.mapf.search import Member
from ltl_cbf_controller.planning.mapf.timetable import Separation, Timetable, Trip
from ltl_cbf_controller.planning.paths.crowd import Crowd
from ltl_cbf_controller.planning.paths.target import Target
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.traffic.fleet import Aside, Fleet
from ltl_cbf_controller.planning.traffic.grants import Grants
from ltl_cbf_controller.planning.traffic.queues import Queues
from ltl_cbf_controller.planning.traffic.rules import Rules
from ltl_cbf_controller.planning.traffic.task import Role

STRIDE = 0.85  # spacings
SHORTEST_STRIDE, BODILESS_STRIDE = 1 / 300, 1 / 35  # of the mission's size
SLACK, ASTRAY = 0.14, 0.4  # strides within which a mark is reached, and a robot is at its mark
REACTION = 0.2  # seconds until a new grant or route is obeyed
NO_NODES = np.zeros(0, int)


class Routing:
    """A route cannot turn back on itself, so a trip is driven in pieces.

    A robot that keeps to its own path keeps its route, which may then go beyond its trip.
    `left` has the way that each has to its goal.
    """

    def __init__(self, terrain: Terrain, fleet: Fleet) -> None:
        self._terrain, self._fleet = terrain, fleet
        self._world = world = terrain.world
        least = SHORTEST_STRIDE if world.spacing.any() else BODILESS_STRIDE
        self._stride = max(STRIDE * float(world.spacing.max()), least * world.size)
        slack = SLACK * self._stride + world.settings.pose_error
        self.grants = Grants(fleet.positions, fleet.t, slack)
        self.queues, self.rules = Queues(world, fleet), Rules(terrain)
        self.left, self._ends = np.zeros((2, len(fleet.agents)))  # the arcs at which routes end
        self._pieces: dict[int, list[Floats]] = {}
        lag = REACTION + world.settings.delay
        self._headways = lag + world.kinematics.ramp / (2 * PLANNED_BRAKING)

    @cached_property
    def graph(self) -> Graph:
        slim, wide = np.argsort(self._world.clearance)[[0, -1]].tolist()
        spaces = self._terrain.space(slim), self._terrain.space(wide)
        return Graph(*spaces, self._stride, len(self._fleet.agents))

    @property
    def is_crowded(self) -> bool:
        return len(self._fleet.agents) >= CROWD and self.graph.is_crowded

    def forecast(self) -> tuple[Timetable, Bools, int]:
        """The table, the robots that it takes to get no further, and the work that it took."""
        fleet, grants = self._fleet, self.grants
        fleet.spacing = self.rules.spacing.copy()
        for team in fleet.teams():
            fleet.spacing[np.ix_(team, team)] = 0
        is_halted = (fleet.checker.halted > 0) & fleet.checker.driving
        is_halted[list(fleet.immobile)] = True
        to_stop = self._world.speed * self._headways * fleet.checker.moving(fleet.t)
        work = grants.forecast(fleet.t, is_halted, to_stop, self._headways)
        separation = Separation(fleet.spacing, self.rules.exclusions, self._stride)
        return Timetable(grants.trips, separation, fleet.t), is_halted, work

    def member(self, robot: int, table: Timetable, *, may_part: bool) -> Member:
        """With `may_part`, a robot of a convoy may leave its path and tow the others."""
        fleet, task = self._fleet, self._fleet.agents[robot].task
        lead_in, path = self._ways(robot)
        target = task.target if task else Target(self.rules.space(robot, fleet.label), NO_NODES, 0)
        has_way, path = path is not None or not task, lead_in[-1:] if path is None else path
        if target.pin is None and not target.holds(path[-1]):
            target = replace(target, nodes=NO_NODES, looser=None)  # it is sent to look at a wall
        solids, speed = fleet.solids(robot), self._speed(robot)
        gaps = cdist(solids.centers, resample(path, self._stride / 2)).min(axis=1) - solids.radii
        # A robot that stands may have to turn first.
        start = self._world.kinematics.time_lost(robot, path[:2], speed, fleet.yaws[robot])[-1]
        is_there = length(path) <= target.tolerance + self._world.reach[robot]
        is_kept = task is not None and bool(task.keeps.true) and task.keeps.all_hold(fleet.label)
        return Member(
            robot,
            lead_in,
            table.t + (length(lead_in) / speed or start),
            path,
            target,
            speed,
            float(self._headways[robot]),
            Crowd(solids.centers[gaps > 0], solids.radii[gaps > 0]),
            is_idle=task is None,
            is_home=has_way and (is_there or (is_kept and target.pin is None)),
            has_way=has_way,
            is_queued=robot in fleet.queued,
            is_tied=robot in fleet.immobile
            or (robot in fleet.tied() and not (is_there or may_part)),
            stays=task is not None and (bool(task.keeps.true) or task.role == Role.STAYING),
        )

    def seconds(self, member: Member, trip: Trip) -> Floats:
        """To each mark, were the robot alone."""
        yaw = self._fleet.yaws[member.robot] if len(member.lead_in) == 1 else None
        marks, kinematics = as_pairs(trip.marks.points), self._world.kinematics
        lost = kinematics.time_lost(member.robot, marks, member.speed, yaw)
        return trip.arcs / member.speed + lost

    def begin(self, table: Timetable, member: Member, room: float) -> None:
        """The member's trip in this table replaces its last."""
        robot, fleet, trip = member.robot, self._fleet, table.trips[member.robot]
        self.grants.enter(table, robot, room, self.seconds(member, trip))
        fleet.rerouted.discard(robot)
        fleet.checker.count_trip(robot)
        self._pieces.pop(robot, None)
        way = np.vstack((member.lead_in[:-1], member.path))
        if trip.is_own and fleet.agents[robot].is_direct:
            self._ends[robot] = length(way)
            return
        if not trip.is_own:
            way = (marks := as_pairs(trip.marks.points))[corners(marks)]
        way = way if len(way) > 1 else way[[0, 0]]
        cusps = [0, *(1 + np.flatnonzero(turns(way) < SHARPEST)).tolist(), len(way) - 1]
        self._pieces[robot], self._ends[robot] = [way[a : b + 1] for a, b in pairwise(cusps)], 0
        self._next_piece(robot)

    def measure(self) -> None:
        """Records how far the robots have come, and sends on those that have driven a piece."""
        fleet, grants, remaining = self._fleet, self.grants, self._fleet.remaining()
        is_new = np.zeros(len(remaining), bool)
        is_new[list(fleet.rerouted)] = True
        grants.record(np.where(is_new, 0, self._ends - remaining * (remaining > fleet.tolerances)))
        self.left = remaining.copy()
        for robot in self._pieces.keys() - fleet.rerouted:
            self.left[robot] += fleet.routes[robot].beyond
            if remaining[robot] <= max(fleet.tolerances[robot], grants.slack):
                if self._pieces[robot]:
                    self._next_piece(robot)
                elif not grants.trips[robot].shortfall:
                    fleet.drive(robot, fleet.path(robot))
        granted = grants.granted()
        is_granted = (granted > grants.arcs + grants.slack) | (granted >= self._ends - 1e-9)
        fleet.measure(self.left, is_granted & ~is_new)

    def granted(self) -> dict[int, float]:
        """The metres of their routes that robots may drive, unless that is all."""
        fleet, withheld = self._fleet, self._ends - self.grants.granted()
        withheld[list(fleet.rerouted)] = np.inf
        metres = np.maximum(fleet.lengths - withheld, 0).round(4)
        robots = np.flatnonzero((withheld > 1e-6) & (fleet.lengths > fleet.tolerances)).tolist()
        return {robot: float(metres[robot]) for robot in robots if robot in fleet.routes}

    def recall_strays(self) -> None:
        """A robot that stands elsewhere than its trip says, as after a push, needs a new one."""
        fleet, checker = self._fleet, self._fleet.checker
        offsets = np.abs(as_complex(fleet.positions) - self.grants.places())
        allowed = ASTRAY * self._stride + self.grants.slack + np.maximum(fleet.tolerances, 0)
        stands = ~checker.driving & ~checker.moving(fleet.t)
        for robot in np.flatnonzero(stands & (offsets > allowed)).tolist():
            fleet.drive(robot, fleet.path(robot))

    def _ways(self, robot: int) -> tuple[Floats, Floats | None]:
        """What it is too late for the robot not to drive, and its own path from there."""
        fleet, trip = self._fleet, self.grants.trips[robot]
        lead_in, path = fleet.positions[robot][None], None
        if robot in fleet.routes:
            is_free = robot in fleet.rerouted or robot in fleet.immobile
            firm = 0 if is_free else trip.arcs[trip.firm] - trip.arcs[trip.at]
            lead_in, path = cut(fleet.ahead(robot), firm)
        agent = fleet.agents[robot]
        leads_there = agent.task and path is not None and agent.task.target.holds(path[-1])
        is_kept = agent.is_direct or (leads_there and not agent.aside)
        return lead_in, path if is_kept else fleet.path(robot, lead_in[-1])

    def _next_piece(self, robot: int) -> None:
        fleet, trip = self._fleet, self.grants.trips[robot]
        piece, *self._pieces[robot] = self._pieces[robot]
        is_last = not self._pieces[robot] and fleet.agents[robot].task is not None
        is_direct = is_last and trip.is_own
        self._ends[robot] += length(piece)
        beyond = max(trip.arcs[-1] - self._ends[robot], 0) + trip.shortfall
        is_aside = not (is_direct or (is_last and not trip.shortfall))
        aside = Aside(self.grants.slack / 2, beyond) if is_aside else None
        fleet.follow(robot, piece, is_direct=is_direct, aside=aside)
        if is_direct:
            del self._pieces[robot]

    def _speed(self, robot: int) -> float:
        fleet, task = self._fleet, self._fleet.agents[robot].task
        team = next((team for team in fleet.convoy_teams() if robot in team), [robot])
        speed = float(self._world.speed[team].min())
        if task and task.paced and task.window[1] > fleet.t:
            pace = 1.5 * self.left[robot] / (task.window[1] - fleet.t)  # it is fastest at first
            return float(np.clip(pace, speed / 10, speed))
        return speed
