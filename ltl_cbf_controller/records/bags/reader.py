"""Finds a mission's topics in a rosbag2, and streams their messages."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.mission.model import Mission, Robot
from ltl_cbf_controller.records.bags.piece import absolute
from ltl_cbf_controller.records.bags.recording import Recording
from ltl_cbf_controller.wire import messages, topics
from ltl_cbf_controller.wire.transforms import SECOND

OVERTAKING = 10  # steps, at most


class Bag:
    """Relative topic names are looked up in `namespace`, or else in the one that has them.

    With a `robot`, the steps are those of its own controller.
    """

    def __init__(
        self, path: Path, mission: Mission, namespace: str | None = None, robot: str = ""
    ) -> None:
        self.path, self._steps = path, topics.of_robot(topics.STEP, robot)
        self._robots = mission.robots
        self._recording = Recording(path)
        self._types = self._recording.types
        self.duration = self._recording.duration / SECOND
        self.flaws = self._recording.flaws  # reading adds to them
        self._namespace = self._find_namespace() if namespace is None else namespace.strip("/")

    def has(self, name: str) -> bool:
        return self._resolve(name) in self._types

    def text_topic(self, name: str) -> str:
        return self._require(name, [messages.STRING], "")

    def texts(self, name: str) -> Iterator[str]:
        for _, _, message in self.read([self.text_topic(name)]):
            yield message.data

    def pose_topics(self) -> list[str]:
        """One for each robot. Any pose type will do, whichever the mission names."""
        return [
            self._require(robot.ros.tf_topic, [messages.TF], f"{robot.name}.ros.tf_topic")
            if self.has_tf_of(robot)
            else self._require(
                robot.ros.pose_topic, messages.POSE_TYPES, f"{robot.name}.ros.pose_topic"
            )
            for robot in self._robots
        ]

    def has_tf_of(self, robot: Robot) -> bool:
        """A simulation in lockstep gives such a robot's poses on its pose topic."""
        link = robot.ros
        return link.pose_type == "TF" and (self.has(link.tf_topic) or not self.has(link.pose_topic))

    def find(self, name: str, kind: str) -> str | None:
        topic = self._resolve(name)
        return topic if name and self._types.get(topic) == kind else None

    def command_topics(self) -> list[str]:
        return [
            self._require(
                robot.ros.cmd_topic, messages.COMMAND_TYPES, f"{robot.name}.ros.cmd_topic"
            )
            for robot in self._robots
        ]

    def read(self, wanted: Collection[str]) -> Iterator[tuple[str, float, Any]]:
        """Topic, seconds since the bag began, and message, in the order of arrival."""
        steps = self._resolve(self._steps)
        early = self._early_steps(steps) if steps in wanted else []
        skipped, arrival = len(early), 0.0
        for topic, nanoseconds, message in self._recording.read(wanted):
            arrival = (nanoseconds - self._recording.start) / SECOND
            if topic == steps and skipped:
                skipped -= 1
                continue
            while topic == steps and early and _rank(early[0]) < _rank(message):
                yield topic, arrival, early.pop(0)
            yield topic, arrival, message
        yield from ((steps, arrival, message) for message in early)

    def _early_steps(self, topic: str) -> list[Any]:
        """A recorder that subscribes late may get new steps before those that were kept for it."""
        first = [message for _, _, message in islice(self._recording.read([topic]), OVERTAKING)]
        ranks = list(map(_rank, first))
        own = [rank for rank in ranks if rank[0] == ranks[0][0]]
        return first[: ranks.index(min(own))] if own else []

    def error(self, problem: str) -> RecordError:
        """With the bag's flaws, since what is missing may be in a piece that was not read."""
        return RecordError("\n".join([problem, *self.flaws]))

    def _resolve(self, name: str) -> str:
        """A simulation moves absolute names into its namespace too."""
        name = self._steps if name == topics.STEP else name
        moved = absolute(f"{self._namespace}/{name.lstrip('/')}")
        is_simulated = self._namespace.startswith(topics.SIMULATION) and moved in self._types
        return name if name.startswith("/") and not is_simulated else moved

    def _require(self, name: str, kinds: Collection[str], setting: str) -> str:
        topic = self._resolve(name)
        if self._types.get(topic) in kinds:
            return topic
        problem = f"has no messages on {topic}"
        if topic in self._types:
            problem = f"has {self._types[topic]} on {topic}, not {' or '.join(kinds)}"
        advice = f" Name another topic in robots.{setting}." if setting else ""
        present = "".join(f"\n  {name}  {kind}" for name, kind in sorted(self._types.items()))
        raise self.error(f"{self.path} {problem}.{advice} Its topics are:{present or ' none'}")

    def _find_namespace(self) -> str:
        """The namespace with the most of the mission's topics. The root wins a tie."""
        names = [robot.ros.pose_source for robot in self._robots]
        names = [name for name in names if not name.startswith("/")] or [self._steps]
        if not any(topic.endswith(f"/{name}") for name in names for topic in self._types):
            names = [self._steps]
        spaces = [
            topic.removesuffix(name).strip("/")
            for name in names
            for topic in self._types
            if topic.endswith(f"/{name}")
        ]
        most = max(map(spaces.count, spaces), default=0)
        best = sorted({space for space in spaces if spaces.count(space) == most})
        if len(best) > 1 and best[0]:
            raise RecordError(
                f"{self.path} has {names[0]} in several namespaces: {', '.join(best)}. "
                "Choose one with --namespace."
            )
        return best[0] if best else ""


def _rank(message: Any) -> tuple[str, int]:
    """A live step's run, and its number in that."""
    try:
        bookmark = json.loads(message.data)["bookmark"]
        return str(bookmark.get("run")), int(bookmark["sequence"])
    except (AttributeError, KeyError, OverflowError, RecursionError, TypeError, ValueError):
        return "", 0
