"""Random solvable missions whose robots depend on each other.

The room has a few boxes, far enough from each other and from the walls for a team to pass between.
Each region is large enough for all robots that may have to be in it at once.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

SIZE, RADIUS, APART = 12.0, 0.18, 3.0
Spec = dict[str, Any]


def generate(seed: int) -> Spec:
    rng = np.random.default_rng([seed, 3])
    count, kind = int(rng.integers(2, 6)), KINDS[seed % len(KINDS)]
    sites = _sites(rng)
    spec: Spec = {"workspace": {"min": [0, 0], "max": [SIZE, SIZE]}, "robots": {}, "regions": {}}
    for name, site in zip("abcd", sites[1:], strict=False):
        radius = round(rng.uniform(0.45, 0.7) + 0.08 * count, 2)
        spec["regions"][name] = {"center": site.tolist(), "radius": radius}
    for i, site in enumerate(sites[5:]):
        half = rng.uniform(0.2, 0.7, 2).round(2)
        spec["regions"][f"o{i}"] = {"min": (site - half).tolist(), "max": (site + half).tolist()}
    spec["obstacles"] = [name for name in spec["regions"] if name.startswith("o")]
    first = rng.uniform(0, 2 * np.pi)
    for i in range(count):
        place = complex(*sites[0]) + 0.6 * np.exp(1j * (first + 1.25 * i))
        start = [round(place.real, 2), round(place.imag, 2), round(rng.uniform(-3, 3), 2)]
        robot = {"start": start, "max_speed": round(rng.uniform(0.5, 1.2), 2), "radius": RADIUS}
        if rng.random() < 0.4:
            robot.update(model="unicycle", max_turn_rate=round(rng.uniform(1.5, 3), 2))
        spec["robots"][f"r{i}"] = robot
    return spec | {"controller": {"rate": 20}} | kind(rng, list(spec["robots"]))


def _sites(rng: np.random.Generator) -> list[np.ndarray]:
    while True:
        sites: list[np.ndarray] = []
        for point in rng.uniform(1.6, SIZE - 1.6, (60, 2)).round(2):
            if all(np.hypot(*(point - other)) > APART for other in sites):
                sites.append(point)
        if len(sites) >= 6:
            return sites[:8]


def _meeting(rng: np.random.Generator, robots: list[str]) -> str:
    who = rng.permutation(robots)[: rng.integers(2, 4)]
    return " & ".join(f"{robot}.{rng.choice(list('abcd'))}" for robot in who)


def _gatherings(rng: np.random.Generator, _: list[str]) -> Spec:
    return {"formula": rng.choice(["G F all.a & G F all.b", "F(all.a & F G all.b)"]).item()}


def _meetings(rng: np.random.Generator, robots: list[str]) -> Spec:
    operator = rng.choice(["F", "G F"])
    return {"formula": [f"{operator}({_meeting(rng, robots)})" for _ in range(3)]}


def _posts(rng: np.random.Generator, robots: list[str]) -> Spec:
    posts = " & ".join(f"any.{name}" for name in "abcd"[: len(robots)])
    return {"formula": f"{rng.choice(['F', 'F G'])}({posts})"}


def _chain(rng: np.random.Generator, robots: list[str]) -> Spec:
    reach = round(rng.uniform(1.2, 2.5), 2)
    pairs = enumerate(itertools.pairwise(robots))
    links = {f"l{i}": f"distance({one}, {other}) <= {reach}" for i, (one, other) in pairs}
    goal = rng.choice(["F(r0.a & F r0.b)", "F all.a", "G F r0.a & G F r1.b & F r0.c"])
    return {"propositions": links, "formula": f"{goal} & G({' & '.join(links)})"}


def _escort(rng: np.random.Generator, _: list[str]) -> Spec:
    rule = rng.choice(["G(r0.a -> near)", "G(r0.a -> r1.c)", "(near U r0.a)"])
    near = {"near": "distance(r0, r1) <= 1.5"} if "near" in rule else {}
    return {"propositions": near, "formula": f"F(r0.a & F r0.b) & {rule}"}


def _shared_goal(_: np.random.Generator, robots: list[str]) -> Spec:
    return {"formula": [f"F G {robot}.a" for robot in robots]}


KINDS = (_gatherings, _meetings, _posts, _chain, _escort, _shared_goal, _chain)
