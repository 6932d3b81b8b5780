"""Noticing parts that get nowhere, trying another plan for them, and saying what holds them up."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.route import spelt
from ltl_cbf_controller.planning.execution.executive import Executive
from ltl_cbf_controller.planning.oversight.evictions import Evictions
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.traffic.coordinator import Coordinator
from ltl_cbf_controller.planning.traffic.task import Role
from ltl_cbf_controller.status import abridged

CHECK_SECONDS = 1.0
MOST_REPRIEVES = 2
GAIN = 0.5  # seconds at full speed by which a robot must beat its nearest, to be getting on
LULL, LONGEST_LULL = 2.0, 60.0  # seconds for each robot, and in all, in which a crowd may regroup


class Stalls:
    """`reason` is empty unless a part has stalled. `since` leaves out times when others get on."""

    def __init__(self, terrain: Terrain, traffic: Coordinator) -> None:
        self._world, self._blockage, self._traffic = terrain.world, terrain.blockage, traffic
        self._next_check = self._lull_ends = 0.0
        # For each stalled part: why, its arrivals, how often it was planned again, its way left.
        self._stalled: dict[Executive, tuple[str, int, int, float]] = {}
        self._nearest: dict[tuple[int, str], float] = {}  # by robot and goal, over the whole run
        self._reprieves: Counter[tuple[Executive, int]] = Counter()
        self._evictions = Evictions(terrain.world, traffic)
        self._evicted: list[str] = []
        self.reason, self.since = "", np.inf

    @property
    def reasons(self) -> dict[int, str]:
        return {robot: own[0] for part, own in self._stalled.items() for robot in part.tasks}

    def forget(self, executive: Executive) -> None:
        self._stalled.pop(executive, None)
        self._explain()

    def keep(self, executives: Collection[Executive]) -> None:
        """Forgets all other parts."""
        self._stalled = {one: own for one, own in self._stalled.items() if one in executives}
        self._reprieves = Counter({k: n for k, n in self._reprieves.items() if k[0] in executives})
        self._evictions.keep(executives)
        self._nearest.clear()
        self._explain()

    def check(self, t: float, positions: Floats, executives: list[Executive]) -> list[Executive]:
        """Returns the parts that were planned again."""
        if t < self._next_check:
            return []
        self._next_check, checker, replanned = t + CHECK_SECONDS, self._traffic.fleet.checker, []
        checker.rest([robot for one in executives if one.stands for robot in one.tasks], t)
        slow, agents = checker.slow(t), self._traffic.fleet.agents
        blockers = self._traffic.blockers() if slow or self._stalled else []
        for executive in executives:
            known = self._stalled.get(executive)
            if not (known or executive.lost or not slow.isdisjoint(executive.tasks)):
                continue
            if any(agents[r].given is not task for r, task in executive.tasks.items()):
                continue  # its tasks are new, and the clocks still those of the last ones
            robots = [r for r, task in executive.tasks.items() if task.role != Role.EARLY]
            if executive.lost:
                self._stalled[executive] = f"no plan from here: {executive.lost}", -1, 0, np.inf
            elif executive.stands or (known and known[1] != executive.arrivals):
                self._stalled.pop(executive, None)
            elif robots and self._have_stalled(robots, t, blockers):
                tries = known[2] + 1 if known else 0
                reason = self._describe(executive, robots, t, positions)
                nearest = min(checker.nearest(robots), known[3] if known else np.inf)
                self._stalled[executive] = reason, executive.arrivals, tries, nearest
                executive.replan(t, positions, differently=tries % 2 == 1)
                for robot in robots:
                    checker.begin(robot, t)
                replanned.append(executive)
            elif known and self._has_recovered(executive, robots, t, known[3]):
                del self._stalled[executive]
        self._evicted = self._evictions.reasons(executives)
        self._explain()
        if self._anyone_gets_on():
            self._lull_ends = t + min(LULL * len(positions), LONGEST_LULL)
        self.since = max(min(self.since, t), self._lull_ends) if self.reason else np.inf
        return replanned

    def _explain(self) -> None:
        self.reason = abridged([*(own[0] for own in self._stalled.values()), *self._evicted])

    def _have_stalled(self, robots: list[int], t: float, blockers: list[list[int]]) -> bool:
        fleet, group = self._traffic.fleet, dict.fromkeys(robots)
        for robot in (chain := list(group)):
            chain += [other for other in blockers[robot] if other not in group]
            group.update(dict.fromkeys(blockers[robot]))
        return fleet.checker.have_stalled(robots, list(group), t, self._are_on_course(robots))

    def _are_on_course(self, robots: list[int]) -> bool:
        fleet, scheduler = self._traffic.fleet, self._traffic.scheduler
        has_detour = not all(fleet.agents[robot].is_direct for robot in robots)
        return has_detour and scheduler is not None and not scheduler.is_short[robots].any()

    def _has_recovered(self, part: Executive, robots: list[int], t: float, nearest: float) -> bool:
        """A way out of a jam may begin by leading away. That is believed only so often."""
        checker, key = self._traffic.fleet.checker, (part, part.arrivals)
        if checker.have_recovered(robots, t, nearest):
            return True
        is_leaving = self._are_on_course(robots) and bool(checker.moving(t)[robots].any())
        self._reprieves.update([key] * is_leaving)
        return is_leaving and self._reprieves[key] <= MOST_REPRIEVES

    def _anyone_gets_on(self) -> bool:
        """Nearer to a goal than ever before, which neither laps nor new plans can keep up."""
        fleet, gets_on = self._traffic.fleet, False
        for robot, agent in enumerate(fleet.agents):
            if agent.given:
                key, left = (robot, agent.given.goal), fleet.checker.nearest([robot])
                if left < self._nearest.get(key, np.inf) - GAIN * self._world.speed[robot]:
                    self._nearest[key], gets_on = left, True
        return gets_on

    def _describe(
        self, executive: Executive, robots: list[int], t: float, positions: Floats
    ) -> str:
        world, facts = self._world, self._world.facts
        traffic = self._traffic
        blockers, stranded = traffic.blockers(), traffic.fleet.stranded
        others = [other for robot in robots for other in blockers[robot]]
        causes = [world.names[r] + " (which cannot move)" * (r in stranded) for r in others]
        close = 3 * world.reach[robots].max()
        for term in executive.invariant:
            if facts.term_depth(term, positions[:, None])[0] < close:
                causes.append(" | ".join(facts.spell(term)))
        if world.solid_gaps(positions)[robots].min() < close:
            causes.append("a solid")
        if self._blockage and self._blockage.is_near(positions[robots], close):
            causes.append("something that is on no map")
        who = ", ".join(world.names[robot] for robot in robots)
        place = spelt(positions[robots[0]])
        if causes:
            cause = f"held up by {', '.join(dict.fromkeys(causes))}, at {place}"
        elif traffic.fleet.checker.roams(robots, t):
            cause = f"driving to and fro without coming nearer, round {place}"
        elif any(traffic.fleet.agents[r].task and r not in traffic.fleet.routes for r in robots):
            cause = f"no route leads there from {place}"
        else:
            cause = f"nothing is in the way; are the commands obeyed? It stands at {place}"
        return f"no progress by {who} towards {executive.tasks[robots[0]].goal}: {cause}"
