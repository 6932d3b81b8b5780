"""Routes for the errands, and the rule for robots that block each other.

A robot that makes no headway first looks for a short way round those that stand still. Failing
that, the one whose errand is younger backs off the other's route and waits until it has passed.
A robot that is making way may ask the same of others. If it has nowhere to go, the two change
roles.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.crowd import Crowd
from ltl_cbf_controller.geometry.route import Progress, Route, length, norms, resample
from ltl_cbf_controller.planning.errand import Errand, Role
from ltl_cbf_controller.planning.headway import Headway
from ltl_cbf_controller.planning.terrain import Terrain
from ltl_cbf_controller.planning.yielding import Yielding

TICK = 0.2
LONGEST_WAIT = 6.0  # patiences that a robot waits for another that gets nowhere

Rank = tuple[float, ...]  # lower goes first


@dataclass(eq=False)
class _Courtesy:
    """A robot is out of the way of `errand`, which `owner` drives."""

    owner: int
    errand: Errand
    lane: Crowd
    since: float


@dataclass(eq=False)
class _Driver:
    errand: Errand | None = None
    rank: Rank = (np.inf,)
    attempts: int = 0
    aside: Errand | None = None  # takes the place of `errand` while the robot makes way
    aside_rank: Rank = (np.inf,)
    retreat: Floats | None = None
    courtesies: list[_Courtesy] = field(default_factory=list)

    @property
    def current(self) -> Errand | None:
        return self.aside or self.errand

    @property
    def current_rank(self) -> Rank:
        return self.aside_rank if self.aside else self.rank


class Traffic:
    def __init__(self, terrain: Terrain) -> None:
        self._world = world = terrain.world
        self.yielding = Yielding(terrain)
        self.headway = Headway(world)
        self._progress = Progress(len(world.names), world.dimension)
        self._drivers = [_Driver() for _ in world.names]
        self._making_way: set[int] = set()
        self.routes: dict[int, Route] = {}
        self.serial = 0
        self.next_tick = 0.0
        self._t, self._positions, self._letter = 0.0, np.zeros(0), 0

    def assign(
        self, robots: tuple[int, ...], errands: Mapping[int, Errand], t: float, positions: Floats
    ) -> None:
        self._t, self._positions = t, positions
        for robot in sorted(robots, key=lambda r: r in errands and errands[r].escorts is not None):
            driver, errand = self._drivers[robot], errands.get(robot)
            if errand is driver.errand:
                continue
            same_way = bool(errand and driver.errand and errand.target is driver.errand.target)
            driver.errand, driver.attempts = errand, 0
            if errand is not None:
                driver.rank = (
                    errand.role,
                    not errand.urgent,
                    t,
                    errand.escorts is not None,
                    robot,
                    0,
                )
            self.headway.begin(robot, t)
            if driver.aside is None:
                keep = same_way and robot in self.routes
                self._drive(robot, self._ahead(robot) if keep else self._path(robot))

    def update(self, t: float, positions: Floats, letter: int) -> None:
        self._t, self._positions, self._letter = t, positions, letter
        self.next_tick = t + TICK
        self.headway.measure(t, norms(self._progress.advance(positions)) + self._progress.beyond)
        for robot in sorted(self._making_way):
            self._release(robot)
        stuck = self.headway.stuck(t)
        if stuck:
            # One a step, so that no step takes long.
            self._unblock(min(stuck, key=lambda robot: self._drivers[robot].current_rank))
            if len(stuck) > 1:
                self.next_tick = t

    def blockers(self, robot: int) -> list[int]:
        if robot not in self.routes:
            return []
        return self.yielding.in_the_way(robot, self._ahead(robot), self._positions)

    def _ahead(self, robot: int) -> Floats:
        return self._progress.ahead(robot, self._positions[robot])

    def _path(self, robot: int, crowd: Crowd | None = None) -> Floats | None:
        errand = self._drivers[robot].current
        if errand is None:
            return None
        escorted = None
        if errand.escorts and errand.escorts[0] in self.routes:
            leader, closeness = errand.escorts
            way = np.vstack((self._positions[robot], self._ahead(leader)))
            escorted = Crowd.along(resample(way, closeness / 3), closeness)
        return errand.target.path(self._positions[robot], crowd, escorted)

    def _drive(self, robot: int, path: Floats | None) -> None:
        driver = self._drivers[robot]
        errand = driver.current
        self.serial += 1
        if errand is None or path is None:
            self.routes.pop(robot, None)
        else:
            tolerance = errand.target.tolerance
            self.routes[robot] = Route(self.serial, path, tolerance, errand.window, errand.paced)
        self._progress.assign(self.routes)
        self.headway.reroute(
            robot, self._t, self.routes.get(robot), errand is not None, not driver.aside
        )

    def _unblock(self, robot: int) -> None:
        driver, headway = self._drivers[robot], self.headway
        driver.attempts += 1
        path = self._path(robot)
        blockers = [] if path is None else self.yielding.in_the_way(robot, path, self._positions)
        standing = [other for other in blockers if not headway.is_moving(other, self._t)]
        if path is None or not standing:
            if path is None or (not blockers and driver.attempts % 3 == 0):
                self._loosen(robot)
                path = self._path(robot)
            self._drive(robot, path)
            return
        self._loosen(robot)
        if (detour := self._detour(robot, path)) is not None:
            self._drive(robot, detour)
            for other in standing:
                headway.excuse(other, self._t)
            return
        self._drive(robot, path)
        for other in standing:
            if self._goes_first(robot, other):
                self._settle(robot, other)
            elif other in self.routes:
                self._settle(other, robot)
                break

    def _loosen(self, robot: int) -> None:
        """Gives up a particular point for the whole of its zone."""
        driver = self._drivers[robot]
        if driver.aside is None and driver.errand and driver.errand.target.looser:
            driver.errand = replace(driver.errand, target=driver.errand.target.looser)

    def _detour(self, robot: int, path: Floats) -> Floats | None:
        attempts = self._drivers[robot].attempts
        if attempts % 4 == 3:  # ways round have not helped so far
            return None
        others = [r for r in range(len(self._drivers)) if not self.headway.is_moving(r, self._t)]
        detour = self._path(robot, self.yielding.crowd(robot, others, self._positions))
        allowed = (1.2 * length(path) + 8 * self.yielding.spacing[robot].max()) * (
            1 + attempts // 4
        )
        return detour if detour is not None and length(detour) < allowed else None

    def _goes_first(self, robot: int, other: int) -> bool:
        if not self.headway.under_way[other]:
            return True
        return self._drivers[robot].current_rank < self._drivers[other].current_rank

    def _settle(self, winner: int, loser: int) -> None:
        if winner not in self.routes or self._make_way(loser, winner, [winner]):
            return
        # The loser is cornered, so the winner lets it out first.
        if self._make_way(loser, winner, []) and loser in self.routes:
            self._make_way(winner, loser, [loser])

    def _make_way(self, robot: int, owner: int, impassable: list[int]) -> bool:
        driver, other = self._drivers[robot], self._drivers[owner]
        errand = other.current
        assert errand is not None
        courtesy = _Courtesy(
            owner, errand, self.yielding.lane(robot, owner, self._ahead(owner)), self._t
        )
        kept = [c for c in driver.courtesies if c.owner != owner]
        inherited = [c for c in other.courtesies if c.owner != robot]
        staying = driver.errand is not None and driver.errand.role == Role.STAYING
        home = driver.errand.target.nodes if driver.errand and staying else None
        for others in ([*kept, *inherited], []):
            lanes = [c.lane for c in (courtesy, *others)]
            refuge = self.yielding.refuge(
                robot, self._positions, self._letter, lanes, impassable, home
            )
            if refuge is not None or not others:
                break
        walls = self.yielding.crowd(robot, impassable, self._positions)
        path = refuge and refuge.path(self._positions[robot], walls if impassable else None)
        if refuge is None or path is None:
            return False
        seconds = length(path) / self._world.speed[robot] + 1
        driver.aside = Errand(refuge, Role.NEEDED, (self._t, self._t + seconds), "making way")
        # It acts for the owner, so it goes before the owner and all whom the owner goes before.
        driver.aside_rank = (*other.current_rank[:-1], other.current_rank[-1] - 1)
        driver.retreat = resample(path, courtesy.lane.radii[0] / 2)
        driver.courtesies = [*kept, courtesy]
        self._making_way.add(robot)
        self._drive(robot, path)
        self.headway.excuse(owner, self._t)
        return True

    def _release(self, robot: int) -> None:
        driver = self._drivers[robot]
        driver.courtesies = [c for c in driver.courtesies if self._still_owed(robot, c)]
        if not driver.courtesies:
            driver.aside = None
            self._making_way.discard(robot)
            self._drive(robot, self._path(robot))

    def _still_owed(self, robot: int, courtesy: _Courtesy) -> bool:
        owner, headway = courtesy.owner, self.headway
        other, retreat = self._drivers[owner], self._drivers[robot].retreat
        if courtesy.errand.target not in [e.target for e in (other.errand, other.aside) if e]:
            return False
        quiet = self._t - max(courtesy.since, *headway.moved_at[[robot, owner]])
        if quiet > LONGEST_WAIT * headway.patience[[robot, owner]].max():
            return False
        if other.current is None or other.current.target is not courtesy.errand.target:
            return True
        if not headway.under_way[owner] or owner not in self.routes:
            return False
        assert retreat is not None
        courtesy.lane = self.yielding.lane(robot, owner, self._ahead(owner))
        return bool(courtesy.lane.room(retreat).min() < 0) or robot in self.blockers(owner)
