"""Stations and links for a whole crowd, with time in beats, and which strides would collide."""

from __future__ import annotations

from collections import Counter
from collections.abc import Generator, Sequence

import numpy as np
from scipy.sparse import csr_matrix
from scipy.spatial import cKDTree

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.geometry.route import arc_lengths, length, norms, resample
from ltl_cbf_controller.geometry.solid import as_complex, as_pairs
from ltl_cbf_controller.planning.joint.puzzle import Member
from ltl_cbf_controller.planning.joint.stations import Links, link
from ltl_cbf_controller.planning.paths.space import Space

# In units of the widest spacing between robots.
APART = 1.3  # between stations
STRIDE = 0.85  # the way in one beat
CLEAR = 1.15  # between robots, so that the barriers seldom slow them
ROOMY = 0.1  # the room that is enough for a station

NEEDLESS = 1.12  # times a link's length, within which two others replace it
MOST_SPACES = 4  # that get links of their own; robots in others use those that suit them
MOST_STATIONS = 8000
STRIDES_A_SLICE = 1000


class Network:
    """A move drives a link, or stands at a station for a beat. A stride is one beat of a move.

    points                 the stations
    starts, goals          for each member its station, and those at which it may end
    tails, heads, beats    of each move. Move v stands at station v
    paths, lengths         of each move. `stride` is the way that a beat is meant for
    first_stride           of each move; `move_of` leads back
    clashes                sparse, by strides: those that cannot be made in the same beat
    """

    def __init__(self, members: Sequence[Member], spacing: float) -> None:
        self._members, self._spacing = members, spacing
        self._roadmap = members[0].space.roadmap
        self._usable: dict[tuple[Space, int], Bools] = {}

    def build(self) -> Generator[None, None, bool]:
        """False if some member has no station of its own to end at, or there are too many."""
        members, points = self._members, self._roadmap.points
        spaces = [space for space, _ in Counter(m.space for m in members).most_common(MOST_SPACES)]
        if (homes := self._homes()) is None:
            return False
        stations = self._stations(spaces, homes)
        if len(stations) > MOST_STATIONS:
            return False
        links: Links = {}
        for space in spaces:
            yield
            own, _ = yield from link(space, stations, space.open)
            own = _without_needless(own)
            for ends in [ends for ends, path in own.items() if len(path) > 2]:
                own[ends] = self._taut(space, own[ends])
                yield
            links = own | links
        self.points = np.vstack((points[stations], [member.position for member in members]))
        self.starts = len(stations) + np.arange(len(members))
        tree = cKDTree(points[stations])
        for start, member in zip(self.starts.tolist(), members, strict=True):
            links |= self._ways_in(start, member, stations, tree)
            yield
        self.goals = [self._goals(i, stations) for i in range(len(members))]
        yield from self._cut_into_strides(links)
        yield from self._find_clashes(np.r_[np.arange(len(homes)), self.starts])
        return True

    def usable(self, member: int) -> Bools:
        """The moves that keep to where the member may be."""
        space, target = self._members[member].space, self._members[member].target
        toll = target.toll if target else None
        if (key := (space, id(toll))) not in self._usable:
            ends = as_pairs(np.r_[self._halfway, self._from + self._step])
            is_barred = space.room(ends) < -space.comfort / 8
            if toll is not None:
                is_barred |= np.isinf(toll[self._roadmap.tree.query(ends)[1]])
            usable = np.bincount(self.move_of, is_barred.reshape(2, -1).any(axis=0)) == 0
            self._usable[key] = usable & (self.tails < self.starts[0])
        return self._usable[key] | (self.tails == self.starts[member])

    def _homes(self) -> list[int] | None:
        """A node in each target, so that all can be there at once. Small targets choose first."""
        points = self._roadmap.points
        homes: list[int] = []
        targets = [member.target for member in self._members if member.target]
        for target in sorted(targets, key=lambda target: len(target.nodes)):
            nodes = target.nodes[target.space.open[target.nodes]]
            gap = np.full(len(nodes), APART * self._spacing)
            if homes:
                gap = np.minimum(gap, cKDTree(points[homes]).query(points[nodes])[0])
            if not len(nodes) or gap.max() < self._spacing:
                return None
            off_centre = norms(points[nodes] - points[nodes].mean(axis=0))
            homes.append(int(nodes[np.where(gap == gap.max(), off_centre, np.inf).argmin()]))
        return homes

    def _stations(self, spaces: list[Space], homes: list[int]) -> Ints:
        """The homes, and then rows from the walls inwards, which gives aisles the most lanes."""
        roadmap, roomy = self._roadmap, ROOMY * self._spacing
        is_free = np.logical_or.reduce([space.open for space in spaces])
        room = np.min([np.where(space.open, space.node_room, np.inf) for space in spaces], axis=0)
        layer = np.where(room >= roomy, np.minimum(room, self._spacing), 2 * self._spacing - room)
        stations: list[int] = []
        for i, node in enumerate([*homes, *np.argsort(np.round(layer, 6), kind="stable").tolist()]):
            if is_free[node] or i < len(homes):
                stations.append(node)
                near = roadmap.tree.query_ball_point(roadmap.points[node], APART * self._spacing)
                is_free[near] = False
        return np.array(stations)

    def _taut(self, space: Space, path: Floats) -> Floats:
        """Routes like more room than stations have, which puts kinks into short links."""
        for corner in range(len(path) - 2, 0, -1):
            chord = resample(path[[corner - 1, corner + 1]], ROOMY * self._spacing)
            if space.room(chord).min() >= ROOMY * self._spacing / 2:
                path = np.delete(path, corner, axis=0)
        return path

    def _ways_in(self, start: int, member: Member, stations: Ints, tree: cKDTree) -> Links:
        """Straight to the stations around, or else by the shortest way to the nearest."""
        here, space = member.position, member.space
        distances, nearest = tree.query(here, k=min(6, len(stations)))
        around = np.atleast_1d(nearest)[distances <= np.min(distances) + APART * self._spacing]
        lines = {(start, head): np.vstack((here, tree.data[head])) for head in around.tolist()}
        ways = {ends: line for ends, line in lines.items() if space.allows(line)}
        if not ways and len(entries := space.entries(here)):
            field = space.field(stations)
            if field.reaches(entries[0]):
                nodes = field.path(int(entries[0]))
                path = space.straighten(np.vstack((here, self._roadmap.points[nodes])))
                ways[start, stations.tolist().index(nodes[-1])] = path
        return ways

    def _goals(self, i: int, stations: Ints) -> Ints:
        member = self._members[i]
        if member.target is None:
            return np.r_[np.arange(len(stations)), self.starts[i]]
        goals = np.flatnonzero(np.isin(stations, member.target.nodes))
        return np.r_[goals, self.starts[i]] if member.is_home else goals

    def _cut_into_strides(self, links: Links) -> Generator[None, None, None]:
        standing = {(v, v): self.points[[v, v]] for v in range(len(self.points))}
        moves = standing | links
        self.tails, self.heads = np.array(list(moves)).T
        self.paths = list(moves.values())
        self.lengths = np.array([length(path) for path in self.paths])
        self.stride = STRIDE * self._spacing
        self.beats = np.maximum(np.round(self.lengths / self.stride), 1).astype(int)
        self.first_stride = self.beats.cumsum() - self.beats
        self.move_of = np.repeat(np.arange(len(moves)), self.beats)
        marks = []
        for path, way, beats in zip(self.paths, self.lengths, self.beats, strict=True):
            shares, ends = np.arange(2 * beats + 1) / (2 * beats), as_complex(path)
            arcs = arc_lengths(path) if len(path) > 2 else (0, way)
            marks.append(np.interp(shares * way, arcs, ends))
            if len(marks) % STRIDES_A_SLICE == 0:
                yield
        self._from = np.concatenate([own[:-1:2] for own in marks])
        self._halfway = np.concatenate([own[1::2] for own in marks])  # on the path, not its chord
        self._step = np.concatenate([own[2::2] for own in marks]) - self._from

    def _find_clashes(self, given: Ints) -> Generator[None, None, None]:
        """Robots may come as near as the starts, or the homes, are to each other."""
        clear = np.full(len(self.points), CLEAR * self._spacing)
        for own in np.split(given, [len(given) - len(self.starts)]):
            if len(own) > 1:
                gaps = cKDTree(self.points[own]).query(self.points[own], k=2)[0][:, 1]
                clear[own] = np.minimum(clear[own], 0.999 * gaps)
        clear = np.minimum(clear[self.tails], clear[self.heads])[self.move_of]
        middles = as_pairs(self._from + self._step / 2)
        tree, reach = cKDTree(middles), CLEAR * self._spacing + np.abs(self._step).max()
        pairs = []
        for first in range(0, len(middles), STRIDES_A_SLICE):
            some = cKDTree(middles[first : first + STRIDES_A_SLICE])
            near = some.sparse_distance_matrix(tree, reach, output_type="ndarray")
            one, other = near["i"] + first, near["j"]
            gap, closing = self._from[one] - self._from[other], self._step[one] - self._step[other]
            when = np.clip(-(gap * closing.conj()).real / (np.abs(closing) ** 2 + 1e-18), 0, 1)
            meet = np.abs(gap + when * closing) < np.minimum(clear[one], clear[other])
            pairs.append(np.array([one[meet], other[meet]], np.int32))
            yield
        rows, columns = np.hstack(pairs)
        self.clashes = csr_matrix((np.ones(len(rows), bool), (rows, columns)), (len(middles),) * 2)


def _without_needless(links: Links) -> Links:
    """The search takes time for each link, and some only run alongside two shorter ones."""
    ways: dict[int, dict[int, float]] = {}
    for (tail, head), path in links.items():
        ways.setdefault(tail, {})[head] = length(path)

    def is_needless(tail: int, head: int) -> bool:
        out, back, way = ways[tail], ways[head], ways[tail][head]
        return any(
            max(out[via], back[via]) < way and out[via] + back[via] < NEEDLESS * way
            for via in out.keys() & back.keys()
        )

    return {ends: path for ends, path in links.items() if not is_needless(*ends)}
