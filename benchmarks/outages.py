"""Robots with controllers of their own, under random delay, loss, partitions and restarts."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from benchmarks import formulae, noise
from benchmarks.driving import Drive, drive, mission_of, touches
from ltl_cbf_controller import MissionRunner, NoPlanError

# Each robot starts by the goal of another, so that their ways cross in the `middle`.
RULES = [
    "F G r1.a & F G r2.b & F G r3.c",
    "F(r1.a & F G r1.b) & F(r2.b & F G r2.a) & G !(r1.middle & r2.middle)",
    "F r1.a & F r2.c & G(link & !any.middle)",
    "F r1.c & F r2.a & G paper",
    "F r1.a & F r2.b & (!r1.middle U r2.b) & F r1.middle",
    "F r1.middle & F r2.b & F r1.a & G(r1.middle -> G !r2.c)",
    "F(r1.a & r2.b & F(r1.c & r2.a))",
    "F r1.middle & G(r1.middle -> G r1.middle) & F r2.b",
    "F r1.unload & (!r1.unload U r1.load) & F r2.b & (!r2.middle U r1.load)",
    "F r1.a & F r2.b & F r3.c & G apart",
    "F(r1.middle & F r1.a) & F(r2.middle & F r2.b) & F(r3.middle & F r3.c) & G !all.middle",
    "G F r1.a & G F r1.b & G F r2.b & G F r2.c & G !(r1.middle & r2.middle)",
    "F r1.a & G(r1.middle -> F r1.c) & F r2.b",
]
PLACES = {"a": [5.1, 2.5], "b": [0.9, 2.5], "c": [4.2, 4.3]}
STARTS = [[0.9, 2.5], [5.1, 2.5], [1.8, 0.7]]
INEQUALITIES = {
    "link": "distance(r1, r2) <= 2.4",
    "paper": "distance(r1, r2) <= sqrt(r2.x + 1)",
    "apart": "distance(r1, r2) >= 1",
}
FAULTS = ("unsafe", "false success", "wrongly broken", "repeated action")
TROUBLE, SECONDS = 20.0, 150.0  # within which faults begin, and for which a run may go on


def generate(seed: int) -> dict[str, Any]:
    rng, formula = np.random.default_rng([seed, 8]), RULES[seed % len(RULES)]
    names = ["r1", "r2", "r3"][: 3 if "r3" in formula or rng.random() < 0.3 else 2]
    is_linked = "link" in formula or "paper" in formula
    starts = [[0.9, 2.1], [0.9, 2.9], STARTS[2]] if is_linked else STARTS
    regions = {name: {"center": at, "radius": 0.55} for name, at in PLACES.items()}
    middle = (np.array([3, 2.5]) + rng.uniform(-0.25, 0.25, 2)).round(2)
    box = {"min": (middle - 0.6).tolist(), "max": (middle + 0.6).tolist()}
    disc = {"center": middle.tolist(), "radius": 0.7}
    spec = {
        "workspace": {"min": [0, 0], "max": [6, 5]},
        "robots": {name: _robot(rng, start) for name, start in zip(names, starts, strict=False)},
        "regions": regions | {"middle": box if rng.random() < 0.5 else disc},
        "propositions": {key: text for key, text in INEQUALITIES.items() if key in formula},
        "formula": [formula],
        "controller": {
            "onboard": True,
            "rate": int(rng.choice([10, 20])),
            "delay": float(rng.choice([0, 0.1, 0.2])),
            "pose_error": float(rng.choice([0, 0.01, 0.04])),
        },
        "simulation": {"seed": seed, "network": _outages(rng, [*names, "base"])},
    }
    if "load" in formula:
        sites = {"load": "a", "unload": "c"}
        spec["actions"] = {
            name: {"in": site, "seconds": 1.5, "service": name} for name, site in sites.items()
        }
    return spec


def _robot(rng: np.random.Generator, start: list[float]) -> dict[str, Any]:
    speed = float(rng.choice([0.6, 1.0, 1.4]))
    pose = [*(start + rng.uniform(-0.1, 0.1, 2)).round(2).tolist(), round(rng.uniform(-3, 3), 2)]
    robot: dict[str, Any] = {"start": pose, "max_speed": speed, "radius": 0.2}
    if rng.random() < 0.8:
        robot["max_accel"] = round(speed / rng.uniform(0.3, 1.3), 2)
    if rng.random() < 0.5:
        robot.update(model="unicycle", max_turn_rate=2, max_turn_accel=round(rng.uniform(2, 6), 2))
    return robot


def _outages(rng: np.random.Generator, hosts: list[str]) -> list[dict[str, Any]]:
    """A poor network throughout, and on top of that faults that pass."""
    delay, jitter = (float(rng.choice([0, 0.02, most])) for most in (0.25, 0.4))
    loss, duplicates = rng.choice([0, 10, 40], 2).tolist()
    outages = [{"delay": delay, "jitter": jitter, "loss": loss, "duplicates": duplicates}]
    for _ in range(rng.integers(2, 7)):
        begin = round(rng.uniform(0, TROUBLE) * rng.random() ** 0.5, 2)
        kind = str(rng.choice(["cut", "deaf", "mute", "down", "down", "jitter"]))
        fault = {kind: 6.0 if kind == "jitter" else str(rng.choice(hosts))}
        outages.append(fault | {"from": begin, "until": begin + float(rng.choice([0.2, 1.5, 6]))})
    return outages


class Services:
    """Each call is carried out, whatever becomes of its caller. A person knows how it ended."""

    def __init__(self, seconds: float = 1.5) -> None:
        self._seconds, self._called = seconds, {}
        self.calls: Counter[str] = Counter()
        self.done: list[frozenset[str]] = []

    def __call__(self, runner: MissionRunner, t: float, poses: np.ndarray) -> None:
        self.done.append(runner.events.done if runner.events else frozenset())
        for pilot in runner.loop.pilots.values():
            for attempt in pilot.crew.attempts.values() if pilot.crew else ():
                if attempt.began is not None and attempt not in self._called:
                    self._called[attempt] = t
                    self.calls[attempt.name] += 1
                if t >= max(self._called.values(), default=0) + self._seconds:
                    attempt.success = self.calls[attempt.name] > 0


def outcome(seed: int) -> str:
    """As Spot sees the true positions."""
    mission, services = mission_of(spec := generate(seed)), Services()
    kind = noise.KINDS[seed % len(noise.KINDS)]
    errors = noise.noise_of(kind, mission, seed) if mission.settings.pose_error else None
    try:
        run = drive(mission, SECONDS, errors, services)
    except NoPlanError:
        return "refused"
    judged = formulae.referee(spec, run, _signals(run, services))
    if judged == "broken" or touches(mission, run):
        return "unsafe"
    if max(services.calls.values(), default=0) > 1:
        return "repeated action"
    if run.outcome == "broken":
        return "wrongly broken"
    return "false success" if run.outcome == "met" != judged else run.outcome


def _signals(run: Drive, services: Services) -> formulae.Signals:
    first, second = run.poses[:, 0, :2], run.poses[:, 1, :2]
    distance, done = np.hypot(*(first - second).T), [*services.done[1:], frozenset()]
    signals = {"link": distance <= 2.4, "apart": distance >= 1}
    signals["paper"] = distance <= np.sqrt(second[:, 0] + 1)
    return signals | {
        name: np.array([name in one for one in done]) for name in ("r1.load", "r1.unload")
    }
