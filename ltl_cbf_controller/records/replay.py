"""Feeds the poses in a bag to the controller, and compares the commands."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.control.controller import Controller
from ltl_cbf_controller.errors import PhaseError, RecordError
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.onboard.own import own_mission
from ltl_cbf_controller.records.bags.events import input_topics
from ltl_cbf_controller.records.bags.poses import sightings
from ltl_cbf_controller.records.bags.reader import Bag
from ltl_cbf_controller.records.bags.sensors import Sensors
from ltl_cbf_controller.records.streams.frames import Frames
from ltl_cbf_controller.running.runner import MissionRunner
from ltl_cbf_controller.wire import topics
from ltl_cbf_controller.wire.phase import Phase
from ltl_cbf_controller.wire.poses import NO_POSE, read_command
from ltl_cbf_controller.wire.scan import Scan
from ltl_cbf_controller.wire.step import Step

Comparison = tuple[float, Floats, Floats]  # time, recorded and replayed commands
Warn = Callable[[str], None]
LOST_STEPS = "the recorder missed some steps, so the controller may not remember what it then did"


class Tick(NamedTuple):
    arrival: float
    poses: Floats
    scans: list[Scan]
    inputs: list[tuple[str, bool]]
    commands: dict[int, tuple[float, float]]  # by robot


@dataclass(frozen=True)
class Difference:
    t: float
    robot: str
    recorded: tuple[float, ...]
    replayed: tuple[float, ...]

    def __str__(self) -> str:
        was, now = ("({:.9g}, {:.9g})".format(*pair) for pair in (self.recorded, self.replayed))
        return f"at t={self.t:.3f} {self.robot} was commanded {was}, and would now be {now}"


@dataclass(frozen=True)
class Replay:
    steps: int  # compared, the differing one included
    largest: float  # difference in any component of a command
    difference: Difference | None  # the first beyond the tolerance
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        if self.difference:
            return f"differs in step {self.steps}: {self.difference}"
        return f"same: {self.steps} steps agree to within {self.largest:.1e}"


def replay(
    mission: Mission,
    bag: str | Path,
    *,
    tolerance: float = 1e-6,
    namespace: str | None = None,
    robot: str | None = None,
    observer: Callable[[float], None] | None = None,
) -> Replay:
    """Stops at the first command that differs. Raises RecordError if the bag cannot be read.

    Onboard it takes each robot whose own steps are in the bag, or only `robot`.
    """
    source = Bag(Path(bag), mission, namespace)
    warnings: list[str] = []
    steps, largest, difference = 0, 0.0, None
    if mission.settings.onboard or robot:
        comparisons = _by_robots(source, mission, namespace, robot, warnings.append)
    else:
        method = _by_steps if source.has(topics.STEP) else _by_poses
        comparisons = ((mission, one) for one in method(source, mission, warnings.append))
    for driven, (t, recorded, replayed) in comparisons:
        steps += 1
        errors = np.abs(recorded - replayed).max(axis=1)
        largest = max(largest, float(errors.max()))
        if not errors.max() <= tolerance:
            first = int(np.argmax(~(errors <= tolerance)))
            was, now = tuple(recorded[first].tolist()), tuple(replayed[first].tolist())
            difference = Difference(t, driven.robots[first].name, was, now)
            break
        if observer:
            observer(t)
    if not steps:
        raise source.error(f"{bag} has no command that answers the poses of all robots")
    return Replay(steps, largest, difference, tuple(dict.fromkeys([*source.flaws, *warnings])))


def _by_robots(
    bag: Bag, mission: Mission, namespace: str | None, robot: str | None, warn: Warn
) -> Iterator[tuple[Mission, Comparison]]:
    names, missing = [robot] if robot else [one.name for one in mission.robots], []
    for name in names:
        own = own_mission(mission, name)
        if (steps := Bag(bag.path, own, namespace, name)).has(topics.STEP):
            yield from ((own, one) for one in _by_steps(steps, own, warn))
        else:
            missing.append(name)
    if missing == names:
        raise bag.error(
            f"{bag.path} has no {topics.of_robot(topics.STEP, robot or 'NAME')}. Onboard, only a "
            "robot's own steps can be replayed: record them there, with `ltl-cbf robot --bag`"
        )
    if missing:
        warn(f"the bag has no steps of {', '.join(missing)}")


def _by_steps(bag: Bag, mission: Mission, warn: Warn) -> Iterator[Comparison]:
    """For a bag of ours, which holds exactly what the controller got at each step.

    A controller node that was restarted remembers nothing, so neither does the one here.
    """
    controller = Controller(mission)
    # A reader of its own, because a recorder may log a phase after the step that follows it.
    phases = (_phase(text, mission, warn) for text in bag.texts(topics.PHASE))
    phase, frames, sequence = None, None, 0
    for text in bag.texts(topics.STEP):
        step, fields = Step.with_fields(text)
        if len(step.poses) != len(mission.robots):
            raise RecordError(
                f"{bag.path} has {len(step.poses)} robots, and the mission {len(mission.robots)}"
            )
        # A node names the frames on its first step, and after that only when they change.
        if "new_frames" in fields:
            if frames in (None, fields["new_frames"]) or step.sequence != sequence + 1:
                controller = Controller(mission)
            frames = fields["new_frames"]
        elif mission.settings.onboard and step.sequence <= sequence:
            controller = Controller(mission)
        elif step.sequence > sequence + 1:
            warn(LOST_STEPS)
        sequence = step.sequence
        if step.serial is None:
            controller.stop(step.t, step.poses)
            continue
        if "new_phase" in fields:  # the controller node's own account of what it took up
            phase = _phase(fields["new_phase"], mission, warn)
        elif phase is None or phase.serial != step.serial:
            phase = next((later for later in phases if later.serial == step.serial), None)
        if phase is None:
            raise bag.error(
                f"{bag.path}: the step at t={step.t:.3f} follows phase {step.serial}, which is not "
                f"on {topics.PHASE}. Start the recorder before the nodes."
            )
        yield (
            step.t,
            step.commands,
            controller.step(step.t, step.poses, phase, step.period, step.scans, step.events),
        )


def _phase(text: str, mission: Mission, warn: Warn) -> Phase:
    """Replaying under other settings is the point, so another fingerprint is no obstacle."""
    try:
        fields = json.loads(text)
        phase = Phase.from_json(json.dumps(fields | {"fingerprint": mission.fingerprint}), mission)
    except (ValueError, TypeError, RecursionError, PhaseError) as error:
        raise RecordError(f"a recorded phase does not fit this mission: {error}") from error
    if fields.get("fingerprint") != mission.fingerprint:
        warn("the mission or its settings have changed since the bag was recorded")
    return phase


def _by_poses(bag: Bag, mission: Mission, warn: Warn) -> Iterator[Comparison]:
    """For a bag that has only poses and commands: through planner and controller."""
    frames = Frames(mission.robots)
    for sighting in sightings(bag, mission.robots):
        frames.add(sighting.robot, sighting.frame, sighting.pose)
    for warning in frames.flaws():
        warn(warning)
    runner, start = None, 0.0
    for arrival, poses, scans, inputs, commands in _ticks(bag, mission):
        if runner is None:
            warn(f"the bag has no {topics.STEP}, so each command is paired with the latest poses")
            runner, start = MissionRunner(mission, poses), arrival
        for scan in scans:
            runner.offer(replace(scan, t=scan.t - start))
        for name, value in inputs:
            runner.set_input(name, value)
        replayed = runner.step(arrival - start, poses)
        recorded = np.array([commands.get(robot, own) for robot, own in enumerate(replayed)])
        yield arrival - start, recorded, replayed


def _ticks(bag: Bag, mission: Mission) -> Iterator[Tick]:
    """A tick ends when a robot gets its second command."""
    sensors, scans = Sensors(bag, mission.robots, scans=True), list[Scan]()
    drives = {topic: robot for robot, topic in enumerate(bag.command_topics())}
    poses = np.full((len(mission.robots), 3), np.nan)
    tick: Tick | None = None
    names, inputs = input_topics(bag, mission), list[tuple[str, bool]]()
    for topic, arrival, message in bag.read(
        {*sensors.topics, *sensors.scan_topics, *names, *drives}
    ):
        if topic in sensors.topics:
            for seen in sensors.sightings(topic, arrival, message):
                if seen.pose is not NO_POSE:
                    poses[seen.robot] = seen.pose
        elif topic in sensors.scan_topics:
            scans += filter(None, [sensors.scan(topic, arrival, message)])
        elif topic in names:
            inputs.append((names[topic], message.data))
        elif not np.isnan(poses).any():
            robot = drives[topic]
            if tick and robot in tick.commands:
                yield tick
                tick = None
            if tick is None:
                tick, scans, inputs = Tick(arrival, poses.copy(), scans, inputs, {}), [], []
            yaw = tick.poses[robot, 2]
            tick.commands[robot] = read_command(mission.robots[robot], message, yaw)
    if tick:
        yield tick
