"""A tree of TF frames, fed with messages of rclpy or rosbags. Times are in nanoseconds.

Each link has its newest value. So a localiser's correction counts at once, although AMCL stamps it
a second ahead, and a link is judged by when it last arrived. A link on the moving topic may
still be fixed, and be repeated at any rate.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import median_low
from typing import Any

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.model import RosLink
from ltl_cbf_controller.wire.poses import Pose, world_pose

SECOND = 10**9  # nanoseconds
OFF_UNIT = 0.01  # by which a quaternion's squared length may be wrong, as in tf2
SLOWEST_LINK = 1.0  # seconds; a localiser speaks once a scan, and may skip some
LONGEST_SILENCE = 10.0  # seconds, of a link that is known to be slower; tf2 keeps no more
SLOWEST_ODOMETRY = 0.25  # seconds
JITTER = 0.1  # seconds
INTERVALS = 5  # from which a link's period is taken
OVERFLOW = f"TF has more frames than the limit of {limits.TF_FRAMES:,}, and the rest are refused"


class NoTransformError(Exception):
    """The tree cannot say where a frame is, for the reason given."""


@dataclass
class Link:
    parent: str
    matrix: Floats  # 4 x 4, from the child to the parent
    stamp: int
    arrival: int | None  # None if it is static
    is_new: bool = False  # whether its last message changed it
    has_moved: bool = False  # whether any did
    intervals: tuple[int, ...] = ()  # between its last messages
    period: float = math.inf  # until it has come twice
    way: float = 0.0  # metres that it has moved in all

    def follow(self, old: Link) -> None:
        """Carries on the history of a moving link."""
        assert self.arrival is not None and old.arrival is not None
        interval = self.stamp - old.stamp if self.stamp else self.arrival - old.arrival
        self.intervals = (*old.intervals, interval)[-INTERVALS:] if interval > 0 else old.intervals
        self.period = median_low(self.intervals or [math.inf])
        self.is_new = not np.array_equal(self.matrix, old.matrix)
        self.has_moved = self.is_new or old.has_moved
        self.way = old.way + math.dist(self.matrix[:2, 3], old.matrix[:2, 3])
        if self.stamp and not interval:  # a frozen source repeats its stamp
            self.arrival = old.arrival

    def age(self, now: int) -> int:
        return 0 if self.arrival is None else now - self.arrival

    def yields_to(self, other: Link, now: int) -> bool:
        """Whether this one seems fixed, and one further from the base the odometry."""
        due = self.stamp + (self.period if self.intervals else self.age(now))
        is_postdated = self.stamp > 0 and other.stamp > due + JITTER * SECOND
        is_brisk = other.has_moved and other.period <= SLOWEST_ODOMETRY * SECOND
        return not (self.has_moved or is_postdated) and (is_brisk or 2 * other.period < self.period)


class Transforms:
    def __init__(self) -> None:
        self._links: dict[str, Link] = {}
        self._chains: dict[tuple[str, str], tuple[list[str], list[str]]] = {}
        self._stamps: dict[str, int] = {}  # of each base's last pose
        self.invalid: set[str] = set()
        self.overtaken: set[str] = set()
        self.overflow = ""  # says so once a frame has been refused

    def add(self, message: Any, arrival: int | None) -> set[str]:
        """Takes a TFMessage; static links have no `arrival`. Returns the frames that it updated.

        Afterwards `invalid` and `overtaken` have the frames whose transforms were left out.
        """
        updated, self.invalid, self.overtaken = set(), set(), set()
        for one in message.transforms:
            parent, child = one.header.frame_id.lstrip("/"), one.child_frame_id.lstrip("/")
            if not parent or child in ("", parent) or (matrix := _matrix(one.transform)) is None:
                self.invalid.add(child)
                continue
            new = Link(parent, matrix, nanoseconds(one.header.stamp), arrival)
            old = self._links.get(child)
            if old is None and len(self._links) >= limits.TF_FRAMES:
                self.overflow = OVERFLOW
                continue
            if old and old.arrival is not None and arrival is not None:
                # A source that has restarted begins at a lower stamp too, but after a silence.
                if 0 < new.stamp < old.stamp and 0 <= old.age(arrival) <= SLOWEST_LINK * SECOND:
                    self.overtaken.add(child)
                    continue
                new.follow(old)
            if old is None or old.parent != parent:
                self._chains.clear()
            self._links[child] = new
            updated.add(child)
        return updated

    def between(self, fixed: str, frame: str) -> Floats:
        """From `frame` to `fixed`, as 4 x 4."""
        up, down = self._chain(fixed, frame)
        return np.linalg.inv(self._product(down)) @ self._product(up)

    def frames(self, link: RosLink) -> list[str]:
        """Those whose links a robot's pose is made of, from its base on."""
        up, down = self._chain(link.map_frame, link.base_frame)
        return [*up, *down[::-1]]

    def way(self, link: RosLink) -> float:
        """How far the links that place a robot have moved."""
        return sum(self._links[frame].way for frame in self.frames(link))

    def pace_setter(self, link: RosLink, now: int) -> str:
        """The frame under the odometry: of the links that may move, that nearest the base."""
        moving = [frame for frame in self.frames(link) if self._links[frame].arrival is not None]
        if not moving:
            raise NoTransformError(f"no moving link joins {link.map_frame} to {link.base_frame}")
        best = moving[0]
        for frame in moving[1:]:
            if self._links[best].yields_to(self._links[frame], now):
                best = frame
        return best

    def silent(self, link: RosLink, now: int) -> Iterator[tuple[str, bool]]:
        """The frames whose links are overdue, and whether one may yet turn out to be slow."""
        for frame in self.frames(link):
            one = self._links[frame]
            seconds, usual = one.age(now) / SECOND, min(2 * one.period / SECOND, LONGEST_SILENCE)
            if seconds > max(link.pose_timeout, SLOWEST_LINK, usual if one.intervals else 0):
                yield frame, seconds <= usual

    def new_pose(self, link: RosLink, updated: set[str], now: int) -> tuple[Pose, int] | None:
        """A robot's world pose and its stamp, if the message that `updated` these frames has one.

        The odometry gives one each time. So does a faster link that moves, or its values were lost.
        """
        frame = self.pace_setter(link, now)
        pace, stamp = self._links[frame], self._links[frame].stamp
        if not pace.intervals and self._is_ahead(pace, link, now):
            return None  # it may be a fixed link, which some publishers stamp ahead
        if frame not in updated:
            others = (self._links[one] for one in self.frames(link) if one in updated)
            if not any(other.is_new and other.period < pace.period for other in others):
                return None
            stamp += round(min(pace.age(now), pace.period)) if stamp else 0
        last = self._stamps.get(link.base_frame, 0)
        if 0 < last - stamp <= SLOWEST_LINK * SECOND:  # the links' clocks differ a little
            stamp = last
        self._stamps[link.base_frame] = stamp
        matrix = self.between(link.map_frame, link.base_frame)
        pose = matrix[0, 3], matrix[1, 3], math.atan2(matrix[1, 0], matrix[0, 0])
        return world_pose(pose, link.origin), stamp

    def mount(self, link: RosLink, frame: str) -> Floats:
        """Of a lidar that gives its scans in this frame."""
        return self.between(link.base_frame, frame.lstrip("/") or link.base_frame)

    def name_of(self, frame: str) -> str:
        """Of the link above this frame."""
        return f"the link from {self._links[frame].parent} to {frame}"

    def forget_moving(self) -> None:
        self._links = {child: one for child, one in self._links.items() if one.arrival is None}
        self._chains.clear()
        self._stamps.clear()

    def _is_ahead(self, one: Link, link: RosLink, now: int) -> bool:
        others = (self._links[frame] for frame in self.frames(link))
        clocks = (other.stamp + other.age(now) for other in others if other.arrival is not None)
        return one.stamp + one.age(now) > min(clocks) + JITTER * SECOND

    def _chain(self, fixed: str, frame: str) -> tuple[list[str], list[str]]:
        """The frames on the ways up from `frame`, and from `fixed`, below where those meet."""
        if chain := self._chains.get((fixed, frame)):
            return chain
        up, down = self._ancestry(frame), self._ancestry(fixed)
        if up[-1] != down[-1]:
            known = (
                f"its tree ends at {up[-1]}" if len(up) > 1 else "it is the child of no other frame"
            )
            causes = "; ".join(filter(None, (known, self.overflow)))
            raise NoTransformError(f"nothing joins {fixed} to {frame}: {causes}")
        shared = len(set(up).intersection(down))
        self._chains[fixed, frame] = up[:-shared], down[:-shared]
        return self._chains[fixed, frame]

    def _ancestry(self, frame: str) -> list[str]:
        frames = [frame]
        while (link := self._links.get(frames[-1])) is not None:
            if len(frames) > len(self._links):
                raise NoTransformError(f"the frames above {frame} form a loop")
            frames.append(link.parent)
        return frames

    def _product(self, frames: list[str]) -> Floats:
        matrix = np.eye(4)
        for frame in frames:
            matrix = self._links[frame].matrix @ matrix
        return matrix


def nanoseconds(stamp: Any) -> int:
    return stamp.sec * SECOND + stamp.nanosec


def planar(pose: Sequence[float]) -> Floats:
    x, y, yaw = pose
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([[cos, -sin, 0, x], [sin, cos, 0, y], [0, 0, 1, 0], [0, 0, 0, 1]], float)


def _matrix(transform: Any) -> Floats | None:
    """None for what tf2 refuses."""
    shift, q = transform.translation, transform.rotation
    x, y, z, w = q.x, q.y, q.z, q.w
    norm = x * x + y * y + z * z + w * w
    if not (abs(norm - 1) <= OFF_UNIT and math.isfinite(shift.x + shift.y + shift.z)):
        return None
    s = 2 / norm
    return np.array(
        [
            [1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w), shift.x],
            [s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w), shift.y],
            [s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y), shift.z],
            [0, 0, 0, 1],
        ]
    )
