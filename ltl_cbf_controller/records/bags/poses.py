"""The trajectory in a bag's pose topics."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.mission.model import Robot
from ltl_cbf_controller.records.bags.messages import NANO
from ltl_cbf_controller.records.bags.reader import Bag
from ltl_cbf_controller.records.streams.coverage import LONGEST_GAP, Coverage
from ltl_cbf_controller.records.streams.synchronise import Reading, synchronise
from ltl_cbf_controller.wire import topics
from ltl_cbf_controller.wire.poses import read_pose
from ltl_cbf_controller.wire.step import Step


def bag_poses(
    bag: Bag, robots: Sequence[Robot], coverage: Coverage
) -> Iterator[tuple[float, Floats]]:
    """Mission time and poses (N, 3).

    Mission time is that of our controller if the bag has its steps, so planning and pauses do not
    count. Otherwise it starts when every robot has sent a pose.
    """
    clocked = bag.has(topics.STEP)
    readings = _readings(bag, robots, coverage, clocked)
    t, before = 0.0, None
    for arrival, values in synchronise(readings, len(robots) + clocked):
        # The clock stream holds mission time and its arrival. Past its end, time runs on.
        clock = float(values[-1, 0] + arrival - values[-1, 1]) if clocked else arrival
        if before is None:
            before = 0.0 if clocked else clock
            if clock > LONGEST_GAP:
                why = "the recorder started late" if clocked else "a robot has no pose yet"
                coverage.remark(f"the first {clock:.2f} s are not judged: {why}")
        t += max(clock - before, 0.0)  # a clock that restarts gives no time back
        before = clock
        yield t, values[: len(robots)]


def _readings(
    bag: Bag, robots: Sequence[Robot], coverage: Coverage, clocked: bool
) -> Iterator[Reading]:
    streams = bag.pose_topics() + ([bag.text_topic(topics.STEP)] if clocked else [])
    index = {topic: stream for stream, topic in enumerate(streams)}
    stamps = [0.0] * len(robots)
    arrival = 0.0
    for topic, arrival, message in bag.read(index):
        stream = index[topic]
        if stream == len(robots):
            yield stream, arrival, (Step.from_json(message.data).t, arrival, 0.0)
            continue
        link, stamp = robots[stream].ros, _stamp(message)
        if 0 < stamps[stream] - stamp < link.pose_timeout:  # overtaken; further back is a restart
            continue
        stamps[stream] = stamp
        pose = read_pose(message, link.origin)
        if math.isnan(pose[0]):
            coverage.unusable(stream, arrival)
        else:
            coverage.seen(stream, arrival)
            yield stream, arrival, pose
    if not coverage.unseen:
        coverage.end(arrival)


def _stamp(message: Any) -> float:
    if not hasattr(message, "header"):
        return 0.0
    return message.header.stamp.sec + message.header.stamp.nanosec / NANO
