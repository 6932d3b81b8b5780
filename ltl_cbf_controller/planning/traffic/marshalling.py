"""A large crowd in narrows gets one timetable, and passes in its order.

Routes reach only as far as the order has cleared. If a robot halts on its route, all go back to the
local rules, which can report it, and get a new timetable once it has driven on.
"""

from __future__ import annotations

import logging
from collections.abc import Generator
from itertools import islice

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.route import norms, resample
from ltl_cbf_controller.geometry.solid import as_complex, as_pairs
from ltl_cbf_controller.planning.joint.network import Network
from ltl_cbf_controller.planning.joint.procession import Procession, track_of
from ltl_cbf_controller.planning.joint.timetable import negotiate
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.traffic.fleet import Fleet
from ltl_cbf_controller.planning.traffic.lanes import Lanes
from ltl_cbf_controller.planning.traffic.untangling import Untangling

LEAST_CROWD = 32  # robots whose routes share narrows; fewer do as well by making way
SIDES = np.array([[-0.6, -1.2, -1.8], [0.6, 1.2, 1.8]])  # spacings; a narrow has a bound on both
SPEED_RATIO = 2.0  # of the fastest to the slowest, as the timetable has one pace for all
LONGEST_HALT = 6.0  # patiences without headway, after which the order is given up
AT_CORNER = 0.4  # spacings
DRIVEN_ON = 0.5  # spacings
MOST_TIMETABLES = 4  # as what halts them may be something that none can see
PAUSES_A_STEP = 8
LOG = logging.getLogger(__name__)


class Marshalling:
    """While it `is_in_charge`, every robot with a body is a member, and no other rule acts."""

    def __init__(
        self, terrain: Terrain, fleet: Fleet, lanes: Lanes, untangling: Untangling
    ) -> None:
        self._terrain, self._fleet, self._lanes = terrain, fleet, lanes
        self._untangling = untangling
        self._robots: list[int] = []
        self._count = 0  # of timetables so far
        self._search: Generator[None, None, None] | None = None
        self._procession: Procession | None = None
        self._slack = 0.0  # within which a mark counts as passed
        self._marks: list[list[int]] = []  # of each member's route
        self._advanced_at, self._helped_at = np.zeros((2, 0))
        self._halted_at: dict[int, Floats] = {}  # the robots that ended the last order, and where

    @property
    def is_searching(self) -> bool:
        return self._search is not None

    @property
    def is_in_charge(self) -> bool:
        return bool(self._robots)

    def set_off(self) -> None:
        """Before anything moves there is time to search in one go."""
        if self._begin():
            LOG.info("planning: a timetable for %d robots", len(self._robots))
        while self._search:
            self._think(self._search)

    def update(self) -> None:
        if self._halted_at and self._have_driven_on():
            self._halted_at = {}
            self._begin()
        if self.is_in_charge and not self._tasks_are_plain():
            self._dissolve()
        if self._search:
            self._fleet.headway.wait_turn(self._robots, self._fleet.t)
            self._think(self._search)
        elif self._procession:
            self._conduct(self._procession)

    def _begin(self) -> bool:
        world, spacing = self._terrain.world, self._lanes.spacing
        robots = np.flatnonzero(spacing.any(axis=1)).tolist()
        if len(robots) < LEAST_CROWD or world.dimension != 2 or self._count == MOST_TIMETABLES:
            return False
        is_even = world.speed[robots].max() <= SPEED_RATIO * world.speed[robots].min()
        if not (is_even and self._tasks_are_plain() and self._count_crowded(robots) >= LEAST_CROWD):
            return False
        self._count += 1
        self._untangling.dissolve_all()
        self._robots, self._slack = robots, self._untangling.slack(robots)
        for robot in robots:
            self._untangling.hold(robot, self._slack)
        self._search = self._plan()
        return True

    def _tasks_are_plain(self) -> bool:
        """Each robot is free to take any way, at any time, to a goal that is its last."""
        if (blockage := self._terrain.blockage) and blockage.walls.version:
            return False  # a timetable knows only the map
        tasks = (agent.given for agent in self._fleet.agents if agent.given)
        return not self._lanes.binds_robots and all(
            task.is_last and not (task.urgent or task.paced or task.escorts) for task in tasks
        )

    def _count_crowded(self, robots: list[int]) -> int:
        """The robots whose routes lead through a narrow that another's does too."""
        fleet, spacing = self._fleet, self._lanes.spacing.max()
        users: dict[complex, set[int]] = {}
        for robot in robots:
            if (task := fleet.agents[robot].given) and (path := fleet.own_route(robot)) is not None:
                line = as_complex(resample(path, spacing / 2))
                across = 1j * spacing * np.exp(1j * np.angle(np.diff(line)))
                probes = as_pairs((line[1:] + SIDES[..., None] * across).ravel())
                is_barred = task.target.space.room(probes).reshape(*SIDES.shape, -1) < 0
                narrows = line[1:][is_barred.any(axis=1).all(axis=0)]
                for cell in np.round(narrows / (2 * spacing)).tolist():
                    users.setdefault(cell, set()).add(robot)
        return len({robot for sharers in users.values() if len(sharers) > 1 for robot in sharers})

    def _plan(self) -> Generator[None, None, None]:
        spacing = self._lanes.spacing[np.ix_(self._robots, self._robots)]
        network = Network([self._untangling.member(r) for r in self._robots], float(spacing.max()))
        if (yield from network.build()) and (trips := (yield from negotiate(network))):
            tracks = []
            for trip in trips:
                tracks.append(track_of(network, trip))
                yield
            procession = Procession(tracks)
            yield from procession.order(spacing)
            self._procession = procession

    def _think(self, search: Generator[None, None, None]) -> None:
        if len(list(islice(search, PAUSES_A_STEP))) == PAUSES_A_STEP:
            return
        self._search = None
        if self._procession is None:
            self._dissolve()
            return
        self._marks = [[mark] for mark in self._procession.passed.tolist()]
        self._advanced_at, self._helped_at = np.full((2, len(self._robots)), self._fleet.t)
        self._conduct(self._procession)

    def _conduct(self, procession: Procession) -> None:
        fleet, robots, t = self._fleet, self._robots, self._fleet.t
        ends = np.array([marks[-1] for marks in self._marks])
        has_advanced = procession.record(ends, fleet.remaining()[robots] - self._slack)
        self._advanced_at[has_advanced | (procession.passed == ends)] = t
        halted = (t - self._advanced_at) / fleet.headway.patience[robots]
        if (procession.passed == procession.last).all() or halted.max() > LONGEST_HALT:
            culprits = [robots[i] for i in np.flatnonzero(halted > LONGEST_HALT)]
            self._halted_at = {robot: fleet.positions[robot].copy() for robot in culprits}
            self._dissolve()
            return
        fleet.headway.wait_turn([robots[i] for i in np.flatnonzero(halted < 1)], t)
        cleared = procession.cleared()
        needs_help = (halted > 1) & (t - self._helped_at > fleet.headway.patience[robots])
        self._helped_at[needs_help] = t
        for i in np.flatnonzero((cleared > ends) | needs_help).tolist():
            ahead = max(self._marks[i][1 - len(fleet.ahead(robots[i]))], procession.passed[i] + 1)
            marks = procession.corners(ahead, cleared[i])
            self._marks[i] = marks = self._way_on(procession, i, marks) if needs_help[i] else marks
            path = np.vstack((fleet.positions[robots[i]], procession.points[marks]))
            fleet.drive(robots[i], path)

    def _way_on(self, procession: Procession, i: int, marks: list[int]) -> list[int]:
        """Swerving can leave a robot behind the edge of a wall, or just short of a corner."""
        robot, passed = self._robots[i], int(procession.passed[i])
        here, space = self._fleet.positions[robot], self._lanes.space(robot, self._fleet.label)
        if space.room(here[None])[0] < space.comfort / 4:
            return [passed, *procession.corners(passed + 1, marks[-1])]
        near = AT_CORNER * self._lanes.spacing[robot].max()
        is_at_corner = len(marks) > 1 and norms(procession.points[marks[0]] - here) < near
        return marks[1:] if is_at_corner else marks

    def _have_driven_on(self) -> bool:
        """Most of them. Until then a new timetable would only halt again, and hide the stall."""
        fleet = self._fleet
        return len(self._halted_at) < 2 * sum(
            norms(fleet.positions[robot] - spot) > DRIVEN_ON * self._lanes.spacing[robot].max()
            or not (fleet.headway.under_way[robot] or fleet.agents[robot].aside)
            for robot, spot in self._halted_at.items()
        )

    def _dissolve(self) -> None:
        for robot in self._robots:
            self._fleet.agents[robot].aside = None
            self._fleet.drive(robot, self._fleet.path(robot))
        self._robots, self._search, self._procession = [], None, None
