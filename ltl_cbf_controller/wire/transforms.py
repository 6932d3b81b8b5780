"""A tree of TF frames, fed with messages of rclpy or rosbags. Times are in nanoseconds.

Each link has its newest value. So a localiser's correction counts at once, although AMCL stamps it
a second ahead, and a link is judged by when it last arrived.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.model import RosLink
from ltl_cbf_controller.wire.poses import Pose, world_pose

SECOND = 10**9  # nanoseconds
OFF_UNIT = 0.01  # by which a quaternion's squared length may be wrong, as in tf2
SLOWEST_LINK = 1.0  # seconds; a localiser speaks once a scan, and may skip some


class NoTransformError(Exception):
    """The tree cannot say where a frame is, for the reason given."""


class Link(NamedTuple):
    parent: str
    matrix: Floats  # 4 x 4, from the child to the parent
    stamp: int
    arrival: int | None  # None if it is static


class Transforms:
    def __init__(self) -> None:
        self._links: dict[str, Link] = {}
        self.invalid: set[str] = set()
        self.overtaken: set[str] = set()

    def add(self, message: Any, arrival: int | None) -> set[str]:
        """Takes a TFMessage; static links have no `arrival`. Returns the frames that moved.

        Afterwards `invalid` and `overtaken` have the frames whose transforms were left out.
        """
        moved, self.invalid, self.overtaken = set(), set(), set()
        for one in message.transforms:
            parent, child = one.header.frame_id.lstrip("/"), one.child_frame_id.lstrip("/")
            stamp, old = nanoseconds(one.header.stamp), self._links.get(child)
            if not parent or child in ("", parent) or (matrix := _matrix(one.transform)) is None:
                self.invalid.add(child)
                continue
            heard = arrival
            if stamp and old and old.arrival is not None and arrival is not None:
                # A frozen source repeats its stamp. One that has restarted begins at a lower one.
                heard = old.arrival if stamp == old.stamp else arrival
                if stamp < old.stamp and 0 <= arrival - old.arrival <= SLOWEST_LINK * SECOND:
                    self.overtaken.add(child)
                    continue
            if old or len(self._links) < limits.TF_FRAMES:
                self._links[child] = Link(parent, matrix, stamp, heard)
                moved.add(child)
        return moved

    def between(self, fixed: str, frame: str) -> Floats:
        """From `frame` to `fixed`, as 4 x 4."""
        up, down = self._chain(fixed, frame)
        return np.linalg.inv(self._product(down)) @ self._product(up)

    def frames(self, link: RosLink) -> set[str]:
        """Those whose links a robot's pose is made of."""
        return set(itertools.chain(*self._chain(link.map_frame, link.base_frame)))

    def pace_setter(self, link: RosLink) -> str:
        """The frame under the moving link that is nearest to the base: as a rule, the base."""
        up, down = self._chain(link.map_frame, link.base_frame)
        moving = (frame for frame in (*up, *down[::-1]) if self._links[frame].arrival is not None)
        if (frame := next(moving, None)) is None:
            raise NoTransformError(f"no moving link joins {link.map_frame} to {link.base_frame}")
        return frame

    def pose(self, link: RosLink, now: int) -> tuple[Pose, int]:
        """A robot's world pose, and its stamp."""
        patience = max(link.pose_timeout, SLOWEST_LINK)
        for frame in itertools.chain(*self._chain(link.map_frame, link.base_frame)):
            arrival = self._links[frame].arrival
            if arrival is not None and now - arrival > patience * SECOND:
                raise NoTransformError(f"{self.name_of(frame)} has stopped")
        matrix = self.between(link.map_frame, link.base_frame)
        pose = matrix[0, 3], matrix[1, 3], math.atan2(matrix[1, 0], matrix[0, 0])
        return world_pose(pose, link.origin), self._links[self.pace_setter(link)].stamp

    def mount(self, link: RosLink, frame: str) -> Floats:
        """Of a lidar that gives its scans in this frame."""
        return self.between(link.base_frame, frame.lstrip("/") or link.base_frame)

    def name_of(self, frame: str) -> str:
        """Of the link above this frame."""
        return f"the link from {self._links[frame].parent} to {frame}"

    def forget_moving(self) -> None:
        self._links = {child: one for child, one in self._links.items() if one.arrival is None}

    def _chain(self, fixed: str, frame: str) -> tuple[list[str], list[str]]:
        """The frames on the ways up from `frame`, and from `fixed`, below where those meet."""
        up, down = self._ancestry(frame), self._ancestry(fixed)
        if up[-1] != down[-1]:
            known = (
                f"its tree ends at {up[-1]}" if len(up) > 1 else "it is the child of no other frame"
            )
            raise NoTransformError(f"nothing joins {fixed} to {frame}: {known}")
        return [one for one in up if one not in down], [one for one in down if one not in up]

    def _ancestry(self, frame: str) -> list[str]:
        frames = [frame]
        while (link := self._links.get(frames[-1])) is not None:
            if link.parent in frames:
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
