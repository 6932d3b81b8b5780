"""Noticing parts that get nowhere, trying another plan for them, and saying what holds them up."""

from __future__ import annotations

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.route import spelt
from ltl_cbf_controller.planning.execution.evictions import Evictions
from ltl_cbf_controller.planning.execution.executive import Executive
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.traffic.coordinator import Coordinator
from ltl_cbf_controller.planning.traffic.task import Role

CHECK_SECONDS = 1.0
MOST_NAMED = 4
GAIN = 0.5  # seconds at full speed by which a robot must beat its nearest, to be getting on
LULL, LONGEST_LULL = 2.0, 60.0  # seconds for each robot, and in all, in which a crowd may regroup


class Stalls:
    """`reason` is empty unless some part has stalled. `since` leaves out times when others get on.

    A part that circles while others get on is reported too, but its turn may yet come. So it is
    not planned again, and does not count for `since`.
    """

    def __init__(self, terrain: Terrain, traffic: Coordinator) -> None:
        self._world, self._blockage, self._traffic = terrain.world, terrain.blockage, traffic
        self._next_check = self._lull_ends = 0.0
        # For each stalled part: why, its arrivals, how often it was planned again, its way left.
        self._stalled: dict[Executive, tuple[str, int, int, float]] = {}
        self._nearest: dict[tuple[int, str], float] = {}  # by robot and goal, over the whole run
        self._evictions = Evictions(terrain.world, traffic)
        self.reason, self.since = "", np.inf

    @property
    def robots(self) -> set[int]:
        return {robot for executive in self._stalled for robot in executive.tasks}

    def check(self, t: float, positions: Floats, executives: list[Executive]) -> list[Executive]:
        """Returns the parts that were planned again."""
        if t < self._next_check:
            return []
        self._next_check, headway, replanned = t + CHECK_SECONDS, self._traffic.fleet.headway, []
        slow, circling = headway.slow(t), []
        for executive in executives:
            known = self._stalled.get(executive)
            if not (known or executive.lost or not slow.isdisjoint(executive.tasks)):
                continue
            robots = [r for r, task in executive.tasks.items() if task.role != Role.EARLY]
            if executive.lost:
                self._stalled[executive] = f"no plan from here: {executive.lost}", -1, 0, np.inf
            elif executive.stands or (known and known[1] != executive.arrivals):
                self._stalled.pop(executive, None)
            elif robots and headway.have_stalled(robots, t, positions):
                tries = known[2] + 1 if known else 0
                reason = self._describe(executive, robots, t, positions)
                nearest = min(headway.nearest(robots), known[3] if known else np.inf)
                self._stalled[executive] = reason, executive.arrivals, tries, nearest
                executive.replan(t, positions, differently=tries % 2 == 1)
                for robot in robots:
                    headway.begin(robot, t)
                replanned.append(executive)
            elif known and headway.have_recovered(robots, t, known[3]):
                del self._stalled[executive]
            elif robots and not known and headway.are_circling(robots, t):
                circling.append(self._describe(executive, robots, t, positions))
        reasons = [reason for reason, *_ in self._stalled.values()]
        reasons += self._evictions.reasons(executives)
        if self._anyone_gets_on():
            self._lull_ends = t + min(LULL * len(positions), LONGEST_LULL)
        self.since = max(min(self.since, t), self._lull_ends) if reasons else np.inf
        reasons += circling
        more = [f"and {len(reasons) - MOST_NAMED} more"] if len(reasons) > MOST_NAMED else []
        self.reason = "; ".join(reasons[:MOST_NAMED] + more)
        return replanned

    def _anyone_gets_on(self) -> bool:
        """Nearer to a goal than ever before, which neither laps nor new plans can keep up."""
        fleet, gets_on = self._traffic.fleet, False
        for robot, agent in enumerate(fleet.agents):
            if agent.given:
                key, left = (robot, agent.given.goal), fleet.headway.nearest([robot])
                if left < self._nearest.get(key, np.inf) - GAIN * self._world.speed[robot]:
                    self._nearest[key], gets_on = left, True
        return gets_on

    def _describe(
        self, executive: Executive, robots: list[int], t: float, positions: Floats
    ) -> str:
        world, facts = self._world, self._world.facts
        traffic = self._traffic
        others = [other for r in robots for other in traffic.blockers(r)]
        others = others or [other for r in robots for other in traffic.neighbours(r)]
        others += [other for r in robots for other in traffic.awaited(r)]
        causes = [world.names[other] for other in others]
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
        elif traffic.fleet.headway.roams(robots, t):
            cause = f"driving to and fro without coming nearer, round {place}"
        elif any(traffic.fleet.agents[r].current and r not in traffic.fleet.routes for r in robots):
            cause = f"no route leads there from {place}"
        else:
            cause = f"nothing is in the way; are the commands obeyed? It stands at {place}"
        return f"no progress by {who} towards {executive.tasks[robots[0]].goal}: {cause}"
