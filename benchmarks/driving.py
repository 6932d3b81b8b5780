"""Driving a generated mission to its end."""

from __future__ import annotations

import json
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ltl_cbf_controller import MissionRunner
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.mission.reading.reader import parse_mission
from ltl_cbf_controller.simulation.localiser import Localiser
from ltl_cbf_controller.simulation.plant import Plant
from ltl_cbf_controller.simulation.scene import Scene

RANGE_NOISE, LOST_RAYS = 0.015, 0.01  # metres; the share that comes back as NaN
Noise = Callable[[float, np.ndarray], np.ndarray]  # time and true positions to their errors
Cue = Callable[[MissionRunner, float, np.ndarray], None]  # before each step, with the true poses
# From true angles and ranges to those that a lidar's driver sends, and its range_min.
Driver = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, float]]


@dataclass(frozen=True)
class Drive:
    outcome: str
    reason: str
    met_at: float | None
    times: np.ndarray
    poses: np.ndarray  # the true ones, (steps, robots, 3)


def mission_of(spec: dict[str, Any]) -> Mission:
    return parse_mission(json.dumps(spec))


def drive(
    mission: Mission,
    most_seconds: float,
    noise: Noise | None = None,
    cue: Cue | None = None,
    driver: Driver | None = None,
    least_seconds: float = 0.0,
) -> Drive:
    """Commands take effect after the mission's delay. Raises NoPlanError."""
    runner, plant, settings = MissionRunner(mission), Plant(mission), mission.settings
    on_the_way = deque([np.zeros((len(mission.robots), 2))] * round(settings.delay * settings.rate))
    times, poses, met_at = [], [], None
    scene, localiser, rng = Scene(mission), Localiser(mission), np.random.default_rng(0)
    while not times or times[-1] < (least_seconds if runner.finished else most_seconds):
        times.append(t := len(times) / settings.rate)
        poses.append(plant.poses)
        measured = localiser.measure(plant.poses).copy()
        if noise:
            measured[:, :2] += noise(t, plant.poses[:, :2])
        scene.advance(t, plant.poses)
        for robot, (angles, ranges) in scene.scans(t, plant.poses).items():
            ranges += RANGE_NOISE * rng.uniform(-1, 1, len(ranges))
            ranges[rng.random(len(ranges)) < LOST_RAYS] = np.nan
            *rays, range_min = driver(angles, ranges) if driver else (angles, ranges, 0.0)
            runner.sense(t, mission.robots[robot].name, *rays, range_min=range_min)
        if cue:
            cue(runner, t, plant.poses)
        on_the_way.append(runner.step(t, measured))
        plant.advance(localiser.as_driven(on_the_way.popleft()), settings.step)
        if met_at is None and runner.status.state == "met":
            met_at = t
    verdict = scene.judge(runner.verdict())
    return Drive(verdict.outcome, verdict.reason, met_at, np.array(times), np.array(poses))


def touches(mission: Mission, run: Drive) -> bool:
    """Whether a body truly overlapped another, an obstacle or the outside of the workspace."""
    ends = run.poses[:, :, :2]
    tracks = np.concatenate((ends, (ends[1:] + ends[:-1]) / 2)).swapaxes(0, 1)
    gaps = []
    for i, (robot, track) in enumerate(zip(mission.robots, tracks, strict=True)):
        gaps += [-mission.regions[name].depth(track) - robot.radius for name in mission.obstacles]
        if mission.workspace:
            gaps.append(mission.workspace.depth(track) - robot.radius)
        for other, its in zip(mission.robots[:i], tracks, strict=False):
            gaps.append(np.hypot(*(track - its).T) - robot.radius - other.radius)
    return any(gap.min() < 0 for gap in gaps)
