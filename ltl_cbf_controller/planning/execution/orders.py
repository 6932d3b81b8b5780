"""Tells robots to stand for their actions, and has the traffic go round them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.planning.execution.executive import Executive
from ltl_cbf_controller.planning.execution.jobs import JobExecutive, Logbook
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.traffic.coordinator import Coordinator

QUEUE = 3.0  # spacings within which a robot may be waiting for an action to end


class Orders:
    """`given` are the actions that robots stand for. `wait` names awaited inputs and replies."""

    def __init__(self, terrain: Terrain, traffic: Coordinator, log: Logbook) -> None:
        self._terrain, self._world, self._log = terrain, terrain.world, log
        self._traffic, self._fleet = traffic, traffic.fleet
        self._asked: dict[tuple[int, int], int] = {}  # by idler and worker, for which route
        self.given: frozenset[str] = frozenset()
        self.wait = ""

    def update(self, t: float, executives: Sequence[Executive]) -> None:
        """`executives` are those that are not holding back."""
        facts, events = self._world.facts, self._log.monitor.events
        acting = events.acting
        parts = [one for one in executives if isinstance(one, JobExecutive)]
        self.given = frozenset(
            name
            for part in parts
            for name in facts.names(part.called_for())
            if name in acting or self._is_in_place(name, part)
        )
        self._fleet.fixed = set(facts.robots(facts.named(self.given | acting)))
        unserved = (events.unserved & self.given) - acting
        self._excuse_queues(t, facts.robots(facts.named(acting | unserved)))
        for part in parts:
            for robot in part.bound_for_actions():
                self._clear_site(robot)
        waits = [part.wait for part in parts] + self._silences(t)
        waits += [f"{name} waits for its service" for name in sorted(unserved)]
        self.wait = "; ".join(filter(None, waits))

    def _is_in_place(self, name: str, part: JobExecutive) -> bool:
        assert part.transition is not None
        fleet, motion = self._fleet, part.transition.motion
        robot, label = motion.leader, self._log.monitor.seen.label
        if fleet.agents[robot].aside or not motion.goal.all_hold(label):
            return False
        has_stopped = name in self.given or not fleet.headway.under_way[robot]
        needed = self._world.settings.pose_error if has_stopped else motion.entry
        return self._terrain.depth(motion.goal.facts, fleet.positions) >= needed

    def _clear_site(self, robot: int) -> None:
        """Idle robots leave the end of its route in good time: a heavy robot would circle them."""
        fleet, route = self._fleet, self._fleet.routes.get(robot)
        if route is None or robot in fleet.fixed or fleet.agents[robot].aside:
            return
        if not fleet.headway.under_way[robot]:
            return
        on_site = norms(fleet.positions - route.points[-1]) < self._world.spacing[robot]
        for other in np.flatnonzero(on_site).tolist():
            is_idle = fleet.agents[other].current is None and other not in fleet.fixed
            if is_idle and self._asked.get((other, robot)) != route.serial:
                self._asked[other, robot] = route.serial
                self._traffic.make_way(other, robot)

    def _excuse_queues(self, t: float, acting: list[int]) -> None:
        """Standing for an action, or behind one, is no stall."""
        positions = self._fleet.positions
        for robot in acting:
            near = norms(positions - positions[robot]) <= QUEUE * self._world.spacing[robot]
            self._fleet.headway.wait_turn(np.flatnonzero(near).tolist(), t)

    def _silences(self, t: float) -> list[str]:
        facts = self._world.facts
        return [
            f"{name} has had no reply from its service for over {action.timeout:g} s"
            for bit, began in self._log.began.items()
            for name in facts.names(bit)
            if (action := facts.action(name)[1]).service and t - began > action.timeout
        ]
