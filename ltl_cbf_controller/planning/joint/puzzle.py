"""From a jam to a pebble motion problem, and from its solution to legs that wait for each other."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.geometry.route import length, norms, points_at
from ltl_cbf_controller.geometry.solid import Solid
from ltl_cbf_controller.planning.joint.pebbles import Move, Pebble, shorten, solve
from ltl_cbf_controller.planning.joint.stations import Links, link, spread
from ltl_cbf_controller.planning.paths.space import Field, Space
from ltl_cbf_controller.planning.paths.target import Target

SAMPLES = np.linspace(0, 1, 7)
CLEAR = 1.03  # spacings between a robot that moves and one that stands
BRUSH = 0.04  # spacings by which it may near one that is already closer; the barriers steer it past
CENTRING = 0.3  # room that a goal's station gives up for each metre nearer to the goal's middle
LEGS_A_SLICE = 100


class Member(NamedTuple):
    """A robot of the jammed group."""

    position: Floats
    space: Space
    target: Target | None
    stays: bool  # in its target; or else a visit is enough
    is_home: bool


class Exclusion(NamedTuple):
    """Two members may not both be within `margin` of their areas."""

    members: tuple[int, int]
    areas: tuple[Solid, Solid]
    margin: float


class Leg(NamedTuple):
    member: int
    path: Floats
    after: Ints  # how many legs each member must have driven before this one begins
    leaves: bool  # the member then goes on alone, to a target beyond the stations


class Puzzle:
    """Its vertices are the stations on the nodes `within`, each member's start, and "gone"."""

    def __init__(
        self,
        members: Sequence[Member],
        spacing: Floats,
        exclusions: Sequence[Exclusion],
        within: Bools,
    ) -> None:
        self._members, self._spacing, self._exclusions = members, spacing, exclusions
        self._within, self._points = within, members[0].space.roadmap.points

    def solve(
        self, apart: float, effort: int, bias: float
    ) -> Generator[None, None, list[Leg] | None]:
        """With stations that are `apart`. It pauses often, so that no step takes long."""
        stations = self._stations(apart)
        starts = [member.position for member in self._members]
        vertices = np.vstack((self._points[stations], starts))
        graphs: dict[bytes, tuple[Links, Field]] = {}
        pebbles, paths = [], []
        for i, member in enumerate(self._members):
            yield
            if (key := member.space.open[self._within].tobytes()) not in graphs:
                graphs[key] = yield from link(member.space, stations, self._within)
            links, field = graphs[key]
            paths.append(links | self._ways_in(i, stations, links, field))
            pebbles.append(self._pebble(i, stations, vertices, paths[i]))
        plan = yield from solve(pebbles, effort, bias)
        if plan is None:
            return None
        plan = yield from shorten(pebbles, plan)
        return (yield from self._legs(plan, paths, len(vertices)))

    def _stations(self, apart: float) -> Ints:
        """One in each target first, so that all can be there at once."""
        members, nodes = self._members, np.flatnonzero(self._within)
        points, widest = self._points[nodes], CLEAR * self._spacing.max()
        room = np.mean([np.clip(m.space.node_room[nodes], 0, widest / 2) for m in members], axis=0)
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
        nodes = member.target.nodes if member.target else np.zeros(0, int)
        return nodes[member.space.open[nodes]]

    def _ways_in(self, i: int, stations: Ints, links: Links, field: Field) -> Links:
        """From a member's start to the nearest station, and straight to that one's neighbours."""
        here, space = self._members[i].position, self._members[i].space
        entries = space.entries(here)
        if not len(entries := entries[np.isfinite(field.cost[entries])]):
            return {}
        nodes, start = field.path(int(entries[0])), len(stations) + i
        nearest = stations.tolist().index(nodes[-1])
        ways = {(start, nearest): space.straighten(np.vstack((here, self._points[nodes])))}
        for head in (head for tail, head in links if tail == nearest):
            if space.allows(line := np.vstack((here, self._points[stations[head]]))):
                ways[start, head] = line
        return ways

    def _pebble(self, i: int, stations: Ints, vertices: Floats, paths: Links) -> Pebble:
        member, start, gone = self._members[i], len(stations) + i, len(vertices)
        moves: list[list[Move]] = [[] for _ in range(gone + 1)]
        if paths:
            blocks = self._blocks(i, np.array([_sweep(path) for path in paths.values()]), vertices)
            for ((tail, head), path), bits in zip(paths.items(), blocks, strict=True):
                moves[tail].append(Move(i, tail, head, length(path) + 0.01, bits))
        goals = set(np.flatnonzero(np.isin(stations, self._goal_nodes(member))).tolist())
        if member.is_home:
            goals.add(start)
        if goals or member.target is None:
            return Pebble(start, frozenset(goals), member.stays, moves)
        onward = np.where(member.space.open[stations], member.target.field.cost[stations], np.inf)
        last = int(onward.argmin())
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
        for rule in self._exclusions:
            if i in rule.members:
                own = rule.members.index(i)
                inside = rule.areas[1 - own].distance(vertices) < rule.margin
                enters = _touches(rule.areas[own], rule.margin, sweeps[:, 1:])
                blocked[:, rule.members[1 - own], :-1] |= np.outer(enters, inside)
        packed = np.packbits(blocked.reshape(len(sweeps), -1), axis=1, bitorder="little")
        return [int.from_bytes(row.tobytes(), "little") for row in packed]

    def _legs(
        self, plan: list[Move], paths: list[Links], gone: int
    ) -> Generator[None, None, list[Leg]]:
        """A leg waits only for the earlier ones that it would meet."""
        exits = {(move.robot, move.tail) for move in plan if move.head == gone}
        plan = [move for move in plan if move.head != gone]
        if not plan:
            return []
        ways = [paths[move.robot][move.tail, move.head] for move in plan]
        sweeps, who = np.array([_sweep(way) for way in ways]), np.array([m.robot for m in plan])
        holders = [
            [
                (who == member) & _touches(area, rule.margin, sweeps)
                for member, area in zip(rule.members, rule.areas, strict=True)
            ]
            for rule in self._exclusions
        ]
        legs, driven, counts = [], np.zeros(len(plan), int), np.zeros(len(self._members), int)
        for k, move in enumerate(plan):
            gaps = cdist(sweeps.reshape(-1, 2), sweeps[k]).reshape(len(plan), -1).min(axis=1)
            meets = gaps < CLEAR * self._spacing[move.robot, who]
            for one, other in holders:
                meets |= one & other[k] | other & one[k]
            after = np.zeros_like(counts)
            np.maximum.at(after, who[meets], driven[meets])
            driven[k] = counts[move.robot] = counts[move.robot] + 1
            legs.append(Leg(move.robot, ways[k], after, (move.robot, move.head) in exits))
            if (k + 1) % LEGS_A_SLICE == 0:
                yield
        return legs


def _sweep(path: Floats) -> Floats:
    if len(path) == 2:
        return path[0] + SAMPLES[:, None] * (path[1] - path[0])
    return points_at(path, SAMPLES * length(path))


def _touches(area: Solid, margin: float, sweeps: Floats) -> Bools:
    return area.distance(sweeps.reshape(-1, 2)).reshape(len(sweeps), -1).min(axis=1) < margin
