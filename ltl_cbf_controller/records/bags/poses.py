"""The trajectory in a bag's pose topics."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable, Iterator, Sequence

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.mission.model import Mission, Robot
from ltl_cbf_controller.records.bags.reader import Bag
from ltl_cbf_controller.records.bags.sensors import Sensors
from ltl_cbf_controller.records.bags.steps import step_times
from ltl_cbf_controller.records.streams.coverage import LONGEST_GAP, Coverage
from ltl_cbf_controller.records.streams.flaws import Weight
from ltl_cbf_controller.records.streams.frames import Frames
from ltl_cbf_controller.records.streams.stamps import USUAL_DELAY, Sighting, Stamps, is_overtaken
from ltl_cbf_controller.records.streams.synchronise import Reading, in_order, synchronise
from ltl_cbf_controller.wire import topics
from ltl_cbf_controller.wire.step import Step
from ltl_cbf_controller.wire.truth import GroundTruth

Trajectory = Iterator[tuple[float, Floats]]  # mission time and poses (N, 3)
BY_STAMPS = "the poses' stamps"


def bag_poses(bag: Bag, mission: Mission, coverage: Coverage) -> tuple[str, Trajectory]:
    """The name of the best clock that the bag has, and the trajectory by it.

    Mission time is that of our controller if the bag has its steps, so planning and pauses do not
    count. Otherwise it starts when every robot has sent a pose.
    """
    robots, stepped = mission.robots, bag.has(topics.STEP)
    if stepped and mission.settings.onboard:
        return "the steps' own", _from_steps(bag, coverage)
    frames, stamps = Frames(robots), Stamps(mission, bag.duration)
    for sighting in sightings(bag, robots):
        frames.add(sighting.robot, sighting.frame, sighting.pose)
        stamps.add(sighting)
    coverage.remarks |= bag.flaws | frames.flaws() | ({} if stepped else stamps.flaws())
    if stepped:
        clock, readings = f"mission time, from {topics.STEP}", _with_steps(bag, mission)
    elif stamps.are_sound:
        clock = BY_STAMPS
        readings = in_order(_readings(bag, robots, stamps.zero), stamps.lag)
    else:
        clock, readings = "arrival at the recorder", _readings(bag, robots)
    usable = _usable(readings, len(robots), coverage)
    return clock, _trajectory(bag, usable, len(robots), stepped, coverage)


def bag_true_poses(bag: Bag, robots: int, coverage: Coverage) -> Trajectory:
    """What a simulator has told of each step, by mission time."""
    t = None
    for text in bag.texts(topics.GROUND_TRUTH):
        truth = GroundTruth.from_json(text, robots)
        if t is None and truth.t > USUAL_DELAY:
            late = f"the first {truth.t:.2f} s are not judged: the recorder started late"
            coverage.remarks[late] = Weight.DOUBT
        t = max(truth.t, t or 0.0)
        for robot, (x, y, _) in enumerate(truth.poses.tolist()):
            coverage.seen(robot, t, (x, y))
        yield t, truth.poses
    coverage.remarks |= bag.flaws


def sightings(bag: Bag, robots: Sequence[Robot]) -> Iterator[Sighting]:
    sensors = Sensors(bag, robots)
    for topic, arrival, message in bag.read(sensors.topics):
        yield from sensors.sightings(topic, arrival, message)
    sensors.finish()


def _from_steps(bag: Bag, coverage: Coverage) -> Trajectory:
    """Onboard, a step may be judged long after its poses were on their topics."""
    t, before = 0.0, None
    for step in map(Step.from_json, bag.texts(topics.STEP)):
        if before is None and step.sequence != 1 and step.t > USUAL_DELAY:
            late = f"the first {step.t:.2f} s are not judged: the recorder started late"
            coverage.remarks[late] = Weight.DOUBT
        t, before = t + max(step.t - (before or 0.0), 0.0), step.t
        coverage.remarks |= {f"the run warned that {doubt}": Weight.DOUBT for doubt in step.doubts}
        if not math.isnan(step.poses.sum()):
            for robot, (x, y, _) in enumerate(step.poses.tolist()):
                coverage.seen(robot, t, (x, y))
            yield t, step.poses
    coverage.expect(t)
    coverage.remarks |= bag.flaws


def _with_steps(bag: Bag, mission: Mission) -> Iterator[Reading]:
    """Timed by arrival. The steps are one more stream, of mission time and its arrival."""
    clock = (
        (len(mission.robots), arrival, (t, arrival, 0.0))
        for arrival, t in step_times(bag, mission.settings.step)
    )
    return heapq.merge(_readings(bag, mission.robots), clock, key=lambda reading: reading[1])


def _readings(bag: Bag, robots: Sequence[Robot], zero: float | None = None) -> Iterator[Reading]:
    """Timed by the stamps since `zero`, or else by arrival."""
    sensors, latest = Sensors(bag, robots), [0.0] * len(robots)
    for topic, arrival, message in bag.read(sensors.topics):
        for seen in sensors.sightings(topic, arrival, message):
            if not is_overtaken(robots[seen.robot], seen.stamp, latest[seen.robot]):
                latest[seen.robot] = seen.stamp
                yield seen.robot, arrival if zero is None else seen.stamp - zero, seen.pose


def _usable(readings: Iterable[Reading], robots: int, coverage: Coverage) -> Iterator[Reading]:
    t = 0.0
    for stream, t, values in readings:
        if stream < robots:
            if math.isnan(values[0]):
                coverage.unusable(stream, t)
                continue
            coverage.seen(stream, t, values[:2])
        yield stream, t, values
    coverage.expect(t)


def _trajectory(
    bag: Bag, readings: Iterable[Reading], robots: int, stepped: bool, coverage: Coverage
) -> Trajectory:
    t, before = 0.0, None
    for moment, values in synchronise(readings, robots + stepped):
        # The steps' stream holds mission time and its arrival. Past its end, time runs on.
        clock = float(values[-1, 0] + moment - values[-1, 1]) if stepped else moment
        if before is None:
            before = 0.0 if stepped else clock
            if clock > (USUAL_DELAY if stepped else LONGEST_GAP):
                why = "the recorder started late" if stepped else "a robot has no pose yet"
                coverage.remarks[f"the first {clock:.2f} s are not judged: {why}"] = Weight.DOUBT
        t += max(clock - before, 0.0)  # a clock that restarts gives no time back
        before = clock
        yield t, values[:robots]
    coverage.remarks |= bag.flaws
