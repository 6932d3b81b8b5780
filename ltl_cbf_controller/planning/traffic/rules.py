"""What an invariant asks of traffic: distances between robots, and regions taken in turn."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from ltl_cbf_controller.geometry.bits import FactSet, Label
from ltl_cbf_controller.geometry.facts import Capacity, Invariant, Literals
from ltl_cbf_controller.planning.mapf.timetable import Exclusion
from ltl_cbf_controller.planning.paths.space import Space
from ltl_cbf_controller.planning.paths.terrain import Terrain


class Rules:
    def __init__(
        self, terrain: Terrain, invariant: Invariant = (), capacities: Sequence[Capacity] = ()
    ) -> None:
        self._terrain, world, facts = terrain, terrain.world, terrain.world.facts
        self.spacing = world.spacing.copy()
        self.exclusions: dict[int, list[Exclusion]] = defaultdict(list)
        self._counted: dict[Exclusion, FactSet] = {}
        self.capacities = [self._take_turns(*capacity) for capacity in capacities]
        self._lasting: list[Literals] = []
        for term in invariant:
            robots = facts.robots(term.facts)
            if len(robots) == 2 and not term.true and not term.false & ~facts.regional:
                self._take_turns(1, term.false)
                continue
            self._lasting.append(term)
            if term.facts & facts.joint and term.facts.bit_count() == 1:
                self._keep_apart(term)

    def space(self, robot: int, label: Label) -> Space:
        """Where the robot may be when it is its turn."""
        own = self._terrain.own_invariant(robot, tuple(self._lasting), label)
        return self._terrain.space(robot, own)

    def region_between(self, first: int, second: int) -> str:
        """The name of one that the first may have to leave before the second enters."""
        facts = self._terrain.world.facts
        rules = (one for one in self.exclusions.get(first, ()) if second in one.areas)
        names = (facts.names(self._counted[one] & facts.own[first])[0] for one in rules)
        return next(names, "").partition(".")[2]

    def _take_turns(self, places: int, counted: FactSet) -> Exclusion:
        world, facts = self._terrain.world, self._terrain.world.facts
        robots = facts.robots(counted)
        areas = {robot: facts.solid(Literals(false=counted & facts.own[robot])) for robot in robots}
        rule = Exclusion(areas, places, 2 * float(world.reach[robots].max()))
        self._counted[rule] = counted
        for robot in robots:
            self.exclusions[robot].append(rule)
        return rule

    def _keep_apart(self, term: Literals) -> None:
        world, ((index, sign),) = self._terrain.world, term.signed()
        inequality = world.facts.all[index].inequality
        if inequality and (apart := (inequality.separation or 0) * sign) > 0:
            one, other = inequality.robots
            apart = max(apart + 2 * world.reach[[one, other]].max(), self.spacing[one, other])
            self.spacing[one, other] = self.spacing[other, one] = apart
