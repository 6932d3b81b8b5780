"""What planner, monitor and controller all derive from a mission: its size, solids and margins."""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy
from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial.distance import cdist

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.facts import Facts
from ltl_cbf_controller.geometry.flow import Flow
from ltl_cbf_controller.geometry.kinematics import Kinematics
from ltl_cbf_controller.geometry.solid import Solid, as_pairs, cell_frame
from ltl_cbf_controller.mission.jobs import Assignment
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.mission.settings import HEADING_ERROR
from ltl_cbf_controller.mission.shapes import Mask

LARGEST_MARGIN = 0.01
MARGIN_PER_SIZE = 0.002
FINE_POSE = 0.02  # metres; up to this pose error, matching scans would gain no room
RECKONING = 0.02  # metres by which dead reckoning from a scan may be off
WIDE_BERTH = 0.5  # metres beyond its margins; enough for the middle of a door or a corridor
PLANNED_BRAKING = 0.85  # share of its acceleration that a robot counts on; the rest is in hand


class World:
    """Arrays have one entry for each robot.

    reach      how far its centre keeps from the edge of a proposition
    clearance  how far its centre keeps from solids and echoes
    matching   whether it matches its scans to the map. Its clearance then has no pose error in it,
               and it keeps `radius` + `reach` from the solids that its lidar does not see
    inset      how far its centre keeps within its cell, onboard; two cells leave `touching` between
    spacing    (N, N): how far two centres keep apart; 0 where they may meet

    These hold at rest. The controller adds the way that a moving robot needs to stop.

    `solid` is made of the `visible` solids and of the `unseen`, which no lidar is trusted with.
    """

    def __init__(self, mission: Mission) -> None:
        robots, settings = mission.robots, mission.settings
        self.settings, self.dimension = settings, mission.dimension
        self.names = [robot.name for robot in robots]
        self.facts = Facts(mission)
        self._jobs: tuple[Assignment, ...] = ()
        self.solid = Solid.of_mission(mission)
        masks = [name for name in mission.obstacles if isinstance(mission.regions[name], Mask)]
        unseen = {*mission.unseen, *masks}
        self.visible_names = [name for name in mission.solids if name not in unseen]
        self.unseen = Solid.of_mission(mission, unseen)
        self.visible = Solid.of_mission(mission, self.visible_names) if unseen else self.solid
        self.kinematics = kinematics = Kinematics(robots)
        self.speed, self.unicycle = kinematics.speed, kinematics.unicycle
        self.radius = np.array([robot.radius for robot in robots])
        self.lidars = {i: robot.lidar for i, robot in enumerate(robots) if robot.lidar}
        errs = settings.pose_error or settings.yaw_error
        self.is_ideal = not (kinematics.has_inertia or settings.delay or errs or self.lidars)
        is_rough = settings.pose_error > FINE_POSE or settings.yaw_error > HEADING_ERROR
        self.matching = np.array([is_rough and robot.lidar is not None for robot in robots])
        # A real robot keeps well off walls, unless that could cost a deadline that it can keep.
        self.is_real = np.array([bool(errs or robot.lidar) for robot in robots])
        is_timed = bool(mission.deadlines or mission.period or mission.responses)
        self.keeps_wide = self.matching | self.is_real & (not is_timed)

        self.bounds = _bounds(mission)
        self.landmarks = _landmarks(mission, self.facts) if self.bounds is None else self.bounds
        self.size = float(np.ptp(self.landmarks, axis=0).max()) or float(self.speed.max())
        system = mission.dynamics
        self.flow = Flow(system, self.landmarks, float(self.speed[0])) if system else None
        self.margin = settings.margin or min(LARGEST_MARGIN, MARGIN_PER_SIZE * self.size)
        # A unicycle leaves the chord of its step. Unless it is ideal, its stopping way covers that.
        swerve = kinematics.turn_rate * (settings.step**2 / 2) * self.is_ideal
        # Any other robot goes askew by the error of its heading, all along its way to stop.
        skew = max(settings.yaw_error - HEADING_ERROR, 0) * ~self.unicycle
        lag = settings.delay + settings.longest_step + kinematics.ramp / 2
        allowance = settings.pose_error + self.speed * (swerve + skew * lag)
        self.reach = self.margin + allowance
        self.inset = self.margin / 2 + allowance
        self.longest_sight = self.sight(settings.longest_step)
        self.clearance = self.radius + self.reach
        for i, lidar in self.lidars.items():
            if self.matching[i]:
                self.clearance[i] += lidar.error + RECKONING - settings.pose_error
            else:  # an echo is placed by a range and an earlier pose
                self.clearance[i] += lidar.error + settings.pose_error
        self.touching = np.add.outer(self.radius, self.radius) * (1 - np.eye(len(robots)))
        apart = self.touching + self.margin + np.add.outer(allowance, allowance)
        self.spacing = np.where(self.touching > 0, apart, 0.0)
        self.pairs = np.nonzero(np.triu(self.spacing))

    @classmethod
    def of(cls, mission: Mission) -> World:
        if mission not in _worlds:
            _worlds[mission] = cls(mission)
        return _worlds[mission]

    def fork(self) -> World:
        """For whoever `follows` jobs, as the world of a mission is shared."""
        return copy(self)

    def follow(self, jobs: tuple[Assignment, ...]) -> bool:
        """Has `facts` hold those of these jobs. Returns whether they are other jobs."""
        if is_new := jobs != self._jobs:
            self.facts, self._jobs = self.facts.with_jobs(one.mission for one in jobs), jobs
        return is_new

    def number(self, name: str) -> int:
        if name not in self.names:
            raise ValueError(f"{name!r} is no robot; the mission has {', '.join(self.names)}")
        return self.names.index(name)

    def doers(self, actions: Iterable[str]) -> set[int]:
        """The robots of actions such as r1.load, even of a job that has been cancelled."""
        return {self.names.index(name.partition(".")[0]) for name in actions}

    def sight(self, seconds: float) -> Floats:
        """How far each robot goes at full speed in that time, and then until it has stopped."""
        lag = seconds + self.settings.delay + 1 / self.settings.alpha
        return self.speed * (lag + self.kinematics.ramp / (2 * PLANNED_BRAKING))

    def solid_gaps(self, positions: Floats) -> Floats:
        return self.solid.distance(positions) - self.radius

    def body_gaps(self, positions: Floats) -> Floats:
        """(N, N); infinite for robots that may meet."""
        return np.where(self.touching > 0, cdist(positions, positions) - self.touching, np.inf)

    def positions(self, poses: Floats) -> Floats:
        return np.array(poses[:, : self.dimension], dtype=float, order="C")


_worlds: WeakKeyDictionary[Mission, World] = WeakKeyDictionary()


def _bounds(mission: Mission) -> Floats | None:
    """The corners of a box round all free space, if that is bounded."""
    boxes = []
    if mission.workspace:
        boxes.append(np.array([mission.workspace.low, mission.workspace.high], float))
    if mission.map and mission.map.free.any():
        columns, rows = (np.flatnonzero(mission.map.free.any(axis=axis)) for axis in (0, 1))
        cells = np.add.outer([columns[0], columns[-1] + 1], 1j * np.array([rows[0], rows[-1] + 1]))
        origin, unit = cell_frame(mission.map)
        corners = as_pairs(origin + unit * cells.ravel())
        boxes.append(np.array([corners.min(axis=0), corners.max(axis=0)]))
    if not boxes:
        return None
    low, high = np.max(boxes, axis=0)[0], np.min(boxes, axis=0)[1]
    return np.array([low, high]) if (low < high).all() else boxes[0]


def _landmarks(mission: Mission, facts: Facts) -> Floats:
    """The starts, the corners of the regions, and a point on the edge of each inequality."""
    starts = mission.start_poses[:, :2]
    points = [starts, *(np.reshape(s.outer.bounds, (2, 2)) for s in mission.regions.values())]
    for inequality in filter(None, (fact.inequality for fact in facts.all)):
        # The nudge leaves points where the gradient vanishes by symmetry.
        moved = starts + 1e-3 * np.sin(np.arange(1, starts.size + 1)).reshape(starts.shape)
        for _ in range(30):
            value, gradient = inequality.value_and_gradient(moved)
            steepness = np.square(gradient).sum()
            if not (np.isfinite(value) and 1e-18 < steepness < np.inf):
                break
            step = value * gradient / steepness
            if np.abs(step).max() < 1e-6:
                points.append(moved)
                break
            moved[list(inequality.robots)] -= step
    return np.concatenate(points)
