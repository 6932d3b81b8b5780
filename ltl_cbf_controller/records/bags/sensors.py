"""Turns the messages on a bag's pose, TF and scan topics into what each robot measured."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.mission.model import Robot
from ltl_cbf_controller.records.bags.reader import Bag
from ltl_cbf_controller.records.streams.flaws import Weight
from ltl_cbf_controller.records.streams.stamps import Sighting
from ltl_cbf_controller.wire import messages
from ltl_cbf_controller.wire.poses import read_pose
from ltl_cbf_controller.wire.scan import Scan, declared_mount, read_scan
from ltl_cbf_controller.wire.transforms import SECOND, NoTransformError, Transforms

STANDING = 0.05  # metres that the odometry of a robot at rest may jitter in all


class Sensors:
    """Give `sightings` every message on `topics`, and `scan` those on `scan_topics`, in order.

    The TF of lidars is read only for `scans`.
    """

    def __init__(self, bag: Bag, robots: Sequence[Robot], scans: bool = False) -> None:
        self._bag, self._robots = bag, robots
        self._readers: dict[str, list[int]] = defaultdict(list)
        for index, topic in enumerate(bag.pose_topics()):
            self._readers[topic].append(index)
        self._trees = {robot.ros.tf_topic: Transforms() for robot in robots}
        self._links: dict[str, tuple[Transforms, bool]] = {}  # and whether they are static
        for link in (robot.ros for robot in robots if scans or bag.has_tf_of(robot)):
            for name in (link.tf_topic, link.static_topic):
                if links := bag.find(name, messages.TF):
                    self._links[links] = self._trees[link.tf_topic], name == link.static_topic
        # Static links hold at all times, however late they were recorded.
        static = [topic for topic, (_, is_static) in self._links.items() if is_static]
        for topic, _, message in reversed([*bag.read(static)] if static else []):
            self._links[topic][0].add(message, None)
        self.topics = {*self._readers, *self._links}
        found = (bag.find(robot.ros.scan_topic, messages.SCAN) for robot in robots)
        self.scan_topics = {topic: index for index, topic in enumerate(found) if topic}
        self._unjoined: dict[int, str] = {}
        self._awaited: dict[tuple[int, str], str] = {}  # links that came once: slow, or stopped?

    def sightings(self, topic: str, arrival: float, message: Any) -> Iterator[Sighting]:
        if topic not in self._links:
            for index in self._readers[topic]:
                stamp, frame = 0.0, ""
                if header := getattr(message, "header", None):
                    stamp, frame = header.stamp.sec + header.stamp.nanosec / SECOND, header.frame_id
                pose = read_pose(message, self._robots[index].ros.origin)
                yield Sighting(index, arrival, stamp, frame, pose)
            return
        tree, is_static = self._links[topic]
        updated = tree.add(message, None if is_static else round(arrival * SECOND))
        for index in self._readers.get(topic, ()):
            if seen := self._place(index, tree, updated, arrival):
                yield seen

    def scan(self, topic: str, arrival: float, message: Any) -> Scan | None:
        """Timed by its arrival, as the poses of a replay are."""
        index = self.scan_topics[topic]
        robot, mount = self._robots[index], declared_mount(self._robots[index])
        if robot.lidar is None:
            return None
        if robot.lidar.mount is None:
            try:
                mount = self._trees[robot.ros.tf_topic].mount(robot.ros, message.header.frame_id)
            except NoTransformError as error:
                self._bag.flaws[f"some scans of {robot.name} have no mount: {error}"] = Weight.NOTE
                return None
        try:
            scan = read_scan(index, robot, message, mount)
        except ValueError as error:
            raise RecordError(f"a scan on {topic} is refused: {error}") from None
        return replace(scan, t=arrival - scan.sweep)

    def finish(self) -> None:
        """Notes why TF never placed a robot, and which links never came again."""
        overflows = (tree.overflow for tree in self._trees.values() if tree.overflow)
        self._bag.flaws.update(dict.fromkeys(overflows, Weight.NOTE))
        self._bag.flaws.update(dict.fromkeys(self._awaited.values(), Weight.HOLE))
        self._bag.flaws.update(dict.fromkeys(filter(None, self._unjoined.values()), Weight.NOTE))

    def _place(
        self, index: int, tree: Transforms, updated: set[str], arrival: float
    ) -> Sighting | None:
        """Once TF has placed a robot, each failure to is a hole in the record."""
        name, link = self._robots[index].name, self._robots[index].ros
        try:
            frames, now = set(tree.frames(link)), round(arrival * SECOND)
            if frames & tree.overtaken:
                self._bag.flaws[f"transforms of {name} that came late are left out"] = Weight.DOUBT
            if frames & tree.invalid:
                raise NoTransformError("a transform has NaN, or a quaternion that is no rotation")
            for frame in frames & updated:
                self._awaited.pop((index, frame), None)
            if not (found := tree.new_pose(link, updated, now)):
                return None
            for frame, may_be_slow in tree.silent(link, now):
                stopped = f"{tree.name_of(frame)} has stopped"
                if not may_be_slow:
                    raise NoTransformError(stopped)
                self._awaited[index, frame] = f"TF does not place {name}: {stopped}"
        except NoTransformError as error:
            flaw = f"TF does not place {name}: {error}"
            if self._unjoined.get(index) != "":  # a tree takes a moment to come together
                self._unjoined[index] = flaw
                return None
            self._bag.flaws[flaw] = Weight.HOLE
            return None
        if self._unjoined.get(index) and (way := tree.way(link)) > STANDING:
            flaw = f"the first {way:.2f} m of {name} are not judged: TF did not place it yet"
            self._bag.flaws[flaw] = Weight.DOUBT
        self._unjoined[index] = ""
        pose, nanos = found
        return Sighting(index, arrival, nanos / SECOND, link.map_frame, pose)
