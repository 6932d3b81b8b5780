"""Trips that never clash, by negotiation.

Each robot in turn takes its cheapest trip, and pays for every clash with the others'. Those that it
runs into join in. A robot that stays in a clash grows dearer to hit, so the trouble moves on to
those that can get out of the way. All must arrive within a horizon, which begins at the longest
lone trip and grows only when the clashes stop getting fewer. So the last arrival is kept early.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.planning.mapf.graph import Graph
from ltl_cbf_controller.planning.mapf.search import BARRED, Member, Search, Terms
from ltl_cbf_controller.planning.mapf.smoothing import smoothed
from ltl_cbf_controller.planning.mapf.timetable import Timetable, Trip

# Prices and costs are in timesteps of driving.
DEARER, MOST_PRICE = 1.4, 3000.0
SHORT, INSISTING = 300.0, 1e5  # for ending outside the goal: once it has had its rounds, and before
TRIES_ALONE = 6  # after these it searches before a rival does, as both may have to change
DETOUR = 16  # strides by which a trip may stray from the shortest way, and two more for each try
SLACK = 24  # timesteps that the horizon has beyond the longest lone trip
GENEROUS = 1.4  # times that, for a robot that only fits in with the others
LONGER, IDLE_ROUNDS = 0.05, 4  # share by which it grows, after so many rounds of no fewer clashes
# A crowd has no room to put a clash right later, so each robot goes far to avoid one.
CROWD_PRICE, CROWD_HORIZON, CROWD_DETOUR = 7.5, 1.25, 40  # the first two multiply
SET_UP = 300_000  # cells of a search that take as long as laying out a path or its moves

Trips = dict[int, Trip]
Solving = Generator[int, None, Trips | None]  # it yields the work done since its last pause


class Negotiation:
    """The robots keep `room` spacings apart. The graph is laid out only if one needs it."""

    def __init__(
        self,
        table: Timetable,
        member: Callable[[int], Member],
        graph: Callable[[], Graph],
        room: float,
        *,
        is_crowd: bool = False,
    ) -> None:
        self._table, self._member, self._graph, self._room = table, member, graph, room
        self._searches: dict[int, Search] = {}
        self._is_crowd = is_crowd
        self.agreed: Trips = {}  # after it has given up, the trips that were in no clash
        self._detour = CROWD_DETOUR if is_crowd else DETOUR

    def solve(self, robots: Sequence[int], prices: Floats, rounds: int, effort: int) -> Solving:
        """`prices` are for hitting each robot, and one that is BARRED keeps its trip.

        Robots insist on their goals for so many `rounds`. It gives up after `effort` turns.
        """
        table, rng = self._table.without(robots), np.random.default_rng(0)
        tries, clashing = np.zeros(len(prices), int), np.zeros((len(prices),) * 2, bool)
        order = sorted(robots, key=lambda robot: (-prices[robot], -self._member(robot).arrival))
        trips: Trips = {}
        prices = np.where(prices < BARRED, prices * CROWD_PRICE**self._is_crowd, BARRED)
        longest, growth = max(map(self._seconds, robots), default=0), 1 if rounds else GENEROUS
        growth *= CROWD_HORIZON**self._is_crowd
        fewest, idle_rounds, yielding = np.inf, 0, set[int]()
        while order:
            for robot in order:
                rivals = np.flatnonzero(clashing[robot] & (tries > 0))
                group = [robot] if robot not in trips or clashing[robot].any() else []
                if tries[robot] >= TRIES_ALONE and len(rivals):
                    group.append(int(rng.choice(rivals)))
                    table = table.without(group)
                for one in group:
                    longest, effort = max(longest, self._seconds(one)), effort - 1
                    charged = np.minimum(prices * DEARER**tries, MOST_PRICE)
                    terms = Terms(
                        np.where(prices < BARRED, charged, BARRED),
                        self._room,
                        table.t + growth * longest,
                        self._detour + 2 * tries[one],
                        SHORT if tries[one] >= rounds or one in yielding else INSISTING,
                    )
                    trips[one], hit = yield from self._turn(one, table, terms, not tries[one])
                    clashing[one] = clashing[:, one] = np.isin(range(len(prices)), hit)
                    if (prices[hit] >= BARRED).any() or (effort <= 0 and clashing.any()):
                        self.agreed = {r: own for r, own in trips.items() if not clashing[r].any()}
                        return None
                    if self._is_crowded_out(one, trips[one], hit, table):
                        yielding.add(one)
                    if len(robots) > 1 or clashing.any() or len(trips) > 1:  # or else it is done
                        table = table.with_trips({one: trips[one]})
            order = rng.permutation(np.flatnonzero(clashing.any(axis=1))).tolist()
            order.sort(key=trips.__contains__)
            tries[[robot for robot in order if robot in trips]] += 1
            idle_rounds = 0 if len(order) < fewest else idle_rounds + 1
            fewest = min(fewest, len(order))
            if idle_rounds >= IDLE_ROUNDS:
                growth, idle_rounds = growth * (1 + LONGER), 0
        return trips

    def smooth(self, trips: Trips) -> Solving:
        for robot in [robot for robot, trip in trips.items() if not trip.is_own]:
            table = self._table.with_trips(trips) if len(trips) > 1 else self._table
            trips[robot] = smoothed(trips[robot], self._member(robot), table, self._room)
            yield SET_UP + 2 * table.work
        return trips

    def _is_crowded_out(self, robot: int, trip: Trip, hit: list[int], table: Timetable) -> bool:
        """Whether another takes its place in a goal that it only visits, so that it can wait."""
        apart = np.abs(table.ends[hit] - trip.marks.points[-1])
        is_taken = apart < self._room * table.separation.spacing[robot, hit]
        shares_goal = (self._member(other).path[-1] for other in np.array(hit)[is_taken].tolist())
        member = self._member(robot)
        return not member.stays and any(map(member.target.holds, shares_goal))

    def _seconds(self, robot: int) -> float:
        member, table = self._member(robot), self._table
        return member.arrival - table.t + SLACK * table.separation.stride / member.speed

    def _turn(
        self, robot: int, table: Timetable, terms: Terms, is_first: bool
    ) -> Generator[int, None, tuple[Trip, list[int]]]:
        """The trip, and the robots that it hits. Most can take their own paths, with no search."""
        member, stride = self._member(robot), table.separation.stride
        if is_first and member.has_way and not (member.is_queued or self._is_crowd):
            trip = member.own_trip(table)
            yield table.work
            if not table.clashes(robot, trip, self._room):
                return trip, []
        if robot not in self._searches:
            self._searches[robot] = Search(
                member, self._graph(), stride, keeps_lanes=self._is_crowd
            )
            yield 2 * SET_UP
        trip = self._searches[robot].cheapest(table, terms)
        yield 2 * table.work + self._searches[robot].cells
        return trip, table.clashes(robot, trip, self._room)
