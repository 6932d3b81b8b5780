"""Planning time, start-up time, and the time taken over the best possible."""

from __future__ import annotations

import itertools
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import fleet, teams
from benchmarks.driving import drive, mission_of
from ltl_cbf_controller import MissionRunner, load_mission
from ltl_cbf_controller.mission.reading.examples import example_path

RIM_POINTS = 90


def tour(seed: int, count: int, operator: str = "F") -> dict[str, Any]:
    """One robot and discs that do not overlap, in an empty room."""
    rng, points = np.random.default_rng(seed), []
    while len(points) <= count:
        point = rng.uniform(1, 11, 2)
        if all(np.hypot(*(point - other)) > 1.9 for other in points):
            points.append(point)
    return {
        "workspace": {"min": [0, 0], "max": [12, 12]},
        "robots": {"r": {"start": points.pop().tolist(), "max_speed": 1}},
        "regions": {
            f"p{i}": {"center": point.tolist(), "radius": rng.uniform(0.3, 0.9)}
            for i, point in enumerate(points)
        },
        "formula": [f"{operator} p{i}" for i in range(count)],
    }


def planning_times(maps: Sequence[Path]) -> Iterator[dict[str, Any]]:
    missions = {
        "case study": load_mission(example_path("case_study")),
        "12 goals in any order": mission_of(tour(0, 12)),
        "patrol of 16": mission_of(tour(0, 16, "G F")),
        "50 robots, a goal each": mission_of(fleet.swap(50)),
    }
    for path in maps:
        spec = teams.generate(2, [path])
        missions[f"{len(spec['robots'])} robots on {path.name}"] = mission_of(spec)
    for name, mission in missions.items():
        began = time.perf_counter()
        MissionRunner(mission)
        yield {"mission": name, "planning (s)": f"{time.perf_counter() - began:.2f}"}


def start_up() -> dict[str, Any]:
    """A whole process that takes one control step; the median of five."""
    command = [sys.executable, "-m", "ltl_cbf_controller", "simulate", "case_study"]
    seconds = []
    for _ in range(5):
        began = time.perf_counter()
        subprocess.run([*command, "--duration", "0.02"], capture_output=True, check=False)
        seconds.append(time.perf_counter() - began)
    return {"command to first step (s)": f"{np.median(seconds):.2f}"}


def best_time(spec: dict[str, Any]) -> float:
    """By brute force over every order, and over points on the rim of each disc."""
    circle = np.exp(2j * np.pi * np.arange(RIM_POINTS) / RIM_POINTS)
    rims = [complex(*disc["center"]) + disc["radius"] * circle for disc in spec["regions"].values()]
    (robot,) = spec["robots"].values()
    best = np.inf
    for order in itertools.permutations(rims):
        points, ways = np.array([complex(*robot["start"])]), np.zeros(1)
        for rim in order:
            points, ways = rim, (ways + np.abs(rim[:, None] - points)).min(axis=1)
        best = min(best, ways.min())
    return float(best / robot["max_speed"])


def optimality(count: int) -> dict[str, Any]:
    ratios = []
    for seed in range(count):
        spec = tour(seed, 2 + seed % 5)
        ratios.append((drive(mission_of(spec), 200).met_at or np.inf) / best_time(spec))
    return {
        "tours of 2 to 6 goals": count,
        "time over best, median": f"{np.median(ratios):.2f}",
        "worst": f"{max(ratios):.2f}",
    }
