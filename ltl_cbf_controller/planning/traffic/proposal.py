"""New trips for some robots, and whether they are better than the present ones.

Each robot's time is weighed by its priority, which grows while it waits. So nobody starves.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.route import length, norms
from ltl_cbf_controller.planning.mapf.graph import CROWD
from ltl_cbf_controller.planning.mapf.negotiation import Negotiation, Solving, Trips
from ltl_cbf_controller.planning.mapf.search import BARRED, Member
from ltl_cbf_controller.planning.mapf.timetable import NEVER, Timetable, Trip
from ltl_cbf_controller.planning.traffic.fleet import Fleet
from ltl_cbf_controller.planning.traffic.routing import Routing
from ltl_cbf_controller.planning.traffic.task import Role

# In seconds.
GAIN = 1.0  # for which a trip is changed
PATIENCE = 8.0  # of delay that a robot puts up with, before it asks others to change theirs
SHORT = 30.0  # what it counts for if a trip ends outside the goal
AGEING = 30.0  # of waiting, in which a robot's priority doubles

PRIORITY = {Role.NEEDED: 1.0, Role.EARLY: 0.3, Role.STAYING: 0.2, None: 0.05}
URGENT = 5.0  # times the priority, when a deadline depends on it
PRICE, SOLID_PRICE = 8.0, 100.0  # for hitting a robot of one's own priority, and one that stands
MANY = 10  # robots
NEARER = 4.0  # strides, for which a robot leaves one holding point for another


class Proposal:
    """It is worked out over several steps, and knows each robot as it was when it was drawn in."""

    def __init__(
        self,
        fleet: Fleet,
        routing: Routing,
        table: Timetable,
        room: float,
        kept: Collection[int],
        *,
        is_last_resort: bool,
    ) -> None:
        """The robots keep `room` spacings apart. Those that are `kept` are not drawn in.

        Only the last resort draws in robots that have halted or settled, or breaks up a convoy.
        """
        spared = [] if is_last_resort else [*fleet.checker.halted.nonzero()[0], *fleet.settled]
        self._fleet, self._routing, self._kept = fleet, routing, [*kept, *spared]
        self._is_last_resort = is_last_resort
        self.table, self.room = table, room
        self._members: dict[int, tuple[Member, object]] = {}
        self._negotiation = Negotiation(table, self.member, lambda: routing.graph, room)
        self.blockers: list[int] = []  # of the own path of a robot that could not fit in

    def member(self, robot: int) -> Member:
        if robot not in self._members:
            member = self._routing.member(robot, self.table, may_part=self._is_last_resort)
            self._members[robot] = member, self._state(robot)
        return self._members[robot][0]

    def is_current(self, robots: Iterable[int]) -> bool:
        return all(self._members[robot][1] == self._state(robot) for robot in robots)

    def have_stood(self, robots: Iterable[int]) -> bool:
        moves = [self.member(robot).lead_in[0] - self._fleet.positions[robot] for robot in robots]
        return bool(norms(np.array(moves)).max() < self.table.separation.stride / 2)

    def for_all(self, robots: list[int], rounds: int, effort: int) -> Solving:
        """Many robots do not wait for a few that still clash, or have other tasks by now."""
        negotiation, routing = self._negotiation, self._routing
        if len(robots) >= CROWD and routing.is_crowded:
            negotiation = Negotiation(
                self.table, self.member, lambda: routing.graph, self.room, is_crowd=True
            )
        trips = yield from negotiation.solve(robots, self._prices(robots), rounds, effort)
        trips = trips and (yield from negotiation.smooth(trips))
        found = trips or negotiation.agreed
        current = {robot: trip for robot, trip in found.items() if self.is_current([robot])}
        return current if len(current) >= MANY else trips

    def for_one(self, robot: int, effort: int) -> Solving:
        """It fits in with the others' trips, unless changing those is better for all."""
        solve, member = self._negotiation.solve, self.member(robot)
        trips = yield from solve([robot], np.full(len(self._fleet.agents), BARRED), 0, 1)
        latest = (
            np.inf if self._is_last_resort else member.arrival + PATIENCE / self._priority(robot)
        )
        is_poor = not trips or trips[robot].shortfall or trips[robot].arrival > latest
        if not trips or (is_poor and member.has_way and not member.is_queued):
            self.blockers = self.table.clashes(robot, member.own_trip(self.table), self.room)
            joint = yield from solve([robot], self._prices([robot]), effort // 4, effort)
            if not trips or (joint and self._loss(joint) < self._loss(trips) - GAIN):
                trips = joint
        is_wanted = trips and (robot in self._fleet.rerouted or self._is_better(trips, robot))
        return (yield from self._negotiation.smooth(trips)) if trips and is_wanted else None

    def _is_better(self, trips: Trips, robot: int) -> bool:
        old, new = self.table.trips[robot], trips[robot]
        if self.member(robot).is_queued and not old.shortfall:
            return True
        if len(trips) == 1 and (new.shortfall or old.shortfall or old.arrival >= NEVER):
            nearer = (old.shortfall - new.shortfall) / self.table.separation.stride
            return not new.shortfall or old.arrival >= NEVER or nearer > NEARER
        return self._loss(trips) < -GAIN * self._priority(robot)

    def _loss(self, trips: Trips) -> float:
        """By how many seconds these trips are worse than the present ones."""
        loss = 0.0
        for robot, trip in trips.items():
            member, old = self.member(robot), self.table.trips[robot]
            alone = self.table.t + self._routing.seconds(member, trip)[-1]
            new = max(trip.arrival, alone) + _short(trip.shortfall, member)
            loss += self._priority(robot) * (new - self._present(old, member))
        return loss

    def _present(self, trip: Trip, member: Member) -> float:
        if member.robot in self._fleet.rerouted:
            return self.table.t + _short(length(member.path) * (not member.is_home), member)
        last = int(np.searchsorted(trip.times, NEVER)) - 1
        shortfall = trip.shortfall + trip.arcs[-1] - trip.arcs[last]
        if shortfall:  # the way from there may have become longer
            shortfall = max(shortfall, length(member.path) - trip.arcs[last] + trip.arcs[trip.at])
        return float(max(trip.times[last], self.table.t) + _short(shortfall, member))

    def _priority(self, robot: int) -> float:
        fleet, task = self._fleet, self._fleet.agents[robot].task
        if task is None or task.role != Role.NEEDED:
            return PRIORITY[task.role if task else None]
        return (URGENT if task.urgent else 1) * (1 + fleet.checker.waited(robot, fleet.t) / AGEING)

    def _prices(self, robots: list[int]) -> Floats:
        fleet = self._fleet
        priorities = np.array([self._priority(robot) for robot in range(len(fleet.agents))])
        prices = PRICE * np.clip(priorities / priorities[robots].mean(), 0.25, 10)
        prices[list(fleet.standing)] = SOLID_PRICE
        prices[[robot for robot in self._kept if robot not in robots]] = BARRED
        return prices

    def _state(self, robot: int) -> object:
        fleet = self._fleet
        return fleet.routes.get(robot), fleet.agents[robot].task, robot in fleet.fixed


def _short(shortfall: float, member: Member) -> float:
    return SHORT + shortfall / member.speed if shortfall > 0 else 0.0
