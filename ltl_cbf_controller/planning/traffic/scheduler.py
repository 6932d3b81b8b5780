"""One rule for traffic: a robot drives as far as it has been granted.

Each robot has a trip, and no two trips clash. A robot needs a new one when it has a new route, or
when the forecast has it arrive late or never. Negotiation finds most. A few robots that stand in
each other's way get a complete search. The work is counted, and spread over steps.
"""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from ltl_cbf_controller.geometry.route import length
from ltl_cbf_controller.planning.mapf.graph import CROWD
from ltl_cbf_controller.planning.mapf.jam import Jam
from ltl_cbf_controller.planning.mapf.negotiation import Trips
from ltl_cbf_controller.planning.mapf.timetable import NEVER, Timetable, Trip
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.traffic.fleet import Fleet
from ltl_cbf_controller.planning.traffic.proposal import Proposal
from ltl_cbf_controller.planning.traffic.routing import Routing

# Spacings between robots. With more room the barriers slow them less.
ROOMY, ROOMY_WHEN_HEAVY, CROWDED, TIGHT = 1.15, 1.25, 1.08, 1.03
BRUSHING = 0.95  # as the complete search lets barriers steer a robot past one that stands
# Work is in cells of a search, of which one core does some 100 million a second.
WORK_A_STEP, WORK_A_SECOND = 800_000, 8_000_000
WAITING = 2  # for each so many robots that stand for want of a trip, a step may do as much again
LAYING = 8000  # for a new task and its route, and each robot of the fleet
REVIEW = 0.5  # seconds between looks at the queues and the forecast
RETRY, LONGEST_RETRY = 1.0, 4.0  # seconds until a robot is tried again; it doubles each time
LATE = 2.0  # seconds behind its lone arrival, from which a better trip is looked for
QUICK, THOROUGH = 5, 24  # searches for one robot: at first, and once it has failed
MOST_TURNS = 50  # beyond one for each robot, in a negotiation for which they stand
HOLDING = 16  # strides from its goal, within which a robot in a queue stays where it is
FEW = 3  # new routes, which are fitted in one by one
MOST_ROUNDS, SEARCHES_AT_REST = 35, 30  # for a crowd; the second is for each robot

Job = Generator[int, None, None]  # it yields the work done since its last pause


class Scheduler:
    """`is_short` marks the robots that will not get to their goals as things stand."""

    def __init__(self, terrain: Terrain, fleet: Fleet) -> None:
        self._terrain, self._fleet, count = terrain, fleet, len(fleet.agents)
        self.routing = Routing(terrain, fleet)
        self._room = ROOMY if terrain.world.is_ideal else ROOMY_WHEN_HEAVY
        self._room = CROWDED if self.routing.is_crowded else self._room
        self._job: Job | None = None
        self._jam: tuple[Jam, Job] | None = None
        self._due, self._lone_arrival = np.zeros((2, count))
        self._failures = np.zeros(count, int)
        self.is_short, self._is_late, self._is_holding = np.zeros((3, count), bool)
        self._blockers: dict[int, list[int]] = {}  # why each trip is not the robot's own
        self._known: set[int] = set()  # new routes whose laying has been counted
        self._credit, self._t, self._review_at = 0.0, fleet.t, fleet.t

    @property
    def is_busy(self) -> bool:
        return bool(self._job or self._jam or self._fleet.rerouted)

    def awaited(self) -> list[list[int]]:
        """For each robot, those for which it waits or makes way."""
        queued, passing = self._fleet.queued, self.routing.grants.awaited()
        is_halted = (self._fleet.checker.halted > 0) & self._fleet.checker.driving
        return [
            [*queued.get(robot, [])[:1], *passing[robot]] * (not is_halted[robot])
            + self._blockers.get(robot, [])
            for robot in range(len(passing))
        ]

    def schedule(self, *, at_rest: bool) -> None:
        """Before anything has moved, it takes all the time that it needs."""
        fleet, new = self._fleet, self._fleet.rerouted - self._known
        work = min(len(new) * LAYING * len(fleet.agents), WORK_A_STEP)
        self._credit = min(self._credit + WORK_A_SECOND * (fleet.t - self._t), WORK_A_SECOND)
        self._t = fleet.t
        most = WORK_A_STEP * max(len(fleet.rerouted) / WAITING, 1)
        while (at_rest or work < most) and (job := self._job or self._next_job(at_rest)):
            done = next(job, None)
            self._job, work = None if done is None else job, work + (done or 0)
        self._credit, self._known = self._credit - work * (not at_rest), set(fleet.rerouted)
        while self._jam and not self._job and work < WORK_A_STEP:
            done = next(self._jam[1], None)
            self._jam, work = None if done is None else self._jam, work + (done or WORK_A_STEP)

    def _next_job(self, at_rest: bool) -> Job | None:
        fleet = self._fleet
        if robots := sorted(fleet.rerouted):
            staying = [r for r in robots if fleet.lengths[r] < fleet.spacing[r].max() / 2]
            if staying and not at_rest and fleet.tied().isdisjoint(staying):
                return self._fit_in(staying[:1], at_rest)
            is_joint = at_rest or len(robots) > FEW or not fleet.tied().isdisjoint(robots)
            return self._fit_in(robots if is_joint else robots[:1], at_rest)
        if fleet.t >= self._review_at:
            return self._review()
        is_needy = self.is_short & ~self._is_holding
        is_pressing = is_needy & ~fleet.checker.driving | (self._due == -NEVER)
        is_due = is_pressing | (is_needy | self._is_late) & (self._credit > 0)
        is_due[self._kept()] = False
        if at_rest or not (is_due := is_due & (self._due <= fleet.t)).any():
            return None
        order = np.where(is_due, self._due - NEVER * is_pressing, np.inf)
        return self._improve(int(order.argmin()))

    def _kept(self) -> list[int]:
        return [*self._fleet.immobile, *(self._jam[0].robots if self._jam else ())]

    def _review(self) -> Job:
        self._review_at = self._fleet.t + REVIEW
        self._fleet.note_standing()
        self.routing.recall_strays()
        self._queue()
        if self.routing.grants.has_waits or self.is_short.any():
            yield from self._forecast()

    def _queue(self) -> None:
        fleet, routing = self._fleet, self.routing
        has_stopped = self.is_short & ~fleet.checker.driving
        for robot in routing.queues.update(routing.left, has_stopped, routing.rules.capacities):
            self._due[robot], self._failures[robot] = -NEVER, 0

    def _forecast(self) -> Generator[int, None, Timetable]:
        table, is_halted, work = self.routing.forecast()
        arrivals, shortfalls = np.array([(one.arrival, one.shortfall) for one in table.trips]).T
        self.is_short = ((arrivals >= NEVER) | (shortfalls > 0)) & ~is_halted
        is_late = arrivals > np.maximum(self._lone_arrival + LATE, table.t)
        self._is_late = is_late & ~self.is_short & ~is_halted
        # These have nothing better to do until it is their turn.
        self._is_holding = (arrivals < NEVER) & (shortfalls < HOLDING * table.separation.stride)
        self._is_holding &= np.isin(range(len(arrivals)), list(self._fleet.queued))
        yield table.work + work
        return table

    def _propose(self, table: Timetable, room: float, *, is_last_resort: bool = False) -> Proposal:
        fleet, kept = self._fleet, self._kept()
        return Proposal(fleet, self.routing, table, room, kept, is_last_resort=is_last_resort)

    def _fit_in(self, robots: list[int], at_rest: bool) -> Job:
        """The robots with new routes, all at once. Those for which nothing is found stand."""
        self._queue()
        table = yield from self._forecast()
        here = {robot: Trip.standing(self._fleet.positions[robot], table.t) for robot in robots}
        proposal = self._propose(table.with_trips(here), self._room)
        for robot, trip in here.items():
            member = proposal.member(robot)
            trip.is_own, trip.shortfall = True, length(member.path) * (not member.is_home)
        self._failures[robots], count = 0, len(robots)
        if count == 1 and (trips := self._staying(proposal, robots[0])):
            proposal.room = BRUSHING
        elif self._must_line_up(proposal, robots):
            trips = None
        elif at_rest:
            rounds, effort = min(4 + count, MOST_ROUNDS), SEARCHES_AT_REST * count
            trips = yield from proposal.for_all(robots, rounds, effort)
        elif count > 1:
            trips = yield from proposal.for_all(robots, 3, min(QUICK * count, count + MOST_TURNS))
        else:
            trips = yield from proposal.for_one(robots[0], QUICK)
        if not trips or not proposal.is_current(trips):
            trips, proposal.room = {}, BRUSHING
        trips = {r: trip for r, trip in here.items() if proposal.is_current([r])} | trips
        yield from self._commit(proposal, trips, robots)
        if count >= CROWD and self.routing.is_crowded:  # to hurry one would only upset the rest
            self._lone_arrival[robots] = NEVER

    def _must_line_up(self, proposal: Proposal, robots: list[int]) -> bool:
        """Whether so many want one region that no horizon holds them. They then go one by one."""
        return any(
            sum(rule.is_entered(r, proposal.member(r).path) for r in robots) > FEW * rule.places
            for rule in self.routing.rules.capacities
        )

    def _staying(self, proposal: Proposal, robot: int) -> Trips | None:
        """A robot that hardly moves upsets no trip that was laid close by it."""
        member, table = proposal.member(robot), proposal.table
        if (
            member.is_queued
            or not member.has_way
            or length(member.path) > table.separation.stride / 2
        ):
            return None
        trip = member.own_trip(table)
        return None if table.clashes(robot, trip, BRUSHING) else {robot: trip}

    def _improve(self, robot: int) -> Job:
        fleet, failures = self._fleet, int(self._failures[robot])
        self._due[robot] = fleet.t + min(RETRY * 2 ** min(failures, 9), LONGEST_RETRY)
        self._failures[robot] += 1
        is_blocked = self.is_short[robot] and not fleet.checker.driving[robot]
        is_blocked &= robot not in self._fleet.queued
        if self.is_short[robot] and fleet.reconsider(robot, loosen=is_blocked and failures > 0):
            return
        blockers = self._blockers.get(robot, [])
        if is_blocked and fleet.squeeze(robot, blockers):
            return
        room = TIGHT if is_blocked and failures % 2 else self._room
        # A settled robot that is on its way back is given time to get there.
        is_returning = (fleet.settled - set(fleet.parked)).intersection(blockers)
        is_thorough = bool(is_blocked and failures > 2 * bool(is_returning))
        proposal = self._propose((yield from self._forecast()), room, is_last_resort=is_thorough)
        trips = yield from proposal.for_one(robot, THOROUGH if is_thorough else QUICK)
        if self.is_short[robot]:
            self._blockers[robot] = proposal.blockers
        if trips and proposal.is_current(trips):
            self._failures[robot] *= bool(trips[robot].shortfall)
            yield from self._commit(proposal, trips, [robot])
        elif is_thorough and not self._jam and fleet.spacing[robot, proposal.blockers].any():
            jam = Jam(self._terrain, fleet.positions, fleet.spacing, robot, fleet.immobile)
            if not fleet.checker.driving[jam.robots].any():
                proposal = self._propose(proposal.table, BRUSHING, is_last_resort=True)
                self._jam = jam, self._untangle(jam, robot, proposal)

    def _untangle(self, jam: Jam, robot: int, proposal: Proposal) -> Job:
        """Its moves come after all that others can drive meanwhile."""
        separation = proposal.table.separation
        trips = yield from jam.solve(proposal.member, separation, self._blockers[robot])
        if not trips or not proposal.is_current(trips) or not proposal.have_stood(trips):
            self._due[jam.robots] = self._fleet.t + LONGEST_RETRY
            return
        proposal.table = table = self.routing.forecast()[0]
        for trip in trips.values():
            trip.times[0] = table.t
            trip.times[1:-1] += table.times[table.times < NEVER].max() + 1
        self._credit -= sum(self._commit(proposal, trips, [robot]))
        self._failures[jam.robots], self._lone_arrival[jam.robots] = 0, NEVER

    def _commit(self, proposal: Proposal, trips: Trips, owners: list[int]) -> Job:
        table = proposal.table.with_trips(trips)
        for robot, trip in trips.items():
            member = proposal.member(robot)
            self.routing.begin(table, member, proposal.room)
            self._lone_arrival[robot], self._is_late[robot] = member.arrival, False
            self.is_short[robot] = trip.shortfall > 0
            self._due[robot] = max(self._due[robot], self._fleet.t + RETRY)
            own = proposal.blockers if trip.shortfall else []
            self._blockers[robot] = own if robot in owners else owners
        yield table.work * len(trips)
