"""Tells robots to stand for their actions, and has the traffic go round them."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from ltl_cbf_controller.planning.execution.executive import Executive
from ltl_cbf_controller.planning.execution.logbook import Logbook
from ltl_cbf_controller.planning.execution.signals import SignalExecutive
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.search.signals import Claim
from ltl_cbf_controller.planning.traffic.fleet import Fleet

STRANDED_SECONDS = 600.0  # for which a robot that cannot move is taken to block a site
CHANGE_SECONDS = 2.0


class Orders:
    """`given` are the actions that robots stand for. `wait` names awaited inputs and replies."""

    def __init__(self, terrain: Terrain, fleet: Fleet, log: Logbook) -> None:
        self._terrain, self._world, self._log = terrain, terrain.world, log
        self._fleet = fleet
        self.given: frozenset[str] = frozenset()
        self._tried: dict[int, float] = {}  # when each robot last looked for another site
        self.wait, self._next_change = "", 0.0

    def update(self, t: float, executives: Sequence[Executive]) -> None:
        """`executives` are those that are not holding back."""
        facts, events = self._world.facts, self._log.monitor.events
        acting = events.acting
        self._fleet.served |= dict.fromkeys(events.done, t)
        parts = [one for one in executives if isinstance(one, SignalExecutive)]
        self.given = frozenset(
            name
            for part in parts
            for name in facts.names(part.called_for())
            if name in acting or self._is_in_place(name, part)
        )
        self._fleet.fixed = self._world.doers(self.given | acting)
        unserved = (events.unserved & self.given) - acting
        self._fleet.checker.excuse(self._world.doers(acting | unserved), t)
        self._log.claims.clear()
        for part in parts:
            part.claim_sites()
        for robot in self._fleet.stranded:
            self._log.claims[robot] = Claim(self._fleet.positions[robot], STRANDED_SECONDS)
        waits = [part.wait for part in parts] + self._silences(t)
        waits += [f"{name} waits for its service" for name in sorted(unserved)]
        self.wait = "; ".join(filter(None, waits))

    def change_sites(
        self, t: float, executives: Sequence[Executive], waiting: Collection[int]
    ) -> list[Executive]:
        """Plans a part again if a robot waits for a site while another is free. One at a time."""
        parts = (one for one in executives if isinstance(one, SignalExecutive))
        keen = (
            (self._tried.get(robot, -1.0), robot, part)
            for part in (parts if waiting and t >= self._next_change else ())
            for robot in part.part.robots
            if robot in waiting and not part.is_crossing
            if part.has_freer_site(robot, self._before(robot))
        )
        for _, robot, part in sorted(keen)[:1]:
            self._next_change, self._tried[robot] = t + CHANGE_SECONDS, t
            if part.change_site(t, self._fleet.positions, robot):
                self._fleet.changing_sites.add(robot)
                return [part]
        return []

    def _before(self, robot: int) -> set[int]:
        return {*self._fleet.queued.get(robot, ()), *self._fleet.stranded, *self._fleet.fixed}

    def _is_in_place(self, name: str, part: SignalExecutive) -> bool:
        assert part.transition is not None
        fleet, motion = self._fleet, part.transition.motion
        robot, label = motion.leader, self._log.monitor.seen.label
        if robot in self._log.monitor.roster.out:
            return False
        if fleet.agents[robot].aside or robot in fleet.queued or not motion.goal.all_hold(label):
            return False
        has_stopped = name in self.given or not fleet.checker.under_way[robot]
        needed = self._world.settings.pose_error if has_stopped else motion.entry
        return self._terrain.depth(motion.goal.facts, fleet.positions) >= needed

    def _silences(self, t: float) -> list[str]:
        facts = self._world.facts
        return [
            f"{name} has had no reply from its service for over {action.timeout:g} s"
            for bit, began in self._log.began.items()
            for name in facts.names(bit)
            if (action := facts.action(name)[1]).service and t - began > action.timeout
            if facts.action(name)[0] not in self._fleet.absent
        ]
