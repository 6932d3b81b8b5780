"""Takes the robots' tasks, and gives their routes and grants."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.facts import Capacity, Invariant
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.traffic.berths import Berths
from ltl_cbf_controller.planning.traffic.fleet import Fleet
from ltl_cbf_controller.planning.traffic.rules import Rules
from ltl_cbf_controller.planning.traffic.scheduler import Scheduler
from ltl_cbf_controller.planning.traffic.task import Role, Task
from ltl_cbf_controller.status import abridged

TICK = 0.2  # seconds between checks of progress
GRANT_TICK = 0.09  # a robot in a file drives only as far as the last tick has granted
CLOSE = 1.5  # spacings within which a robot may hem another in


class Coordinator:
    """`update` is due at `next_tick`, and `grant` at `next_grant` and after new routes."""

    def __init__(self, terrain: Terrain, t: float, poses: Floats) -> None:
        self._terrain, self._world = terrain, terrain.world
        self.fleet = Fleet(terrain.world, terrain.drift, t, poses)
        self.berths = Berths(terrain, self.fleet)
        self._scheduler = Scheduler(terrain, self.fleet) if len(poses) > 1 else None
        self.grants: dict[int, float] = {}
        self.waits: dict[int, str] = {}  # what robots wait for, in words
        self.blocked_by: dict[int, int] = {}  # of those, who waits for a robot that cannot move
        self.next_tick = self.next_grant = t
        self.jammed: set[int] = set()  # by the smooth composition, on their present tasks
        self._measured: object = None

    @property
    def scheduler(self) -> Scheduler | None:
        """The smooth composition drives the furthest robot alone, which no order can foresee."""
        return None if self.fleet.is_smooth else self._scheduler

    @property
    def reason(self) -> str:
        return abridged(self.waits.values())

    def obey(self, invariant: Invariant, capacities: Sequence[Capacity]) -> None:
        if self._scheduler:
            self._scheduler.routing.rules = Rules(self._terrain, invariant, capacities)

    def assign(self, robots: tuple[int, ...], tasks: Mapping[int, Task]) -> None:
        fleet, agents = self.fleet, self.fleet.agents
        new = [robot for robot in robots if tasks.get(robot) is not agents[robot].given]
        self._jam(self.jammed - set(new))
        same_way, on_trips = set(), set()
        for robot in new:
            agent, task = agents[robot], tasks.get(robot)
            is_same = task and agent.task and task.target is agent.task.target
            # Others may count on the rest of its trip, which can lead through its goal and on.
            if not agent.is_direct and (is_same or task is None or task.role == Role.STAYING):
                on_trips.add(robot)
            elif is_same and robot in fleet.routes:
                same_way.add(robot)
            agent.given = agent.task = task
            self.waits.pop(robot, None)
            fleet.escorting |= {robot} if task and task.escorts else set()
            fleet.checker.begin(robot, fleet.t)
        new = [robot for robot in new if robot not in on_trips - fleet.tied()]
        for robot in new:
            if not ((task := agents[robot].task) and task.escorts):
                fleet.drive(robot, fleet.ahead(robot) if robot in same_way else fleet.path(robot))
        for robot in new:  # a leader with a route has sent its escorts on their way
            task = agents[robot].task
            if task and task.escorts and task.escorts.leader not in fleet.convoys:
                fleet.drive(robot, fleet.path(robot))
        fleet.keep_together()

    def avoid(self, absent: dict[int, Floats]) -> None:
        """Routes that lead over the floor of a robot which has just been cut off are laid again."""
        fleet, is_new = self.fleet, absent.keys() - self.fleet.absent.keys()
        fleet.absent = absent
        for robot in sorted(fleet.routes.keys() - absent.keys()) if is_new else ():
            fleet.reconsider(robot, loosen=False)

    def hindered(self) -> set[int]:
        """The absent robots, those that are tied to one, and those that are close to its floor."""
        fleet = self.fleet
        found = set(fleet.absent)
        for team in fleet.convoy_teams():
            found.update(() if fleet.absent.keys().isdisjoint(team) else team)
        for robot, outline in fleet.absent.items():
            gaps = cdist(fleet.positions, outline).min(axis=1)
            found.update(np.flatnonzero(gaps < CLOSE * self._world.spacing[robot]).tolist())
        return found

    def update(self) -> None:
        fleet, checker, t = self.fleet, self.fleet.checker, self.fleet.t
        self._measure()
        fleet.regain()
        fleet.keep_together()
        stuck, self.next_tick = checker.stuck(t), t + TICK
        self.waits = self._describe_waits(self.scheduler) if self.scheduler else {}
        if stuck and not fleet.is_smooth:  # one a tick, so that no step takes long
            fleet.lay_again(stuck[0])
        elif stuck and not checker.moving(t).any():
            self._jam(set(checker.under_way.nonzero()[0].tolist()))

    def grant(self, *, at_rest: bool = False) -> None:
        fleet, grants, self.next_grant = self.fleet, {}, self.next_tick
        if not (scheduler := self.scheduler):
            fleet.rerouted.clear()
        else:
            self._measure()
            scheduler.schedule(at_rest=at_rest)
            if (grants := scheduler.routing.granted()) or scheduler.is_busy:
                self.next_grant = fleet.t + GRANT_TICK * (not scheduler.is_busy)
        if grants != self.grants:
            self.grants, fleet.serial = grants, fleet.serial + 1

    def blockers(self) -> list[list[int]]:
        """For each robot, those that it waits for, or that stand close while it gets nowhere."""
        fleet, positions = self.fleet, self.fleet.positions
        if self.scheduler:
            blockers = self.scheduler.awaited()
        else:  # each waits for whichever the smooth composition drives
            moving = fleet.checker.moving(fleet.t).nonzero()[0].tolist()
            blockers = [[other for other in moving if other != r] for r in range(len(positions))]
        for robot in fleet.checker.halted.nonzero()[0].tolist():
            is_close = norms(positions - positions[robot]) < CLOSE * fleet.spacing[robot]
            blockers[robot] += np.flatnonzero(is_close & ~fleet.checker.moving(fleet.t)).tolist()
        return blockers

    def _describe_waits(self, scheduler: Scheduler) -> dict[int, str]:
        """For each robot that is in a queue, or has stood a while for others."""
        fleet, checker, names = self.fleet, self.fleet.checker, self._world.names
        is_waiting = checker.under_way & ~checker.driving & (checker.stood(fleet.t) > 0)
        is_waiting[list(fleet.disabled)] = False
        awaited, waits = scheduler.awaited() if is_waiting.any() else [], {}
        firsts = {}
        for robot in is_waiting.nonzero()[0].tolist():
            for other in awaited[robot][:1]:
                region = scheduler.routing.rules.region_between(other, robot)
                what = f"leave {region}" if region else "clear the way"
                waits[robot] = f"{names[robot]} waits for {names[other]} to {what}"
                firsts[robot] = other
        for robot, (first, *rest) in fleet.queued.items():
            if joined := scheduler.routing.queues.joined.get(robot):
                behind = names[first] + f" and {len(rest)} more" * bool(rest)
                waits[robot] = f"{names[robot]} queues for {joined[0]}, behind {behind}"
                firsts[robot] = first
        self.blocked_by = {r: other for r, other in firsts.items() if other in fleet.disabled}
        for robot, other in self.blocked_by.items():
            waits[robot] += f"; {names[other]} cannot move"
        return waits

    def _measure(self) -> None:
        """Once in a step, unless a route has changed or a robot has been stopped since."""
        fleet, before = self.fleet, self._measured
        self._measured = fleet.t, fleet.serial, fleet.immobile
        if self._measured == before:
            return
        if self.scheduler:
            self.scheduler.routing.measure()
        else:
            fleet.measure(fleet.remaining(), np.ones(len(fleet.agents), bool))

    def _jam(self, robots: set[int]) -> None:
        fleet, was_smooth, self.jammed = self.fleet, self.fleet.is_smooth, robots
        fleet.is_smooth = self._world.settings.composition == "smooth" and not robots
        for robot in range(len(fleet.agents) * (fleet.is_smooth != was_smooth)):
            fleet.drive(robot, fleet.path(robot))
