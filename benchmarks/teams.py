"""Random solvable missions: 1 to 12 robots of both models, in clutter or on maps.

Starts and goals lie apart in one connected piece of the space that is free for the widest robot
with 5 cm to spare, and that piece has room for all robots to sort themselves out.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from scipy import ndimage
from shapely import affinity

from benchmarks.driving import mission_of

SPARE = 0.06
WIDEST = 0.25
APART = 0.9
TASKS = (
    "F G {r}.{a}",
    "F G {r}.{a}",
    "F {r}.{a}",
    "F({r}.{a} & F G {r}.{b})",
    "F {r}.{a} & F {r}.{b}",
    "G F {r}.{a} & G F {r}.{b}",
)


def generate(
    seed: int, maps: Sequence[Path] = (), most: int = 12, spare: float = SPARE
) -> dict[str, Any]:
    """With `maps`, every third mission is on one of them. `spare` is for those in clutter."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(1, most + 1))
    while True:
        on_map = maps and seed % 3 == 2
        spec, free = _mapped(maps[seed // 3 % len(maps)]) if on_map else _cluttered(rng, spare)
        spots = _spread(rng, free, 2 * count)
        starts = _spread(rng, free, count)
        if len(spots) == 2 * count and len(starts) == count:
            break
        count -= bool(on_map)
    spec.update(robots={}, formula=[])
    for i, start in enumerate(starts):
        robot = {
            "start": [*start, round(rng.uniform(-3.14, 3.14), 2)],
            "max_speed": round(rng.uniform(0.4, 1.2), 2),
            "radius": round(rng.uniform(0.1, WIDEST), 2),
        }
        if rng.random() < 0.5:
            robot.update(model="unicycle", max_turn_rate=round(rng.uniform(1.2, 3), 2))
        spec["robots"][f"r{i}"] = robot
        if i and rng.random() < 0.1:
            continue  # it only stands in the way
        task = TASKS[rng.integers(len(TASKS))]
        for name, spot in zip("ab", spots[2 * i :], strict=False):
            if f"{{{name}}}" in task:
                radius = round(rng.uniform(0.15, 0.45), 2)
                spec["regions"][f"{name}{i}"] = {"center": spot, "radius": radius}
        spec["formula"].append(task.format(r=f"r{i}", a=f"a{i}", b=f"b{i}"))
    if "keep_out" in spec["regions"]:
        spec["formula"].append("G !any.keep_out")
    return spec


def _cluttered(rng: np.random.Generator, spare: float) -> tuple[dict[str, Any], np.ndarray]:
    size = float(rng.integers(8, 15))
    shapes = [_obstacle(rng, size) for _ in range(rng.integers(3, 13))]
    for _ in range(rng.integers(0, 3)):  # a wall right across, with a door or a corridor
        at, door = rng.uniform(0.25, 0.75, 2) * size
        half, thick = rng.uniform(WIDEST + spare + 0.01, 0.6), rng.choice([0.1, 0.2, 0.4, 2.0])
        angle = rng.choice([0, 90])
        for low, high in ((-1, door - half), (door + half, size + 1)):
            wall = shapely.box(at, low, at + thick, high)
            shapes.append(affinity.rotate(wall, angle, origin=(size / 2, size / 2)))
    names = [f"o{k}" for k in range(len(shapes))]
    if rng.random() < 0.3:
        names[0] = "keep_out"
    regions = {
        name: {"polygon": np.round(shape.exterior.coords[:-1], 3).tolist()}
        for name, shape in zip(names, shapes, strict=True)
    }
    room = shapely.box(0, 0, size, size).difference(shapely.union_all(shapes))
    pieces = shapely.get_parts(room.buffer(-WIDEST - spare))
    largest = max(pieces, key=lambda piece: piece.area, default=shapely.Polygon())
    points = rng.uniform(0, size, (3000, 2))
    spec = {
        "workspace": {"min": [0, 0], "max": [size, size]},
        "regions": regions,
        "obstacles": [name for name in names if name != "keep_out"],
    }
    return spec, points[shapely.contains_xy(largest, *points.T)]


def _obstacle(rng: np.random.Generator, size: float) -> shapely.Polygon:
    width, height = rng.uniform(0.3, 3, 2)
    shape = shapely.box(0, 0, width, height)
    kind = rng.integers(4)
    if kind == 0:
        shape = shapely.Point(0, 0).buffer(width / 3, quad_segs=4)
    elif kind == 1 and min(width, height) > 1:  # a U
        shape = shape.difference(shapely.box(0.2, 0.2, width - 0.2, height + 1))
    elif kind == 2:
        shape = shapely.box(0, 0, width * 1.5, 0.1)
    return affinity.translate(affinity.rotate(shape, rng.uniform(0, 360)), *rng.uniform(0, size, 2))


def _mapped(path: Path) -> tuple[dict[str, Any], np.ndarray]:
    spec = {"map": str(path.resolve()), "regions": {}}
    bare = {"robots": {"r": {"start": [0, 0], "max_speed": 1}}, "formula": "true"}
    grid = mission_of(spec | bare).map
    assert grid is not None
    distance = (
        ndimage.distance_transform_edt(np.pad(grid.free, 1))[1:-1, 1:-1] - 0.71
    ) * grid.resolution
    labels, _ = ndimage.label(distance > WIDEST + SPARE)
    rows, columns = np.nonzero(labels == 1 + np.bincount(labels.ravel())[1:].argmax())
    x, y, yaw = grid.origin
    points = complex(x, y) + np.exp(1j * yaw) * grid.resolution * (
        columns + 0.5 + 1j * (rows + 0.5)
    )
    return spec, np.c_[points.real, points.imag]


def _spread(rng: np.random.Generator, free: np.ndarray, count: int) -> list[list[float]]:
    chosen: list[list[float]] = []
    for point in free[rng.permutation(len(free))[:1000]]:
        if len(chosen) < count and all(np.hypot(*(point - other)) > APART for other in chosen):
            chosen.append(np.round(point, 3).tolist())
    return chosen
