"""Solvable missions that mix inputs, actions, periods, links, groups, lidars and inertia.

Two rooms are joined by a gate, and some by a second door. Every duty can be done beside the others.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from benchmarks import formulae, noise
from benchmarks.driving import Drive, drive, mission_of, touches
from ltl_cbf_controller import MissionRunner, NoPlanError
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.simulation.script import Script

CARRY = (
    "G F {r}.unload & (!{r}.unload W {r}.load)"
    " & G({r}.load -> ({r}.load U (!{r}.load U {r}.unload)))"
    " & G({r}.unload -> ({r}.unload U (!{r}.unload U {r}.load)))"
)
ONCE = ["F({r}.load & F {r}.unload)", "F {r}.east & F G {r}.home_{r}", "F({r}.east & F {r}.west)"]
FOR_EVER = [CARRY, "G F {r}.west & G F {r}.east", "G F {r}.load & G F {r}.home_{r}"]
REGIONS = {
    "west": {"center": [0.9, 5.1], "radius": 0.55},
    "east": {"center": [8.1, 5.0], "radius": 0.55},
    "pick": {"center": [3.0, 5.2], "radius": 0.5},
    "drop": {"center": [8.1, 1.0], "radius": 0.5},
    "desk": {"center": [6.2, 5.2], "radius": 0.45},
    "dock": {"center": [6.2, 0.7], "radius": 0.45},
    "yard": {"min": [0.2, 1.7], "max": [2.8, 4.1]},
    "gate": {"min": [4.1, 2.2], "max": [4.9, 3.8]},
}
COUNTS = {"crowd": (2, 9, "yard"), "roomy": (0, 2, "gate"), "alone": (0, 1, "gate")}
LINK, SENSED = 2.4, 1.6  # metres: the link's length, and the reach of the gate's own sensor
SECONDS, LAST_CUE, PERIOD = 600.0, 50.0, 150
FAULTS = ("unsafe", "false success", "false report", "unreported")


def generate(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([seed, 9])
    names = [f"r{i}" for i in range(rng.choice([1, 2, 2, 3, 3, 4, 5, 6]))]
    is_heavy, homes = rng.random() < 0.6, {name: _home(i) for i, name in enumerate(names)}
    spec: dict[str, Any] = {
        "workspace": {"min": [0, 0], "max": [9, 6]},
        "robots": {name: _robot(rng, home, is_heavy) for name, home in homes.items()},
        "groups": {"some": names[-3:]},
        "regions": REGIONS
        | {f"home_{r}": {"center": at, "radius": 0.3} for r, at in homes.items()},
        "inputs": {name: {} for name in ("call", "low", "alarm", "red")},
        "actions": {
            "load": {"in": "pick", "seconds": 1.5, "service": "grip"},
            "unload": {"in": "drop", "seconds": 1},
            "serve": {"in": "desk", "seconds": 1},
            "charge": {"in": "dock", "seconds": 3},
        },
        "propositions": {
            name: f"count(all, {region}) {f'>= {least}' if least else f'<= {most}'}"
            for name, (least, most, region) in COUNTS.items()
            if least <= len(names)
        },
        "controller": {"rate": 10} | ({"delay": 0.1, "pose_error": 0.02} if is_heavy else {}),
        "simulation": {"inputs": {}, "failures": {"load": int(rng.choice([0, 0, 1]))}},
    }
    _add_walls(spec, rng)
    _add_duties(spec, rng, names)
    _add_inputs(spec, rng, names)
    if is_heavy and rng.random() < 0.4:
        spec["robots"]["r0"]["lidar"] = {"range": 3}
        box = {"center": [6.5, float(rng.uniform(2.4, 3.6))], "radius": 0.25, "until": 30}
        spec["simulation"]["surprises"] = [box] * (len(names) == 1)
    return spec


def _home(i: int) -> list[float]:
    return [0.6 + 0.65 * i, 0.5 + 0.6 * (i % 2)]


def _robot(rng: np.random.Generator, home: list[float], is_heavy: bool) -> dict[str, Any]:
    robot = {"start": [*home, 1.57], "max_speed": float(rng.choice([1.0, 1.4])), "radius": 0.2}
    if rng.random() < 0.5:
        robot |= {"model": "unicycle", "max_turn_rate": 2.5}
        robot |= {"max_turn_accel": 5} if is_heavy else {}
    return robot | ({"max_accel": float(rng.choice([1.0, 2.0]))} if is_heavy else {})


def _add_walls(spec: dict[str, Any], rng: np.random.Generator) -> None:
    top = float(rng.choice([6, 4.9]))
    walls = {"low_wall": [0, 2.3], "high_wall": [3.7, top]}
    spec["obstacles"] = list(walls)
    for name, (low, high) in walls.items():
        spec["regions"][name] = {"min": [4.4, low], "max": [4.6, high]}


def _add_duties(spec: dict[str, Any], rng: np.random.Generator, names: list[str]) -> None:
    is_endless, busy = rng.random() < 0.5, names
    spec["formula"] = formula = []
    if 1 < len(names) < 4 and rng.random() < 0.4:
        spec["propositions"]["near"], busy = f"distance(r0, r1) <= {LINK}", names[2:]
        escort = "F(r0.load & F r0.unload) & G(r0.load -> (near W r0.unload))"
        formula.append(str(rng.choice([escort, "G near & F r0.east & F r0.desk"])))
    kinds = FOR_EVER + ONCE[::2] if is_endless else ONCE
    formula += [
        str(rng.choice(kinds)).format(r=r) for r in busy if r == "r0" or rng.random() < 0.85
    ]
    if len(names) > 1 and rng.random() < 0.4:
        formula.append("G F crowd" if is_endless and rng.random() < 0.5 else "F crowd")
    if len(names) > 2 and "near" not in spec["propositions"] and rng.random() < 0.4:
        formula.append(str(rng.choice(["G roomy", "G alone"])))
    if is_endless and len(names) < 4 and rng.random() < 0.5:
        spec["period"] = PERIOD


def _add_inputs(spec: dict[str, Any], rng: np.random.Generator, names: list[str]) -> None:
    formula, cues = spec["formula"], spec["simulation"]["inputs"]
    if rng.random() < 0.5:
        goal = "any(some).serve" if len(names) > 1 and rng.random() < 0.6 else f"{names[-1]}.serve"
        formula.append(f"G(call -> F {goal})")
        cues["call"] = {f"{t:.1f}": True for t in rng.uniform(0, LAST_CUE, 2)} | {"serve": False}
        if rng.random() < 0.4:
            spec["deadlines"] = {goal: {"after": "call", "within": 90}}
    if rng.random() < 0.3:
        formula.append("G(low -> F r0.charge)")
        cues["low"] = {f"{rng.uniform(0, LAST_CUE):.1f}": True, "charge": False}
    if len(names) > 1 and rng.random() < 0.35:
        formula.append(f"G(alarm -> F {rng.choice(['all', 'all(some)'])}.yard)")
        begin = rng.uniform(0, LAST_CUE / 2)
        cues["alarm"] = {f"{begin:.1f}": True, f"{begin + rng.choice([1, 25]):.1f}": False}
    if rng.random() < 0.4:
        formula += [f"G((red & !{r}.gate) -> (!{r}.gate W !red))" for r in names]
        spec["simulation"]["seed"] = int(rng.choice([4, 7, 15]))  # the light's half period


class Outside:
    """Plays the script, and a light that turns red only while nobody is near the gate."""

    def __init__(self, mission: Mission) -> None:
        self._script, self._gate = Script(mission), mission.regions["gate"]
        self._half_period = mission.simulation.seed
        self._inputs = dict.fromkeys(mission.inputs, False)
        self.true: list[frozenset[str]] = []  # inputs and actions, by step

    def __call__(self, runner: MissionRunner, t: float, poses: np.ndarray) -> None:
        if runner.events:
            self.true.append(runner.events.inputs | runner.events.done)
        for robot, success in self._script.replies(t, runner.actions):
            runner.finish_action(robot, success)
        self._inputs |= dict(self._script.inputs(t, runner.actions))
        is_due = bool(self._half_period) and t < 2 * LAST_CUE and t // self._half_period % 2 == 1
        is_clear = self._gate.depth(poses[:, :2]).max() < -SENSED
        self._inputs["red"] = is_due and (self._inputs["red"] or bool(is_clear))
        for name, value in self._inputs.items():
            runner.set_input(name, value)


def outcome(seed: int) -> str:
    return judged(seed)[0]


def judged(seed: int) -> tuple[str, str]:
    """The outcome as Spot sees the true positions, and the product's reason."""
    mission = mission_of(spec := generate(seed))
    outside, errors = Outside(mission), noise.noise_of(noise.KINDS[seed % 2], mission, seed)
    try:
        run = drive(mission, SECONDS, errors, outside, least_seconds=LAST_CUE + 2)
    except NoPlanError as error:
        return "refused", str(error)
    plain = [re.sub(r"(any|all)\(some\)", r"\1_some", line) for line in spec["formula"]]
    truth = formulae.referee(spec | {"formula": plain}, run, _signals(spec, run, outside))
    if truth == "broken" or touches(mission, run):
        return "unsafe", run.reason
    if run.outcome == "met":
        return "met" if truth == "met" else "false success", run.reason
    if run.outcome == "broken" or (run.outcome == "stalled" and truth == "met"):
        return "false report", run.reason
    return "unreported" if run.outcome == "unfinished" else run.outcome, run.reason


def _signals(spec: dict[str, Any], run: Drive, outside: Outside) -> formulae.Signals:
    true, robots, some = [*outside.true, outside.true[-1]], spec["robots"], spec["groups"]["some"]
    names = [*spec["inputs"], *(f"{r}.{action}" for r in robots for action in spec["actions"])]
    signals = {name: np.array([name in step for step in true]) for name in names}

    def inside(group: list[str], region: str) -> np.ndarray:
        each = [formulae.truth(spec, run, f"{robot}.{region}", {}) for robot in group]
        return np.array(each)[:, :: formulae.SUBSTEPS]

    for name, (least, most, region) in COUNTS.items():
        count = inside(list(robots), region).sum(axis=0)
        signals[name] = (least <= count) & (count <= most)
    signals["all_some.yard"] = inside(some, "yard").all(axis=0)
    signals["any_some.serve"] = np.any([signals[f"{robot}.serve"] for robot in some], axis=0)
    if len(robots) > 1:
        signals["near"] = np.hypot(*(run.poses[:, 0] - run.poses[:, 1]).T[:2]) <= LINK
    return signals
