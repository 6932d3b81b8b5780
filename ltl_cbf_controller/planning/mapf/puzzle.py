"""From a jam to a pebble motion problem, and from its solution to trips."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.geometry.route import arc_lengths, length, norms, points_at
from ltl_cbf_controller.geometry.solid import Solid
from ltl_cbf_controller.planning.mapf.negotiation import Solving, Trips
from ltl_cbf_controller.planning.mapf.pebbles import Move, Pebble, shorten, solve
from ltl_cbf_controller.planning.mapf.search import Member
from ltl_cbf_controller.planning.mapf.timetable import Separation, Trip
from ltl_cbf_controller.planning.mapf.vertices import Links, link, spread
from ltl_cbf_controller.planning.paths.space import Field

SAMPLES = np.linspace(0, 1, 7)
CLEAR = 1.03  # spacings between a robot that moves and one that stands
BRUSH = 0.04  # spacings by which it may near one that is already closer; the barriers steer it past
CENTRING = 0.3  # room that a goal's spot gives up for each metre nearer to the goal's middle


class Puzzle:
    """Its vertices are spots on the nodes `within`, each member's start, and "gone"."""

    def __init__(self, members: Sequence[Member], separation: Separation, within: Bools) -> None:
        robots = [member.robot for member in members]
        self._members, self._spacing = members, separation.spacing[np.ix_(robots, robots)]
        self._robots, self._separation = robots, separation
        self._within, self._points = within, members[0].target.space.roadmap.points

    def solve(self, apart: float, effort: int, bias: float) -> Solving:
        """With spots that are `apart`. It pauses often, so that no step takes long."""
        spots = self._spots(apart)
        starts = [member.lead_in[0] for member in self._members]
        vertices = np.vstack((self._points[spots], starts))
        graphs: dict[bytes, tuple[Links, Field]] = {}
        pebbles, paths = [], []
        for i, member in enumerate(self._members):
            yield 0
            if (key := member.target.space.open[self._within].tobytes()) not in graphs:
                graphs[key] = link(member.target.space, spots, self._within)
            links, field = graphs[key]
            paths.append(links | self._ways_in(i, spots, links, field))
            pebbles.append(self._pebble(i, spots, vertices, paths[i]))
        plan = yield from solve(pebbles, effort, bias)
        if plan is None:
            return None
        plan = yield from shorten(pebbles, plan)
        return self._trips(plan, paths, len(vertices))

    def _spots(self, apart: float) -> Ints:
        """One in each target first, so that all can be there at once."""
        members, nodes = self._members, np.flatnonzero(self._within)
        points, widest = self._points[nodes], CLEAR * self._spacing.max()
        room = np.mean(
            [np.clip(m.target.space.node_room[nodes], 0, widest / 2) for m in members], axis=0
        )
        given: list[int] = []
        for member in sorted(members, key=lambda member: not member.stays):
            own = np.flatnonzero(np.isin(nodes, self._goal_nodes(member)))
            if not len(own) or (not member.stays and np.isin(given, own).any()):
                continue
            merit = room[own] - CENTRING * norms(points[own] - points[own].mean(axis=0))
            if given:
                merit -= 10 * np.maximum(widest - cdist(points[given], points[own]).min(axis=0), 0)
            given.append(int(own[merit.argmax()]))
        return nodes[spread(points, room, list(dict.fromkeys(given)), apart)]

    def _goal_nodes(self, member: Member) -> Ints:
        nodes = (member.target.looser or member.target).nodes
        return nodes[member.target.space.open[nodes]]

    def _ways_in(self, i: int, spots: Ints, links: Links, field: Field) -> Links:
        """From a member's start to the nearest spot, and straight to that one's neighbours."""
        here, space = self._members[i].lead_in[0], self._members[i].target.space
        entries = space.entries(here)
        if not len(entries := entries[np.isfinite(field.cost[entries])]):
            return {}
        nodes, start = field.path(int(entries[0])), len(spots) + i
        nearest = spots.tolist().index(nodes[-1])
        ways = {(start, nearest): space.straighten(np.vstack((here, self._points[nodes])))}
        for head in (head for tail, head in links if tail == nearest):
            if space.allows(line := np.vstack((here, self._points[spots[head]]))):
                ways[start, head] = line
        return ways

    def _pebble(self, i: int, spots: Ints, vertices: Floats, paths: Links) -> Pebble:
        member, start, gone = self._members[i], len(spots) + i, len(vertices)
        moves: list[list[Move]] = [[] for _ in range(gone + 1)]
        if paths:
            blocks = self._blocks(i, np.array([_sweep(path) for path in paths.values()]), vertices)
            for ((tail, head), path), bits in zip(paths.items(), blocks, strict=True):
                moves[tail].append(Move(i, tail, head, length(path) + 0.01, bits))
        goals = set(np.flatnonzero(np.isin(spots, self._goal_nodes(member))).tolist())
        if member.is_home:
            goals.add(start)
        if goals or not len(member.target.nodes):
            return Pebble(start, frozenset(goals), member.stays, moves)
        onward = np.where(member.target.space.open, member.target.field.cost, np.inf)
        last = int(onward[spots].argmin())
        moves[last].append(Move(i, last, gone, 0.01, 0))
        return Pebble(start, frozenset({gone}), True, moves)

    def _blocks(self, i: int, sweeps: Floats, vertices: Floats) -> list[int]:
        """For each sweep, the bits of the other members at the vertices where they forbid it."""
        nearest = at_first = cdist(sweeps[:, 0], vertices)
        for sample in range(1, len(SAMPLES)):
            nearest = np.minimum(nearest, cdist(sweeps[:, sample], vertices))
        blocked = np.zeros((len(sweeps), len(self._members), len(vertices) + 1), bool)
        for other, spacing in enumerate(self._spacing[i]):
            nears = (nearest < at_first - BRUSH * spacing) | (nearest < (1 - BRUSH) * spacing)
            blocked[:, other, :-1] = (nearest < CLEAR * spacing) & nears
        for rule in self._separation.exclusions.get(self._robots[i], ()):
            if rule.places > 1:  # the moves' order, and the barrier, keep that
                continue
            enters = _touches(rule.areas[self._robots[i]], rule.margin, sweeps[:, 1:])
            for other, robot in enumerate(self._robots):
                if other != i and robot in rule.areas:
                    inside = rule.areas[robot].distance(vertices) < rule.margin
                    blocked[:, other, :-1] |= np.outer(enters, inside)
        packed = np.packbits(blocked.reshape(len(sweeps), -1), axis=1, bitorder="little")
        return [int.from_bytes(row.tobytes(), "little") for row in packed]

    def _trips(self, plan: list[Move], paths: list[Links], gone: int) -> Trips:
        """The k-th move is made between the times k and k + 1, which says nothing but the order."""
        trips = {}
        for i, member in enumerate(self._members):
            points, reached, left = [member.lead_in[:1]], [np.zeros(1)], [np.zeros(1)]
            for k, move in enumerate(plan):
                if move.robot == i and move.head != gone:
                    path = paths[i][move.tail, move.head]
                    times = k + 0.9 * arc_lengths(path)[1:] / (length(path) + 1e-300)
                    left[-1][-1] = k
                    points.append(path[1:])
                    reached.append(times)
                    left.append(times.copy())
            way, first, last = map(np.concatenate, (points, reached, left))
            trips[member.robot] = Trip.along(way, first, last, self._separation.stride)
        return trips


def _sweep(path: Floats) -> Floats:
    if len(path) == 2:
        return path[0] + SAMPLES[:, None] * (path[1] - path[0])
    return points_at(path, SAMPLES * length(path))


def _touches(area: Solid, margin: float, sweeps: Floats) -> Bools:
    return area.distance(sweeps.reshape(-1, 2)).reshape(len(sweeps), -1).min(axis=1) < margin
