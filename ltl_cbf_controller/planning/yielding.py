"""Making way: a robot backs off another's route and waits there until that one has passed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.crowd import Crowd
from ltl_cbf_controller.geometry.route import length, resample
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.planning.errand import Errand, Role
from ltl_cbf_controller.planning.fleet import Fleet
from ltl_cbf_controller.planning.lanes import Home, Lanes
from ltl_cbf_controller.planning.target import Target

LONGEST_WAIT = 6.0  # patiences that a robot waits for another that gets nowhere
PASSING_PLACE_TRIALS = 8


@dataclass(eq=False)
class _Debt:
    """A robot keeps out of `lane`, on which `owner` drives to `target`."""

    owner: int
    target: Target
    lane: Crowd
    since: float


class Yielding:
    def __init__(self, world: World, fleet: Fleet, lanes: Lanes) -> None:
        self._world, self._fleet, self._lanes = world, fleet, lanes
        self._debts: dict[int, list[_Debt]] = {}
        self._retreats: dict[int, Floats] = {}

    def settle(self, winner: int, loser: int) -> None:
        fleet = self._fleet
        if winner not in fleet.routes or self._make_way(loser, winner, [winner]):
            return
        # The loser is cornered, so the winner backs up to let it out first.
        if self._find_passing_place(winner, loser):
            self._make_way(winner, loser, [loser])

    def release(self) -> None:
        """Sends on their way the robots that owe nothing more."""
        for robot, debts in sorted(self._debts.items()):
            debts[:] = [debt for debt in debts if self._is_owed(robot, debt)]
            if not debts:
                del self._debts[robot]
                self._fleet.drivers[robot].aside = None
                self._fleet.drive(robot, self._fleet.path(robot))

    def _find_passing_place(self, winner: int, loser: int) -> bool:
        """Sends the loser to where it is not in the way of the winner's return either."""
        fleet, lanes = self._fleet, self._lanes
        errand, distance = fleet.drivers[winner].current, lanes.spacing[winner, loser]
        trail: list[Crowd] = []
        assert errand is not None
        for _ in range(PASSING_PLACE_TRIALS):
            if not self._make_way(loser, winner, [], trail):
                break
            refuge = fleet.routes[loser].points[-1:]
            off = [lanes.lane(winner, loser, fleet.ahead(loser)), Crowd.along(refuge, distance)]
            back = lanes.refuge(winner, fleet.positions, fleet.letter, off, [loser], None)
            way = errand.target.path(back.space.roadmap.points[back.nodes[0]]) if back else None
            if way is None:
                distance /= 2
                continue
            trail.append(lanes.lane(loser, winner, way))
            if trail[-1].room(refuge)[0] >= 0:
                break
            distance *= 2
        return loser in self._debts and loser in fleet.routes

    def _make_way(
        self, robot: int, owner: int, impassable: list[int], trail: Sequence[Crowd] = ()
    ) -> bool:
        fleet, lanes = self._fleet, self._lanes
        driver, other = fleet.drivers[robot], fleet.drivers[owner]
        assert other.current is not None
        debt = _Debt(
            owner, other.current.target, lanes.lane(robot, owner, fleet.ahead(owner)), fleet.t
        )
        kept = [old for old in self._debts.get(robot, []) if old.owner != owner]
        inherited = [old for old in self._debts.get(owner, []) if old.owner != robot]
        home = self._home(robot, owner)
        for also in ([*kept, *inherited], []):
            off = [debt.lane, *trail, *(old.lane for old in also)]
            refuge = lanes.refuge(robot, fleet.positions, fleet.letter, off, impassable, home)
            if refuge is not None or not also:
                break
        walls = lanes.crowd(robot, impassable, fleet.positions) if impassable else None
        path = refuge.path(fleet.positions[robot], walls) if refuge else None
        if refuge is None or path is None:
            return False
        seconds = length(path) / self._world.speed[robot] + 1
        driver.aside = Errand(refuge, Role.NEEDED, (fleet.t, fleet.t + seconds), "making way")
        # It acts for the owner, so it goes before the owner and all whom the owner goes before.
        driver.aside_rank = (*other.current_rank[:-1], other.current_rank[-1] - 1)
        self._retreats[robot] = resample(path, debt.lane.radii[0] / 2)
        self._debts[robot] = [*kept, debt]
        fleet.drive(robot, path)
        fleet.headway.excuse(owner, fleet.t)
        return True

    def _home(self, robot: int, owner: int) -> Home | None:
        fleet = self._fleet
        errand = fleet.drivers[robot].errand
        if errand is None:
            return None
        parked = self._lanes.crowd(robot, [owner], fleet.positions)
        stops_there = len(parked.radii) and not fleet.drivers[owner].aside
        parked = parked._replace(centers=fleet.routes[owner].points[-1:])
        return Home(errand.target, errand.role == Role.STAYING, parked if stops_there else None)

    def _is_owed(self, robot: int, debt: _Debt) -> bool:
        fleet, owner = self._fleet, debt.owner
        other, headway = fleet.drivers[owner], fleet.headway
        if debt.target not in [errand.target for errand in (other.errand, other.aside) if errand]:
            return False
        quiet = fleet.t - max(debt.since, *headway.moved_at[[robot, owner]])
        if quiet > LONGEST_WAIT * headway.patience[[robot, owner]].max():
            return False
        if other.aside and other.aside.target is not debt.target:
            return True  # the owner is making way itself, and will be back
        if not headway.under_way[owner] or owner not in fleet.routes:
            return False
        ahead = fleet.ahead(owner)
        debt.lane = self._lanes.lane(robot, owner, ahead)
        crossing = debt.lane.room(self._retreats[robot]).min() < 0
        return bool(crossing) or robot in self._lanes.in_the_way(owner, ahead, fleet.positions)
