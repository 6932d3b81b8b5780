"""Late inputs for robots whose lidars have the quirks of real drivers, among things on no map."""

from __future__ import annotations

from typing import Any

import numpy as np

from benchmarks import late_inputs
from benchmarks.driving import Driver

# The declared lidar, and the scans' range_min. Only a unicycle can turn a blind sector away.
ALL_ROUND = {
    "dead zone": ({}, 0.45),
    "error codes": ({"mount": [0.19, 0, 0]}, 0.02),
}
BLIND = {
    "padded": ({"fov": 4.36}, 0.05),
    "mast": ({"no_echo": "nan"}, 0.12),
    "depth camera": ({"fov": 1.05, "mount": [0.15, 0, 0], "too_near": "nan"}, 0.45),
    "beyond the body": ({"fov": 3.14, "mount": [0.24, 0, 0]}, 0.02),
}
QUIRKS = ALL_ROUND | BLIND
SECONDS = 60.0


def generate(seed: int) -> tuple[dict[str, Any], str]:
    """The mission and its lidars' quirk. One thing stands in r1's way, and one by its goal."""
    rng, spec = np.random.default_rng([seed, 5]), late_inputs.generate(seed)
    robots = spec["robots"].values()
    quirk = str(rng.choice(list(QUIRKS if all("model" in one for one in robots) else ALL_ROUND)))
    for robot in robots:
        robot["lidar"] = {"range": float(rng.choice([3.5, 8]))} | QUIRKS[quirk][0]
    spec["controller"]["rate"] = 10
    places = rng.uniform([[2.3, 1.8], [6.8, 1.8]], [[3.0, 2.4], [8.0, 2.8]]).round(2).tolist()
    things = [{"center": place, "radius": round(rng.uniform(0.05, 0.3), 2)} for place in places]
    return spec | {"simulation": {"surprises": things}}, quirk


def driver(quirk: str, seed: int) -> Driver:
    rng, range_min = np.random.default_rng([seed, 6]), QUIRKS[quirk][1]
    filler = np.nan if quirk == "depth camera" else rng.choice([0, np.inf, np.nan, -np.inf])

    def rays(angles: np.ndarray, ranges: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        ranges = np.where(ranges < range_min, filler, ranges)
        if quirk == "error codes":
            ranges[rng.random(len(ranges)) < 0.1] = rng.uniform(0.006, 0.019)
        elif quirk == "mast":
            ranges[np.abs(angles) > 2.3] = 0.08
        elif quirk == "padded":
            behind = np.linspace(2.2, 2 * np.pi - 2.2, 100)
            angles, ranges = np.append(angles, behind), np.append(ranges, np.full(100, filler))
        return angles, ranges, range_min

    return rays


def outcome(seed: int) -> str:
    spec, quirk = generate(seed)
    return late_inputs.refereed(spec, seed, SECONDS, driver(quirk, seed))
