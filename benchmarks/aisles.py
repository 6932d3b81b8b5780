"""Random solvable missions in aisles one robot wide: 2 to 8 robots of both models.

The floor is a tree of cells, at times with a loop, of uneven sizes and turned by any angle. The
goals are where random moves of one robot at a time lead, so the same moves solve the mission.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

Cell = tuple[int, int]
SHUFFLES = 3000


def generate(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([seed, 3])
    count, pitch = int(rng.integers(2, 9)), rng.uniform(0.6, 1.4)
    floor = _floor(rng, int(rng.integers(2 * count + 2, 2 * count + 9)))
    starts = [floor[i] for i in rng.permutation(len(floor))[:count]]
    goals = _shuffled(rng, floor, starts)
    shape = np.max(floor, axis=0) + 2
    xs, ys = (np.cumsum([0, *pitch * rng.uniform(1, 1.12, size)]) for size in shape)
    turn = np.exp(1j * rng.uniform(0, np.pi / 2) * (rng.random() < 0.5))

    def point(x: float, y: float) -> list[float]:
        turned = complex(np.interp(x, range(len(xs)), xs), np.interp(y, range(len(ys)), ys)) * turn
        return [round(turned.real, 3), round(turned.imag, 3)]

    def corners(x: int, y: int) -> list[list[float]]:
        return [point(x, y), point(x + 1, y), point(x + 1, y + 1), point(x, y + 1)]

    rim = {(x + i, y + k) for x, y in floor for i, k in itertools.product((-1, 0, 1), repeat=2)}
    walls = {f"w{x}_{y}": corners(x, y) for x, y in sorted(rim - set(floor))}
    outline = np.concatenate(list(walls.values()))
    spec: dict[str, Any] = {
        "workspace": {"min": outline.min(axis=0).tolist(), "max": outline.max(axis=0).tolist()},
        "robots": {},
        "regions": {name: {"polygon": points} for name, points in walls.items()},
        "obstacles": list(walls),
        "formula": [],
        "controller": {"rate": 20},
    }
    for i, (start, goal) in enumerate(zip(starts, goals, strict=True)):
        spec["robots"][f"r{i}"] = robot = {
            "start": [*point(start[0] + 0.5, start[1] + 0.5), round(rng.uniform(-3.14, 3.14), 2)],
            "max_speed": round(rng.uniform(0.5, 1.2), 2),
            "radius": round(pitch * rng.uniform(0.28, 0.35), 2),
        }
        if rng.random() < 0.4:
            robot.update(model="unicycle", max_turn_rate=round(rng.uniform(1.5, 3), 2))
        if i and rng.random() < 0.1:
            continue  # it only stands in the way
        center = point(goal[0] + 0.5, goal[1] + 0.5)
        spec["regions"][f"g{i}"] = {"center": center, "radius": round(0.3 * pitch, 2)}
        spec["formula"].append(f"F G r{i}.g{i}" if rng.random() < 0.85 else f"F r{i}.g{i}")
    return spec


def _beside(cell: Cell) -> list[Cell]:
    x, y = cell
    return [(x + 1, y), (x, y + 1), (x - 1, y), (x, y - 1)]


def _floor(rng: np.random.Generator, size: int) -> list[Cell]:
    """Cells with coordinates from 1 up."""
    floor = [(0, 0)]
    while len(floor) < size:
        tip = floor[-1] if rng.random() < 0.7 else floor[rng.integers(len(floor))]
        cell = _beside(tip)[rng.integers(4)]
        joins = sum(other in floor for other in _beside(cell))
        if cell not in floor and (joins == 1 or rng.random() < 0.02):
            floor.append(cell)
    left, bottom = np.min(floor, axis=0).tolist()
    return [(x - left + 1, y - bottom + 1) for x, y in floor]


def _shuffled(rng: np.random.Generator, floor: list[Cell], starts: list[Cell]) -> list[Cell]:
    """Of the placements on a random walk, the one that is furthest from the start."""
    places, furthest, most = list(starts), starts, 0
    for robot, side in rng.integers((len(places), 4), size=(SHUFFLES, 2)).tolist():
        cell = _beside(places[robot])[side]
        if cell in floor and cell not in places:
            places[robot] = cell
            if (moved := int(np.abs(np.subtract(places, starts)).sum())) > most:
                furthest, most = list(places), moved
    return furthest
