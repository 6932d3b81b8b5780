"""Random formulae with inputs and actions, and Spot as the referee of what happened."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks import formulae, heavy, noise
from benchmarks.driving import Drive, mission_of, touches
from ltl_cbf_controller import MissionRunner, NoPlanError
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.simulation.plant import Plant
from ltl_cbf_controller.simulation.script import Script

# {p} and {q} are places, {x} and {y} actions, {i} and {j} inputs, and {f} is a random formula.
PATTERNS = [
    "G({i} -> F {p})",
    "G({i} -> F({x} & F {y}))",
    "G F {x} & G F {p}",
    "F {p} & (!{p} W {i})",
    "F {q} & G({i} -> !{p})",
    "G F {x} & G({i} -> (!{x} U {y}))",
    "F {y} & (!{y} U {x})",
    "F({i} & {p})",
    "F({x} & {j})",
    "(G F {p} & G F {q}) | F {i}",
    "G({i} -> F G {p})",
    "G({x} -> F {p}) & F {x}",
    "F {x} & G({x} -> !{j})",
    "F({f})",
    "G({i} -> ({f}))",
    "G F({x} & ({f}))",
    "({f}) & F {y}",
]
FAULTS = ("unsafe", "false success", "avoidable break", "wrongly broken")
SECONDS, LAST_CUE = 150.0, 30.0
STANDING, FACING = 0.02, 0.1  # metres a second, and radians


@dataclass(frozen=True)
class Shift(Drive):
    """`signals` has each input and action by step, and `acting` the actions under way."""

    signals: dict[str, np.ndarray]
    acting: list[dict[str, str]]


def generate(seed: int) -> dict[str, Any]:
    """Layouts as for formulae. Every third is heavy and noisy."""
    spec, rng = formulae.generate(seed), np.random.default_rng([seed, 2])
    robots = list(spec["robots"])
    owners = robots if len(robots) == 1 else [*robots, "any"]
    spec["actions"] = {
        "load": {"in": ["a", "b"][: rng.integers(1, 3)], "seconds": 1, "service": "grip"},
        "scan": {"in": str(rng.choice(list("bcd"))), "seconds": float(rng.choice([0, 0.5, 3]))},
    }
    if all(robot.get("model") == "unicycle" for robot in spec["robots"].values()):
        spec["actions"]["scan"]["yaw"] = round(rng.uniform(-3, 3), 2)
    spec["inputs"] = {name: {"initially": bool(rng.random() < 0.2)} for name in ("go", "stop")}
    spec["formula"] = []
    for _ in range(rng.integers(1, 3)):
        p, q = (f"{rng.choice(owners)}.{name}" for name in rng.permutation(list("abcd"))[:2])
        x, y = (f"{rng.choice(owners)}.{name}" for name in rng.permutation(["load", "scan"]))
        i, j = map(str, rng.permutation(["go", "stop"]))
        f = formulae.random_formula(rng, [p, q, x, y, i, j], int(rng.integers(1, 4)))
        spec["formula"].append(str(rng.choice(PATTERNS)).format(p=p, q=q, x=x, y=y, i=i, j=j, f=f))
    if rng.random() < 0.3:
        goal, after = rng.permutation([p, x, y])[0], rng.choice([i, q])
        spec["deadlines"] = {str(goal): {"after": str(after), "within": int(rng.integers(5, 25))}}
    spec["controller"] = {"rate": 10}
    cues = {name: _cues(rng, one["initially"]) for name, one in spec["inputs"].items()}
    spec["simulation"] = {"inputs": cues, "failures": {"load": int(rng.choice([0, 0, 1, 5]))}}
    return heavy.weigh_down(spec, seed) if seed % 3 == 2 else spec


def _cues(rng: np.random.Generator, value: bool) -> dict[str, bool]:
    """Presses of a step or two, and long ones."""
    cues, t = {}, 0.0
    while (t := t + rng.choice([0.1, rng.uniform(0.2, 3), rng.uniform(3, 20)])) < LAST_CUE:
        cues[f"{t:.1f}"] = value = not value
    return cues


def drive(mission: Mission, seed: int) -> Shift:
    """Raises NoPlanError."""
    runner, plant, script = MissionRunner(mission), Plant(mission), Script(mission)
    settings, errors = mission.settings, noise.noise_of(noise.KINDS[0], mission, seed)
    on_the_way = [np.zeros((len(mission.robots), 2))] * round(settings.delay * settings.rate)
    inputs = {name: one.initially for name, one in mission.inputs.items()}
    times, poses, acting, true, replied = [], [], [], [], []
    began: dict[tuple[str, str], float] = {}
    for t in np.arange(0, SECONDS, settings.step).tolist():
        for name, value in script.inputs(t, runner.actions):
            inputs[name] = value
        for name, value in inputs.items():
            runner.set_input(name, value)
        measured = plant.poses.copy()
        measured[:, :2] += errors(t, plant.poses[:, :2])
        on_the_way.append(runner.step(t, measured))
        # An action counts by its service's reply, or if it is claimed after standing long enough.
        stood = [
            f"{robot}.{name}"
            for (robot, name), since in began.items()
            if f"{robot}.{name}" in runner.events.done and not mission.actions[name].service
            if t - since >= mission.actions[name].seconds - 1e-6
        ]
        began = {key: began.get(key, t) for key in runner.actions.items()}
        times.append(t)
        poses.append(plant.poses)
        acting.append(runner.actions)
        true.append({*replied, *stood, *(name for name in inputs if inputs[name])})
        replied = []
        for robot, success in script.replies(t, runner.actions):
            replied += [f"{robot}.{runner.actions[robot]}"] * success
            runner.finish_action(robot, success)
        plant.advance(on_the_way.pop(0), settings.step)
        has_waited = runner.status.state == "waiting" and t > 2 * LAST_CUE
        if has_waited or script.ends_run(t, runner.status.state, runner.finished):
            break
    names = [*inputs, *(f"{r.name}.{name}" for r in mission.robots for name in mission.actions)]
    signals = {name: np.array([name in step for step in true]) for name in names}
    verdict = runner.verdict()
    outcome = "waiting" if has_waited and verdict.outcome == "unfinished" else verdict.outcome
    return Shift(outcome, verdict.reason, None, np.array(times), np.array(poses), signals, acting)


def outcome(seed: int) -> str:
    """The product's own, unless the referee finds fault with it."""
    mission = mission_of(spec := generate(seed))
    try:
        run = drive(mission, seed)
    except NoPlanError:
        return "refused"
    if touches(mission, run) or not _stands_for_actions(mission, run):
        return "unsafe"
    judged = formulae.referee(spec, run, run.signals)
    if judged == "broken":
        if run.outcome == "met":
            return "false success"
        return "broken by an input" if _is_forced(spec, mission, run) else "avoidable break"
    if run.outcome == "broken":
        return "wrongly broken"
    is_met = judged == "met" and _is_on_time(spec, run)
    return "false success" if run.outcome == "met" and not is_met else run.outcome


def _stands_for_actions(mission: Mission, run: Shift) -> bool:
    for k, under_way in enumerate(run.acting[:-1]):
        for i, robot in enumerate(mission.robots):
            if robot.name not in under_way:
                continue
            action, pose = mission.actions[under_way[robot.name]], run.poses[k, i]
            speed = np.abs(run.poses[k + 1, i] - pose).max() * mission.settings.rate
            is_inside = any(mission.regions[name].depth(pose[:2]) >= 0 for name in action.regions)
            faces = action.yaw is None or np.cos(pose[2] - action.yaw) >= np.cos(FACING)
            if not (is_inside and faces and speed <= STANDING):
                return False
    return True


def _is_forced(spec: dict[str, Any], mission: Mission, run: Shift) -> bool:
    """Whether an input changed too shortly before the break to stop a robot or a service."""
    low, high = 0, len(run.times)
    while high - low > 1:
        middle = (low + high) // 2
        start = Drive("", "", None, run.times[:middle], run.poses[:middle])
        is_broken = formulae.referee(spec, start, run.signals, only_safety=True) == "broken"
        low, high = (low, middle) if is_broken else (middle, high)
    settings, k = mission.settings, high - 1
    stopping = max(robot.max_speed / robot.max_accel for robot in mission.robots)
    since = k - int(np.ceil((stopping + settings.delay) * settings.rate)) - bool(stopping)
    # A pulse ends a step later, and the service was called for the inputs as they were then.
    recent = [
        j for j in (k - 1, k) for name in run.signals if ".load" in name and run.signals[name][j]
    ]
    if recent:
        since = recent[0] - 1
        while since > 0 and "load" in run.acting[since - 1].values():
            since -= 1
    return any(
        np.ptp(run.signals[name][max(since - 1, 0) : k + 1].astype(int)) for name in spec["inputs"]
    )


def _is_on_time(spec: dict[str, Any], run: Shift) -> bool:
    for goal, deadline in spec.get("deadlines", {}).items():
        answers, trigger = (
            formulae.truth(spec, run, name, run.signals) for name in (goal, deadline["after"])
        )
        t = np.linspace(0, run.times[-1], len(trigger))
        for rise in t[trigger & ~np.r_[False, trigger[:-1]]]:
            due = rise + deadline["within"] + 1e-6
            if due <= t[-1] and not answers[(t >= rise) & (t <= due)].any():
                return False
    return True
