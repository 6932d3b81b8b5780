"""Which robots are getting on, which are stuck for the moment, and which have stalled."""

from __future__ import annotations

import numpy as np

from ltl_cbf_controller.arrays import Bools, Floats
from ltl_cbf_controller.geometry.route import Route, length, norms
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.planning.paths.drift import Drift

SLOWEST = 0.2  # share of the speed limit that still counts as headway
STALL_SECONDS = 5.0  # in which nothing near a robot has made headway
LIVELOCK_SECONDS = 25.0  # in which nothing near it has come nearer to a goal, however it moved
CIRCLING = 0.1  # share of those seconds for which it has driven in vain, at full speed
STARVED_SECONDS = 60.0  # in which it has come no nearer to its own, while others got on
NEAR = 12.0  # spacings


class Headway:
    def __init__(self, world: World, drift: Drift | None = None) -> None:
        self._world, self._drift, count = world, drift, len(world.names)
        self.patience = (
            3 / world.settings.alpha + world.settings.delay + 0.8 * world.kinematics.half_turn
        )
        self.under_way = np.zeros(count, bool)
        self.moved_at = np.full(count, -np.inf)
        self._stride = SLOWEST * world.speed * (self.patience - 0.6 * world.kinematics.half_turn)
        # From rest, a heavy robot needs this much longer for a stride.
        self.patience += (
            np.sqrt(2 * self._stride / world.kinematics.accel) + SLOWEST * world.kinematics.ramp
        )
        self._step, self._tolerance, self._mark, self._checked_at = np.zeros((4, count))
        self._routed, self._on_task, self._wayless = np.zeros((3, count), bool)
        self._remaining, self._left_haunt_at = np.zeros((2, count))
        self._haunt = np.zeros((count, world.dimension))
        self._haunt_radius = 2 * world.spacing.max(axis=1)
        self._first, self._best, self._best_at = np.zeros((3, count))
        # Since it was last nearer than ever: the way driven, and the most that was left.
        self._driven, self._worst = np.zeros((2, count))
        self._gained_at, self._in_turn_at = np.full((2, count), -np.inf)

    def begin(self, robot: int, t: float) -> None:
        """A new task."""
        self._first[robot], self._best[robot], self._best_at[robot] = -np.inf, np.inf, t
        self._driven[robot] = self._worst[robot] = 0

    def reroute(self, robot: int, t: float, route: Route | None, busy: bool, on_task: bool) -> None:
        self._routed[robot], self._on_task[robot] = route is not None, on_task
        self._wayless[robot], self._checked_at[robot] = busy and route is None, t
        self.under_way[robot] = self._wayless[robot]
        if route is not None:
            self._mark[robot], self._tolerance[robot] = length(route.points), route.tolerance
            self.under_way[robot] = self._mark[robot] > route.tolerance
            speed = self._world.speed[robot]
            if self._drift:  # a system's speed depends on the place and the direction
                speed = self._drift.slowest(route.points)
                self._stride[robot] = SLOWEST * speed * self.patience[robot]
            self._step[robot] = min(self._stride[robot], self._mark[robot] / 3)
            if route.paced:
                pace = self._mark[robot] / (route.window[1] - route.window[0])
                self._step[robot] *= min(0.2 * pace / speed, 1)

    def renew(self, robot: int, t: float) -> None:
        """Counts headway from where the robot now is."""
        self._mark[robot], self._checked_at[robot] = self._remaining[robot], t

    def excuse(self, robot: int, t: float) -> None:
        """Something was done that should free the robot; give it time."""
        self._checked_at[robot] = t

    def discount(self, seconds: float) -> None:
        """The robots were slowed by that much time, which is not held against them."""
        for times in (self.moved_at, self._checked_at, self._left_haunt_at):
            times += seconds
        for times in (self._best_at, self._gained_at, self._in_turn_at):
            times += seconds

    def wait_turn(self, robots: list[int], t: float) -> None:
        """They are in an order of passage that works at `t`. Minus infinity takes that back."""
        self._in_turn_at[robots] = t

    def measure(self, t: float, remaining: Floats, positions: Floats) -> None:
        left = norms(positions - self._haunt) > self._haunt_radius
        self._haunt[left], self._left_haunt_at[left] = positions[left], t
        self._remaining = remaining
        arrived = remaining <= self._tolerance
        self.under_way = self._routed & ~arrived | self._wayless
        moved = self._routed & (remaining < self._mark - self._step)
        self.moved_at[moved] = t
        self._driven[moved] += (self._mark - remaining)[moved]
        fresh = moved | ~self.under_way
        self._mark[fresh], self._checked_at[fresh] = remaining[fresh], t
        nearer = self._routed & self._on_task & (remaining < self._best - self._step)
        self._gained_at[nearer & np.isfinite(self._best)] = t
        self._best[nearer], self._best_at[nearer] = remaining[nearer], t
        self._first[nearer] = np.maximum(self._first[nearer], remaining[nearer])
        self._worst = np.maximum(self._worst, remaining * (self._routed & self._on_task))
        self._driven[nearer] = self._worst[nearer] = 0

    def moving(self, t: float) -> Bools:
        return self.under_way & (t - self.moved_at < self.patience)

    def is_losing(self, robot: int) -> bool:
        """Whether it is being pushed away from its goal."""
        return bool(self._remaining[robot] > self._mark[robot] + self._stride[robot])

    def stuck(self, t: float) -> list[int]:
        return (t - self._checked_at > self.patience).nonzero()[0].tolist()

    def slow(self, t: float) -> set[int]:
        """Robots that have not been nearer to their goals for a while."""
        return set((t - self._best_at > STALL_SECONDS).nonzero()[0].tolist())

    def roams(self, robots: list[int], t: float) -> bool:
        """Whether they have driven lately, be it to no purpose."""
        lately = STALL_SECONDS + self.patience[robots]
        return bool((t - self.moved_at[robots] < lately).any())

    def nearest(self, robots: list[int]) -> float:
        """The least way that they have had left on these tasks, in all."""
        return float(sum(self._best[robot] for robot in robots))

    def have_recovered(self, robots: list[int], t: float, nearest: float) -> bool:
        """`nearest` is from before they stalled. Driving back to that place is no recovery."""
        if robots and self.nearest(robots) + self._stride[robots].max() < nearest < np.inf:
            return True
        if (t - self._in_turn_at[robots] < self.patience[robots]).any():
            return True
        return bool((self._first[robots] - self._best[robots] > 20 * self._stride[robots]).any())

    def are_circling(self, robots: list[int], t: float) -> bool:
        """Whether they drive and come no nearer, whatever others do. A long way round is nearer."""
        waited, limit = self._waited(robots, t)
        regained = (self._worst - self._remaining)[robots] * self._on_task[robots]
        least = CIRCLING * LIVELOCK_SECONDS * self._world.speed[robots]
        in_vain = self._driven[robots] > np.maximum(least, 2 * regained)
        return waited > max(LIVELOCK_SECONDS, 2 * limit) and bool(in_vain.any())

    def have_stalled(self, robots: list[int], t: float, positions: Floats) -> bool:
        """For robots that work on one goal."""
        world = self._world
        waited, limit = self._waited(robots, t)
        if waited < limit:
            return False
        if waited > STARVED_SECONDS + 4 * world.size / world.speed[robots].min():
            return True
        distance = norms(positions[:, None] - positions[robots]).min(axis=1)
        near = distance <= max(NEAR * world.spacing[robots].max(), world.size / 3)
        shuffling = t - self._left_haunt_at[near].max() > 2 * limit and waited > 2 * limit
        idle = t - max(self._gained_at[near].max(), self._in_turn_at[near].max())
        livelock = min(waited, idle) > max(LIVELOCK_SECONDS, 2 * limit)
        is_queueing = t - self._in_turn_at[near].max() < limit
        return not is_queueing and bool(
            shuffling or livelock or t - self.moved_at[near].max() > limit
        )

    def _waited(self, robots: list[int], t: float) -> tuple[float, float]:
        """For how long they have not got on, and the least that counts as a stall."""
        since = max(self._best_at[robots].max(), self._in_turn_at[robots].max())
        return float(t - since), float(STALL_SECONDS + 2 * self.patience[robots].max())
