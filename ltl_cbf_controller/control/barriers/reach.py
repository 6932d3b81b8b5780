"""The finite-time barriers of what must be reached."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.control.barriers.guard import Guard, convergence_gain, solve_guard
from ltl_cbf_controller.control.barriers.profile import SpeedProfile, swing
from ltl_cbf_controller.geometry.kinematics import stopping_speed
from ltl_cbf_controller.geometry.route import Progress, Route, length, norms
from ltl_cbf_controller.geometry.world import PLANNED_BRAKING, World

PACED_SHARE = 0.9  # of its window that a paced route takes
LOOK_AHEAD = 2.0  # swings
PURSUIT = 0.4  # metres ahead on a tracked leg at which a robot aims, at least
ALL = 1e30  # metres of a grant that limits nothing
HANDOVER = 3.0  # pose errors before its goal, over which steering goes back to measured poses


class Reach:
    """Each robot with a route has h = M(t) + Z(x), with Z its tolerance less the way left.

    After `measure`, `value` is h, `direction` its gradient (a unit vector) and `rate` the least
    speed along it that meets h' + gamma sgn(h) |h|^rho >= 0, within the speed limit.
    """

    def __init__(self, world: World) -> None:
        self._world, count = world, len(world.names)
        settings = world.settings
        self._progress = Progress(count, world.dimension)
        self._profile = SpeedProfile(world) if world.kinematics.has_inertia else None
        looks_ahead = not world.is_ideal and world.unicycle.any()
        self._look_ahead = LOOK_AHEAD * swing(world) * world.unicycle if looks_ahead else None
        self._pursuit = np.maximum(PURSUIT, 2 * world.sight(0.0))
        self._farthest_aim = np.full(count, np.inf)  # the pursuit, for those on tracked routes
        self._accel = PLANNED_BRAKING * world.kinematics.accel
        self._lag = max(settings.step, 0.5 / settings.alpha)  # in which a grant is used up
        self._guard = Guard(*np.zeros((5, count)))
        self._tolerance, self._beyond = np.zeros((2, count))
        self._due = np.zeros(count)
        # The gamma that keeps full speed until the robot is one braking distance away.
        self._braking = 0.5 * world.speed / settings.alpha
        self._prompt = world.speed / self._braking**settings.rho
        self._far, self._settled = np.full((2, count), np.inf)
        self._least_gain = np.zeros(count)
        self.active, self.is_ordered = np.zeros((2, count), bool)
        self._t, self._is_tracking = 0.0, False
        self._speeds: Floats | None = None
        self._withheld: Floats | None = None  # of each route, beyond its grant
        self._length, self._left, self.rate, self.to_corner = np.zeros((4, count))
        self.direction = np.zeros((count, world.dimension))

    def assign(
        self, routes: Mapping[int, Route], speeds: Mapping[int, float], grants: Mapping[int, float]
    ) -> None:
        """Works out all that stays the same from step to step."""
        for robot in self._progress.assign(routes):
            route = routes.get(robot)
            self.active[robot] = route is not None
            self.is_ordered[robot] = route is not None and route.ordered
            self._farthest_aim[robot] = self._pursuit[robot] if route and route.tracked else np.inf
            if route is None:
                self._far[robot] = self._settled[robot] = np.inf
                continue
            if self._profile:
                self._profile.assign(robot, route)
            tolerance, (begin, end) = route.tolerance, route.window
            self._length[robot] = length(route.points)
            guard = solve_guard(tolerance - self._length[robot], tolerance, begin, end)
            for column, coefficient in zip(self._guard, guard, strict=True):
                column[robot] = coefficient
            self._tolerance[robot], self._beyond[robot] = tolerance, route.beyond
            self._due[robot] = begin + PACED_SHARE * (end - begin)
            self._far[robot] = np.inf if route.paced else tolerance + self._braking[robot]
            self._settled[robot] = tolerance + guard.at(begin)[0]
            self._least_gain[robot] = 0 if route.paced else self._prompt[robot]
        self._is_tracking = any(route.tracked for route in routes.values())
        robots, lengths = range(len(self._length)), self._length.tolist()
        self._speeds = np.array([speeds.get(r, np.inf) for r in robots]) if speeds else None
        withheld = [lengths[r] - grants[r] if r in grants and r in routes else -ALL for r in robots]
        self._withheld = np.array(withheld) if grants else None

    def measure(self, t: float, positions: Floats) -> None:
        settings = self._world.settings
        heading = self._progress.advance(positions)
        self.to_corner = distance = norms(heading)
        if self._look_ahead is not None:
            # The bearing of a near corner swings about, so a unicycle aims along the leg past it.
            past = np.maximum(self._look_ahead - distance, 0)
            heading = heading + self._progress.course * past[:, None]
            self.to_corner = norms(heading)
        if self._is_tracking:
            leg = self._progress.leg
            surplus = np.add.reduce(heading * leg, axis=1) - self._farthest_aim
            heading = heading - leg * np.maximum(surplus, 0)[:, None]
            self.to_corner = norms(heading)
        self.direction = heading / (self.to_corner + 1e-300)[:, None]
        self._t, self._left = t, distance + self._progress.beyond
        # Far from its goal a prompt robot's row asks for full speed, and at the goal for none.
        far = self._left > self._far
        if np.count_nonzero(far | (self._left < self._settled)) == len(far):
            rate = self._world.speed * far
        else:
            guard, guard_slope = self._guard.at(t)
            shortfall = np.maximum(self._left - self._tolerance - guard, 0) * self.active
            time_left = np.maximum(self._due - t, 1 / settings.alpha)
            gain = np.maximum(
                convergence_gain(shortfall, time_left, settings.rho), self._least_gain
            )
            rate = np.maximum(gain * shortfall**settings.rho - guard_slope, 0)
            rate = np.where(
                far, self._world.speed, np.minimum(rate, self._world.speed) * (shortfall > 0)
            )
        # No step may carry a robot past its corner, unless at the speed for that corner.
        most = distance * settings.rate
        if self._profile:
            most = self._profile.limits(self._progress, distance)
            rate = np.maximum(rate, self._profile.through * self.active)
        self.rate = np.minimum(rate, most)
        if self._speeds is not None:
            self.rate = np.minimum(self.rate, self._speeds)
        if self._withheld is not None:
            way = np.maximum(self._left - self._withheld, 0)
            most = stopping_speed(way, self._lag, self._accel) if self._profile else way / self._lag
            self.rate = np.minimum(self.rate, most)

    @property
    def remoteness(self) -> Floats:
        """1 far from the goal, and 0 at it."""
        way = HANDOVER * self._world.settings.pose_error + 1e-9
        return np.clip((self._left - self._tolerance) / way, 0, 1) * self.active

    @property
    def value(self) -> Floats:
        left = self._left + self._beyond
        return (self._guard.at(self._t)[0] + self._tolerance - left) * self.active

    def velocities(self, effort: Floats | None) -> Floats:
        """The least u'Pu that meets each row; `effort` is P's diagonal unless that is uniform."""
        if effort is None:
            return self.direction * self.rate[:, None]
        cheap = self.direction / effort
        speed = self.rate / ((cheap * self.direction).sum(axis=1) + 1e-300)
        return cheap * np.minimum(speed, self._world.speed / (norms(cheap) + 1e-300))[:, None]
