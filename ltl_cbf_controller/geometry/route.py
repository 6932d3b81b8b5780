"""Routes, and how far each robot has come along its own."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ltl_cbf_controller.arrays import Floats, Ints

SHARPEST = -0.3  # cosine of the sharpest turn within a route; beyond it, the corner would be cut


def length(points: Floats) -> float:
    return float(np.add.reduce(norms(points[1:] - points[:-1])))


def norms(vectors: Floats) -> Floats:
    return np.sqrt(np.add.reduce(vectors * vectors, axis=-1))


def spelt(point: Floats) -> str:
    return f"({', '.join(f'{x:.1f}' for x in point.tolist())})"


def arc_lengths(points: Floats) -> Floats:
    return np.concatenate(([0.0], norms(points[1:] - points[:-1]).cumsum()))


def points_at(points: Floats, arcs: Floats) -> Floats:
    known = arc_lengths(points)
    return np.stack([np.interp(arcs, known, column) for column in points.T], axis=1)


def resample(points: Floats, spacing: float, most: int = 2000) -> Floats:
    total = length(points)
    return points_at(points, np.linspace(0, total, min(int(total / spacing), most) + 2))


def cut(points: Floats, arc: float) -> tuple[Floats, Floats]:
    """The part up to that arc and the part from it on, which share a point."""
    arcs = arc_lengths(points)
    if arc <= 0 or arc >= arcs[-1]:
        return (points[:1], points) if arc <= 0 else (points, points[-1:])
    after = int(arcs.searchsorted(arc))  # the first point that is no earlier
    share = (arc - arcs[after - 1]) / (arcs[after] - arcs[after - 1])
    at = points[after - 1 : after] + share * (points[after] - points[after - 1])
    beyond = points[arcs.searchsorted(arc, "right") :]
    return np.concatenate((points[:after], at)), np.concatenate((at, beyond))


def subdivided(points: Floats, step: float) -> tuple[Floats, Ints, Floats]:
    """Points up to a step apart, after the first; with the leg of each, and its share of that."""
    legs = np.diff(points, axis=0)
    lengths = norms(legs)
    counts = np.maximum(np.ceil(lengths / step - 1e-9), lengths > 1e-9).astype(int)
    leg = np.repeat(np.arange(len(legs)), counts)
    share = (np.arange(1, len(leg) + 1) - (counts.cumsum() - counts)[leg]) / counts[leg]
    return points[leg] + share[:, None] * legs[leg], leg, share


def turns(points: Floats) -> Floats:
    """The cosine of the turn at each point between the ends."""
    legs = np.diff(points, axis=0)
    legs /= norms(legs)[:, None] + 1e-300
    return (legs[:-1] * legs[1:]).sum(axis=1)


def corners(points: Floats) -> Ints:
    """The ends, and the points at which the way turns."""
    return np.r_[0, 1 + np.flatnonzero(turns(points) < 1 - 1e-9), len(points) - 1]


@dataclass(frozen=True, eq=False)
class Route:
    """A path through allowed space. The goal holds within `tolerance` of its last point.

    It defines the goal's Z: the tolerance less the way that is left.
    """

    serial: int
    points: Floats
    tolerance: float
    window: tuple[float, float]
    paced: bool = False  # fill the window instead of arriving as soon as possible
    onward: tuple[float, ...] = ()  # where the next route heads, if the robot need not stop
    tracked: bool = False  # keep to each leg, and do not only head for its end
    ordered: bool = False  # grants say who passes where, so the robot swerves for nobody
    beyond: float = 0.0  # the way from its end to the goal, if it leads only to a holding point


class Progress:
    """For each robot the corner that it heads for, and the length of the route beyond."""

    def __init__(self, count: int, dimension: int) -> None:
        self.routes: dict[int, Route] = {}
        self.corner = np.zeros((count, dimension))
        # Along the leg to that corner. Shorter than a unit before a sharp turn, and 0 at the end.
        self.course = np.zeros((count, dimension))
        self.leg = np.zeros((count, dimension))  # the same, but always a unit
        self.beyond = np.zeros(count)
        self.is_routed = np.zeros(count, bool)
        self.index = [0] * count
        self._gate = np.zeros((count, dimension))  # normal of the plane to cross at the corner
        self._gate_slack = np.full(count, -1.0)

    def assign(self, routes: Mapping[int, Route]) -> list[int]:
        """Returns the robots whose route is new or gone."""
        changed = [robot for robot in self.routes if robot not in routes]
        for robot, route in routes.items():
            old = self.routes.get(robot)
            if old is not route and not (old and _same(old, route)):
                changed.append(robot)
        for robot in changed:
            self.put(robot, routes.get(robot))
        return changed

    def put(self, robot: int, route: Route | None) -> None:
        self.is_routed[robot] = route is not None
        if route is None:
            self.routes.pop(robot, None)
            self.course[robot] = 0
            self._gate[robot], self._gate_slack[robot], self.beyond[robot] = 0, -1, 0
        else:
            self.routes[robot] = route
            self._aim(robot, 1)

    def advance(self, positions: Floats) -> Floats:
        """Passes the corners that were reached. Returns the vector to each robot's next one."""
        while True:
            heading = self.corner - positions
            passed = np.add.reduce(heading * self._gate, axis=1) < self._gate_slack
            if not np.count_nonzero(passed):
                return heading
            for robot in np.flatnonzero(passed).tolist():
                self._aim(robot, self.index[robot] + 1)

    def ahead(self, robot: int, position: Floats) -> Floats:
        """What is left of the robot's route."""
        return np.concatenate((position[None], self.routes[robot].points[self.index[robot] :]))

    def _aim(self, robot: int, index: int) -> None:
        route = self.routes[robot]
        # In plain floats: for a few points numpy would take five times as long, in mid-step.
        points = route.points[index - 1 :].tolist()
        lengths = [math.dist(*leg) for leg in itertools.pairwise(points)]
        arriving, *leaving = (
            [(b - a) / max(size, 1e-12) for a, b in zip(*leg, strict=True)]
            for leg, size in zip(itertools.pairwise(points[:3]), lengths, strict=False)
        )
        self.index[robot], self.corner[robot], self.leg[robot] = index, points[1], arriving
        self.beyond[robot] = sum(lengths[1:])
        if not leaving:
            self.course[robot], self._gate[robot], self._gate_slack[robot] = 0, 0, -1
            return
        both = list(zip(arriving, leaving[0], strict=True))
        cosine = sum(a * b for a, b in both)
        self.course[robot] = [a * min(max(0.5 + cosine, 0), 1) for a in arriving]
        # Scaled so that the slack is a distance along the arriving leg, however sharp the turn.
        self._gate[robot] = [(a + b) / max(1 + cosine, 1e-3) for a, b in both]
        self._gate_slack[robot] = 0.1 * min(route.tolerance, lengths[1]) + 1e-9


def _same(one: Route, other: Route) -> bool:
    return (one.serial, one.window) == (other.serial, other.window) and np.array_equal(
        one.points, other.points
    )
