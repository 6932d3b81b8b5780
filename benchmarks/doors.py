"""Patrols of one robot through ordinary doors, under errors like AMCL's at their bounds.

Two or three rooms lie in a row, with a goal in the first and in the last. They hold furniture, and
solids that the lidar does not see, of which the mission declares only a few.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from shapely import affinity

from benchmarks.driving import drive, mission_of
from ltl_cbf_controller import NoPlanError
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.simulation.referee import Referee

TURTLEBOT = {"model": "unicycle", "max_speed": 0.3, "max_turn_rate": 1.9, "radius": 0.175}
TURTLEBOT |= {"max_accel": 0.9, "max_turn_accel": 7.7}
# Metres beside the body that a way through has: at what the lidar sees, and beyond twice the pose
# error at what it does not.
SPARE_SEEN, SPARE_UNSEEN = 0.17, 0.08
DOORWAY = 0.9  # metres round the middle of a door that hold no furniture
LEG = 0.04
UNSEEN_KINDS = ("stairs", "table", "glass", "kerb")
DECLARED = 0.25  # the chance that the mission names an unseen solid as such
PATIENCE = 12  # shortest laps, in which to drive three
STANDING, MOVING = 0.1, 0.3  # shares of max_speed


@dataclass(frozen=True)
class Result:
    seed: int
    outcome: str  # a verdict's, or `refused` or `contact`
    reason: str
    pace: float = math.nan  # the mean lap's time, over that of the shortest lap at max_speed
    clearance: float = math.nan  # the least, of the true body
    stops: float = math.nan  # in a lap, outside the goals


def generate(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([seed, 22])
    robot, error = _robot(rng), round(rng.uniform(0.1, 0.25), 3)
    floor = _Floor(rng, robot["radius"], error)
    for _ in range(rng.integers(1, 2 * len(floor.doors) + 3)):
        floor.add("furniture")
    for kind in rng.choice(UNSEEN_KINDS, rng.integers(1, 4)).tolist():
        floor.add(kind)
    solids = floor.seen | floor.unseen
    regions: dict[str, Any] = {
        name: {"polygon": shapely.get_coordinates(shape)[:-1].round(4).tolist()}
        for name, shape in solids.items()
    }
    for name, centre in zip(("a", "b"), floor.goals, strict=True):
        regions[name] = {"center": centre, "radius": floor.goal_radius}
    declared = [name for name in floor.unseen if rng.random() < DECLARED]
    return {
        "workspace": {"min": [0, 0], "max": floor.size},
        "robots": {"r": robot | {"start": [*floor.goals[0], round(rng.uniform(-3.1, 3.1), 2)]}},
        "regions": regions,
        "obstacles": list(solids),
        "unseen": declared,
        "formula": "G F a & G F b",
        "controller": {
            "rate": int(rng.choice([10, 20])),
            "delay": float(rng.choice([0, 0.1, 0.1, 0.2])),
            "pose_error": error,
            "heading_error": round(rng.uniform(0.05, 0.15), 3),
            "obstacle_speed": float(rng.choice([0, 0, 0, 1, 1.5])),
        },
        "simulation": {
            "wander": True,
            "seed": seed,
            "unseen": [name for name in floor.unseen if name not in declared],
        },
    }


def _robot(rng: np.random.Generator) -> dict[str, Any]:
    lidar: dict[str, Any] = {"range": float(rng.choice([6, 8, 12]))}
    own = {
        "max_speed": round(rng.uniform(0.45, 0.8), 2),
        "radius": round(rng.uniform(0.15, 0.22), 3),
    }
    own["max_accel"] = round(rng.uniform(0.8, 2), 2)
    kind = rng.choice(["turtlebot", "faster", "holonomic"], p=[0.65, 0.2, 0.15])
    if kind == "holonomic":
        return own | {"lidar": lidar}
    lidar |= (
        {"fov": 4.71, "mount": [0.08, 0, 0]} if rng.random() < 0.25 else {"mount": [-0.04, 0, 0]}
    )
    return TURTLEBOT | (own if kind == "faster" else {}) | {"lidar": lidar}


class _Floor:
    """Takes only such solids as leave a way between the goals."""

    def __init__(self, rng: np.random.Generator, radius: float, error: float) -> None:
        self._rng, self._radius, self._error = rng, radius, error
        edges = np.append(0, rng.uniform(3.2, 4.4, rng.integers(2, 4)).cumsum()).round(2).tolist()
        self.size = [edges[-1], round(rng.uniform(3.8, 5.5), 2)]
        self._room = shapely.box(0, 0, *self.size)
        self.seen: dict[str, Any] = {}
        self.unseen: dict[str, Any] = {}
        self.doors = [self._partition(x) for x in edges[1:-1]]
        self.goal_radius = round(max(2.5 * error, 0.35) + rng.uniform(0.001, 0.1), 3)
        inset = self.goal_radius + radius + 0.2
        self.goals = [
            [round(x, 2), round(rng.uniform(inset, self.size[1] - inset), 2)]
            for x in (inset, self.size[0] - inset)
        ]

    def add(self, kind: str) -> None:
        solids = self.unseen if kind in UNSEEN_KINDS else self.seen
        name, goals = f"{kind}{len(solids)}", shapely.multipoints(self.goals)
        for _ in range(50):
            solids[name] = shape = self._shape(kind)
            blocks_door = shape.distance(shapely.multipoints(self.doors)) < DOORWAY
            blocks_goal = shape.distance(goals) < self.goal_radius + self._radius
            if not (blocks_door or blocks_goal) and self._leaves_a_way(goals):
                if kind == "table":
                    self._add_legs(name, shape)
                return
        del solids[name]

    def _partition(self, x: float) -> list[float]:
        """Adds the walls on both sides of a door, and gives its middle."""
        rng, height = self._rng, self.size[1]
        half, thickness = rng.uniform(0.8, 1.0) / 2, rng.uniform(0.08, 0.3)
        turn = rng.uniform(-0.3, 0.3) * (rng.random() < 0.5)
        along, middle = rng.uniform(-1, 1) * (height / 2 - 0.8), (x, height / 2)
        for low, high in ((-height, along - half), (along + half, height)):
            wall = self._room & _placed(
                shapely.box(-thickness / 2, low, thickness / 2, high), *middle, turn
            )
            self.seen[f"wall{len(self.seen)}"] = wall
        return [x - along * math.sin(turn), height / 2 + along * math.cos(turn)]

    def _shape(self, kind: str) -> Any:
        rng, (width, height) = self._rng, self.size
        x, y = rng.uniform(0.3, width - 0.3), rng.uniform(0.3, height - 0.3)
        lengths, depths = {
            "furniture": ((0.3, 1.4), (0.3, 0.7)),
            "table": ((0.8, 1.6), (0.6, 0.9)),
            "stairs": ((0.9, 1.5), (0.8, 1.6)),
            "glass": ((0.02, 0.04), (1.0, 2.4)),
            "kerb": ((2.0, 5.0), (0.08, 0.25)),
        }[kind]
        length, depth = rng.uniform(*lengths), rng.uniform(*depths)
        box = shapely.box(-length / 2, -depth / 2, length / 2, depth / 2)
        if kind == "table" or (kind == "furniture" and rng.random() < 0.5):
            return _placed(box, x, y, rng.uniform(0, math.pi))
        return _placed(box, x, depth / 2 if y < height / 2 else height - depth / 2, 0)

    def _add_legs(self, name: str, top: Any) -> None:
        """The lidar sees the legs of a table, which stand well within its top."""
        corners = shapely.get_coordinates(top.buffer(-0.12, join_style="mitre"))[:4]
        for i, (x, y) in enumerate(corners):
            self.seen[f"{name}_leg{i}"] = shapely.box(x, y, x + LEG, y + LEG)

    def _leaves_a_way(self, goals: Any) -> bool:
        seen, unseen = self._radius + SPARE_SEEN, self._radius + 2 * self._error + SPARE_UNSEEN
        grown = [*shapely.buffer(list(self.seen.values()), seen)]
        grown += [shape.buffer(unseen) for shape in self.unseen.values()]
        free = self._room.buffer(-seen) - shapely.union_all(grown)
        return any(part.contains(goals) for part in shapely.get_parts(free))


def _placed(shape: Any, x: float, y: float, turn: float) -> Any:
    return affinity.translate(affinity.rotate(shape, turn, (0, 0), use_radians=True), x, y)


def shortest_lap(spec: dict[str, Any]) -> float:
    """In metres, for the true body between the goals' centres, by a visibility graph."""
    radius, regions, room = spec["robots"]["r"]["radius"], spec["regions"], spec["workspace"]
    solid = shapely.union_all(
        [shapely.Polygon(regions[name]["polygon"]) for name in spec["obstacles"]]
    )
    free = shapely.box(*room["min"], *room["max"]).buffer(-radius) - solid.buffer(radius, 4)
    points = np.vstack(
        [regions["a"]["center"], regions["b"]["center"], shapely.get_coordinates(free)]
    )
    pairs = np.array(np.triu_indices(len(points), 1))
    lines, free = shapely.linestrings(points[pairs.T]), free.buffer(1e-6)
    shapely.prepare(free)
    is_clear = shapely.covers(free, lines)
    graph = coo_array((shapely.length(lines[is_clear]), pairs[:, is_clear]), (len(points),) * 2)
    return 2 * float(dijkstra(graph.toarray(), directed=False, indices=0)[1])


def run(seed: int) -> Result:
    return measure(generate(seed))


def measure(spec: dict[str, Any]) -> Result:
    """All is judged by the true positions."""
    mission, seed = mission_of(spec), spec["simulation"]["seed"]
    speed = mission.robots[0].max_speed
    least_time = shortest_lap(spec) / speed
    try:
        driven = drive(mission, PATIENCE * least_time)
    except NoPlanError as error:
        return Result(seed, "refused", str(error))
    times, track = driven.times, driven.poses[:, 0, :2]
    outcome, reason = driven.outcome, driven.reason
    referee = Referee(mission, mission.simulation)
    for t, poses in zip(times.tolist(), driven.poses, strict=True):
        referee.update(t, poses, None)
    clearance = float(World.of(mission).solid_gaps(track).min())
    if referee.broken or clearance < 0:
        outcome, reason = "contact", referee.broken
    in_a, in_b = (mission.regions[name].depth(track) >= 0 for name in "ab")
    arrivals = _changes(in_a, in_b)
    if len(arrivals) < 2:
        return Result(seed, outcome, reason, clearance=clearance)
    lap = float(np.diff(times[arrivals]).mean())
    shares = np.hypot(*np.diff(track, axis=0).T) / np.diff(times) / speed
    stops = int(np.count_nonzero(~(in_a | in_b)[_changes(shares > MOVING, shares < STANDING)]))
    return Result(
        seed, outcome, reason, lap / least_time, clearance, stops * lap / float(times[-1])
    )


def _changes(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The steps at which `after` holds for the first time since `before` did."""
    steps = np.flatnonzero(before | after).tolist()
    return np.array([j for i, j in pairwise(steps) if before[i] and after[j]], int)


def figures(results: Sequence[Result]) -> dict[str, Any]:
    """A patrol that has no whole lap counts as endlessly slow."""
    met = sum(result.outcome == "met" for result in results)
    paces = [math.inf if math.isnan(result.pace) else result.pace for result in results]
    gaps = [result.clearance for result in results if not math.isnan(result.clearance)]
    stops = [result.stops for result in results if not math.isnan(result.stops)]
    return {
        "patrols": len(results),
        "contacts": sum(result.outcome == "contact" for result in results),
        "met": f"{met / len(results):.1%}",
        "lap time over the least, median": f"{np.median(paces):.2f}",
        "clearance, least / median (m)": _pair(gaps, min(gaps, default=0), 3),
        "stops in a lap, most / median": _pair(stops, max(stops, default=0), 1),
    }


def _pair(values: list[float], worst: float, digits: int) -> str:
    return f"{worst:.{digits}f} / {np.median(values):.{digits}f}" if values else "none"


def failures(results: Sequence[Result]) -> Iterator[dict[str, Any]]:
    for result in results:
        if result.outcome != "met":
            reason = result.reason.partition("\n")[0]
            yield {"seed": result.seed, "outcome": result.outcome, "reason": reason}
