"""What an invariant asks of traffic: distances between robots, and regions taken in turn."""

from __future__ import annotations

from collections import defaultdict

from ltl_cbf_controller.geometry.bits import Label
from ltl_cbf_controller.geometry.facts import Invariant, Literals
from ltl_cbf_controller.planning.mapf.timetable import Exclusion
from ltl_cbf_controller.planning.paths.space import Space
from ltl_cbf_controller.planning.paths.terrain import Terrain


class Rules:
    def __init__(self, terrain: Terrain, invariant: Invariant = ()) -> None:
        self._terrain, world, facts = terrain, terrain.world, terrain.world.facts
        self.spacing = world.spacing.copy()
        self.exclusions: dict[int, list[Exclusion]] = defaultdict(list)
        self.turns: dict[tuple[int, int], Literals] = {}  # what the first may do only alone
        self._lasting: list[Literals] = []
        for term in invariant:
            robots = facts.robots(term.facts)
            if len(robots) == 2 and not term.true and not term.false & ~facts.regional:
                self._take_turns(term, *robots)
                continue
            self._lasting.append(term)
            if term.facts & facts.joint and term.facts.bit_count() == 1:
                self._keep_apart(term)

    def space(self, robot: int, label: Label) -> Space:
        """Where the robot may be when it is its turn."""
        own = self._terrain.own_invariant(robot, tuple(self._lasting), label)
        return self._terrain.space(robot, own)

    def _take_turns(self, term: Literals, *pair: int) -> None:
        world, facts = self._terrain.world, self._terrain.world.facts
        margin = 2 * float(world.reach[list(pair)].max())
        for one, other in (pair, pair[::-1]):
            own, its = (term.within(facts.own[robot]) for robot in (one, other))
            self.exclusions[one].append(
                Exclusion(other, (facts.solid(own), facts.solid(its)), margin)
            )
            self.turns[one, other] = own

    def _keep_apart(self, term: Literals) -> None:
        world, ((index, sign),) = self._terrain.world, term.signed()
        inequality = world.facts.all[index].inequality
        if inequality and (apart := (inequality.separation or 0) * sign) > 0:
            one, other = inequality.robots
            apart = max(apart + 2 * world.reach[[one, other]].max(), self.spacing[one, other])
            self.spacing[one, other] = self.spacing[other, one] = apart
