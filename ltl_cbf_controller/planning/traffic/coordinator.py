"""Routes for the tasks, and the rule for robots that block each other.

A robot that makes no headway first looks for a short way round those that stand still. Failing
that, the one whose task is younger makes way. A robot that is making way may ask the same of
others. Robots that keep getting in each other's way are untangled jointly. A large crowd in
narrows follows a timetable instead.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.bits import Label
from ltl_cbf_controller.geometry.route import length, norms
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.traffic.berths import Berths
from ltl_cbf_controller.planning.traffic.fleet import Fleet, Rank
from ltl_cbf_controller.planning.traffic.lanes import Lanes
from ltl_cbf_controller.planning.traffic.marshalling import Marshalling
from ltl_cbf_controller.planning.traffic.sidestep import sidestep
from ltl_cbf_controller.planning.traffic.task import Task
from ltl_cbf_controller.planning.traffic.untangling import Untangling
from ltl_cbf_controller.planning.traffic.yielding import Yielding

TICK = 0.2
CROWD_TICK = 0.09  # a robot in a file drives only as far as the last tick has cleared
SIGHT = 8.0  # spacings; robots further off will have moved by the time it gets there
ROOMY = 8.0  # spacings squared for each robot; in a denser crowd, early swerving only adds jams
PASSING_ROOM = 2.0  # spacings
CLOSE = 2.0  # spacings
CHEAP_TRIES = 4  # in a row, before a search
MOST_DISPUTES = 2  # on one task that are settled by making way, before a joint search


class Coordinator:
    def __init__(self, terrain: Terrain) -> None:
        self.fleet, self.lanes = Fleet(terrain.world, terrain.drift), Lanes(terrain)
        self._yielding = Yielding(terrain.world, self.fleet, self.lanes)
        self._untangling = Untangling(terrain, self.fleet, self.lanes, self._yielding)
        self.marshalling = Marshalling(terrain, self.fleet, self.lanes, self._untangling)
        self.berths = Berths(terrain, self.fleet)
        self.next_tick = 0.0
        world, spacing = terrain.world, float(terrain.world.spacing.max())
        is_roomy = len(world.names) * (ROOMY * spacing) ** 2 < world.size**2
        self._passing_room = PASSING_ROOM * spacing * is_roomy

    @property
    def passing_room(self) -> float:
        """A timetable has settled who passes where, and swerving would only upset it."""
        return 0.0 if self.marshalling.is_in_charge else self._passing_room

    def assign(
        self, robots: tuple[int, ...], tasks: Mapping[int, Task], t: float, positions: Floats
    ) -> None:
        fleet = self.fleet
        fleet.t, fleet.positions = t, positions
        new = [robot for robot in robots if tasks.get(robot) is not fleet.agents[robot].given]
        fleet.jammed -= set(new)
        same_way = set()
        for robot in new:
            agent, task = fleet.agents[robot], tasks.get(robot)
            if task and agent.task and task.target is agent.task.target and robot in fleet.routes:
                same_way.add(robot)
            agent.given = agent.task = task
            agent.attempts = agent.disputes = 0
            if task is not None:
                escorting = task.escorts is not None
                agent.rank = Rank(task.role, not task.urgent, t, escorting, robot)
                fleet.escorting |= {robot} if escorting else set()
            fleet.headway.begin(robot, t)
        for robot in new:
            agent = fleet.agents[robot]
            if agent.aside is None and not (agent.task and agent.task.escorts):
                fleet.drive(robot, fleet.ahead(robot) if robot in same_way else fleet.path(robot))
        for robot in new:  # a leader with a route has sent its escorts on their way
            agent = fleet.agents[robot]
            if agent.task and agent.task.escorts and agent.task.escorts.leader not in fleet.convoys:
                fleet.drive(robot, fleet.path(robot))
        fleet.keep_together()

    def update(self, t: float, positions: Floats, label: Label) -> None:
        fleet = self.fleet
        fleet.t, fleet.positions, fleet.label = t, positions, label
        fleet.measure()
        self.marshalling.update()
        if self.marshalling.is_in_charge:
            self.next_tick = t if self.marshalling.is_searching else t + CROWD_TICK
            return
        fleet.regain()
        self._yielding.release()
        self._untangling.update()
        fleet.keep_together()
        stuck = fleet.headway.stuck(t)
        if stuck:  # one a step, so that no step takes long
            self._unblock(min(stuck, key=lambda robot: fleet.agents[robot].current_rank))
        self.next_tick = t if len(stuck) > 1 or self._untangling.is_searching else t + TICK

    def make_way(self, robot: int, owner: int) -> bool:
        """Before it has blocked the owner. False if the robot is cornered or otherwise engaged."""
        jams = self._untangling.jam_of
        is_engaged = self.marshalling.is_in_charge or robot in jams or owner in jams
        return not is_engaged and self._yielding.make_way(robot, owner)

    def blockers(self, robot: int) -> list[int]:
        fleet = self.fleet
        if robot not in fleet.routes:
            return []
        return self.lanes.in_the_way(robot, fleet.ahead(robot), fleet.positions)

    def neighbours(self, robot: int) -> list[int]:
        """Those close enough to hem it in, or else those that it could not be untangled from."""
        spacing, positions = self.lanes.spacing[robot], self.fleet.positions
        close = np.flatnonzero(norms(positions - positions[robot]) < CLOSE * spacing).tolist()
        return close or [r for r in self._untangling.halted.get(robot, []) if r != robot]

    def awaited(self, robot: int) -> list[int]:
        """Those that it makes way for, or is being untangled from."""
        jam = self._untangling.jam_of.get(robot)
        return [r for r in jam.robots if r != robot] if jam else self._yielding.owners(robot)

    def _unblock(self, robot: int) -> None:
        fleet, headway = self.fleet, self.fleet.headway
        agent = fleet.agents[robot]
        if robot in fleet.fixed:
            headway.excuse(robot, fleet.t)
            return
        if robot in self._untangling.jam_of:
            self._clear_outsiders(robot)
            return
        if robot in fleet.routes and self._tries_cheaply(robot):
            return
        agent.attempts += 1
        path = fleet.path(robot)
        blockers = [] if path is None else self.lanes.in_the_way(robot, path, fleet.positions)
        standing = self._standing(robot, blockers)
        if path is None or not standing:
            if path is None or (not blockers and agent.attempts % 3 == 0):
                self._loosen(robot)
                path = fleet.path(robot)
            fleet.drive(robot, path)
            return
        self._loosen(robot)
        detour = self._detour(robot, path)
        if any(other in fleet.parked for other in standing) and robot not in fleet.tied():
            agent.goes_round = True
            detour = fleet.way_round(robot) if detour is None else detour
        if detour is not None:
            fleet.drive(robot, detour)
            for other in standing:
                headway.excuse(other, fleet.t)
            return
        fleet.drive(robot, path)
        self._dispute(robot, standing)

    def _dispute(self, robot: int, standing: list[int]) -> None:
        fleet, agent = self.fleet, self.fleet.agents[robot]
        for other in standing:
            if other in self._untangling.jam_of:
                return  # it asks for room when its turn comes
            if other in fleet.fixed:
                return  # its action will end
            rival = fleet.agents[other]
            agent.disputes, rival.disputes = agent.disputes + 1, rival.disputes + 1
            is_tangled = max(agent.disputes, rival.disputes) > MOST_DISPUTES
            if is_tangled and self._untangling.begin(robot, other):
                return
            wins = not fleet.headway.under_way[other] or agent.current_rank < rival.current_rank
            winner, loser = (robot, other) if wins else (other, robot)
            if not self._yielding.make_way(loser, winner):
                if not is_tangled and self._untangling.begin(robot, other):
                    return
                self._yielding.make_way(winner, loser)
            if not wins:
                return

    def _clear_outsiders(self, robot: int) -> None:
        """Robots that have come upon an order of passage make way for it."""
        self.fleet.headway.renew(robot, self.fleet.t)
        for other in self._standing(robot, self.blockers(robot)):
            if other not in self._untangling.jam_of:
                self._yielding.make_way(other, robot)

    def _standing(self, robot: int, blockers: list[int]) -> list[int]:
        """Those that will not clear the way by themselves."""
        headway = self.fleet.headway
        moving = headway.moving(self.fleet.t)
        return [other for other in blockers if headway.is_losing(robot) or not moving[other]]

    def _tries_cheaply(self, robot: int) -> bool:
        """Waits for passers-by, or steps round those who stand: most jams need no search."""
        fleet, agent = self.fleet, self.fleet.agents[robot]
        agent.cheap_tries = (agent.cheap_tries + 1) % (CHEAP_TRIES + 1)
        if not agent.cheap_tries or agent.current is None:
            return False
        target, ahead = agent.current.target, fleet.ahead(robot)
        blockers = self.lanes.in_the_way(robot, ahead, fleet.positions)
        standing = self._standing(robot, blockers)
        if not standing:
            fleet.headway.renew(robot, fleet.t)
            return bool(blockers) or target.space.allows(ahead[:2])
        if target.toll is not None or agent.current.escorts:
            return False
        still = {*standing, *np.flatnonzero(~fleet.headway.moving(fleet.t)).tolist()}
        crowd = self.lanes.crowd(robot, sorted(still), fleet.positions)
        detour = sidestep(target.space, ahead, crowd) if len(crowd.radii) else None
        if detour is not None:
            fleet.drive(robot, detour)
            for other in standing:
                fleet.headway.excuse(other, fleet.t)
        return detour is not None

    def _loosen(self, robot: int) -> None:
        """Gives up a particular point for the whole of its zone."""
        agent = self.fleet.agents[robot]
        if agent.aside is None and agent.task and agent.task.target.looser:
            agent.task = replace(agent.task, target=agent.task.target.looser)

    def _detour(self, robot: int, path: Floats) -> Floats | None:
        fleet = self.fleet
        rounds, attempt = divmod(fleet.agents[robot].attempts, 4)
        if attempt == 3:  # ways round have not helped so far
            return None
        still = np.flatnonzero(~fleet.headway.moving(fleet.t)).tolist()
        crowd = self.lanes.crowd(robot, still, fleet.positions)
        sight = (1 + rounds) * SIGHT * self.lanes.spacing[robot].max()
        detour = fleet.path(robot, crowd.around(fleet.positions[robot], sight))
        allowed = (1 + rounds) * (1.2 * length(path) + 8 * self.lanes.spacing[robot].max())
        return detour if detour is not None and length(detour) < allowed else None
