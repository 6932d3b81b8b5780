"""The time of a step with lidars, and memory over a long patrol among people."""

from __future__ import annotations

from typing import Any

import numpy as np

from benchmarks.driving import mission_of
from benchmarks.fleet import REPLAYS, peak_memory
from ltl_cbf_controller import MissionRunner
from ltl_cbf_controller.control.controller import Controller
from ltl_cbf_controller.running.loop import simulate
from ltl_cbf_controller.simulation.plant import Plant
from ltl_cbf_controller.simulation.scene import Scene

RAYS, SECONDS, LANE = 720, 20, 2.0


def busy_hall(count: int, rate: int) -> dict[str, Any]:
    """Each robot patrols a lane with a box in it, and three people cross all lanes."""
    robot = {"model": "unicycle", "max_speed": 0.8, "max_turn_rate": 2, "radius": 0.2}
    robot |= {"max_accel": 1, "max_turn_accel": 3, "lidar": {"range": 6}}
    lanes, top = [2 + LANE * i for i in range(count)], 2 + LANE * count
    ends = {"w": 1, "e": 11}
    return {
        "workspace": {"min": [0, 0], "max": [12, top]},
        "robots": {f"r{i}": robot | {"start": [1, y]} for i, y in enumerate(lanes)},
        "regions": {
            f"{end}{i}": {"center": [x, y], "radius": 0.4}
            for i, y in enumerate(lanes)
            for end, x in ends.items()
        },
        "formula": [f"G F r{i}.{end}{i}" for i in range(count) for end in ends],
        "controller": {"rate": rate, "delay": 0.05, "obstacle_speed": 1},
        "simulation": {
            "surprises": [{"min": [5.8, y - 0.1], "max": [6.2, y + 0.1]} for y in lanes],
            "people": [{"path": [[x, 0.5], [x, top - 0.5]], "speed": 0.9} for x in (3, 8, 9.5)],
        },
    }


def step_time(count: int) -> dict[str, Any]:
    """All the lidars report in the same step, ten times a second."""
    mission = mission_of(busy_hall(count, 50))
    runner, plant, scene = MissionRunner(mission), Plant(mission), Scene(mission)
    rng, steps = np.random.default_rng(0), []
    for t in np.arange(0, SECONDS, mission.settings.step).tolist():
        scene.advance(t, plant.poses)
        for robot, (angles, ranges) in scene.scans(t, plant.poses, RAYS).items():
            runner.sense(t, f"r{robot}", angles, ranges + rng.uniform(-0.01, 0.01, RAYS))
        commands = runner.step(t, plant.poses)
        steps.append((t, plant.poses, runner.phase, None, runner.scans))
        plant.advance(commands, mission.settings.step)
    seconds = np.zeros((REPLAYS, len(steps)))
    for replay in seconds:
        controller = Controller(mission)
        for k, step in enumerate(steps):
            controller.step(*step)
            replay[k] = controller.report.seconds
    median, slow = np.percentile(seconds.min(axis=0), [50, 99]) * 1e3
    return {"robots": count, "controller's step, median / p99 (ms)": f"{median:.2f} / {slow:.2f}"}


def memory(minutes: int) -> dict[str, Any]:
    mission, row = mission_of(busy_hall(1, 10)), dict[str, Any]()
    runner, marks = MissionRunner(mission), {minutes // 12, minutes // 2, minutes}
    for sample in simulate(mission, runner, 60 * minutes):
        if sample.t / 60 in marks:
            row[f"peak after {sample.t / 60:g} min (MB)"] = peak_memory()
    return row | {"state": sample.status.state, "laps": sample.status.laps}
