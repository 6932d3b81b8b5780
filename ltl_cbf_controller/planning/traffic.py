"""Routes for the errands, and the rule for robots that block each other.

A robot that makes no headway first looks for a short way round those that stand still. Failing
that, the one whose errand is younger makes way. A robot that is making way may ask the same of
others.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.route import length
from ltl_cbf_controller.planning.errand import Errand
from ltl_cbf_controller.planning.fleet import Fleet
from ltl_cbf_controller.planning.lanes import Lanes
from ltl_cbf_controller.planning.terrain import Terrain
from ltl_cbf_controller.planning.yielding import Yielding

TICK = 0.2


class Traffic:
    def __init__(self, terrain: Terrain) -> None:
        self.fleet, self.lanes = Fleet(terrain.world), Lanes(terrain)
        self._yielding = Yielding(terrain.world, self.fleet, self.lanes)
        self.next_tick = 0.0

    def assign(
        self, robots: tuple[int, ...], errands: Mapping[int, Errand], t: float, positions: Floats
    ) -> None:
        fleet = self.fleet
        fleet.t, fleet.positions = t, positions
        for robot in sorted(robots, key=lambda r: r in errands and errands[r].escorts is not None):
            driver, errand = fleet.drivers[robot], errands.get(robot)
            if errand is driver.given:
                continue
            same_way = bool(errand and driver.errand and errand.target is driver.errand.target)
            driver.given = driver.errand = errand
            driver.attempts = 0
            if errand is not None:
                escorting = errand.escorts is not None
                driver.rank = errand.role, not errand.urgent, t, escorting, robot, 0
            fleet.headway.begin(robot, t)
            if driver.aside is None:
                keep = same_way and robot in fleet.routes and not (errand and errand.escorts)
                fleet.drive(robot, fleet.ahead(robot) if keep else fleet.path(robot))

    def update(self, t: float, positions: Floats, letter: int) -> None:
        fleet = self.fleet
        fleet.t, fleet.positions, fleet.letter = t, positions, letter
        fleet.measure()
        self._yielding.release()
        stuck = fleet.headway.stuck(t)
        if stuck:  # one a step, so that no step takes long
            self._unblock(min(stuck, key=lambda robot: fleet.drivers[robot].current_rank))
        self.next_tick = t if len(stuck) > 1 else t + TICK

    def blockers(self, robot: int) -> list[int]:
        fleet = self.fleet
        if robot not in fleet.routes:
            return []
        return self.lanes.in_the_way(robot, fleet.ahead(robot), fleet.positions)

    def _unblock(self, robot: int) -> None:
        fleet, headway = self.fleet, self.fleet.headway
        driver = fleet.drivers[robot]
        driver.attempts += 1
        path = fleet.path(robot)
        blockers = [] if path is None else self.lanes.in_the_way(robot, path, fleet.positions)
        pushed = headway.is_losing(robot)
        standing = [other for other in blockers if pushed or not headway.is_moving(other, fleet.t)]
        if path is None or not standing:
            if path is None or (not blockers and driver.attempts % 3 == 0):
                self._loosen(robot)
                path = fleet.path(robot)
            fleet.drive(robot, path)
            return
        self._loosen(robot)
        if (detour := self._detour(robot, path)) is not None:
            fleet.drive(robot, detour)
            for other in standing:
                headway.excuse(other, fleet.t)
            return
        fleet.drive(robot, path)
        for other in standing:
            if (
                not headway.under_way[other]
                or driver.current_rank < fleet.drivers[other].current_rank
            ):
                self._yielding.settle(robot, other)
            else:
                self._yielding.settle(other, robot)
                break

    def _loosen(self, robot: int) -> None:
        """Gives up a particular point for the whole of its zone."""
        driver = self.fleet.drivers[robot]
        if driver.aside is None and driver.errand and driver.errand.target.looser:
            driver.errand = replace(driver.errand, target=driver.errand.target.looser)

    def _detour(self, robot: int, path: Floats) -> Floats | None:
        fleet = self.fleet
        rounds, attempt = divmod(fleet.drivers[robot].attempts, 4)
        if attempt == 3:  # ways round have not helped so far
            return None
        still = [r for r in range(len(fleet.drivers)) if not fleet.headway.is_moving(r, fleet.t)]
        detour = fleet.path(robot, self.lanes.crowd(robot, still, fleet.positions))
        allowed = (1 + rounds) * (1.2 * length(path) + 8 * self.lanes.spacing[robot].max())
        return detour if detour is not None and length(detour) < allowed else None
