"""One robot's cheapest trip through space and time, when meeting another's has a price.

It moves on its own path and on the graph, by dynamic programming, a timestep at a time. Solvers
that take a step for each edge and clash only on a vertex or an edge, such as PIBT, do not fit:
these moves differ in length, and bodies on neighbouring ones can touch.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.geometry.route import arc_lengths, length, norms, subdivided
from ltl_cbf_controller.geometry.solid import as_pairs
from ltl_cbf_controller.planning.mapf.graph import Graph, Moves
from ltl_cbf_controller.planning.mapf.timetable import MARKS_A_STRIDE, NEVER, Timetable, Trip
from ltl_cbf_controller.planning.mapf.vertices import spread
from ltl_cbf_controller.planning.paths.crowd import Crowd
from ltl_cbf_controller.planning.paths.target import Target

# Costs are in timesteps of driving.
STANDING = 0.7  # anywhere but in the goal
OFF_PATH = 1.1  # for a stride that is not on the robot's own path
ACROSS_LANES = 2.0  # for one that is, in a crowd: such a path leaves others no side to step to
CLOSE_BEHIND = 0.5  # for each probe that is passed within the headway of another robot
LEFT = 2.0  # for each stride that is left at the end
IN_THE_WAY = 40.0  # for each way in which the place where it then waits blocks others
TAKING_A_PLACE = 200.0  # for waiting in a region where robots take turns
BARRED = 1e6

BESIDE, EXIT, BETWEEN = 1.5, 3.0, 2.6  # strides from its way in, the goal, and others that stand
NEAR = 16  # strides from its goal, within which a robot in a queue would rather wait
MOST_GOALS = 8  # places in its goal, beside the end of its path
MOST_CELLS = 30e6  # timesteps times moves
WINDOW = 700  # timesteps
ENTRANCES = 6  # vertices of the graph that a start or goal is joined to


class Member(NamedTuple):
    """A robot, as the solvers see it. It drives `lead_in` whatever is found, and is there at `t`.

    path     its own from there; only that point if it has no goal or no way
    target   has no nodes if the robot may end anywhere, or only where its path does
    headway  the seconds that it keeps behind another
    avoided  robots that its path goes round
    """

    robot: int
    lead_in: Floats
    t: float
    path: Floats
    target: Target
    speed: float
    headway: float
    avoided: Crowd
    is_idle: bool = False
    is_home: bool = False  # it is in its goal
    has_way: bool = True
    is_queued: bool = False  # it is not its turn at the goal
    is_tied: bool = False  # it cannot leave its path
    stays: bool = True  # in its goal; or else a visit is enough

    @property
    def arrival(self) -> float:
        """Were it alone."""
        return self.t + length(self.path) / self.speed

    def own_trip(self, table: Timetable) -> Trip:
        times = self.t + arc_lengths(self.path) / self.speed
        return self.trip(table, self.path, times, times, is_own=True)

    def trip(
        self, table: Timetable, path: Floats, reached: Floats, left: Floats, *, is_own: bool
    ) -> Trip:
        arcs, stride = arc_lengths(self.lead_in), table.separation.stride
        before = table.t + (self.t - table.t) * arcs[:-1] / (arcs[-1] + 1e-300)
        whole = np.vstack((self.lead_in[:-1], path))
        trip = Trip.along(whole, np.r_[before, reached], np.r_[before, left], stride)
        trip.is_own, trip.firm = is_own, int(np.searchsorted(trip.arcs, arcs[-1] - 1e-9))
        return trip


class Terms(NamedTuple):
    prices: Floats  # for each probe at which it hits each robot
    room: float  # spacings within which that is
    until: float  # when its window ends
    detour: float  # strides by which it may stray from its shortest way
    short: float  # for ending outside its goal


class Search:
    """The vertices of the graph come first, then those of the member's path, then other goals."""

    def __init__(self, member: Member, graph: Graph, stride: float, *, keeps_lanes: bool) -> None:
        own_cost = ACROSS_LANES if keeps_lanes else 1
        self._member, self._graph, self._stride = member, graph, stride
        self._step = stride / member.speed
        chain = np.vstack((member.path[0], subdivided(member.path, 1.2 * stride)[0]))
        self._first = first = len(graph.points)
        self._last = first + len(chain) - 1
        self._points = np.vstack((graph.points, chain, self._other_goals()))
        self._local = local = self._local_moves()
        usable = graph.usable(member.target) & (not member.is_tied)
        if len(member.avoided.radii):
            room = member.avoided.room(as_pairs(graph.moves.probes.points), 0)
            usable &= graph.moves.all_of(room >= 0)
        self._usable = np.r_[usable, np.ones(len(local.tails), bool)]
        self._tails, self._heads, self._steps, lengths = (
            np.r_[getattr(graph.moves, name), getattr(local, name)]
            for name in ("tails", "heads", "steps", "lengths")
        )
        is_own = (self._tails >= first) & (self._heads == self._tails + 1)
        self._costs = (
            lengths / stride * np.where(is_own & (self._heads <= self._last), own_cost, OFF_PATH)
        )
        self._is_goal = self._goals()
        edges = self._tails[self._usable], self._heads[self._usable]
        matrix = csr_matrix((self._costs[self._usable] + 1e-9, edges), (len(self._points),) * 2)
        self._there = dijkstra(matrix, indices=first)
        self._onward = np.zeros(len(self._points))
        if member.has_way and not member.is_idle:
            self._onward = dijkstra(matrix.T, indices=np.flatnonzero(self._is_goal), min_only=True)
        self._is_goal &= not member.is_queued
        is_home = (self._tails == self._heads) & self._is_goal[self._tails]
        self._costs = np.where(is_home, 0, np.maximum(self._costs, STANDING * self._steps))
        if member.is_queued:  # or nothing would make it get near before its turn comes
            is_standing, way = self._tails == self._heads, self._onward[self._tails]
            self._costs[is_standing] *= np.minimum(way[is_standing] / NEAR, 1)
        self.cells = 0  # the work of the last search

    def cheapest(self, table: Timetable, terms: Terms) -> Trip:
        is_near = self._there + self._onward <= self._onward[self._first] + terms.detour
        is_near[self._first : self._last + 1] = True
        moves = np.flatnonzero(self._usable & is_near[self._tails] & is_near[self._heads])
        moves = moves[np.argsort(self._heads[moves], kind="stable")]
        vertices, firsts = np.unique(self._heads[moves], return_index=True)
        number = np.full(len(is_near), len(vertices))
        number[vertices] = np.arange(len(vertices))
        wanted = (terms.until - self._member.t) / self._step
        horizon = int(np.clip(wanted, 1, min(WINDOW, MOST_CELLS / len(moves))))
        self.cells = horizon * len(moves)
        costs = self._charges(table, terms, moves, horizon)
        # Rows before the first timestep stay infinite, as does a column for far tails.
        steps, tails, width = self._steps[moves], number[self._tails[moves]], len(vertices) + 1
        lead = int(steps.max())
        best = np.full((lead + horizon + 1, width), np.inf)
        best[lead, number[self._first]] = 0
        flat, sources = best.ravel(), (lead - steps) * width + tails
        for t in range(1, horizon + 1):
            costs[t] += flat[t * width :].take(sources)
            best[lead + t, :-1] = np.minimum.reduceat(costs[t], firsts)
        ends = best[-1, :-1] + self._endings(table, vertices, terms.short)
        is_standing = self._tails[moves] == self._heads[moves]
        ends[tails[is_standing]] += costs[horizon + 1, is_standing]
        t, vertex, bounds = horizon, int(ends.argmin()), np.append(firsts, len(moves))
        visits = [(vertex, t)]
        while t > 0:
            move = bounds[vertex] + costs[t, bounds[vertex] : bounds[vertex + 1]].argmin()
            t, vertex = t - steps[move], tails[move]
            visits.append((vertex, t))
        path, times = np.array(visits[::-1]).T
        return self._trip(table, vertices[path], self._member.t + times * self._step)

    def _other_goals(self) -> Floats:
        """Another robot may stand where the path ends, and the graph may miss a small goal."""
        member, target = self._member, self._member.target
        if member.is_tied or target.pin is not None or not len(target.nodes):
            return np.zeros((0, 2))
        points = target.space.roadmap.points[target.nodes[target.space.open[target.nodes]]]
        away = norms(points - member.path[-1])
        points = np.vstack((member.path[-1], points[away < 3 * self._stride]))
        room = norms(points - points[0]) / 4
        return points[spread(points, room, [0], self._stride / 2)[1 : MOST_GOALS + 1]]

    def _local_moves(self) -> Moves:
        member, points, graph = self._member, self._points, self._graph
        every, along = np.arange(self._first, len(points)), np.arange(self._first, self._last)
        tails, heads = [every, along], [every, along + 1]
        if not member.is_tied:
            count = min(ENTRANCES, len(graph.points))
            nearest = graph.tree.query(points[every], count)[1].reshape(len(every), -1)
            is_end = (every == self._first) | (every >= self._last)
            is_wanted = is_end[:, None] | (np.arange(count) < 2) & (every[:, None] % 3 == 0)
            goals = every[every > self._last]
            one = np.r_[every.repeat(is_wanted.sum(axis=1)), goals]
            other = np.r_[nearest[is_wanted], np.full(len(goals), self._last)]
            is_open = member.target.admits(points[one], points[other], sensed=True)
            tails += [along + 1, one[is_open], other[is_open]]
            heads += [along, other[is_open], one[is_open]]
        return Moves(points, np.concatenate(tails), np.concatenate(heads), self._stride)

    def _goals(self) -> Bools:
        member = self._member
        is_goal = np.full(len(self._points), member.is_idle)
        if member.has_way and not member.is_idle:
            is_goal[self._last :] = True
            is_goal[self._first] |= member.is_home
            if member.target.pin is None:
                is_goal[: self._first] = np.isin(self._graph.nodes, member.target.nodes)
        return is_goal

    def _charges(self, table: Timetable, terms: Terms, moves: Ints, horizon: int) -> Floats:
        """By timestep, what each move that ends then costs. The last row is for staying on."""
        member, count, headway = self._member, len(moves), self._member.headway / self._step
        column = np.full(len(self._tails), -1)
        column[moves] = np.arange(count)
        move, before, first, last = self._runs(table, terms.room, column >= 0)
        is_standing, prices = (
            self._tails[move] == self._heads[move],
            terms.prices[table.owner[first]],
        )
        # A probe stands for half a timestep, but that of standing for a whole one.
        begin = (table.begins[first] - member.t) / self._step + before - 0.25
        end = (table.times[last + 1] - member.t) / self._step + before + 0.25 + 0.75 * is_standing
        # To put off its arrival would not help against a robot that is to rest in its goal.
        is_final = (table.times[last + 1] >= NEVER) & (prices < BARRED)
        begin[is_final & is_standing & self._is_goal[self._heads[move]]] = np.inf
        charges = [(0.0, prices * (1 + is_standing))]
        charges += [(headway, np.full(len(move), CLOSE_BEHIND))] if headway > 0.5 else []
        cells, changes = [np.arange(count)], [self._costs[moves]]
        for margin, price in charges:
            rows = np.clip(np.ceil(begin - margin), 0, horizon + 1).astype(int)
            after = np.clip(np.floor(end + margin) + 1, 0, horizon + 2).astype(int)
            cells += [rows * count + column[move], after * count + column[move]]
            changes += [price, -price]
        size = (horizon + 3) * count
        costs = np.bincount(np.concatenate(cells), np.concatenate(changes), size).reshape(-1, count)
        for t in range(1, horizon + 2):  # several times as fast as cumsum
            costs[t] += costs[t - 1]
        return costs

    def _runs(self, table: Timetable, room: float, is_wanted: Bools) -> list[Ints]:
        """Of those to come: the move, how long before its end the probe is, and the two marks."""
        robot, shared, found = self._member.robot, self._graph.moves, []
        for moves, (point, first, last), offset in (
            (shared, table.graph_runs(robot, shared.probes, room), 0),
            (self._local, table.runs(robot, self._local.probes, room), len(shared.tails)),
        ):
            move = offset + moves.move_of[point]
            is_to_come = (table.times[last + 1] > self._member.t) & (table.begins[first] < NEVER)
            kept = np.flatnonzero(is_wanted[move] & is_to_come)
            found.append((move[kept], moves.before[point[kept]], first[kept], last[kept]))
        return [np.concatenate(pair) for pair in zip(*found, strict=True)]

    def _endings(self, table: Timetable, vertices: Ints, short: float) -> Floats:
        """Outside its goal a robot waits at a holding point, which leaves others a way past."""
        member, points, stride = self._member, self._points[vertices], self._stride
        costs = short + LEFT * self._onward[vertices]
        if member.is_tied:  # it can only stay out of narrows, and well short of them
            chain = self._points[self._first : self._last + 1]
            is_narrow = self._graph.is_narrow[self._graph.tree.query(chain)[1]]
            avoided = np.vstack((chain[is_narrow], chain[-1]))
            costs += IN_THE_WAY * (Crowd.along(avoided, 2 * EXIT * stride).room(points, 0) < 0)
        elif member.has_way:
            others = as_pairs(table.ends[table.separation.spacing[member.robot] > 0])
            lanes = (
                Crowd.along(self._points[self._first : self._last + 1], BESIDE * stride),
                Crowd.along(member.path[-1:], EXIT * stride),
                Crowd.along(others, BETWEEN * stride),
            )
            blocks = sum(lane.room(points, 0) < 0 for lane in lanes)
            is_narrow = np.append(self._graph.is_narrow, True)[np.minimum(vertices, self._first)]
            costs += IN_THE_WAY * (blocks + is_narrow)
        rules = table.separation.exclusions.get(member.robot, ())
        for area in dict.fromkeys(rule.areas[member.robot] for rule in rules):
            costs += TAKING_A_PLACE * (area.distance(points) < stride)
        return np.where(self._is_goal[vertices], 0, costs)

    def _trip(self, table: Timetable, path: Ints, times: Floats) -> Trip:
        reaches = np.flatnonzero(np.diff(path, prepend=-1))
        leaves, path = np.append(reaches[1:] - 1, -1), path[reaches]
        is_own = bool((path == self._first + np.arange(len(path))).all() and path[-1] <= self._last)
        points = self._points[path]
        trip = self._member.trip(table, points, times[reaches], times[leaves], is_own=is_own)
        if not self._is_goal[path[-1]]:
            trip.shortfall = max(self._onward[path[-1]], 1 / MARKS_A_STRIDE) * self._stride
        return trip
