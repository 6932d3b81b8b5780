"""Replays a bag that has only poses and commands, through planner and controller."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.records import topics
from ltl_cbf_controller.records.bag_reader import Bag
from ltl_cbf_controller.records.replay_steps import Comparison, Warn
from ltl_cbf_controller.runner import MissionRunner

Tick = tuple[float, Floats, dict[int, tuple[float, float]]]  # time, poses, commands by robot


def replay_poses(bag: Bag, mission: Mission, warn: Warn) -> Iterator[Comparison]:
    runner, start = None, 0.0
    for arrival, poses, commands in _ticks(bag, mission):
        if runner is None:
            warn(f"the bag has no {topics.STEP}, so each command is paired with the latest poses")
            runner, start = MissionRunner(mission, poses), arrival
        replayed = runner.step(arrival - start, poses)
        recorded = np.array([commands.get(robot, own) for robot, own in enumerate(replayed)])
        yield arrival - start, recorded, replayed


def _ticks(bag: Bag, mission: Mission) -> Iterator[Tick]:
    """A tick ends when a robot gets its second command."""
    sensors = {topic: robot for robot, topic in enumerate(bag.pose_topics())}
    drives = {topic: robot for robot, topic in enumerate(bag.command_topics())}
    poses = np.full((len(mission.robots), 3), np.nan)
    tick: Tick | None = None
    for topic, arrival, message in bag.read(sensors | drives):
        if topic in sensors:
            pose = topics.read_pose(message, mission.robots[sensors[topic]].ros.origin)
            if pose is not topics.NO_POSE:
                poses[sensors[topic]] = pose
        elif not np.isnan(poses).any():
            robot = drives[topic]
            if tick and robot in tick[2]:
                yield tick
                tick = None
            _, seen, commands = tick = tick or (arrival, poses.copy(), {})
            commands[robot] = topics.read_command(mission.robots[robot], message, seen[robot, 2])
    if tick:
        yield tick
