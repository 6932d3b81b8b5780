"""Giving each `any.` goal to the robot that is best placed for it."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.bits import members, only
from ltl_cbf_controller.geometry.facts import Facts
from ltl_cbf_controller.logic.clause import Clause, connected
from ltl_cbf_controller.logic.splitting import forbidden, is_always_boolean, is_monotone
from ltl_cbf_controller.mission.shapes import Shape
from ltl_cbf_controller.planning.paths.terrain import Terrain

UNREACHABLE, BARRED = 1e9, 1e12
SHARED_DUTY = 3.0  # crossings of the map charged for giving a robot a second lasting duty


class _Group(NamedTuple):
    """Clauses that share facts, and so go to one robot together."""

    clauses: list[int]
    shapes: list[Shape]
    lasting: bool
    deadline: float
    robots: set[int]  # that its `any.` lets do it


def allocate(
    terrain: Terrain, clauses: Sequence[Clause], positions: Floats, met: Collection[int] = ()
) -> list[Clause]:
    """The clauses, with those that any robot may serve left to one robot each.

    Those that are `met` for now keep no robot busy.
    """
    facts = terrain.world.facts
    free = [i for i, clause in enumerate(clauses) if _is_free(clause)]
    if not free:
        return list(clauses)
    sharing_facts = connected(members(clauses[i].facts & ~facts.inputs) for i in free)
    groups = [_group(facts, clauses, [free[k] for k in indices]) for _, indices in sharing_facts]
    groups = [group for group in groups if group.robots]
    own: list[list[_Group]] = [[] for _ in positions]
    for i, clause in enumerate(clauses):
        is_duty = i not in met and not is_always_boolean(clause.formula)
        if len(robots := facts.robots(clause.facts)) == 1 and is_duty:
            own[robots[0]].append(_group(facts, clauses, [i]))
    assignment = _Assignment(terrain, positions, groups, own)
    allocated = list(clauses)
    for group, robot in zip(groups, assignment.assign(), strict=True):
        for i in group.clauses:
            allocated[i] = clauses[i].left_to(facts.own[robot] | facts.actions_of[robot])
    return allocated


def _is_free(clause: Clause) -> bool:
    """Whether it only asks, perhaps on some input, that `any.` robot do things."""
    goals = {n: one for n, one in clause.named_readings.items() if not one.facts & clause.inputs}
    anyone = all(reading.is_any for reading in goals.values())
    only_asks = is_monotone(clause.formula) or (
        clause.inputs and forbidden(clause.formula).isdisjoint(goals)
    )
    return bool(goals and anyone and only_asks) and not is_always_boolean(clause.formula)


def _group(facts: Facts, clauses: Sequence[Clause], which: list[int]) -> _Group:
    own = [clauses[i] for i in which]
    goals = [bits for c in own for one in c.readings if (bits := one.facts & ~facts.inputs)]
    firsts = (only(next(members(bits))) for bits in goals)
    shapes = [facts.all[next(members(facts.sites.get(one, one)))].shape for one in firsts]
    return _Group(
        which,
        list(dict.fromkeys(filter(None, shapes))),
        any(not clause.automaton.fulfilled for clause in own),
        min(c.response.within if c.response else c.deadline or np.inf for c in own),
        set.intersection(*(set(facts.robots(bits)) for bits in goals)),
    )


class _Assignment:
    """Estimates each robot's finishing time, and lowers the latest by moves and swaps."""

    def __init__(
        self, terrain: Terrain, positions: Floats, groups: list[_Group], own: list[list[_Group]]
    ) -> None:
        self._world, self._groups, self._own = terrain.world, groups, own
        every = [*groups, *itertools.chain(*own)]
        self._index = {
            s: i for i, s in enumerate(dict.fromkeys(s for one in every for s in one.shapes))
        }
        self._from_start = np.full((len(positions), len(self._index)), UNREACHABLE)
        self._between = np.full((len(self._index),) * 2, UNREACHABLE)
        points = terrain.roadmap.points
        depths = [shape.depth(points) for shape in self._index]
        middles = [int(depth.argmax()) for depth in depths]
        spaces = [terrain.space(robot) for robot in range(len(positions))]
        entries = [space.entries(point)[:1] for space, point in zip(spaces, positions, strict=True)]
        for space, (k, depth) in itertools.product(dict.fromkeys(spaces), enumerate(depths)):
            cost = np.minimum(space.field(np.flatnonzero(depth >= 0)).cost, UNREACHABLE)
            self._between[:, k] = np.minimum(self._between[:, k], cost[middles])
            for robot, entry in enumerate(entries):
                if spaces[robot] is space and len(entry) and robot not in terrain.stranded:
                    self._from_start[robot, k] = cost[entry[0]]
        self._known: dict[tuple[int, frozenset[int]], float] = {}

    def assign(self) -> list[int]:
        robots, groups = range(len(self._own)), range(len(self._groups))
        given: list[frozenset[int]] = [frozenset() for _ in robots]
        for group in sorted(
            groups, key=lambda k: -min(self._cost(r, frozenset([k])) for r in robots)
        ):
            robot = min(
                robots, key=lambda r: self._cost(r, given[r] | {group}) - self._cost(r, given[r])
            )
            given[robot] |= {group}
        while any(self._improve(given, *pair) for pair in itertools.permutations(robots, 2)):
            pass
        return [next(robot for robot in robots if group in given[robot]) for group in groups]

    def _improve(self, given: list[frozenset[int]], one: int, other: int) -> bool:
        before = self._cost(one, given[one]) + self._cost(other, given[other])
        for group, swapped in itertools.product(given[one], [None, *given[other]]):
            traded = {group} if swapped is None else {group, swapped}
            mine, theirs = given[one] ^ traded, given[other] ^ traded
            if self._cost(one, mine) + self._cost(other, theirs) < before * (1 - 1e-9):
                given[one], given[other] = mine, theirs
                return True
        return False

    def _cost(self, robot: int, given: frozenset[int]) -> float:
        """A high power of the finishing time, so that a sum of these is ruled by the latest."""
        if (robot, given) not in self._known:
            left = [self._groups[k] for k in sorted(given)] + self._own[robot]
            left = [group for group in left if group.shapes]
            shared = max(sum(group.lasting for group in left) - 1, 0)
            way, late, distances = 0.0, 0.0, self._from_start[robot]
            while left:
                nearness = [(one.deadline, distances[self._index[one.shapes[0]]]) for one in left]
                group = left.pop(nearness.index(min(nearness)))
                for k in map(self._index.__getitem__, group.shapes):
                    way += max(
                        distances[k], UNREACHABLE * (self._from_start[robot, k] >= UNREACHABLE)
                    )
                    distances = self._between[k]
                late += max(way - group.deadline * self._world.speed[robot], 0)
            way += BARRED * sum(robot not in self._groups[k].robots for k in given)
            way += 100 * late + SHARED_DUTY * shared * self._world.size
            self._known[robot, given] = float(way / self._world.speed[robot]) ** 4
        return self._known[robot, given]
