"""Shortest paths through the space that is allowed to one robot."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.geometry.facts import Invariant, Literals
from ltl_cbf_controller.geometry.route import arc_lengths, norms, resample
from ltl_cbf_controller.geometry.solid import as_complex, as_pairs
from ltl_cbf_controller.geometry.world import WIDE_BERTH, World
from ltl_cbf_controller.planning.paths.blockage import Blockage
from ltl_cbf_controller.planning.paths.crowd import Crowd
from ltl_cbf_controller.planning.paths.roadmap import Roadmap, clear_run, components

Room = Callable[[Floats], Floats]  # for (K, dimension) points, the distance left to a boundary

NodeDepth = Callable[[Literals], Floats]

CRAMPED_COST = 0.6  # the extra cost of a metre that has no room to spare
SQUEEZED_COST = 3.0  # the same with a wide berth; it rises steeply, so ways take the middle
SIDEWAYS = np.linspace(-1.2, 1.2, 9)  # lattice spacings
KEPT, KEPT_WHEN_WIDE = 0.75, 0.9  # share of its room that a path keeps when it is straightened


@dataclass(frozen=True)
class Field:
    """For each node the cost of the way to the nearest source, and the next node on it."""

    cost: Floats
    onward: Ints
    limit: float = np.inf  # nodes that cost more were left unreached

    def reaches(self, node: int) -> bool:
        return bool(self.cost[node] < np.inf)

    def path(self, node: int) -> list[int]:
        nodes = [node]
        while self.onward[nodes[-1]] >= 0:
            nodes.append(int(self.onward[nodes[-1]]))
        return nodes

    def sources(self) -> Ints:
        """Where each node's path ends. Found by pointer jumping, as few fields need it."""
        ends = np.where(self.onward < 0, np.arange(len(self.onward)), self.onward)
        while (ends != (further := ends[ends])).any():
            ends = further
        return ends


@dataclass
class _Sensed:
    """A space's edges, among the sensed walls of one version."""

    version: int
    costs: Floats
    cut: Bools
    islands: Ints | None = None


class Space:
    """Where a body keeps its margins from the solids and its centre keeps `invariant` true."""

    def __init__(
        self,
        world: World,
        roadmap: Roadmap,
        robot: int,
        invariant: Invariant,
        depth: NodeDepth,
        stretch: Floats | None = None,
        blockage: Blockage | None = None,
    ) -> None:
        """`depth` gives a term's depth at the nodes. `stretch` multiplies each edge's cost.

        A field grows from where its ways end, so they drive each edge from head to tail.
        """
        self.roadmap, self._world, self._robot = roadmap, world, robot
        self._facts = world.facts  # it may outlast the job whose facts its terms have
        self._kept_out, self._invariant = world.facts.kept_out(invariant)
        self._has_rules = bool(invariant)
        self._clearance, self._reach = world.clearance[robot], world.reach[robot]
        # Routes keep this much beyond the margins where they can, as the barriers brake within it.
        braking = world.speed[robot] / world.settings.alpha
        liked = max(0.75 * braking, 0.75 * world.radius[robot])
        self.comfort = float(max(min(liked, world.size / 50), 2 * world.margin))
        self._keeps_wide = bool(world.keeps_wide[robot])
        self._berth = max(self.comfort, WIDE_BERTH * self._keeps_wide)
        self.node_room = roadmap.solid_distance - self._clearance
        passable = roadmap.covered(roadmap.solid_distance, self._clearance)
        self._unseen = world.unseen if world.matching[robot] and world.unseen.count else None
        self._unseen_clearance = world.radius[robot] + self._reach
        if self._unseen:
            distance = self._unseen.distance(roadmap.points)
            passable &= roadmap.covered(distance, self._unseen_clearance)
            self.node_room = np.minimum(self.node_room, distance - self._unseen_clearance)
        if invariant:
            least = reduce(
                np.minimum, map(depth, self._invariant), self._kept_out.distance(roadmap.points)
            )
            passable &= roadmap.covered(least, self._reach)
            self.node_room = np.minimum(self.node_room, least - self._reach)
        self.tails, self.heads = roadmap.tails[passable], roadmap.heads[passable]
        self._degree = degree = np.bincount(self.tails, minlength=len(roadmap.points))
        self.open: Bools = degree > 0
        self._first_edge = np.concatenate(([0], degree.cumsum())).astype(np.int32)
        self._lengths = roadmap.lengths[passable]
        self._costs = self._cramped(self._felt(self.node_room, self._berth))
        if stretch is not None:
            self._costs *= stretch[passable]
        self._blockage, self._passable = blockage, passable
        self._sensed: _Sensed | None = None

    @property
    def version(self) -> int:
        """Fields are out of date once this has changed."""
        return self._blockage.version if self._blockage else 0

    @property
    def viable(self) -> Bools:
        """The nodes from which a robot can stay in this space."""
        return self.open

    def edges_from(self, nodes: Ints) -> Ints:
        begins, counts = self._first_edge[nodes], self._degree[nodes]
        return np.repeat(begins - counts.cumsum() + counts, counts) + np.arange(counts.sum())

    @cached_property
    def islands(self) -> Ints:
        """For each node, the connected piece that it is in."""
        return components(len(self.open), self.tails, self.heads)

    def is_cut(self, starts: Ints, ends: Ints) -> bool:
        """Whether sensed walls close every way from the one set of nodes to the other."""
        if (sensed := self._with_walls()) is None:
            return False
        if sensed.islands is None:
            kept = ~sensed.cut
            sensed.islands = components(len(self.open), self.tails[kept], self.heads[kept])
        return not np.isin(sensed.islands[starts], sensed.islands[ends]).any()

    @cached_property
    def is_connected(self) -> bool:
        return len(np.unique(self.islands[self.open])) == 1

    def is_open_floor(self, start: Floats, end: Floats) -> bool:
        """Whether the straight line has all the room that a route likes."""
        line = resample(np.array([start, end]), self.comfort / 2)
        return bool(self._ease(line).min() >= self.comfort)

    def room(self, points: Floats) -> Floats:
        if self._blockage is None:
            return self.known_room(points)
        return np.minimum(self.known_room(points), self.sensed_room(points))

    def sensed_room(self, points: Floats) -> Floats:
        """Room beside something that may move counts for less, so routes give it a wider berth."""
        assert self._blockage is not None
        room = self._blockage.distance(points, self._robot) - self._clearance
        return self._felt(room, self._blockage.berth[self._robot])

    def _felt(self, room: Floats, berth: float) -> Floats:
        """The room, scaled so that this berth is just comfortable."""
        return np.minimum(room, room * self.comfort / max(berth, self.comfort))

    def _ease(self, points: Floats) -> Floats:
        """The room by which routes are chosen."""
        if self._berth == self.comfort:
            return self.room(points)
        sensed = self._blockage.distance(points, self._robot) if self._blockage else np.inf
        return self._ease_of(self.known_room(points), sensed)

    def _ease_of(self, known: Floats, distance: Floats | float) -> Floats:
        """From the room among known things, and the distance to sensed ones."""
        room = distance - self._clearance
        berth = self._blockage.berth[self._robot] if self._blockage else 0.0
        return np.minimum(self._felt(known, self._berth), self._felt(room, max(berth, self._berth)))

    def _with_walls(self) -> _Sensed | None:
        """None while no wall has been sensed."""
        if self._blockage is None or not self._blockage.walls.version:
            return None
        if self._sensed is None or self._sensed.version != self.version:
            distance, cut, price = self._blockage.edges(self._robot)
            extra = np.zeros(len(cut))
            extra[cut] = price
            costs = self._cramped(self._ease_of(self.node_room, distance))
            self._sensed = _Sensed(self.version, costs + extra[self._passable], cut[self._passable])
        return self._sensed

    def _cramped(self, node_room: Floats) -> Floats:
        lack = np.clip(1 - node_room / self.comfort, 0, 1)
        cramped = (SQUEEZED_COST * lack**3 if self._keeps_wide else CRAMPED_COST * lack) / 2
        return self._lengths * (1 + cramped[self.tails] + cramped[self.heads])

    def known_room(self, points: Floats) -> Floats:
        room = self._world.solid.distance(points) - self._clearance
        if self._unseen:
            room = np.minimum(room, self._unseen.distance(points) - self._unseen_clearance)
        return (
            np.minimum(room, self._invariant_depth(points) - self._reach)
            if self._has_rules
            else room
        )

    def field(self, sources: Ints, toll: Floats | None = None, crowd: Crowd | None = None) -> Field:
        """`toll` multiplies the cost of entering each node; infinity bars it."""
        return next(self.fields(sources, (), toll, crowd))

    def fields(
        self,
        sources: Ints,
        limits: Sequence[float],
        toll: Floats | None = None,
        crowd: Crowd | None = None,
    ) -> Iterator[Field]:
        """The field up to each of these costs, then all of it. Most ways in traffic are short."""
        count, (sources, costs) = len(self.open), self._priced(sources, toll, crowd)
        if not len(sources):
            yield Field(np.full(count, np.inf), np.full(count, -1))
            return
        graph = csr_matrix((costs, self.heads, self._first_edge), (count, count))
        for limit in (*limits, np.inf):
            cost, onward, _ = dijkstra(
                graph,
                indices=sources,
                min_only=True,
                return_predecessors=True,
                limit=min(limit, 1e30),
            )
            yield Field(cost.astype(np.float32), onward, limit)

    def _priced(
        self, sources: Ints, toll: Floats | None, crowd: Crowd | None
    ) -> tuple[Ints, Floats]:
        """The sources that are free, and the cost of each edge."""
        usable = self.open
        costs = sensed.costs if (sensed := self._with_walls()) else self._costs
        if toll is not None:
            usable, costs = usable & (toll < np.inf), costs * toll.take(self.heads)
        if crowd is not None and len(crowd.radii):
            sight, radius = 3 * self.roadmap.coarse, crowd.radii.min()
            room = crowd.room(self.roadmap.points, sight)
            # No way round others is worth a sensed wall.
            costs = np.where(sensed.cut, np.inf, costs) if sensed else costs.copy()
            usable = usable & (room >= 0)
            near = self.edges_from(np.flatnonzero(room < sight))
            runs = clear_run(room.take([self.tails[near], self.heads[near]]) + radius, radius)
            costs[near[runs.sum(axis=0) < self._lengths[near]]] = np.inf
        return sources[usable[sources]], costs

    def allows(self, path: Floats) -> bool:
        """Whether a path keeps the margins, or at least as much of them as its start does."""
        step = self._reach if self._has_rules else self._clearance
        room = self.room(resample(path, step))
        return bool(room.min() >= min(room[0], 0))

    @property
    def thinnest(self) -> float:
        """The least width of what a way can run into, with the margins round it."""
        return float(2 * (self._reach if self._has_rules else self._clearance))

    def entries(self, point: Floats) -> Ints:
        """Open nodes near a point that it can reach in a straight line, nearest first."""
        for count in (12, 60, 600):
            nodes = self.roadmap.nearest(point, count)
            if len(visible := self._visible(point, nodes[self.open[nodes]])):
                break
        return visible

    def approaches(self, point: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Sets of entries to try in turn, with the cost of getting to each."""
        entries = self.entries(point)
        yield entries, 1.5 * norms(self.roadmap.points[entries] - point)

    def straighten(self, path: Floats, further: Room | None = None) -> Floats:
        """Drops the corners of a path that are not needed to keep about as much room."""

        def room(points: Floats) -> Floats:
            own = self._ease(points)
            return own if further is None else np.minimum(own, further(points))

        if self._keeps_wide and len(path) > 2:
            path = _centred(path, room, self.roadmap.coarse)
        arcs, no_slower = arc_lengths(path), self._no_slower(path)
        had = np.minimum(room(path), self.comfort)
        wanted = np.where(had > 0, (KEPT_WHEN_WIDE if self._keeps_wide else KEPT) * had, had - 1e-9)

        def clear(first: int, last: int) -> bool:
            span = float(norms(path[last] - path[first]))
            spacing = max(wanted[first : last + 1].min(), 0) + self._reach
            shares = np.linspace(0, 1, min(int(span / spacing), 4000) + 3)
            line = path[first] + shares[:, None] * (path[last] - path[first])
            needed = np.interp(arcs[first] + shares * (arcs[last] - arcs[first]), arcs, wanted)
            if self._blockage and needed.min() < 0:  # through a sensed wall, but no known one
                least = min(self.known_room(path[first : last + 1]).min(), 0)
                if self.known_room(line).min() < least - self._world.margin:
                    return False
            return bool((room(line) >= needed).all()) and no_slower(first, last)

        def split(first: int, last: int) -> list[int]:
            if last == first + 1 or clear(first, last):
                return [last]
            between = path[first + 1 : last]
            detour = norms(between - path[first]) + norms(between - path[last])
            chord = path[last] - path[first]
            bulge = between - path[first]
            bulge -= np.outer(bulge @ chord / max(chord @ chord, 1e-18), chord)
            corner = first + 1 + int((norms(bulge) + 1e-3 * detour).argmax())
            if norms(bulge).max() < 1e-9:
                return [last]
            return split(first, corner) + split(corner, last)

        corners = split(0, len(path) - 1)
        kept = [0]
        for corner, following in pairwise(corners):
            if len(corners) == 2 or not clear(kept[-1], following):
                kept.append(corner)
        return path[[*kept, len(path) - 1]]

    def _no_slower(self, path: Floats) -> Callable[[int, int], bool]:
        """Whether the straight line between two points of the path is as fast as the path."""
        return lambda first, last: True

    def _visible(self, point: Floats, nodes: Ints) -> Ints:
        shares = np.linspace(0, 1, 13)[:, None, None]
        lines = point + shares * (self.roadmap.points[nodes] - point)
        room = self.known_room(lines.reshape(-1, len(point))).reshape(len(shares), -1)
        return nodes[room.min(axis=0) >= np.minimum(room[0], 0) - self._world.margin / 2]

    def _invariant_depth(self, points: Floats) -> Floats:
        facts = self._facts
        depth = self._kept_out.distance(points)
        for term in self._invariant:
            depth = np.minimum(depth, facts.term_depth(term, {self._robot: points}))
        return depth


def _centred(path: Floats, room: Room, spacing: float) -> Floats:
    """Moves each point beside the middle of a way onto it, where the lattice has no node."""
    across = 1j * np.exp(1j * np.angle(as_complex(path[2:] - path[:-2])))
    options = as_pairs(as_complex(path[1:-1]) + spacing * SIDEWAYS[:, None] * across)
    rooms = room(options.reshape(-1, 2)).reshape(len(SIDEWAYS), -1)
    best, unmoved = rooms.argmax(axis=0), len(SIDEWAYS) // 2
    best[(best == 0) | (best == len(SIDEWAYS) - 1) | (rooms[unmoved] < 0)] = unmoved
    return np.vstack((path[0], options[best, np.arange(len(best))], path[-1]))
