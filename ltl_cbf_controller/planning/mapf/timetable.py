"""Every robot's timed trip, and where another way would meet them.

A trip is a row of marks, each with the time at which the robot gets there. The robot holds a mark
until it has reached the next, and the last one for ever. Points are complex numbers.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from heapq import heappop, heappush, heappushpop
from itertools import starmap
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.geometry.route import arc_lengths, resample, subdivided
from ltl_cbf_controller.geometry.solid import Complexes, Solid, as_complex, as_pairs

NEVER = 1e9  # a time that sums keep exact
MARKS_A_STRIDE = 3
ORDERED = 0.93  # share of its planned room within which a robot waits; the rest covers sampling
LEAVING = 1.0  # seconds
FAR = 16  # strides, beyond which a robot may be given more room than asked, as that is known
CELLS = 1 << 16
NEIGHBOURS = np.add.outer([-1021, 0, 1021], [-1, 0, 1]).ravel()


@dataclass(frozen=True, eq=False)
class Exclusion:
    """No more than `places` of these robots may be within `margin` of their areas at once."""

    areas: Mapping[int, Solid]
    places: int
    margin: float

    def is_entered(self, robot: int, path: Floats | None) -> bool:
        if path is None or robot not in self.areas:
            return False
        return bool(self.areas[robot].distance(resample(path, 4 * self.margin)).min() <= 0)


class Stay(NamedTuple):
    """Of one robot in its area: when it begins, and its first and last mark."""

    begin: float
    first: int
    last: int


class Separation(NamedTuple):
    """What keeps robots apart. A `stride` is the way that one timestep is meant for."""

    spacing: Floats
    exclusions: Mapping[int, Sequence[Exclusion]]
    stride: float


class Runs(NamedTuple):
    """Each is a point of some way, and the first and last mark of a stretch that is too near it."""

    point: Ints
    first: Ints
    last: Ints


class Probes:
    """Points that are tried against the marks."""

    def __init__(self, points: Complexes) -> None:
        self.points = points
        self._distances: dict[Solid, Floats] = {}

    @cached_property
    def tree(self) -> cKDTree:
        return _tree(self.points)

    def distance(self, area: Solid) -> Floats:
        if area not in self._distances:
            self._distances[area] = area.distance(as_pairs(self.points))
        return self._distances[area]


@dataclass(eq=False)
class Trip:
    """`times` has one more entry than there are marks, which is NEVER.

    shortfall  the way that is left from its end to the goal
    is_own     it keeps to the path that the robot would take alone
    at, firm   the robot's present mark, and the last that it is too late to stop short of
    """

    marks: Probes
    times: Floats
    shortfall: float = 0.0
    is_own: bool = False
    at: int = 0
    firm: int = 0
    runs: dict[float, Runs] = field(default_factory=dict)  # of the graph's probes, by radius

    @classmethod
    def along(cls, path: Floats, reached: Floats, left: Floats, stride: float) -> Trip:
        """The robot reaches and leaves each point of the path at these times."""
        points, leg, share = subdivided(path, stride / MARKS_A_STRIDE)
        times = left[leg] + share * (reached[leg + 1] - left[leg])
        return cls(
            Probes(as_complex(np.vstack((path[0], points)))), np.r_[reached[0], times, NEVER]
        )

    @classmethod
    def standing(cls, point: Floats, t: float) -> Trip:
        return cls(Probes(as_complex(point[None].copy())), np.array([t, NEVER]))

    @cached_property
    def arcs(self) -> Floats:
        return arc_lengths(as_pairs(self.marks.points))

    def mark_at(self, arc: float) -> int:
        return int(self.arcs.searchsorted(arc, "right")) - 1

    @property
    def arrival(self) -> float:
        return float(self.times[-2])


class Timetable:
    """The marks of all trips, numbered in one row with a gap after each robot's."""

    def __init__(self, trips: Sequence[Trip], separation: Separation, t: float) -> None:
        self.trips, self.separation, self.t = list(trips), separation, t
        counts, at, firm = np.array([(len(one.times), one.at, one.firm) for one in trips]).T
        self.offsets, self.owner = counts.cumsum() - counts, np.arange(len(trips)).repeat(counts)
        self.lasts = self.offsets + counts - 1  # the gaps, which no robot ever reaches
        self.points = np.concatenate([part for one in trips for part in (one.marks.points, _GAP)])
        self.times = np.concatenate([trip.times for trip in trips])
        self.positions, self.ends = (self.points[self.offsets + mark] for mark in (at, counts - 2))
        index = np.arange(len(self.owner)) - self.offsets.repeat(counts)
        self.begins = np.where(index <= firm.repeat(counts), -NEVER, self.times)
        self._ahead = np.flatnonzero(
            (index >= at.repeat(counts)) & (index < (counts - 1).repeat(counts))
        )
        self.work = 30_000 + 8 * len(index)  # of a look at it, in cells of a search
        self._known_stays: dict[tuple[Exclusion, float], list[Stay]] = {}

    def with_trips(self, new: Mapping[int, Trip]) -> Timetable:
        trips = [new.get(robot, trip) for robot, trip in enumerate(self.trips)]
        return Timetable(trips, self.separation, self.t)

    def without(self, robots: Sequence[int]) -> Timetable:
        """For robots whose trips are yet to be found: they stand a moment, and are gone."""
        times = np.array([-NEVER, self.t + LEAVING])
        gone = {robot: Trip(Probes(self.positions[[robot]]), times) for robot in robots}
        return self.with_trips(gone) if len(gone) > 1 else self  # none meets itself

    def radii(self, robot: int, room: float) -> Floats:
        """`room` spacings from each other robot, or as much as there is now."""
        apart = np.abs(self.positions - self.positions[robot])
        grain = self.separation.stride / 200  # so that trips need remember only a few radii
        return np.minimum(room * self.separation.spacing[robot], apart // grain * grain)

    def runs(self, robot: int, probes: Probes, room: float, share: float = 1.0) -> Runs:
        radii = share * self.radii(robot, room)
        marks = self._around(probes.points, radii.max())
        runs = _runs(probes, self.points[marks], marks, radii[self.owner[marks]])
        return self._by_the_rules(robot, probes, runs, share * room)

    def graph_runs(self, robot: int, probes: Probes, room: float) -> Runs:
        """The same for the probes of the graph, whose runs each trip remembers."""
        parts, radii = [_NO_RUNS], self.radii(robot, room)
        is_far = np.abs(self.positions - self.positions[robot]) > FAR * self.separation.stride
        for trip, wanted, far in zip(self.trips, radii.tolist(), is_far.tolist(), strict=True):
            radius = next((r for r in trip.runs if far and wanted <= r <= 1.3 * wanted), wanted)
            if radius not in trip.runs:
                marks = np.arange(trip.at, len(trip.arcs))
                sizes = np.full(len(marks), radius)
                trip.runs[radius] = _runs(probes, trip.marks.points[marks], marks, sizes)
            parts.append(trip.runs[radius])
        point, first, last = map(np.concatenate, zip(*parts, strict=True))
        offsets = np.repeat(self.offsets, [len(one.point) for one in parts[1:]])
        return self._by_the_rules(robot, probes, Runs(point, first + offsets, last + offsets), room)

    def order(self, robot: int, trip: Trip, room: float) -> tuple[Runs, Bools, Bools]:
        """The runs of a trip's marks; which of them are over before, and which begin after."""
        runs = self.runs(robot, trip.marks, room, ORDERED)
        is_over = self.times[runs.last + 1] < np.maximum(trip.times[runs.point], self.t)
        return runs, is_over, trip.times[runs.point + 1] < self.begins[runs.first]

    def clashes(self, robot: int, trip: Trip, room: float) -> list[int]:
        """The robots whose trips cannot be put in an order with this one."""
        runs, is_over, is_later = self.order(robot, trip, room)
        meets = ~(is_over | is_later) & (self.begins[runs.first] < NEVER)
        return np.unique(self.owner[runs.first[meets]]).tolist()

    def handovers(self, room: float) -> tuple[Ints, Ints]:
        """Where several robots fit: the marks that take a place, and those that leave it to them.

        Each takes the place that is free first, and a robot that is inside has its own. One that
        would come too early waits for ever, as any wait against the times could close a circle.
        """
        pairs, rules = [], (one for own in self.separation.exclusions.values() for one in own)
        for rule in dict.fromkeys(one for one in rules if one.places > 1):
            ends: list[tuple[float, int]] = []  # a heap, with one for each place that is taken
            for begin, first, last in self._stays(rule, ORDERED * room):
                if len(ends) == rule.places:
                    free_at, left = heappop(ends)
                    if free_at >= begin:
                        left = self.lasts[self.owner[left]]
                    pairs += [(first, left)] * (begin > -NEVER)
                heappush(ends, (self.times[last + 1], last + 1))
        taking, leaving = np.array(pairs, int).reshape(-1, 2).T
        return taking, leaving

    def places(self, robots: Ints, times: Floats) -> Complexes:
        """(robots, times): where each is."""
        trips = [self.trips[robot] for robot in robots.tolist()]
        marks = [np.maximum(trip.times.searchsorted(times, "right") - 1, trip.at) for trip in trips]
        return np.array([trip.marks.points[own] for trip, own in zip(trips, marks, strict=True)])

    def near(self, points: Complexes, reach: float, until: float) -> Ints:
        """Robots, among them all that come within reach of these points until then."""
        marks = self._around(points, reach)
        return np.unique(self.owner[marks[self.begins[marks] < until]])

    def _around(self, points: Complexes, reach: float) -> Ints:
        """Marks ahead, among them all that are within reach. A hashed grid spares a large tree."""
        is_near = np.zeros(CELLS, bool)
        is_near[(_cells(points, reach + 1e-3)[:, None] + NEIGHBOURS) % CELLS] = True
        return self._ahead[is_near[_cells(self.points[self._ahead], reach + 1e-3) & CELLS - 1]]

    def _by_the_rules(self, robot: int, probes: Probes, runs: Runs, room: float) -> Runs:
        rules = self.separation.exclusions.get(robot, ())
        parts = [self._turns(robot, probes, rule, room) for rule in rules]
        return Runs(*map(np.concatenate, zip(runs, *parts, strict=True))) if parts else runs

    def _turns(self, robot: int, probes: Probes, rule: Exclusion, room: float) -> Runs:
        """Each probe in the robot's area is near the marks between which others have all places."""
        point = np.flatnonzero(self._is_inside(robot, probes, rule, room))
        latest: list[tuple[float, int]] = []  # a heap of the ends of stays, one for each place
        full = []
        for begin, first, last in self._stays(rule, room) if len(point) else ():
            if self.owner[first] != robot:
                add = heappush if len(latest) < rule.places else heappushpop
                add(latest, (self.times[last + 1], last))
                if len(latest) == rule.places and latest[0][0] >= begin:
                    full.append((first, latest[0][1]))
        marks = np.tile(np.array(full, int).reshape(-1, 2).T, len(point))
        return Runs(point.repeat(len(full)), *marks)

    def _stays(self, rule: Exclusion, room: float) -> list[Stay]:
        """Those to come, in their order."""
        if (rule, room) not in self._known_stays:
            is_inside = np.zeros(len(self.owner), bool)
            for robot in rule.areas:
                trip, offset = self.trips[robot], self.offsets[robot]
                own = self._is_inside(robot, trip.marks, rule, room)
                is_inside[offset + trip.at : offset + len(own)] = own[trip.at :]
            edges = np.flatnonzero(np.diff(is_inside, prepend=False))
            first, last = edges[::2], edges[1::2] - 1
            stays = zip(self.begins[first].tolist(), first.tolist(), last.tolist(), strict=True)
            self._known_stays[rule, room] = sorted(starmap(Stay, stays))
        return self._known_stays[rule, room]

    def _is_inside(self, robot: int, probes: Probes, rule: Exclusion, room: float) -> Bools:
        """With the margin, or as much of it as the robot has now."""
        trip, area = self.trips[robot], rule.areas[robot]
        wanted = rule.margin + 2 * max(room - ORDERED, 0) * self.separation.stride
        now = trip.marks.distance(area)[trip.at]
        return probes.distance(area) < (min(wanted, 0.999 * now) if now > 0 else wanted)


def _tree(points: Complexes) -> cKDTree:
    return cKDTree(as_pairs(points), balanced_tree=False, compact_nodes=False)


def _cells(points: Complexes, size: float) -> Ints:
    cells = (as_pairs(points) * (1 / size) + 2**30).astype(int)
    return cells[:, 0] * 1021 + cells[:, 1]


def _runs(probes: Probes, points: Complexes, marks: Ints, radii: Floats) -> Runs:
    points, marks, radii = points[radii > 0], marks[radii > 0], radii[radii > 0]
    if not len(marks):
        return _NO_RUNS
    pairs = probes.tree.sparse_distance_matrix(_tree(points), radii.max(), output_type="ndarray")
    is_near, width = pairs["v"] < radii[pairs["j"]], marks[-1] + 2
    keys = np.sort(pairs["i"][is_near] * width + marks[pairs["j"][is_near]])
    if not len(keys):
        return _NO_RUNS
    breaks = np.flatnonzero(np.diff(keys) > 1)
    point, first = np.divmod(keys[np.append(0, breaks + 1)], width)
    return Runs(point, first, keys[np.append(breaks, -1)] % width)


_NO_RUNS, _GAP = Runs(*np.zeros((3, 0), int)), np.zeros(1, complex)
