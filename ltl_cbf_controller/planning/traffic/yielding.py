"""Making way: a robot backs off another's route and waits there until that one has passed."""

from __future__ import annotations

from dataclasses import dataclass

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.route import length, resample
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.planning.paths.crowd import Crowd
from ltl_cbf_controller.planning.paths.target import Target
from ltl_cbf_controller.planning.traffic.fleet import Fleet
from ltl_cbf_controller.planning.traffic.lanes import Home, Lanes
from ltl_cbf_controller.planning.traffic.task import Role, Task

LONGEST_WAIT = 6.0  # patiences that a robot waits for another that gets nowhere


@dataclass(eq=False)
class _Wait:
    """A robot keeps out of `lane`, on which `owner` drives to `target`."""

    owner: int
    target: Target
    lane: Crowd
    since: float


class Yielding:
    def __init__(self, world: World, fleet: Fleet, lanes: Lanes) -> None:
        self._world, self._fleet, self._lanes = world, fleet, lanes
        self._waits: dict[int, list[_Wait]] = {}
        self._retreats: dict[int, Floats] = {}

    def owners(self, robot: int) -> list[int]:
        return [wait.owner for wait in self._waits.get(robot, [])]

    def forget(self, robot: int) -> None:
        self._waits.pop(robot, None)

    def release(self) -> None:
        """Sends on their way the robots that have nobody left to wait for."""
        for robot, waits in sorted(self._waits.items()):
            waits[:] = [wait for wait in waits if self._must_go_on_waiting(robot, wait)]
            if not waits:
                del self._waits[robot]
                self._fleet.agents[robot].aside = None
                self._fleet.drive(robot, self._fleet.path(robot))

    def make_way(self, robot: int, owner: int) -> bool:
        """False if the robot is cornered."""
        if owner not in self._fleet.routes or robot in self._fleet.fixed:
            return False
        fleet, lanes = self._fleet, self._lanes
        agent, other = fleet.agents[robot], fleet.agents[owner]
        assert other.current is not None
        wait = _Wait(
            owner, other.current.target, lanes.lane(robot, owner, fleet.ahead(owner)), fleet.t
        )
        kept = [old for old in self._waits.get(robot, []) if old.owner != owner]
        inherited = [old for old in self._waits.get(owner, []) if old.owner != robot]
        home = self._home(robot, owner)
        for also in ([*kept, *inherited], []):
            off = [wait.lane, *(old.lane for old in also)]
            refuge = lanes.refuge(robot, fleet.positions, fleet.label, off, [owner], home)
            if refuge is not None or not also:
                break
        walls = lanes.crowd(robot, [owner], fleet.positions)
        path = refuge.path(fleet.positions[robot], walls) if refuge else None
        if refuge is None or path is None:
            return False
        seconds = length(path) / self._world.speed[robot] + 1
        agent.aside = Task(refuge, Role.NEEDED, (fleet.t, fleet.t + seconds), "making way")
        agent.aside_rank = other.current_rank.delegated()
        self._retreats[robot] = resample(path, wait.lane.radii[0] / 2)
        self._waits[robot] = [*kept, wait]
        fleet.drive(robot, path)
        fleet.headway.excuse(owner, fleet.t)
        return True

    def _home(self, robot: int, owner: int) -> Home | None:
        fleet = self._fleet
        task = fleet.agents[robot].task
        if task is None:
            return None
        parked = self._lanes.crowd(robot, [owner], fleet.positions)
        stops_there = len(parked.radii) and not fleet.agents[owner].aside
        parked = parked._replace(centers=fleet.routes[owner].points[-1:])
        return Home(task.target, task.role == Role.STAYING, parked if stops_there else None)

    def _must_go_on_waiting(self, robot: int, wait: _Wait) -> bool:
        fleet, owner = self._fleet, wait.owner
        other, headway = fleet.agents[owner], fleet.headway
        if wait.target not in [task.target for task in (other.task, other.aside) if task]:
            return False
        quiet = fleet.t - max(wait.since, *headway.moved_at[[robot, owner]])
        if quiet > LONGEST_WAIT * headway.patience[[robot, owner]].max():
            return False
        if other.aside and other.aside.target is not wait.target:
            return True  # the owner is making way itself, and will be back
        if not headway.under_way[owner] or owner not in fleet.routes:
            return False
        ahead = fleet.ahead(owner)
        wait.lane = self._lanes.lane(robot, owner, ahead)
        crossing = wait.lane.room(self._retreats[robot]).min() < 0
        return bool(crossing) or robot in self._lanes.in_the_way(owner, ahead, fleet.positions)
