"""Somewhere for one robot to go, and the ways there."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.planning.paths.crowd import Crowd
from ltl_cbf_controller.planning.paths.space import Field, Space

LARGE_ROADMAP = 30_000  # nodes
USUAL_DETOUR = 2.0  # times the straight line


@dataclass(frozen=True, eq=False)
class Target:
    """Any of `nodes` will do. With a `pin`, the route goes on to that very point."""

    space: Space
    nodes: Ints
    tolerance: float
    toll: Floats | None = None
    pin: Floats | None = None
    looser: Target | None = None  # as good for the formula, should the pin be taken

    @property
    def field(self) -> Field:
        if (version := self.space.version) not in self._fields:
            self._fields.clear()
            self._ends.clear()
            self._fields[version] = self.space.field(self.nodes, self.toll)
        return self._fields[version]

    @cached_property
    def _fields(self) -> dict[int, Field]:
        return {}

    @cached_property
    def _ends(self) -> dict[int, int]:
        return {}

    @cached_property
    def _corner(self) -> dict[tuple[int, bytes], tuple[float, ...]]:
        return {}

    def way(self, point: Floats, node: int) -> tuple[float, int] | None:
        """The cost from a point at a node, and the node where that way ends."""
        if (end := self._in_plain_sight(point)) is not None:
            return float(norms(self.space.roadmap.points[end] - point)), end
        field = self.field
        if node not in self._ends and field.reaches(node):
            self._ends[node] = field.path(node)[-1]
        return (float(field.cost[node]), self._ends[node]) if node in self._ends else None

    def _in_plain_sight(self, point: Floats) -> int | None:
        """The nearest node, if open floor leads there. That saves a field on a large roadmap."""
        points = self.space.roadmap.points
        if len(points) < LARGE_ROADMAP or self.toll is not None or self._fields:
            return None
        end = int(self.nodes[norms(points[self.nodes] - point).argmin()])
        return end if self.space.is_open_floor(point, points[end]) else None

    def nodes_from(
        self, position: Floats, field: Field | None = None, crowd: Crowd | None = None
    ) -> list[int] | None:
        """The nodes of the cheapest way from a point, if that is within the field's limit."""
        space, field = self.space, field or self.field
        for entries, approach in space.approaches(position):
            costs = field.cost[entries] + approach
            if crowd is not None:
                midway = crowd.room((space.roadmap.points[entries] + position) / 2)
                costs[midway < min(crowd.room(position[None])[0], 0) - space.comfort / 4] = np.inf
            if costs.min(initial=np.inf) < field.limit:
                return field.path(int(entries[costs.argmin()]))
            if field.limit < np.inf:
                break
        return None

    def path(self, position: Floats, crowd: Crowd | None = None) -> Floats | None:
        """A straightened path that goes round `crowd`."""
        space, points = self.space, self.space.roadmap.points
        pin = [] if self.pin is None else [self.pin]
        if crowd is None and (end := self._in_plain_sight(position)) is not None:
            return np.vstack((position, points[end], *pin))
        nodes = self.nodes_from(position) if crowd is None else self._nodes_round(position, crowd)
        if nodes is None:
            return None
        path = np.vstack((position, points[nodes], *pin))

        def further(line: Floats) -> Floats:
            room = np.full(len(line), np.inf) if crowd is None else crowd.room(line)
            if self.toll is not None:
                nearest = space.roadmap.tree.query(line)[1]
                tolled = (self.toll[nearest] > 1) & space.open[nearest]
                room[tolled] = -np.minimum(self.toll[nearest[tolled]], 1e9)
            return room

        plain = crowd is None and self.toll is None
        return space.straighten(path, None if plain else further)

    @property
    def ends(self) -> Floats:
        """The points at which a way may end."""
        return self.space.roadmap.points[self.nodes] if self.pin is None else self.pin[None]

    def holds(self, point: Floats) -> bool:
        return bool(norms(self.ends - point).min(initial=np.inf) < 1e-9)

    def first_corner(self, point: Floats) -> tuple[float, ...]:
        """Of the path from a point. A patrol asks again in each lap."""
        key = self.space.version, point.tobytes()
        if key not in self._corner:
            path = self.path(point)
            self._corner.clear()
            self._corner[key] = () if path is None else tuple(path[1].tolist())
        return self._corner[key]

    def room(self, points: Floats, *, sensed: bool = True) -> Floats:
        """As the space's, but there is none where the toll bars the way."""
        space = self.space
        room = space.room(points) if sensed else space.known_room(points)
        if self.toll is not None:
            room[np.isinf(self.toll[space.roadmap.tree.query(points)[1]])] = -np.inf
        return room

    def admits(self, starts: Floats, ends: Floats, *, sensed: bool = False) -> Bools:
        """Which straight ways keep the margins, or about as much of them as they begin with."""
        space, way = self.space, np.arange(len(starts))
        first, last = self.room(starts, sensed=sensed), self.room(ends, sensed=sensed)
        least = np.clip(first, -space.thinnest / 4, 0) - space.comfort / 16
        is_open, finest = (first >= least) & (last >= least), space.thinnest / 2
        if self.toll is not None:
            finest = min(finest, space.roadmap.coarse)
        while True:  # halves each piece that the room at its ends does not vouch for
            spans = norms(ends - starts)
            doubt = is_open[way] & (spans > finest) & (first + last < spans)
            if not doubt.any():
                return is_open
            way, starts, ends, first, last = (a[doubt] for a in (way, starts, ends, first, last))
            middles = (starts + ends) / 2
            room = self.room(middles, sensed=sensed)
            is_open[way[room < least[way]]] = False
            way, first, last = np.tile(way, 2), np.r_[first, room], np.r_[room, last]
            starts, ends = np.vstack((starts, middles)), np.vstack((middles, ends))

    def _nodes_round(self, position: Floats, crowd: Crowd) -> list[int] | None:
        straight = norms(self.space.roadmap.points[self.nodes] - position).min(initial=np.inf)
        usual = USUAL_DETOUR * (straight + crowd.radii.max(initial=0)) + self.space.comfort
        fields = self.space.fields(self.nodes, [usual], self.toll, crowd)
        return next(filter(None, (self.nodes_from(position, one, crowd) for one in fields)), None)
