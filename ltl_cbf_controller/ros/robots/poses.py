"""The latest pose of each robot, and whether it can be trusted. Times are in nanoseconds."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ltl_cbf_controller.mission.model import Robot
from ltl_cbf_controller.status import Fault
from ltl_cbf_controller.wire.poses import Pose
from ltl_cbf_controller.wire.transforms import SECOND, NoTransformError, Transforms

# A stamp this far from the node's time comes from another clock, and says nothing about age.
OTHER_CLOCK = 3600 * SECOND


@dataclass
class Track:
    robot: Robot
    measured: int | None = None  # by the node's clock
    stamp: int = 0  # 0: the message has none
    lag: int = 0  # from the stamp to the arrival
    invalid: bool = False
    frame: str = ""
    trouble: str = ""  # why TF has given no pose since

    @property
    def timeout(self) -> int:
        return round(self.robot.ros.pose_timeout * SECOND)

    @property
    def on_other_clock(self) -> bool:
        return abs(self.lag) > OTHER_CLOCK

    def is_fresh(self, now: int) -> bool:
        return self.measured is not None and 0 <= now - self.measured <= self.timeout

    def fault(self, now: int) -> Fault | None:
        name, topic = self.robot.name, self.robot.ros.pose_source
        why = f": {self.trouble}" if self.trouble else ""
        if self.invalid:
            reason = f"the pose of {name} on {topic} has NaN, infinity or a zero quaternion"
            return Fault("stopped", "invalid_pose", reason)
        if self.measured is None:
            return Fault("waiting", "no_pose", f"no pose of {name} on {topic} yet{why}")
        if self.is_fresh(now):
            return None
        reason = f"the pose of {name} on {topic} is stale: older than {self.timeout / SECOND:g} s"
        if self.timeout < self.lag <= OTHER_CLOCK:
            reason += " on arrival, so synchronise the robot's clock or raise ros.pose_timeout"
        return Fault("stopped", "stale_pose", reason + why)


class PoseBuffer:
    def __init__(self, robots: Sequence[Robot]) -> None:
        self.poses = np.full((len(robots), 3), np.nan)  # the last good ones
        self.tracks = [Track(robot) for robot in robots]
        self._out: frozenset[int] = frozenset()
        self._unheard = set(range(len(robots)))

    def excuse(self, out: frozenset[int], places: Mapping[int, Sequence[float]]) -> None:
        """A robot that is out of service needs no pose.

        Until one comes, it is at the place where another node last saw it, or else at its start.
        """
        self._out = out
        for robot in out & self._unheard:
            self.poses[robot] = places.get(robot, self.tracks[robot].robot.start)

    def offer(self, index: int, pose: Pose, stamp: int, now: int, frame: str = "") -> None:
        """Takes a pose that arrived at `now`, unless it is older than the one held."""
        track = self.tracks[index]
        lag = now - stamp if stamp else 0
        measured = now - lag if 0 < lag <= OTHER_CLOCK else now
        if 0 < stamp < track.stamp:
            # Once the held pose is stale, a timely one wins: its source has restarted.
            restarted = not track.is_fresh(now) and now - measured <= track.timeout
            if not restarted:
                return
        track.invalid = math.isnan(pose[0])
        if track.invalid:
            return
        self.poses[index], track.trouble = pose, ""
        self._unheard.discard(index)
        if not stamp or stamp != track.stamp:  # a frozen source repeats its stamp
            track.measured, track.stamp, track.lag, track.frame = measured, stamp, lag, frame

    def offer_links(self, topic: str, tree: Transforms, message: Any, now: int) -> None:
        """Takes a TFMessage that arrived on that topic, which feeds `tree`."""
        updated = tree.add(message, now)
        for index, track in enumerate(self.tracks):
            if track.robot.ros.pose_type == "TF" and track.robot.ros.tf_topic == topic:
                try:
                    self._place(index, tree, updated, now)
                except NoTransformError as error:
                    track.trouble = str(error)

    def _place(self, index: int, tree: Transforms, updated: set[str], now: int) -> None:
        track = self.tracks[index]
        link = track.robot.ros
        if not (found := tree.new_pose(link, updated, now)):
            return
        if overdue := next(tree.silent(link, now), None):
            raise NoTransformError(f"{tree.name_of(overdue[0])} has stopped")
        self.offer(index, *found, now, link.map_frame)
        # Said in advance, as no message tells that this link has stopped.
        track.trouble = f"{tree.name_of(tree.pace_setter(link, now))} has sent nothing newer"

    def forget_times(self) -> None:
        """After time has jumped back, no stamp can be compared with those held."""
        self.tracks = [Track(track.robot) for track in self.tracks]

    def fault(self, now: int) -> Fault | None:
        needed = (track for robot, track in enumerate(self.tracks) if robot not in self._out)
        return next(filter(None, (track.fault(now) for track in needed)), None)

    @property
    def frames(self) -> list[str]:
        return [track.frame for track in self.tracks]

    def common_stamp(self) -> int:
        """The stamp that every robot's pose bears, or 0."""
        stamp = self.tracks[-1].stamp
        return stamp if all(track.stamp == stamp for track in self.tracks) else 0
