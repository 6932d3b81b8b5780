"""Formulae about large groups: how long they take to plan, and a muster to set off."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from benchmarks.combined import CARRY
from benchmarks.driving import mission_of
from ltl_cbf_controller import MissionRunner
from ltl_cbf_controller.simulation.plant import Plant

ALARM = 10.0  # seconds


def hall(count: int) -> dict[str, Any]:
    robot = {"max_speed": 1, "max_accel": 1.5, "radius": 0.2}
    starts = ([6 + 2 * (i % 10), 1 + i // 10] for i in range(count))
    return {
        "workspace": {"min": [0, 0], "max": [30, 24]},
        "robots": {f"r{i}": robot | {"start": start} for i, start in enumerate(starts)},
        "controller": {"rate": 10, "delay": 0.1, "pose_error": 0.02},
    }


def teams(count: int, kinds: int) -> dict[str, Any]:
    """Four places each want 8 robots of a kind, again and again."""
    spec = hall(count)
    names = list(spec["robots"])
    spec |= {
        "groups": {f"kind{k}": names[k::kinds] for k in range(kinds)},
        "regions": {f"place{k}": {"center": [4 + 7 * k, 19], "radius": 1.6} for k in range(4)},
        "propositions": {f"at{k}": f"count(kind{k % kinds}, place{k}) >= 8" for k in range(4)},
        "formula": [f"G F at{k}" for k in range(4)],
    }
    began = time.perf_counter()
    MissionRunner(mission_of(spec))
    return {"robots": count, "kinds": kinds, "planning, s": f"{time.perf_counter() - began:.1f}"}


def muster(count: int) -> dict[str, Any]:
    """Robots carry loads until an alarm gathers them."""
    spec = hall(count)
    sites = {"load": 2, "unload": 28}
    spec |= {
        "regions": {"yard": {"min": [9, 16], "max": [21, 23]}}
        | {
            f"{name}{k}": {"center": [x, 3 + 3 * k], "radius": 0.8}
            for name, x in sites.items()
            for k in range(4)
        },
        "inputs": {"alarm": {}},
        "actions": {name: {"in": [f"{name}{k}" for k in range(4)], "seconds": 2} for name in sites},
        "formula": [*(CARRY.format(r=name) for name in spec["robots"]), "G(alarm -> F all.yard)"],
    }
    runner, plant = MissionRunner(mission := mission_of(spec)), Plant(mission)
    seconds, set_off, yard = [], np.full(count, np.inf), mission.regions["yard"]
    for t in np.arange(0, ALARM + 120, 0.1).tolist():
        runner.set_input("alarm", t >= ALARM)
        began = time.perf_counter()
        plant.advance(runner.step(t, plant.poses), 0.1)
        if t < ALARM:
            continue
        seconds.append(time.perf_counter() - began)
        for robot, route in runner.phase.routes.items():
            if yard.depth(route.points[-1]) > 0 and runner.phase.grants.get(robot, 1) > 0:
                set_off[robot] = min(set_off[robot], t - ALARM)
        if (yard.depth(plant.poses[:, :2]) > 0).all():
            break
    return {
        "robots": count,
        "longest step, s": f"{max(seconds):.2f}",
        "until they set off, median / last (s)": f"{np.median(set_off):.1f} / {set_off.max():.1f}",
        "until all are there, s": round(t - ALARM),
    }
