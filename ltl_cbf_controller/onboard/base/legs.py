"""From the planner's phase to each robot's next leg."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.bits import FactSet
from ltl_cbf_controller.geometry.cell import DECIMALS, Cell
from ltl_cbf_controller.geometry.facts import Literals
from ltl_cbf_controller.geometry.route import Route, cut, length
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.onboard.base.link import Link
from ltl_cbf_controller.onboard.base.playback import Playback
from ltl_cbf_controller.onboard.cells.allotment import CLAIM, Allotment
from ltl_cbf_controller.onboard.own import own_job
from ltl_cbf_controller.planning.planner import Planner
from ltl_cbf_controller.wire.radio import PERIOD, Leg, Report, Way

# Seconds of driving that a cell has in hand, and after which one that nobody contests is renewed.
RESERVE, RENEWAL = 0.8, 0.35
LONGEST_LAG = 2.0  # seconds of a round trip that a longer cell makes up for


class _Given(NamedTuple):
    """A robot's last leg. It would be no different with any metres from `enough` on."""

    serial: int
    order: object
    metres: float | None
    enough: float
    until: float


class Legs:
    """`routes` has what each robot was last sent: the part of its route that was then ahead."""

    def __init__(self, mission: Mission) -> None:
        self._world, self.allotment = World.of(mission), Allotment(mission)
        self.routes: dict[int, Floats] = {}
        self._ways: dict[int, tuple[tuple[Route, str], Way, float]] = {}
        self._given: dict[int, _Given] = {}
        self._spelt: object = None
        self._terms: list[dict[int, list[Literals]]] = [{}, {}]
        longest = self._world.sight(LONGEST_LAG + PERIOD + RESERVE)
        self.radii = longest + self.allotment.widths  # round a robot, within which its cell lies

    @property
    def watched(self) -> FactSet:
        return self.allotment.interlocking.watched

    def settle(
        self,
        reports: dict[int, Report],
        claims: dict[int, Cell],
        links: list[Link],
        positions: Floats,
    ) -> list[int]:
        """For robots whose tracks have been followed up to these reports, and others' `claims`.

        Returns those in whose floor another has turned up.
        """
        allotment, claims = self.allotment, dict(claims)
        for robot, report in reports.items():
            known = allotment.cell(robot, report.serial)
            is_known = known and (report.serial != CLAIM or known.to_pairs() == report.cell)
            if report.cell and not is_known:
                claims[robot] = Cell.from_pairs(report.cell)
        intruded = allotment.claim(claims, positions)
        facts = self._world.facts
        for robot, report in reports.items():
            allotment.interlocking.actions[robot] = facts.named(links[robot].open_actions)
            if report.cell:
                in_force = CLAIM if robot in claims else report.serial
                allotment.release(robot, in_force, max(report.heard, links[robot].first_leg))
        return intruded

    def read(self, planner: Planner) -> None:
        self.allotment.interlocking.read(planner.monitor, planner.options)
        self._world, spelt = planner.monitor.world, (planner.phase.invariant, planner.phase.one_way)
        if (spelt, facts := self._world.facts) == self._spelt:
            return
        self._spelt, self._terms = (spelt, facts), [{}, {}]
        for by_robot, terms in zip(self._terms, spelt, strict=True):
            for term in map(facts.read, terms):
                if len(robots := facts.robots(term.facts)) == 1:
                    by_robot.setdefault(robots[0], []).append(term)

    def next(
        self, robot: int, link: Link, planner: Planner, seen: Playback, report: Report
    ) -> Leg | None:
        """None if its present leg will do, or no other is safe."""
        world, facts, phase = self._world, self._world.facts, planner.phase
        invariant, one_way = (terms.get(robot, []) for terms in self._terms)
        speed, metres = phase.speeds.get(robot), phase.grants.get(robot)
        orders = facts.named(phase.orders) & facts.actions_of[robot]
        job = next((one for one in phase.roster.jobs if one.robot == robot), None)
        order = phase.routes.get(robot), speed, invariant, one_way, orders, link.news.serial, job
        given = self._given.get(robot)
        if given and (given.order, given.serial) == (order, report.serial):
            is_fresh = link.heard_at < given.until and not self.allotment.is_contested[robot]
            if is_fresh and (metres == given.metres or (metres or 0) >= given.enough):
                return None
        positions, interlocking = planner.monitor.gate.poses[:, :2], self.allotment.interlocking
        way, granted, ahead = self._way(robot, link, planner, positions[robot])
        lag = min(link.heard_at - report.echo, LONGEST_LAG) + PERIOD
        share = 1.0 if speed is None else speed / world.speed[robot]
        horizon = share * world.sight(lag + RESERVE)[robot]
        terms = frozenset((*invariant, *one_way))
        stop = self._stop(robot, positions[robot], seen, lag)
        cell = self.allotment.allot(
            robot, link.legs, cut(ahead, horizon)[0], stop, terms, positions
        )
        if cell is None:
            return None
        freedom, spare = interlocking.freedoms[robot], length(ahead) - horizon
        enough = metres - spare if metres and spare > 0 else np.inf
        self._given[robot] = _Given(link.legs, order, metres, enough, link.heard_at + RENEWAL)
        if phase.heard != seen.events.serial or not interlocking.allows(robot, freedom, orders):
            orders &= interlocking.actions[robot]
            del self._given[robot]
        interlocking.actions[robot] |= orders
        link.ordered |= dict.fromkeys(facts.names(orders), link.legs)
        link.free, link.legs = frozenset(facts.names(freedom.facts)), link.legs + 1
        return Leg(
            link.legs - 1,
            cell.to_pairs(),
            way,
            granted,
            speed,
            tuple(map(facts.spell, invariant)),
            tuple(map(facts.spell, one_way)),
            frozenset(facts.names(orders)),
            link.news.serial,
            own_job(job) if job else "",
        )

    def _way(
        self, robot: int, link: Link, planner: Planner, position: Floats
    ) -> tuple[Way | None, float | None, Floats]:
        """Its route, the metres of that which it may drive, and those as points from here on."""
        if (route := planner.phase.routes.get(robot)) is None:
            return None, None, position[None]
        ahead = planner.fleet.ahead(robot)
        if robot not in self._ways or self._ways[robot][0] != (route, link.boot):
            # A robot follows a route from its start, so one that is under way begins at its leg.
            self.routes[robot] = points = route.points[-len(ahead) :].round(DECIMALS)
            begin, end = route.window
            way = Way(
                link.legs,
                points.tolist(),
                float(route.tolerance),
                round(float(begin), 3),
                float(end - begin),
                bool(route.paced),
                (float(route.onward[0]), float(route.onward[1])) if route.onward else None,
                route.tracked,
                round(float(route.beyond), 3),
            )
            self._ways[robot] = (route, link.boot), way, length(route.points) - length(points)
        _, way, skipped = self._ways[robot]
        if (granted := planner.phase.grants.get(robot)) is None:
            if route.onward:  # it passes its goal at speed
                way_to_stop = self._world.sight(0.0)[robot]
                ahead = cut(np.vstack((ahead, route.onward)), length(ahead) + way_to_stop)[0]
            return way, None, ahead
        left = length(ahead) - (length(route.points) - granted)
        return way, round(max(granted - skipped, 0.0), DECIMALS), cut(ahead, left)[0]

    def _stop(self, robot: int, position: Floats, seen: Playback, lag: float) -> complex:
        """About where it would come to rest, if it braked as the leg arrives."""
        world, velocity = self._world, complex(*seen.commands[robot])
        if world.unicycle[robot]:
            velocity = velocity.real * np.exp(1j * seen.poses[robot, 2])
        seconds = lag + world.settings.delay + world.settings.longest_step
        seconds += abs(velocity) / (2 * world.kinematics.accel[robot])
        return complex(*position) + velocity * seconds
