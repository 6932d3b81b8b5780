"""The time of the controller's step and of a whole one, beside cbfpy's on the same states."""

from __future__ import annotations

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.driving import drive, mission_of
from ltl_cbf_controller import MissionRunner
from ltl_cbf_controller.control.controller import Controller

RATE, SPEED, RADIUS, DISC_RADIUS = 20, 0.5, 0.15, 0.3
ACCELERATION = 1.0
PEER_GAIN = 2.0
REPLAYS = 3  # each step keeps its best time, which removes most of a shared machine's noise
MOST_STEPS = 1500


def swap(count: int) -> dict[str, Any]:
    """Robots on a jittered circle change sides, past five discs on a ring of half its radius."""
    radius = max(3.0, 0.12 * count)
    ring = radius * np.exp(2j * np.pi * np.arange(count) / count)
    starts = _pairs(ring) + np.random.default_rng(0).uniform(-0.1, 0.1, (count, 2))
    discs = _pairs(radius / 2 * np.exp(2j * np.pi * np.arange(5) / 5 + 0.2j))
    regions = {f"o{k}": {"center": c, "radius": DISC_RADIUS} for k, c in enumerate(discs.tolist())}
    goals = {f"g{i}": {"center": c, "radius": 0.15} for i, c in enumerate(_pairs(-ring).tolist())}
    return {
        "robots": _robots(starts, SPEED, RADIUS),
        "regions": regions | goals,
        "obstacles": list(regions),
        "formula": [f"F G r{i}.g{i}" for i in range(count)],
        "controller": {"rate": RATE},
    }


def hall(count: int) -> dict[str, Any]:
    """An open hall with 7.5 square metres a robot; each drives to a random other bay."""
    rng, columns = np.random.default_rng(0), int(np.ceil(np.sqrt(count * 5 / 3)))
    bays = np.c_[np.arange(count) % columns, np.arange(count) // columns] * 2.74 + 1.5
    starts, goals = bays + rng.uniform(-0.8, 0.8, bays.shape), rng.permutation(bays)
    return {
        "workspace": {"min": [0, 0], "max": (bays.max(axis=0) + 1.5).tolist()},
        "robots": _robots(starts, 1.0, 0.2),
        "regions": {f"g{i}": {"center": c, "radius": 0.35} for i, c in enumerate(goals.tolist())},
        "formula": [f"F G r{i}.g{i}" for i in range(count)],
    }


def side_by_side(count: int, solver: str = "auto", heavy: bool = False) -> dict[str, Any]:
    """cbfpy's robots have no inertia, even where ours are `heavy`."""
    spec = swap(count)
    for robot in spec["robots"].values() if heavy else ():
        robot["max_accel"] = ACCELERATION
    spec["controller"]["solver"] = solver
    mission = mission_of(spec)
    run = drive(mission, MOST_STEPS / RATE)
    steps = int(np.searchsorted(run.times, run.met_at or np.inf))
    times, poses = run.times[:steps].tolist(), run.poses[:steps]
    peer, own, whole, theirs = _cbfpy(spec), [], [], []
    goals = np.array([spec["regions"][f"g{i}"]["center"] for i in range(count)])
    states = [np.ascontiguousarray(pose[:, :2]) for pose in poses]
    errors = [goals - state for state in states]
    nominal = [e * SPEED / np.maximum(np.linalg.norm(e, axis=1), SPEED)[:, None] for e in errors]
    peer(states[0], nominal[0])  # compiles
    runner = MissionRunner(mission)
    phases = [(runner.step(t, pose), runner.phase)[1] for t, pose in zip(times, poses, strict=True)]
    for _ in range(REPLAYS):
        own.append(_timed(Controller(mission).step, times, poses, phases))
        whole.append(_timed(MissionRunner(mission).step, times, poses))
        theirs.append(_timed(peer, states, nominal))
    ours = [np.percentile(np.min(each, axis=0), [50, 99]) for each in (own, whole)]
    other = np.percentile(np.min(theirs, axis=0), [50, 99])
    return {
        "robots": count,
        "outcome": run.outcome,
        "controller, median / p99 (µs)": "{:.0f} / {:.0f}".format(*ours[0]),
        "whole step": "{:.0f} / {:.0f}".format(*ours[1]),
        "cbfpy": "{:.0f} / {:.0f}".format(*other),
        "controller's ratio": "{:.2f} / {:.2f}".format(*ours[0] / other),
        "whole step's": "{:.2f} / {:.2f}".format(*ours[1] / other),
    }


def scaling(count: int) -> dict[str, Any]:
    """One pass, with no best-of: every slow step counts."""
    mission = mission_of(hall(count))
    run = drive(mission, 300)
    steps = int(np.searchsorted(run.times, run.met_at or np.inf))
    began = time.perf_counter()
    runner = MissionRunner(mission)
    planned = time.perf_counter() - began
    micros = _timed(runner.step, run.times[:steps].tolist(), run.poses[:steps])
    return {
        "robots": count,
        "outcome": run.outcome,
        "planning (s)": f"{planned:.2f}",
        "step, mean / median / p99 (ms)": "{:.2f} / {:.2f} / {:.2f}".format(
            np.mean(micros) / 1e3, *np.percentile(micros, [50, 99]) / 1e3
        ),
        "peak memory (MB)": peak_memory(),
    }


def peak_memory() -> int:
    """In MB. `getrusage` would count the parent's peak too."""
    return memory("VmHWM")


def memory(kind: str = "VmRSS") -> int:
    """In MB; by default what is resident now."""
    return int(Path("/proc/self/status").read_text().split(f"{kind}:")[1].split()[0]) // 1024


def _timed(step: Callable[..., Any], *columns: Any) -> list[float]:
    micros = []
    for arguments in zip(*columns, strict=True):
        began = time.perf_counter_ns()
        step(*arguments)
        micros.append((time.perf_counter_ns() - began) / 1e3)
    return micros


def _cbfpy(spec: dict[str, Any]) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """One barrier for each pair of robots and each robot and disc, compiled, on ElastiQP."""
    import cbfpy
    import jax
    import jax.numpy as jnp

    count = len(spec["robots"])
    discs = np.array([spec["regions"][name]["center"] for name in spec["obstacles"]])
    one, other = np.triu_indices(count, 1)

    class Swap(cbfpy.CBFConfig):
        def f(self, z):
            return jnp.zeros_like(z)

        def g(self, z):
            return jnp.identity(len(z))

        def h_1(self, z):
            points = z.reshape(count, 2)
            apart = jnp.square(points[one] - points[other]).sum(axis=-1) - (2 * RADIUS) ** 2
            clear = jnp.square(points[:, None] - discs).sum(axis=-1) - (RADIUS + DISC_RADIUS) ** 2
            return jnp.append(apart, clear)

        def alpha(self, h):
            return PEER_GAIN * h

    limit = np.full(2 * count, SPEED)
    config = Swap(
        n=2 * count, m=2 * count, u_min=-limit, u_max=limit, backend="elastiqp", solver_tol=1e-6
    )
    barrier = cbfpy.CBF.from_config(config)
    compiled = jax.jit(lambda state, nominal: barrier.safety_filter(state, nominal))
    return lambda state, nominal: np.asarray(compiled(state.ravel(), nominal.ravel()))


def _pairs(points: np.ndarray) -> np.ndarray:
    return np.c_[points.real, points.imag]


def _robots(starts: np.ndarray, speed: float, radius: float) -> dict[str, Any]:
    return {
        f"r{i}": {"start": start, "max_speed": speed, "radius": radius}
        for i, start in enumerate(starts.tolist())
    }
