"""The planner and the controller in one object, for use without ROS."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.control.controller import Controller
from ltl_cbf_controller.geometry.events import Events
from ltl_cbf_controller.jobs.book import Book, JobStatus
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.mission.reading.jobs import parse_job
from ltl_cbf_controller.planning.planner import Planner
from ltl_cbf_controller.running.central import CentralLoop
from ltl_cbf_controller.running.onboard import OnboardLoop
from ltl_cbf_controller.simulation.rehearsal import checked_planner, replanned
from ltl_cbf_controller.status import Status, Verdict
from ltl_cbf_controller.wire.phase import Phase, is_usable
from ltl_cbf_controller.wire.scan import Scan, declared_mount, measured_scan


class MissionRunner:
    """Plans from `poses`, or from the mission's starts. Raises NoPlanError if there is no plan."""

    def __init__(self, mission: Mission, poses: ArrayLike | None = None) -> None:
        self._mission, self._poses = mission, mission.start_poses
        if poses is not None:
            self._poses = self._shaped(poses)
        kind = OnboardLoop if mission.settings.onboard else CentralLoop
        self.book, self._unnamed = Book(mission), (f"job{n}" for n in itertools.count(1))
        planner = checked_planner(mission, self._poses)
        self.loop: CentralLoop | OnboardLoop = kind(mission, planner, self.book)
        self._clock: float | None = None
        self._zero, self._time = 0.0, 0.0
        self._sensed: dict[int, Scan] = {}
        self.scans: list[Scan] = []  # that the last step took

    def sense(
        self,
        t: float,
        robot: str,
        angles: ArrayLike,
        ranges: ArrayLike,
        *,
        range_min: float = 0.0,
        range_max: float = math.inf,
    ) -> None:
        """Takes a scan that was made at `t`, by the clock of `step`, for the next step.

        Angles are in the lidar's frame, and ranges follow REP 117. The limits are a LaserScan's.
        """
        robots = self._mission.robots
        index = next((i for i, one in enumerate(robots) if one.name == robot and one.lidar), None)
        if index is None:
            known = ", ".join(one.name for one in robots if one.lidar) or "none"
            raise ValueError(f"{robot!r} is no robot with a lidar; the mission has {known}")
        if not 0 <= range_min < range_max:
            raise ValueError(f"range_min, {range_min}, must be from 0 up to range_max, {range_max}")
        mount = declared_mount(robots[index])
        scan = measured_scan(index, robots[index], mount, angles, ranges, range_min, range_max)
        self.offer(replace(scan, t=t))

    def offer(self, scan: Scan) -> None:
        held = self._sensed.get(scan.robot)
        if math.isfinite(scan.t) and (held is None or held.t <= scan.t):
            self._sensed[scan.robot] = scan

    def set_input(self, name: str, value: bool) -> None:
        """Each change holds for at least one step, from the next on."""
        if value not in (False, True):
            raise ValueError(f"the input {name} is true or false, not {value!r}")
        self.loop.set_input(name, bool(value))

    @property
    def actions(self) -> dict[str, str]:
        """The action that each robot has under way, by name."""
        return self.loop.actions

    def finish_action(self, robot: str, success: bool = True) -> None:
        """Takes the reply of the service behind a robot's action."""
        self.loop.finish_action(robot, bool(success))

    def add_job(
        self,
        formula: str | Sequence[str] | None = None,
        *,
        name: str | None = None,
        robots: str | Sequence[str] | None = None,
        within: float | None = None,
        regions: Mapping[str, Any] | None = None,
        priority: float = 0,
        pose: ArrayLike | None = None,
    ) -> str:
        """Returns its name. Raises MissionError if it is malformed, and then changes nothing."""
        if name is None:
            name = next(one for one in self._unnamed if one not in self.book.entries)
        request = {"name": name, "formula": formula, "pose": pose, "regions": regions}
        request |= {"robots": robots, "within": within, "priority": priority}
        job = parse_job(request, self._mission)
        self.book.add(job)
        self.loop.admit_jobs()
        return job.name

    def cancel_job(self, name: str) -> None:
        self.book.cancel(name)

    @property
    def jobs(self) -> Mapping[str, JobStatus]:
        return self.book.statuses

    def set_in_service(self, robot: str, value: bool) -> None:
        """A robot that is out of service gets no job and stands. Its pose may then be NaN."""
        if value not in (False, True):
            raise ValueError(f"a robot is in service or not: true or false, not {value!r}")
        self.book.set_in_service({robot: value})

    def begin_again(self) -> None:
        """After a break. Raises NoPlanError while the robots are still in violation."""
        if self.status.state != "broken":
            raise ValueError("the mission is not broken")
        self.loop.begin_again()

    def step(self, t: float, poses: ArrayLike) -> Floats:
        """One control step. Call it at the mission's rate.

        `poses` is (N, 3): x, y, yaw. The result is (N, 2): world-frame vx, vy for a single
        integrator, and v, omega for a unicycle. Mission time starts at the first step and never
        runs backwards. If the first poses are not at the planned ones, it plans again from them.
        """
        poses = self._shaped(poses)
        for robot in self.book.out:
            if not np.isfinite(poses[robot]).all():
                poses[robot] = self._poses[robot]
        if not is_usable(t, poses):
            return self.loop.stop(poses)
        if self._clock is None and not np.array_equal(poses, self._poses):
            self.loop.take(replanned(self._mission, self.planner, self._poses, poses))
        if self._clock is None or t < self._clock:
            self._zero = t - self._time
        self._clock, self._time, self._poses = t, max(t - self._zero, self._time), poses
        self.scans = [replace(scan, t=scan.t - self._zero) for scan in self._sensed.values()]
        self._sensed.clear()
        return self.loop.step(self._time, poses, self.scans)

    @property
    def planner(self) -> Planner:
        return self.loop.planner

    @property
    def controller(self) -> Controller:
        if isinstance(self.loop, OnboardLoop):
            raise AttributeError("with controller.onboard, each robot has a controller of its own")
        return self.loop.controller

    @property
    def events(self) -> Events | None:
        """Of the last step."""
        return self.loop.events

    @property
    def phase(self) -> Phase:
        return self.planner.phase

    @property
    def status(self) -> Status:
        return self.loop.status

    @property
    def finished(self) -> bool:
        """Met and at rest, broken, stalled for good, or three laps done."""
        return self.loop.finished

    def verdict(self) -> Verdict:
        return self.loop.verdict()

    def barriers(self) -> dict[str, float]:
        """The barrier values at the last step, in metres."""
        return self.loop.barriers(self._time, self._poses)

    def _shaped(self, poses: ArrayLike) -> Floats:
        array = np.array(poses, dtype=float, ndmin=2)
        if array.shape != self._poses.shape:
            raise ValueError(f"poses must have the shape {self._poses.shape}, not {array.shape}")
        return array
