"""Random solvable missions for 1 to 3 robots with lidars, among surprises and people.

Half of a cluttered room's obstacles are left off its map. People walk along straight lines through
the free space, and start clear of the robots.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely

from benchmarks import teams

# Beyond the widest robot: its margins, and what the memory of a noisy echo adds.
SPARE = 0.15
PERSON = 0.25
FIELDS_OF_VIEW = (6.283, 6.283, 4.71, 3.14)


def generate(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([seed, 3])
    spec = teams.generate(seed, most=3, spare=SPARE)
    shapes = [shapely.Polygon(spec["regions"][name]["polygon"]) for name in spec["obstacles"]]
    hidden = [name for name in spec["obstacles"] if rng.random() < 0.5]
    spec["obstacles"] = [name for name in spec["obstacles"] if name not in hidden]
    surprises = [spec["regions"].pop(name) for name in hidden]
    for robot in spec["robots"].values():
        robot["max_accel"] = round(rng.uniform(0.5, 2.5), 2)
        robot["lidar"] = {"range": float(rng.choice([3.5, 6, 12]))}
        if robot.get("model") == "unicycle":
            robot["max_turn_accel"] = round(rng.uniform(2, 8), 2)
            mount = np.round(rng.uniform(-1, 1, 3) * [0.05, 0.02, 0.3], 2).tolist()
            robot["lidar"] |= {"fov": float(rng.choice(FIELDS_OF_VIEW)), "mount": mount}
    people = _people(rng, spec, shapely.union_all(shapes))
    spec["controller"] = {
        "rate": 20,
        "delay": float(rng.choice([0, 0.05, 0.1])),
        "pose_error": float(rng.choice([0, 0.01, 0.02])),
        "obstacle_speed": max((person["speed"] for person in people), default=0),
    }
    return spec | {"simulation": {"surprises": surprises, "people": people}}


def _people(rng: np.random.Generator, spec: dict[str, Any], solid: Any) -> list[dict[str, Any]]:
    size, people, wanted = spec["workspace"]["max"][0], [], rng.integers(0, 5)
    starts = shapely.MultiPoint([robot["start"][:2] for robot in spec["robots"].values()])
    for path in np.round(rng.uniform(0.5, size - 0.5, (300, 2, 2)), 2):
        line = shapely.LineString(path)
        is_free = line.length > 3 and line.distance(solid) > PERSON
        if len(people) < wanted and is_free and starts.distance(shapely.Point(path[0])) > 1:
            people.append({"path": path.tolist(), "speed": round(rng.uniform(0.4, 1.3), 2)})
    return people
