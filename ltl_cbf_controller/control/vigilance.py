"""What lidars add to a step: rows for the echoes, and a speed limit for each direction.

The limit is zero without a fresh view in that direction. Otherwise the robot can stop on floor
that it has seen, and before anything that keeps to `obstacle_speed` can have come to its way:

    distance from the way to stop  >=  obstacle_speed (age of the scan + time to stop)

What it is leaving behind does not count. For what stands still the last few centimetres of the stop
do not, so a robot can always creep past that.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

import numpy as np

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.control.barriers.bodies import Bodies, Fence
from ltl_cbf_controller.control.barriers.echoes import echo_lines
from ltl_cbf_controller.control.barriers.rows import Rows
from ltl_cbf_controller.control.glances import Glances
from ltl_cbf_controller.control.momentum import Momentum
from ltl_cbf_controller.geometry.kinematics import stopping_speed
from ltl_cbf_controller.geometry.solid import Complexes, as_complex
from ltl_cbf_controller.geometry.world import RECKONING, World
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.mission.settings import USUAL_LATENCY
from ltl_cbf_controller.sensing.known import KnownSolids
from ltl_cbf_controller.sensing.surroundings import GRAIN, USUAL_INTERVAL, Surroundings
from ltl_cbf_controller.sensing.viewer import LidarFault, Viewer
from ltl_cbf_controller.wire.scan import Scan

SPEEDS = np.linspace(0, 1, 9)  # shares of the top speed, between which the limit is interpolated
BEHIND = -0.5  # cosine of the bearing beyond which a robot is leaving something
# Metres that a robot may have left to go when such a thing, had it set off unseen, arrives.
PAST_STANDING, PAST_SHADOWS = 0.03, 0.15
LOOK_AHEAD = 0.25  # seconds of accelerating that the lines leave room for
SCANS_A_STEP = 4
ROUNDING = 1e-9


class Vigilance:
    """After `see`, `correction` is what matching the scans adds to the measured poses."""

    def __init__(self, mission: Mission, momentum: Momentum) -> None:
        self._world = world = World.of(mission)
        self._momentum, self.viewer = momentum, Viewer(mission)
        known = KnownSolids(world, GRAIN)
        self._surroundings = {
            robot: Surroundings(world, known, robot, mission.robots[robot].ros.scan_timeout)
            for robot in world.lidars
        }
        self._horizon = world.longest_sight
        self._t = 0.0
        # A face that stands out too little to be seen through is kept off by the matched pose.
        robots, self._faces = np.flatnonzero(world.matching), None
        if len(robots):
            fence = Fence(world.visible, robots, world.clearance[robots] - RECKONING)
            self._faces = Bodies(world, [fence], pairs=False, stopping=self._stopping)
        self._pressed: dict[int, complex] = {}  # what those want who have someone close
        self._glances = {robot: Glances(world, robot) for robot in world.lidars}
        # Lidars that report together are read over a few steps, so that no step takes long.
        self._unread: dict[int, Scan] = {}
        steps = USUAL_INTERVAL / 2 / world.settings.step
        self._scans_a_step = max(SCANS_A_STEP, math.ceil(len(world.lidars) / steps))

    def see(
        self, t: float, poses: Floats, scans: Sequence[Scan], unplaced: Collection[int] = ()
    ) -> None:
        self._unread |= {scan.robot: scan for scan in scans}
        in_turn = [self._unread.pop(robot) for robot in list(self._unread)[: self._scans_a_step]]
        views = self.viewer.update(t, poses, in_turn, unplaced)
        now, self._t = self.viewer.tracks.now, t
        self.correction = now.poses - now.measured
        poses = poses + self.correction
        self._points, self._headings = as_complex(poses[:, :2]), np.exp(1j * poses[:, 2])
        self._turns = np.exp(-1j * self.correction[:, 2] * self._world.unicycle)
        for robot in self.viewer.lost:
            self._surroundings[robot].forget()
            self._glances[robot].forget()
        for view in views:
            self._surroundings[view.robot].see(view, complex(self._points[view.robot]))

    def sent(self, commands: Floats) -> None:
        self.viewer.sent(commands)

    def walls(self) -> list[Fence]:
        """From measured positions, for the robots that match their scans."""
        world, robots = self._world, np.flatnonzero(self._world.matching)
        if not len(robots):
            return []
        keep, viewer = (world.radius + world.reach)[robots], self.viewer
        return [
            Fence(world.unseen, robots, keep),
            Fence(viewer.surfaces.solid, robots, keep, viewer.doubts),
        ]

    def for_steering(self, rows: Rows) -> Rows:
        """Steering smooths the measured positions, which these rows do not come from."""
        smoothing = self._momentum.correction * self._world.matching[:, None]
        return Rows(rows.matrix, rows.gaps - rows.matrix @ smoothing.ravel())

    def for_braking(self, rows: Rows) -> Rows:
        """The ways to stop follow the measured headings, so the normals are turned with those."""
        return Rows((rows.matrix.view(complex) * self._turns).view(float), rows.gaps)

    def forget(self) -> None:
        self.viewer.forget()
        self._unread.clear()

    def faults(self) -> dict[int, LidarFault]:
        faults = {robot: self.viewer.fault(robot, self._t) for robot in self._surroundings}
        return {robot: fault for robot, fault in faults.items() if fault}

    def gaps(self) -> dict[int, float]:
        """From each body to its nearest echo."""
        return {
            robot: float(np.abs(own.echoes - self._points[robot]).min() - self._world.radius[robot])
            for robot, own in self._surroundings.items()
            if len(own.echoes)
        }

    def may_reverse(self) -> Bools:
        allowed = np.ones(len(self._points), bool)
        for robot, own in self._surroundings.items():
            allowed[robot] = own.has_seen(-self._headings[robot])
        return allowed

    def rows(self, wanted: Floats) -> list[Rows]:
        world, parts, self._pressed = self._world, [], {}
        velocities, self._wanted = self._momentum.velocities, wanted
        courses, speeds = self._courses(velocities)
        at_rest = (speeds == 0) & ~world.unicycle
        courses[at_rest] = np.exp(1j * np.angle(as_complex(wanted)[at_rest]))
        accel = world.kinematics.accel
        speeds = np.minimum(speeds + LOOK_AHEAD * accel, world.speed)
        ways = speeds * (world.settings.delay + self._lag + speeds / (2 * accel))
        for robot, own in self._surroundings.items():
            echoes, slack = own.echoes - self._points[robot], own.slack
            if world.matching[robot] and len(echoes) + len(own.near_mates):
                echoes = np.append(echoes, own.near_mates - self._points[robot])
                slack = np.append(slack, np.zeros(len(own.near_mates)))
                slack += np.abs(echoes) * self.viewer.tracks.heading_doubt(robot, own.view.t)
            keep = slack + world.clearance[robot]
            course, horizon = complex(courses[robot]), self._horizon[robot]
            normals, gaps = echo_lines(echoes, keep, course, float(ways[robot]), horizon)
            if len(gaps):
                matrix = np.zeros((len(gaps), len(courses)), complex)
                matrix[:, robot] = normals
                parts.append(Rows(matrix.view(float), gaps))
                if world.settings.obstacle_speed and gaps.min() < world.margin:
                    self._pressed[robot] = complex(*wanted[robot])
        if self._faces and (faces := self._faces.rows(self._points)) is not None:
            parts.append(faces)
        return parts

    def slow(self, aims: Floats) -> None:
        """Brings each aim within the limit for its direction. A blind robot does not even turn."""
        courses, speeds = self._courses(aims)
        for robot in self._surroundings:
            if not self.viewer.is_fresh(robot, self._t):
                aims[robot] = 0
            elif glance := self._glance(robot, complex(courses[robot]), speeds[robot]):
                aims[robot] = glance
            elif (
                robot in self._pressed
                and (courses[robot].conjugate() * self._pressed[robot]).real <= 0
            ):
                # It stands its ground, or whoever follows it could herd it anywhere.
                aims[robot, : 1 if self._world.unicycle[robot] else 2] = 0
            elif speeds[robot]:
                share = min(self._limit(robot, complex(courses[robot])) / speeds[robot], 1)
                aims[robot, : 1 if self._world.unicycle[robot] else 2] *= share

    def check(self, commands: Floats, aims: Floats) -> None:
        """On its way to its aim a robot may go in another direction, and brakes if it must."""
        (courses, speeds), (aimed, most) = self._courses(commands), self._courses(aims)
        is_as_aimed = (np.abs(courses - aimed) < ROUNDING) & (speeds <= most + ROUNDING)
        for robot in self._surroundings:
            if speeds[robot] and not is_as_aimed[robot]:
                is_fresh = self.viewer.is_fresh(robot, self._t)
                if not is_fresh or speeds[robot] > self._limit(robot, complex(courses[robot])):
                    axes = slice(1 if self._world.unicycle[robot] else 2)
                    commands[robot, axes] = self._momentum.brakes[robot, axes]

    def _stopping(self, robots: Ints, normals: Complexes) -> Floats:
        return self._momentum.stopping(robots, normals * self._turns[robots])

    @property
    def _lag(self) -> float:
        return self._momentum.period + USUAL_LATENCY

    def _courses(self, commands: Floats) -> tuple[Complexes, Floats]:
        """The direction and speed of each robot. A unicycle at rest is about to go forwards."""
        unicycle, velocities = self._world.unicycle, as_complex(commands)
        along = np.where(commands[:, 0] < 0, -self._headings, self._headings)
        courses = np.where(unicycle, along, np.exp(1j * np.angle(velocities)))
        return courses, np.abs(np.where(unicycle, commands[:, 0], velocities))

    def _glance(self, robot: int, course: complex, speed: float) -> tuple[float, float] | None:
        footing, glances = self._surroundings[robot].footing, self._glances[robot]
        if footing is None or not self._world.unicycle[robot]:
            glances.forget()
            return None
        centre, heading = complex(self._points[robot]), complex(self._headings[robot])
        sets_off = bool(speed and not self._momentum.brakes[robot, 0])
        wanted = complex(*self._wanted[robot])
        aim = glances.aim(footing, centre, heading, wanted, course * sets_off)
        return (min(aim[0], self._limit(robot, heading)), aim[1]) if aim and aim[0] else aim

    def _limit(self, robot: int, course: complex) -> float:
        world, own = self._world, self._surroundings[robot]
        if not own.has_seen(course):
            return 0.0
        lag, accel = world.settings.delay + self._lag, world.kinematics.accel[robot]
        age, speeds = max(self._t - own.view.t, own.interval), SPEEDS * world.speed[robot]
        ways = speeds * (lag + speeds / (2 * accel))
        needed = world.clearance[robot] + world.settings.obstacle_speed * (
            age + lag + speeds / accel
        )
        sight = own.view.reach - abs(self._points[robot] - own.view.origin)
        known = own.footing.unknown_ahead(self._points[robot], course)[0] if own.footing else sight
        limit = _fastest(speeds, np.minimum(sight - needed, known) - ways)
        if world.unicycle[robot]:  # its way bends until the turn has been braked too
            turn = abs(self._momentum.velocities[robot, 1])
            swing = turn * (lag + turn / (2 * world.kinematics.turn_accel[robot]))
            needed = needed + ways * min(swing, 1)
        kinds = (own.moving, 0.0), (own.standing, PAST_STANDING), (own.shadows, PAST_SHADOWS)
        for points, shortest in kinds:
            points = (points - self._points[robot]) * course.conjugate()
            if len(points := points[points.real > BEHIND * np.abs(points)]):
                nearest = np.minimum(np.maximum(points.real, 0), ways[:, None])
                spare = np.abs(points - nearest).min(axis=1) - GRAIN / 2 - needed
                spare += world.settings.obstacle_speed * _last_seconds(shortest, speeds, accel)
                creeping = float(stopping_speed(np.array(shortest), age + lag, accel))
                limit = min(limit, max(_fastest(speeds, spare), creeping))
        return limit


def _last_seconds(way: float, speeds: Floats, accel: float) -> Floats:
    """How long the last of a stop from these speeds takes, at most a second."""
    speeds = np.maximum(speeds, ROUNDING)
    braking = np.minimum(speeds * speeds / (2 * accel), way)
    return np.minimum(np.sqrt(2 * braking / accel) + (way - braking) / speeds, 1)


def _fastest(speeds: Floats, spare: Floats) -> float:
    """The speed at which the falling `spare` runs out."""
    return float(np.interp(0, -spare, speeds))
