"""A timed plan for a crowd, by negotiation.

Each robot in turn takes its cheapest trip through space and time, and pays for every clash with the
others' trips. A robot that stays in a clash grows dearer to hit, so the trouble moves on to those
that can get out of the way. All must arrive within a horizon, which begins at the longest lone trip
and grows only when the clashes stop getting fewer. So the last arrival is what is kept early.
A crowd that must queue for one lane needs many times as long, which small steps would never reach.

Solvers for graphs that take a step for each edge, and clash only on one vertex or edge, do not fit:
these links differ in length, and bodies on neighbouring ones can touch.
"""

from __future__ import annotations

from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.planning.joint.network import Network

# Costs are in beats of driving.
STANDING = 0.6  # for a beat, anywhere but in the goal
FALLING_SHORT = 2.0  # for each beat of way that is left at the end
LEAST_PRICE, DEARER, MOST_PRICE = 8, 1.4, 10_000  # for a beat in a clash; whole, so sums are exact
SCAR = 8  # times less than its price is what a clash leaves behind, so that it does not recur

# A robot's tries are the rounds that it has ended in a clash.
TRIES_ALONE = 6  # after these it searches before a rival does, as both may have to change
MOST_TRIES = 35  # after these it may end short of its goal, and is left to the local rules
DETOUR = 24  # beats by which a trip may stray from the shortest way, and two more for each try

LONGER = 0.05  # share by which the horizon grows
IDLE_ROUNDS = 4  # without fewer clashes, before it does
ENOUGH = 0.75  # share that must arrive, or all begins anew with twice the horizon
MOST_HORIZONS = 4
MOST_ROUNDS = 80
THOROUGH_SEARCHES = 20  # for each robot; after these, all that clash have had their tries
MOST_SEARCHES = 30
MOST_CELLS = 50e6  # beats times moves


class Trip(NamedTuple):
    moves: Ints
    begins: Ints  # the beat at which each begins


def negotiate(network: Network) -> Generator[None, None, list[Trip] | None]:
    """Trips that never clash, if they are found. It pauses after each search."""
    ways = []
    for member in range(len(network.starts)):
        ways.append(_Ways(network, member))
        yield
    least = np.array([own.least for own in ways])
    if (1.5 * least.max() + DETOUR) * len(network.beats) > MOST_CELLS:  # also if one has no way
        return None
    best, most, horizon = None, -1, int((1 + LONGER) * least.max()) + 4
    for _ in range(MOST_HORIZONS):
        if (trips := (yield from _settle(_Table(network, horizon), ways))) is None:
            break
        ends = network.heads[[trip.moves[-1] for trip in trips]]
        arrivals = sum(end in goals for end, goals in zip(ends, network.goals, strict=True))
        if arrivals > most:
            best, most = trips, arrivals
        horizon *= 2
        if arrivals >= ENOUGH * len(ways) or horizon * len(network.beats) > MOST_CELLS:
            break
    return best


def _settle(table: _Table, ways: list[_Ways]) -> Generator[None, None, list[Trip] | None]:
    least = np.array([own.least for own in ways])
    rng, tries = np.random.default_rng(0), np.zeros(len(ways), int)
    order, fewest, idle_rounds, searches = np.argsort(-least, kind="stable"), np.inf, 0, 0
    size = max(len(ways), 30)  # a few robots can be as hard as many
    for _ in range(MOST_ROUNDS):
        for member in order.tolist():
            rivals = np.flatnonzero(table.clashing[member])
            if member in table.trips and not len(rivals):
                continue
            group = [member] if tries[member] < TRIES_ALONE else [member, int(rng.choice(rivals))]
            for one in group:
                table.withdraw(one)
            for one in group:
                trip = ways[one].cheapest(table.costs[: table.horizon + 1], tries[one])
                table.enter(one, trip, round(min(LEAST_PRICE * DEARER ** tries[one], MOST_PRICE)))
                yield
            searches += len(group)
        order = rng.permutation(np.flatnonzero(table.clashing.any(axis=1)))
        if not len(order):
            return [table.trips[member] for member in range(len(ways))]
        if searches > MOST_SEARCHES * size:
            break
        is_late = searches > THOROUGH_SEARCHES * size
        tries[order] = np.maximum(tries[order] + 1, MOST_TRIES * is_late)
        idle_rounds, fewest = (idle_rounds + 1) * (len(order) >= fewest), min(fewest, len(order))
        if idle_rounds >= IDLE_ROUNDS and table.costs.size < MOST_CELLS:
            table, idle_rounds = table.longer(int(LONGER * table.horizon) + 1), 0
    return None


class _Table:
    """`costs[t, move]` is what the trips that are entered charge for a move that ends at beat t."""

    def __init__(self, network: Network, horizon: int) -> None:
        self._network, self.horizon = network, horizon
        count, move_of = len(network.starts), network.move_of
        left = (network.first_stride + network.beats)[move_of] - np.arange(len(move_of))
        self._cell = left * len(network.beats) + move_of  # of a stride that is made in beat 0
        self.costs = np.zeros((horizon + network.beats.max(), len(network.beats)), np.float32)
        self.trips: dict[int, Trip] = {}
        self.clashing = np.zeros((count, count), bool)
        self._strides, self._prices = np.zeros((count, horizon), int), np.zeros(count, int)

    def enter(self, member: int, trip: Trip, price: int) -> None:
        network = self._network
        offsets = network.first_stride[trip.moves] - trip.begins
        own = np.repeat(offsets, network.beats[trip.moves]) + np.arange(self.horizon)
        self.trips[member], self._strides[member], self._prices[member] = trip, own, price
        beats, strides = self._clashes(member)
        self._charge(beats, strides, price)
        is_hit = np.zeros((self.horizon, len(network.move_of)), bool)
        is_hit[beats, strides] = True
        hits = is_hit[np.arange(self.horizon), self._strides] & (self._prices > 0)[:, None]
        hits[member] = False
        self.clashing[member] = self.clashing[:, member] = hits.any(axis=1)
        scarred = np.isin(beats, hits.nonzero()[1])
        self._charge(beats[scarred], strides[scarred], price // SCAR)

    def withdraw(self, member: int) -> None:
        if self.trips.pop(member, None):
            self._charge(*self._clashes(member), -self._prices[member])
            self._prices[member] = 0

    def longer(self, beats: int) -> _Table:
        """All stand for that long at their ends."""
        table, later = _Table(self._network, self.horizon + beats), self.horizon + np.arange(beats)
        for member, (moves, begins) in self.trips.items():
            stand = np.full(beats, self._network.heads[moves[-1]])
            trip = Trip(np.r_[moves, stand], np.r_[begins, later])
            table.enter(member, trip, self._prices[member])
        return table

    def _clashes(self, member: int) -> tuple[Ints, Ints]:
        """The beats and strides that would clash with its trip."""
        rows = self._network.clashes[self._strides[member]]
        return np.repeat(np.arange(self.horizon), np.diff(rows.indptr)), rows.indices

    def _charge(self, beats: Ints, strides: Ints, price: int) -> None:
        cells = beats * self.costs.shape[1] + self._cell[strides]
        np.add.at(self.costs.ravel(), cells, np.float32(price))


class _Ways:
    """One member's moves, and the beats that it needs alone to and from each station."""

    def __init__(self, network: Network, member: int) -> None:
        self._network, self._usable = network, network.usable(member)
        self._start, self._goals = int(network.starts[member]), network.goals[member]
        ends = network.tails[self._usable], network.heads[self._usable]
        graph = csr_matrix((network.beats[self._usable], ends), (len(network.points),) * 2)
        self._there = dijkstra(graph, indices=self._start)
        self._onward = dijkstra(graph.T, indices=self._goals, min_only=True)
        self.least = float(self._onward[self._start])

    def cheapest(self, charges: Floats, tries: int) -> Trip:
        """Dynamic programming, a beat at a time, over the stations near its shortest ways."""
        network, horizon = self._network, len(charges) - 1
        is_near = self._there + self._onward <= min(self.least + DETOUR + 2 * tries, horizon)
        count, number = is_near.sum(), is_near.cumsum() - 1
        moves = self._arrivals(is_near, number)
        is_home = np.isin(moves[0], self._goals)
        own = np.maximum(network.lengths[moves] / network.stride, STANDING)
        own[0, is_home] = 0
        own[moves < 0] = np.inf
        steps = charges.take(moves, axis=1)
        steps += own.astype(np.float32)
        # Rows before beat 0 stay infinite, so that no move begins there.
        lead = int(network.beats.max())
        best = np.full((lead + horizon + 1) * count, np.inf, np.float32)
        best[lead * count + number[self._start]] = 0
        sources = (lead - network.beats[moves]) * count + number[network.tails[moves]]
        sources[moves < 0] = 0
        rows = best.reshape(-1, count)[lead:]
        for t in range(1, horizon + 1):
            steps[t] += best[t * count :].take(sources)
            np.minimum.reduce(steps[t], axis=0, out=rows[t])
        short = FALLING_SHORT * self._onward[is_near] if tries >= MOST_TRIES else np.inf
        t, station, trip = horizon, (rows[-1] + np.where(is_home, 0, short)).argmin(), []
        while t > 0:
            move = moves[steps[t, :, station].argmin(), station]
            t, station = t - network.beats[move], number[network.tails[move]]
            trip.append((move, t))
        return Trip(*np.array(trip[::-1]).T)

    def _arrivals(self, is_near: Bools, number: Ints) -> Ints:
        """A column for each near station with the moves into it: standing first, then any -1."""
        network = self._network
        moves = np.flatnonzero(self._usable & is_near[network.tails] & is_near[network.heads])
        moves = moves[np.argsort(network.heads[moves], kind="stable")]
        columns = number[network.heads[moves]]
        rows = np.arange(len(moves)) - np.searchsorted(columns, columns)
        table = np.full((rows.max() + 1, number[-1] + 1), -1)
        table[rows, columns] = moves
        return table
