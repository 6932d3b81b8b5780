"""One sweep of a lidar: as the controller takes it, in a step's JSON, and as a LaserScan."""

from __future__ import annotations

import base64
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.kinematics import wrapped
from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.model import Robot
from ltl_cbf_controller.wire.phase import FARTHEST
from ltl_cbf_controller.wire.transforms import planar

SINGLE = "<f4"  # as in a LaserScan; a step's text holds these exactly
UNSEEN = -1.0  # the range of a ray that tells nothing; NaN means "no echo" to some drivers
FOV_ROUNDING = 0.005  # radians, as a declared field of view has two or three digits


@dataclass(frozen=True, eq=False)
class Scan:
    """In the body's frame. Ranges follow REP 117: -inf is too close, inf no echo, NaN an error.

    Any other negative range tells nothing.
    """

    robot: int
    t: float  # of the first ray
    origin: tuple[float, float]
    angles: Floats
    ranges: Floats
    sweep: float = 0.0  # seconds from the first ray to the last
    reach: float = FARTHEST  # beyond which it could not have had an echo
    range_min: float = 0.0  # within which it could not

    @classmethod
    def of(cls, robot: int, t: float, mount: Floats, angles: ArrayLike, ranges: ArrayLike) -> Scan:
        """From the lidar's frame. `mount` is 4 x 4, and may be tilted or upside down."""
        angles, ranges = np.asarray(angles, float), np.asarray(ranges, float)
        if angles.ndim != 1 or angles.shape != ranges.shape:
            raise ValueError(
                f"angles and ranges must be flat and equally long, not {angles.shape} and "
                f"{ranges.shape}"
            )
        if len(ranges) > limits.RAYS:
            raise ValueError(f"{len(ranges):,} rays are beyond the limit of {limits.RAYS:,} a scan")
        with np.errstate(invalid="ignore", over="ignore"):
            x, y = mount[:2, :2] @ [np.cos(angles), np.sin(angles)]
            level = np.arctan2(y, x).astype(SINGLE), (ranges * np.hypot(x, y)).astype(SINGLE)
        return cls(robot, t, (float(mount[0, 3]), float(mount[1, 3])), *level)

    def to_fields(self) -> dict[str, Any]:
        packed = {key: getattr(self, key).tobytes() for key in ("angles", "ranges")}
        return vars(self) | {key: base64.b64encode(data).decode() for key, data in packed.items()}

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any], robots: int) -> Scan:
        angles, ranges = (
            np.frombuffer(base64.b64decode(fields[key]), SINGLE) for key in ("angles", "ranges")
        )
        x, y = map(float, fields["origin"])
        if angles.shape != ranges.shape:
            raise ValueError("a scan needs a range for each angle")
        robot = range(robots).index(fields["robot"])
        t, sweep, reach = (float(fields[key]) for key in ("t", "sweep", "reach"))
        range_min = float(fields.get("range_min", 0.0))
        return cls(robot, t, (x, y), angles, ranges, sweep, reach, range_min)


def declared_mount(robot: Robot) -> Floats:
    return planar((robot.lidar and robot.lidar.mount) or (0.0, 0.0, 0.0))


def scan_frame(robot: Robot) -> str:
    """That of a simulated lidar. With no declared mount it is at the centre, and needs no TF."""
    return f"{robot.name}/lidar" if robot.lidar and robot.lidar.mount else robot.ros.base_frame


def measured_scan(
    index: int,
    robot: Robot,
    mount: Floats,
    angles: ArrayLike,
    ranges: ArrayLike,
    range_min: float = 0.0,
    range_max: float = math.inf,
) -> Scan:
    """A driver's rays at time 0, less those that it only padded or marked. Raises ValueError."""
    assert robot.lidar is not None
    scan = Scan.of(index, 0.0, mount, angles, ranges)
    angles, ranges = np.asarray(angles, float), np.asarray(ranges, float)
    range_min = max(robot.lidar.range_min, range_min if range_min < FARTHEST else 0.0)
    with np.errstate(invalid="ignore"):
        unseen = np.abs(wrapped(angles)) > robot.lidar.fov / 2 + FOV_ROUNDING
        # A range that was rounded to single precision may be just below an equal limit.
        unseen |= (ranges > 0) & (ranges < range_min * (1 - 1e-6))
        if range_min:  # where it ends within the body, only the body can be too close
            ends = complex(*scan.origin) + range_min * np.exp(1j * scan.angles)
            unseen |= np.isneginf(ranges) & (np.abs(ends) < robot.radius)
    scan.ranges[unseen] = UNSEEN
    reach = range_max if 0 < range_max < FARTHEST else FARTHEST
    return replace(scan, reach=float(reach), range_min=float(range_min))


def read_scan(index: int, robot: Robot, message: Any, mount: Floats) -> Scan:
    """A LaserScan of rclpy or rosbags, with its first ray at time 0. Raises ValueError."""
    count = len(message.ranges)
    angles = message.angle_min + message.angle_increment * np.arange(count)
    ends = message.range_min, message.range_max
    scan = measured_scan(index, robot, mount, angles, message.ranges, *ends)
    sweep = float(message.time_increment) * max(count - 1, 0)
    return replace(scan, sweep=sweep if 0 < sweep < robot.ros.scan_timeout else 0.0)


def scan_fields(robot: Robot, scan: Scan) -> dict[str, Any]:
    """Those of a LaserScan in `scan_frame`, but for the ranges. The rays must be evenly spaced."""
    assert robot.lidar is not None
    yaw, gaps = (robot.lidar.mount or (0, 0, 0))[2], max(len(scan.angles) - 1, 1)
    first, last = np.unwrap(scan.angles.astype(float))[[0, -1]] if len(scan.angles) else (0, 0)
    least = math.remainder(first - yaw, math.tau)
    return {
        "angle_min": least,
        "angle_max": float(least + last - first),
        "angle_increment": float(last - first) / gaps,
        "time_increment": scan.sweep / gaps,
        "scan_time": scan.sweep,
        "range_min": scan.range_min,
        "range_max": min(robot.lidar.range, scan.reach),
    }
