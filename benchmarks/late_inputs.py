"""Inputs that change when a robot can only just keep the rule that they bring, or only just not."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks import formulae, noise
from benchmarks.driving import Driver, drive, mission_of, touches
from ltl_cbf_controller import MissionRunner, NoPlanError
from ltl_cbf_controller.mission.model import Mission

# r1 drives through the gate. The input changes as it comes to the edge on its way in, or out.
RULES = [
    ("F G r1.goal & G(red -> !r1.gate)", "in"),
    ("F G r1.goal & G(red -> !r1.gate)", "out"),
    ("G F r1.goal & G F r1.home & G(red -> !r1.gate)", "in"),
    ("F r1.goal & G(red -> r1.gate)", "out"),
    ("F r1.goal & G(red & r1.gate -> F r1.home)", "in"),
    ("F r1.goal & G(red & r1.gate -> G !r1.home)", "in"),
    ("F r1.goal & G(red -> (r1.gate -> (r1.gate W !red)))", "in"),
    ("F r1.goal & F(red & r1.gate | r1.home)", "out"),
    ("F r1.goal & G(red -> F r2.switch) & G(r2.switch & red -> !r1.gate)", "in"),
    ("F r1.goal & G(red -> F r2.press) & G(r2.press -> (!r1.gate W !red))", "in"),
    ("F r1.goal & F r2.goal & G(red -> !(r1.gate & r2.gate))", "in"),
]
FAULTS = ("unsafe", "false success", "wrongly broken")
SECONDS = 200.0


def generate(seed: int) -> dict[str, Any]:
    """The slowest robots take 2 s to stop. The gate is a band across the hall, or a disc."""
    rng, (formula, _) = np.random.default_rng([seed, 3]), RULES[seed % len(RULES)]
    band = {"min": [4, 0], "max": [round(rng.uniform(5, 6), 2), 5]}
    disc = {"center": [5, round(rng.uniform(1.7, 2.3), 2)], "radius": 1}
    spec = {
        "workspace": {"min": [0, 0], "max": [10, 5]},
        "robots": {"r1": _robot(rng, [1, 2, 0])},
        "regions": {
            "gate": band if rng.random() < 0.6 else disc,
            "goal": {"center": [8.3, 2.5], "radius": 1.2},
            "home": {"center": [2.2, 0.9], "radius": 0.6},
            "switch": {"center": [2.2, 4], "radius": 0.6},
        },
        "inputs": {"red": {}},
        "formula": [formula],
        "controller": {
            "rate": 20,
            "delay": float(rng.choice([0, 0.05, 0.1, 0.3])),
            "pose_error": float(rng.choice([0.02, 0.05, 0.1, 0.15, 0.2])),
        },
    }
    if "r2" in formula:
        spec["robots"]["r2"] = _robot(rng, [1.1, 4, 0])
    if "press" in formula:
        spec["actions"] = {"press": {"in": "switch", "seconds": 0.5}}
    return spec


def _robot(rng: np.random.Generator, start: list[float]) -> dict[str, Any]:
    speed = float(rng.choice([0.5, 0.8, 1.2]))
    robot: dict[str, Any] = {"start": start, "max_speed": speed, "radius": 0.2}
    if rng.random() < 0.9:
        robot["max_accel"] = round(speed / rng.uniform(0.2, 2), 2)
    if rng.random() < 0.5:
        robot.update(model="unicycle", max_turn_rate=2, max_turn_accel=round(rng.uniform(2, 6), 2))
    return robot


class Light:
    """Turns red by the true positions, up to three times. It notes the signals of each step."""

    def __init__(self, mission: Mission, seed: int) -> None:
        self._mission, self._rng = mission, np.random.default_rng([seed, 4])
        self._sign = 1 if RULES[seed % len(RULES)][1] == "out" else -1
        self._gap, self._green_at, self._turns = -np.inf, 0.0, int(self._rng.integers(1, 4))
        self._draw()
        self._red: list[bool] = []
        self._done: list[frozenset[str]] = []

    def __call__(self, runner: MissionRunner, t: float, poses: np.ndarray) -> None:
        robot, settings = self._mission.robots[0], self._mission.settings
        gap = self._sign * float(self._mission.regions["gate"].depth(poses[0, :2]))
        speed, before, self._gap = (self._gap - gap) * settings.rate, self._gap, gap
        if speed > 0 and t > self._green_at and self._turns:
            way = speed * (settings.delay + speed / (2 * robot.max_accel))
            moment = self._share * way + self._errors * settings.pose_error
            if gap <= moment < before + speed * settings.step:
                self._green_at = t + float(self._rng.choice([0.1, 1, 3, 6]))
                self._turns -= 1
                self._draw()
        self._red.append(t < self._green_at)
        runner.set_input("red", self._red[-1])
        if runner.events:
            self._done.append(runner.events.done)

    def signals(self) -> formulae.Signals:
        pressed = ["r2.press" in done for done in self._done]
        return {"red": np.array(self._red), "r2.press": np.array([*pressed, False])}

    def _draw(self) -> None:
        """Mostly the robot comes to rest about at the edge, and at times it is there already."""
        self._share = float(self._rng.random() < 0.8)
        self._errors = self._rng.uniform(-1.5, 3)


def outcome(seed: int) -> str:
    return refereed(generate(seed), seed)


def refereed(
    spec: dict[str, Any], seed: int, seconds: float = SECONDS, driver: Driver | None = None
) -> str:
    """What Spot makes of the true positions, and the verdict. The robots may have lidars."""
    mission = mission_of(spec)
    light, kind = Light(mission, seed), noise.KINDS[seed % len(noise.KINDS)]
    try:
        run = drive(mission, seconds, noise.noise_of(kind, mission, seed), light, driver)
    except NoPlanError:
        return "refused"
    if touches(mission, run) or "touches" in run.reason:
        return "unsafe"
    # Each pose comes twice, so that a signal is judged up to the very moment of its change.
    twice = replace(run, times=run.times.repeat(2), poses=run.poses.repeat(2, axis=0))
    signals = {name: np.r_[own[0], own.repeat(2)[:-1]] for name, own in light.signals().items()}
    truth = formulae.referee(spec, twice, signals)
    if run.outcome == "met" and truth != "met":
        return "false success"
    if run.outcome == "broken" and truth != "broken":
        return "wrongly broken"
    return run.outcome if run.outcome == truth else f"truly {truth}, {run.outcome}"
