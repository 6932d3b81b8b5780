"""A fleet that never stops: each robot shuttles between a shelf of its own and a shared station.

The warehouse has racks with aisles one robot wide, and open floor round them.
"""

from __future__ import annotations

import itertools
import time
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from benchmarks.driving import mission_of
from ltl_cbf_controller import MissionRunner
from ltl_cbf_controller.simulation.plant import Plant

GOAL_RADIUS, RATE = 0.3, 20
MODELS: dict[str, dict[str, Any]] = {
    "ideal": {},
    "unicycle": {"model": "unicycle", "max_turn_rate": 2, "max_accel": 1, "max_turn_accel": 4},
}


def generate(seed: int, count: int, model: str, columns: int = 8, rows: int = 6) -> dict[str, Any]:
    """Racks are 4 m by 2 m. About three robots share each station."""
    rng, width, height = np.random.default_rng(seed), 5 * columns + 11, 3 * rows + 11
    corners = list(itertools.product(range(6, width - 6, 5), range(6, height - 6, 3)))
    shelves = {(x + i + 0.5, y + k) for x, y in corners for i in range(4) for k in (-0.5, 2.5)}
    stations = [(x + 0.5, y) for x in range(2, width - 1, 3) for y in (1.5, height - 1.5)]
    floor = [(x + 0.5, y) for x in range(width) for y in (3.5, 4.5, height - 4.5, height - 3.5)]
    starts, own, shared = (
        rng.permutation(one).tolist() for one in (floor, sorted(shelves), stations)
    )
    shared = shared[: -(-count // 3)]
    racks = {f"rack{i}": {"min": [x, y], "max": [x + 4, y + 2]} for i, (x, y) in enumerate(corners)}
    goals = {f"shelf{i}": point for i, point in enumerate(own[:count])}
    goals |= {f"station{i}": point for i, point in enumerate(shared)}
    body = {"max_speed": 1, "radius": 0.3, **MODELS[model]}
    return {
        "workspace": {"min": [0, 0], "max": [width, height]},
        "robots": {f"r{i}": {"start": starts[i], **body} for i in range(count)},
        "regions": racks
        | {name: {"center": at, "radius": GOAL_RADIUS} for name, at in goals.items()},
        "obstacles": list(racks),
        "formula": [f"G F r{i}.shelf{i} & G F r{i}.station{i % len(shared)}" for i in range(count)],
        "controller": {"rate": RATE},
    }


def figures(spec: dict[str, Any], seconds: float) -> dict[str, Any]:
    """Goals are counted from positions. The planner's time is a step's less the controller's."""
    mission = mission_of(spec)
    runner, plant, count = MissionRunner(mission), Plant(mission), len(mission.robots)
    stations = sum(name.startswith("station") for name in spec["regions"])
    names = [(f"shelf{i}", f"station{i % stations}") for i in range(count)]
    goals = np.array([[spec["regions"][name]["center"] for name in pair] for pair in names])
    last, reached_at = np.full(count, -1), np.zeros(count)
    reached, longest, gap, planning = 0, 0.0, np.inf, []
    for t in np.arange(0, seconds, 1 / RATE).tolist():
        began = time.perf_counter()
        commands = runner.step(t, plant.poses)
        planning.append(time.perf_counter() - began - runner.controller.report.seconds)
        plant.advance(commands, 1 / RATE)
        inside = np.linalg.norm(goals - plant.poses[:, None, :2], axis=2) <= GOAL_RADIUS
        is_new = inside.any(axis=1) & (inside.argmax(axis=1) != last)
        last[is_new], reached_at[is_new] = inside.argmax(axis=1)[is_new], t
        reached, longest = reached + int(is_new.sum()), max(longest, t - reached_at.min())
        gap = min(gap, pdist(plant.poses[:, :2]).min() - 2 * mission.robots[0].radius)
    return {
        "robots": count,
        "model": spec["robots"]["r0"].get("model", "ideal"),
        "goals a minute": round(60 * reached / seconds, 1),
        "longest wait, s": round(longest),
        "least gap, m": round(float(gap), 3),
        "planner, mean ms": round(1e3 * float(np.mean(planning)), 1),
        "planner, p99.9 ms": round(1e3 * float(np.percentile(planning, 99.9))),
    }


def run(count: int, model: str) -> dict[str, Any]:
    return figures(generate(0, count, model), 180)
