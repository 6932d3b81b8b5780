"""The robots' lidars. Times are in nanoseconds."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from functools import partial

from sensor_msgs.msg import LaserScan

from ltl_cbf_controller.ros.base.node import MissionNode
from ltl_cbf_controller.ros.robots.io import NEWEST, PoseInputs
from ltl_cbf_controller.ros.robots.messages import NO_TF, stamp_and_frame, tf_class
from ltl_cbf_controller.ros.robots.poses import OTHER_CLOCK
from ltl_cbf_controller.wire.scan import Scan, declared_mount, read_scan
from ltl_cbf_controller.wire.transforms import SECOND, NoTransformError

MOST_HELD = 8


class ScanInputs:
    """Holds each scan until a pose of its time has come. `troubles` says why scans are refused."""

    def __init__(self, node: MissionNode, poses: PoseInputs) -> None:
        self._node, self._poses, robots = node, poses, node.mission.robots
        self._held: dict[int, deque[tuple[int, Scan]]] = {}  # with when each began
        self._stamps: dict[int, int] = {}
        self.troubles: dict[int, str] = {}
        for index, robot in enumerate(robots):
            if robot.lidar:
                self._held[index] = deque(maxlen=MOST_HELD)
                node.subscribe(LaserScan, robot.ros.scan_topic, partial(self._take, index), NEWEST)

    def take(self) -> list[Scan]:
        """The newest of each robot, with its time counted from that robot's latest pose."""
        scans, step = {}, self._node.mission.settings.step
        for index, held in self._held.items():
            measured = self._poses.buffer.tracks[index].measured
            while held and measured is not None:
                began, scan = held[0]
                if (t := (began - measured) / SECOND) + scan.sweep > step / 2:
                    break
                scans[index] = replace(held.popleft()[1], t=t)
        return list(scans.values())

    def forget_times(self) -> None:
        for held in self._held.values():
            held.clear()

    def _take(self, index: int, message: LaserScan) -> None:
        robot, (stamp, frame) = self._node.mission.robots[index], stamp_and_frame(message)
        if stamp and stamp == self._stamps.get(index):  # a frozen source repeats its stamp
            return
        self._stamps[index], mount = stamp, declared_mount(robot)
        if robot.lidar and robot.lidar.mount is None:
            try:
                mount = self._poses.trees[robot.ros.tf_topic].mount(robot.ros, frame)
            except NoTransformError as error:
                cause = f"publish it on {robot.ros.static_topic}, where {error}"
                self.troubles[index] = (
                    f"the mount of its lidar, {frame}, is unknown: set lidar.mount, or "
                    + (cause if tf_class() else f"read it from TF with {NO_TF}")
                )
                return
        try:
            scan = read_scan(index, robot, message, mount)
        except ValueError as error:
            self.troubles[index] = f"its scans are refused: {error}"
            return
        now = stamp if self._node.lockstep else self._poses.now()
        # Some drivers stamp a scan after its sweep, and not at its first ray.
        latest = now - round(scan.sweep * SECOND)
        began = stamp if stamp and 0 < latest - stamp <= OTHER_CLOCK else latest
        is_late = now - began > robot.ros.scan_timeout * SECOND
        late = "its scans are stale on arrival: synchronise the clocks or raise ros.scan_timeout"
        self.troubles[index] = late * is_late
        self._held[index].append((began, scan))
