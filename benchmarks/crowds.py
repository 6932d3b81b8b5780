"""Crowds that change places in a grid of rooms, with doors that one robot fills."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

ROOM, RADIUS = 3, 0.3  # metres; walls and doors are one metre


def generate(seed: int, count: int, rooms: int = 3) -> dict[str, Any]:
    """`rooms` along each side. Starts and goals are anywhere, in the doors too."""
    rng, side = np.random.default_rng(seed), rooms * (ROOM + 1) - 1
    is_free = np.ones((side, side), bool)
    is_free[ROOM :: ROOM + 1] = is_free[:, ROOM :: ROOM + 1] = False
    for wall, first in itertools.product(range(ROOM, side, ROOM + 1), range(0, side, ROOM + 1)):
        is_free[wall, first + rng.integers(ROOM)] = is_free[first + rng.integers(ROOM), wall] = True
    walls = {
        f"w{i}": {"min": [x, y], "max": [x + 1, y + 1]}
        for i, (x, y) in enumerate(np.argwhere(~is_free).tolist())
    }
    cells = np.argwhere(is_free) + 0.5
    starts, goals = (
        (rng.permutation(cells)[:count] + rng.uniform(-0.1, 0.1, (count, 2))).tolist()
        for _ in range(2)
    )
    body = {"max_speed": 1.0, "radius": RADIUS}
    return {
        "workspace": {"min": [0, 0], "max": [side, side]},
        "robots": {f"r{i}": {"start": start, **body} for i, start in enumerate(starts)},
        "regions": walls | {f"g{i}": {"center": c, "radius": 0.3} for i, c in enumerate(goals)},
        "obstacles": list(walls),
        "formula": [f"F G r{i}.g{i}" for i in range(count)],
        "controller": {"rate": 20},
    }
