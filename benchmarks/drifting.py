"""Seeded control-affine systems with drift."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ltl_cbf_controller import ControlAffineSystem, MissionRunner, NoPlanError, system_mission

SIZE, LONGEST, AFTERWARDS = 10.0, 600.0, 15.0
KINDS = "river", "vortex", "wind", "thrust", "geared", "line", "air", "four", "unequal", "sink"
FORMULAE = "F a", "F G a", "F(a & F G b)", "G F a & G F b", "F a & F b", "G F a", "!b U a"


class Case(NamedTuple):
    kind: str
    system: ControlAffineSystem
    start: Any
    places: dict[str, Callable[[Any], Any]]
    formula: str
    rate: float


def ball(center: Any, radius: float) -> Callable[[Any], Any]:
    return lambda x: radius - np.sqrt(sum((x[i] - c) ** 2 for i, c in enumerate(center)))


def generate(seed: int) -> Case:
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    n = {"line": 1, "air": 3, "four": 4}.get(kind, 2)
    strength, width = random.uniform(0.6, 2.6), random.uniform(0.6, 2.0)
    middle, angle = random.uniform(3.5, 6.5, n), random.uniform(0, 2 * np.pi)
    along = np.pad([np.cos(angle), np.sin(angle)], (0, 2))[:n]
    across = np.pad([-np.sin(angle), np.cos(angle)], (0, 2))[:n]
    low, high, sharp = -np.ones(n), np.ones(n), random.random() < 0.3

    def f(x: Any) -> Any:
        offset = x - middle
        fading = np.exp(-(offset @ offset) / (2 * width) ** 2)
        if kind == "vortex":
            return 1.2 * strength / width * fading * np.array([-offset[1], offset[0]])
        if kind == "sink":
            return -1.2 * strength / width * fading * offset
        if kind == "wind":
            return 1.3 * strength * fading * along
        if kind == "thrust":
            return np.array([0.3 * strength * np.sin(x[1] / width), -0.3 * strength * x[1] / 5])
        aside = abs(offset @ across) / width
        return strength * along * (aside < 1 if sharp else np.exp(-(aside**2)))

    def g(x: Any) -> Any:
        if kind != "geared":
            return np.eye(n)
        cos, sin = np.cos(x[0] / 3), np.sin(x[0] / 3)
        return (0.5 + x[1] / SIZE) * np.array([[cos, -sin], [sin, cos]])

    if kind == "thrust":
        low[1] = 0
    if kind == "unequal":
        high = np.array([8, 0.25])
        low = -high
    system = ControlAffineSystem(
        f, g, state_bounds=(np.zeros(n), np.full(n, SIZE)), input_bounds=(low, high)
    )
    radius = {1: 0.5, 2: 0.6, 3: 1.0, 4: 1.5}[n]
    places = {} if n == 1 else {"rock": ball(middle, random.uniform(0.6, 1.4))}
    points: list[Any] = []
    while len(points) < 3:
        point = random.uniform(1, SIZE - 1, n)
        if all(z(point) < -radius - 0.2 for z in places.values()):
            points.append(point)
            places["abs"[len(points) - 1]] = ball(point, radius)
    del places["s"]
    formula = FORMULAE[seed % len(FORMULAE)] + " & G !rock" * (n > 1)
    formula = formula.replace("!b U a", "(!b U a)")
    return Case(kind, system, points[2], places, formula, float(random.choice([10, 20])))


def outcome(case: Case) -> tuple[str, str]:
    """Steps on after the end, and judges safety without the monitor."""
    _, system, x, places, formula, rate = case
    try:
        runner = MissionRunner(system_mission(system, x, places, formula, rate=rate))
    except NoPlanError as error:
        return "refused", str(error)
    t, end = 0.0, LONGEST
    while t < end:
        x, t = system.advance(x, runner.step(t, x), 1 / rate), t + 1 / rate
        if x.min() < 0 or x.max() > SIZE or ("rock" in places and places["rock"](x) >= 0):
            return "unsafe", f"at {x} after {t:.1f} s"
        if runner.finished:
            end = min(end, t + AFTERWARDS)
    verdict = runner.verdict()
    return verdict.outcome, verdict.reason
