"""What a controller on each robot costs: at the base, on the radio, and in a robot's step."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.driving import mission_of
from benchmarks.sensing import RAYS, busy_hall
from ltl_cbf_controller import MissionRunner
from ltl_cbf_controller.onboard.pilot import Pilot
from ltl_cbf_controller.running.loop import simulate
from ltl_cbf_controller.simulation.plant import Plant
from ltl_cbf_controller.simulation.scene import Scene

SECONDS, PITCH = 20, 3.0
HEADERS = 120  # bytes of IP, UDP and RTPS round each message


def hall(count: int) -> dict[str, Any]:
    """Each robot shuttles between its own bay and a point three bays away, across others' ways."""
    side, rng = int(np.ceil(np.sqrt(count))), np.random.default_rng(0)
    bays = PITCH * (np.array([divmod(i, side) for i in range(count)]) + 1.0)
    far = (bays + PITCH * (rng.choice([-3, -2, 2, 3], bays.shape) + 0.5)).clip(
        1.5, PITCH * side + 1.5
    )
    robot = {
        "model": "unicycle",
        "max_speed": 1,
        "max_turn_rate": 2,
        "max_accel": 1,
        "radius": 0.25,
    }
    return {
        "workspace": {"min": [0, 0], "max": [PITCH * (side + 1)] * 2},
        "robots": {f"r{i}": robot | {"start": bay} for i, bay in enumerate(bays.tolist())},
        "regions": {
            f"{name}{i}": {"center": point, "radius": 0.6}
            for name, points in (("bay", bays), ("far", far))
            for i, point in enumerate(points.tolist())
        },
        "formula": [f"G F r{i}.bay{i} & G F r{i}.far{i}" for i in range(count)],
        "controller": {"rate": 20, "delay": 0.05, "onboard": True},
    }


def base_load(count: int) -> dict[str, Any]:
    """The base's own work, without that of ROS for its messages."""
    runner = MissionRunner(mission := mission_of(hall(count)))
    samples, network = simulate(mission, runner, SECONDS), runner.loop.network
    first = next(samples)
    before = runner.loop.seconds, network.characters, network.messages
    moved, last = 0.0, first
    for sample in samples:
        moved, last = moved + np.hypot(*(sample.poses - last.poses)[:, :2].T).mean(), sample
    seconds, characters, messages = np.subtract(
        (runner.loop.seconds, network.characters, network.messages), before
    )
    traffic = (characters + HEADERS * messages) / SECONDS / 1e3
    return {
        "robots": count,
        "base, share of a core": f"{seconds / SECONDS:.2f}",
        "traffic, kB/s": round(traffic),
        "for each robot": f"{traffic / count:.1f}",
        "mean speed, m/s": f"{moved / SECONDS:.2f}",
    }


def step_time(count: int) -> dict[str, Any]:
    """Of the first robot, with a lidar among people: its grant, its step and its report."""
    spec = busy_hall(count, 50)
    mission = mission_of(spec | {"controller": spec["controller"] | {"onboard": True}})
    runner, plant, scene = MissionRunner(mission), Plant(mission), Scene(mission)
    rng, heard, steps = np.random.default_rng(0), [], []
    runner.step(0.0, plant.poses)
    pilot, characters = runner.loop.pilots[0], runner.loop.network.characters
    twins, hear = [_twin(pilot) for _ in range(3)], pilot.hear
    pilot.hear = lambda text: (heard.append(text), hear(text))
    for t in np.arange(mission.settings.step, SECONDS, mission.settings.step).tolist():
        scene.advance(t, plant.poses)
        for robot, (angles, ranges) in scene.scans(t, plant.poses, RAYS).items():
            runner.sense(t, f"r{robot}", angles, ranges + rng.uniform(-0.01, 0.01, RAYS))
        plant.advance(runner.step(t, plant.poses), mission.settings.step)
        steps.append((heard[:], runner.loop.steps[0]))
        heard.clear()
    seconds = np.min([[_timed(twin, *one) for one in steps] for twin in twins], axis=0)
    step, whole = np.percentile(seconds, [50, 99], axis=0).T * 1e3
    traffic = (runner.loop.network.characters - characters) / SECONDS / count + 20 * HEADERS
    return {
        "robots": count,
        "to the command, median / p99 (ms)": "{:.2f} / {:.2f}".format(*step),
        "with the report": "{:.2f} / {:.2f}".format(*whole),
        "kB/s for each robot": f"{traffic / 1e3:.1f}",
    }


def _twin(pilot: Pilot) -> Pilot:
    """Another in the same cell, which takes the same grants for its own."""
    twin = Pilot(pilot.mission)
    twin._boot, twin._tenure.cell = pilot._boot, pilot._tenure.cell
    return twin


def _timed(pilot: Pilot, heard: list[str], step: Any) -> tuple[float, float]:
    scans = [replace(scan, t=scan.t - step.t) for scan in step.scans]
    began = time.perf_counter()
    for text in heard:
        pilot.hear(text)
    pilot.step(step.t, step.poses, scans)
    commanded = time.perf_counter()
    pilot.report()
    return commanded - began, time.perf_counter() - began
