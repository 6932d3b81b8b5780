"""The progress checker: which robots get on, which are stuck, and which have stalled."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ltl_cbf_controller.arrays import Bools, Floats
from ltl_cbf_controller.geometry.route import Route, length
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.planning.paths.drift import Drift

SLOWEST = 0.2  # share of the speed limit that still counts as progress
STALL_SECONDS = 5.0  # in which nothing that a robot waits for has moved
LIVELOCK_SECONDS = 25.0  # in which none of that has come nearer to a goal, however it moved
STARVED_SECONDS = 60.0  # in which it has come no nearer to its own, while those got on
FORGETTING = 0.2  # of each second for which a robot that failed to move is not asked to
FAIR_TRIPS = 3  # that lead to its goal, on which it may come no nearer


class ProgressChecker:
    """After `measure`, for each robot:

    under_way  it has not arrived
    driving    nor has it used up its grant
    """

    def __init__(self, world: World, drift: Drift | None = None, t: float = 0.0) -> None:
        self._world, self._drift, count = world, drift, len(world.names)
        kinematics, settings = world.kinematics, world.settings
        self.patience = 3 / settings.alpha + settings.delay + 0.8 * kinematics.half_turn
        self._stride = SLOWEST * world.speed * (self.patience - 0.6 * kinematics.half_turn)
        # From rest, a heavy robot needs this much longer for a stride.
        self.patience += np.sqrt(2 * self._stride / kinematics.accel) + SLOWEST * kinematics.ramp
        self.under_way, self.driving = np.zeros((2, count), bool)
        self._step, self._mark, self._remaining, self._first, self._best = np.zeros((5, count))
        self._began = self._t = t
        self._unused = np.zeros(count)  # seconds for which it has had a grant and not moved
        self._trips = np.zeros(count, int)  # since it was last nearer than ever
        self._clocks = np.full((8, count), -np.inf)
        # When each last had a new route or no grant, and came nearer or had a new task.
        self._free_at, self._best_at = self._clocks[:2]
        self._free_at[:] = self._best_at[:] = t
        # When each last moved, came nearer and waited for a good reason; then the same with all
        # that it has waited for.
        self._moved_at, self._gained_at, self._excused_at = self._own = self._clocks[2:5]
        self._with_others = self._clocks[5:]

    def begin(self, robot: int, t: float) -> None:
        """A new task."""
        self._first[robot], self._best[robot], self._best_at[robot] = -np.inf, np.inf, t
        self._trips[robot] = 0

    def reroute(self, robot: int, t: float, route: Route | None, is_busy: bool) -> None:
        if self._mark[robot] - self._remaining[robot] > 2 * self._world.reach[robot]:
            self._unused[robot] = 0  # its last route may have been too short to show that it moved
        self.under_way[robot] = self.driving[robot] = is_busy
        self._free_at[robot], self._mark[robot] = t, 0
        if route is not None:
            self._mark[robot], speed = length(route.points), self._world.speed[robot]
            self.under_way[robot] = self.driving[robot] = self._mark[robot] > route.tolerance
            if self._drift:  # a system's speed depends on the place and the direction
                speed = self._drift.slowest(route.points)
                self._stride[robot] = SLOWEST * speed * self.patience[robot]
            self._step[robot] = min(self._stride[robot], self._mark[robot] / 3)
            if route.paced:
                pace = self._mark[robot] / (route.window[1] - route.window[0])
                self._step[robot] *= min(0.2 * pace / speed, 1)
        self._remaining[robot] = self._mark[robot]

    def count_trip(self, robot: int) -> None:
        self._trips[robot] += 1

    def excuse(self, robots: Collection[int], t: float) -> None:
        """They stand for a reason that is known, and reported if it lasts."""
        self._excused_at[list(robots)] = self._free_at[list(robots)] = t

    def rest(self, robots: list[int], t: float) -> None:
        """They are meant to stand. That counts neither against them nor for those that wait."""
        self._best_at[robots] = t

    def slow_down(self, robot: int, t: float) -> None:
        """It is told to go slowly, so that is no reason to lay its route again."""
        self._free_at[robot] = t

    def discount(self, seconds: float) -> None:
        """The robots were slowed by that much time, which is not held against them."""
        self._clocks += seconds
        self._t += seconds

    def measure(
        self, t: float, remaining: Floats, left: Floats, under_way: Bools, driving: Bools
    ) -> None:
        """The way `remaining` on each route, and the way `left` to each goal."""
        self.under_way, self.driving, self._remaining = under_way, driving, remaining.copy()
        moved = remaining < self._mark - self._step
        self._moved_at[moved] = t
        is_as_good_as_there = remaining < 2 * self._world.reach
        rate = np.where(under_way & ~is_as_good_as_there, driving, -FORGETTING)
        self._unused = np.maximum(self._unused + (t - self._t) * rate, 0) * ~moved
        self._t = t
        self._mark[moved], self._free_at[moved | ~driving] = remaining[moved], t
        nearer = left < self._best - self._step
        self._gained_at[nearer & np.isfinite(self._best)] = t
        self._best[nearer], self._best_at[nearer], self._trips[nearer] = left[nearer], t, 0
        self._first[nearer] = np.maximum(self._first[nearer], left[nearer])

    def moving(self, t: float) -> Bools:
        return self.under_way & (t - self._moved_at < self.patience)

    @property
    def halted(self) -> Floats:
        """For how long each has not used its grants, beyond its patience."""
        return np.maximum(self._unused - self.patience, 0)

    def stood(self, t: float) -> Floats:
        return np.maximum(t - np.maximum(self._moved_at, self._began) - self.patience, 0)

    def stuck(self, t: float) -> list[int]:
        """Those that have long got nowhere on their present routes, for no known reason."""
        return (t - self._free_at > 2 * self.patience).nonzero()[0].tolist()

    def waited(self, robot: int, t: float) -> float:
        """For how long it has come no nearer to its goal."""
        return float(t - self._best_at[robot])

    def slow(self, t: float) -> set[int]:
        """Robots that have not been nearer to their goals for a while."""
        return set((t - self._best_at > STALL_SECONDS).nonzero()[0].tolist())

    def roams(self, robots: list[int], t: float) -> bool:
        """Whether they have driven lately, be it to no purpose."""
        return bool((t - self._moved_at[robots] < STALL_SECONDS + self.patience[robots]).any())

    def nearest(self, robots: list[int]) -> float:
        """The least way that they have had left on these tasks, in all."""
        return float(sum(self._best[robot] for robot in robots))

    def have_recovered(self, robots: list[int], t: float, nearest: float) -> bool:
        """`nearest` is from before they stalled. Driving back to that place is no recovery."""
        if robots and self.nearest(robots) + self._stride[robots].max() < nearest < np.inf:
            return True
        if (t - self._excused_at[robots] < self.patience[robots]).any():
            return True
        return bool((self._first[robots] - self._best[robots] > 20 * self._stride[robots]).any())

    def have_stalled(self, robots: list[int], group: list[int], t: float, on_course: bool) -> bool:
        """For robots that work on one goal, and their `group` with all that they wait for.

        They are `on_course` if traffic has found them a way round that leads there.
        """
        latest = np.maximum(
            self._with_others[:, robots].max(axis=1), self._own[:, group].max(axis=1)
        )
        self._with_others[:, robots] = latest[:, None]
        moved, gained, excused = t - latest
        waited = min(t - self._best_at[robots].max(), excused)
        limit = STALL_SECONDS + 2 * self.patience[group].max()
        if min(waited, moved) > limit:
            return True
        if on_course and self._trips[robots].max() <= FAIR_TRIPS:
            return False
        starved = STARVED_SECONDS + 4 * self._world.size / self._world.speed[robots].min()
        return bool(min(waited, gained) > max(LIVELOCK_SECONDS, 2 * limit) or waited > starved)
