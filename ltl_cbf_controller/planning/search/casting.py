"""Deciding which robots a clause is about, where the formula leaves that open.

Each decision makes the mission stronger, so a plan for it is a plan for the mission.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.bits import FactSet, members, only, union
from ltl_cbf_controller.logic.clause import Clause, Option
from ltl_cbf_controller.logic.splitting import is_always_boolean, is_monotone
from ltl_cbf_controller.mission.formula import Formula
from ltl_cbf_controller.planning.paths.terrain import Terrain

MOST_CHOICES = 16  # combinations of options that are tried
FAR = 1e6  # seconds


class Casting:
    def __init__(self, terrain: Terrain, clauses: Sequence[Clause], positions: Floats) -> None:
        self._terrain, self._facts = terrain, terrain.world.facts
        self._clauses, self._positions = clauses, positions
        duties = [c for c in clauses if c.option is None and not is_always_boolean(c.formula)]
        named = (own for c in duties for own, every in c.readings if every)
        self._duties = Counter(robot for own in named for robot in self._facts.robots(own))
        self._fields: dict[object, Floats] = {}

    def choices(self, broken: set[Option]) -> Iterator[set[Option]]:
        """One option of each choice; those whose robots are free and near come first."""
        costs: dict[int, dict[Option, float]] = {}
        for clause in self._clauses:
            if (option := clause.option) is not None and option not in broken:
                own = costs.setdefault(option.choice, {})
                cost = (
                    0
                    if is_always_boolean(clause.formula)
                    else sum(map(self._cost, members(clause.facts)))
                )
                own[option] = own.get(option, 0.0) + cost
        ranked = [sorted(own, key=own.__getitem__) for own in costs.values()]
        return map(set, itertools.islice(itertools.product(*ranked), MOST_CHOICES))

    def assigned(self, clause: Clause) -> Clause:
        """Goals for `any.` robot at the same moment each get a robot of their own."""
        readings = dict(zip(clause.formula.atoms(), clause.readings, strict=True))
        open_ = {
            name: own
            for name, (own, every) in readings.items()
            if not (every or own & clause.signals)
        }
        chosen: dict[str, FactSet] = {}
        for names in _simultaneous(clause.formula) if open_ and is_monotone(clause.formula) else ():
            wanted = [name for name in names if name in open_ and name not in chosen]
            fixed = (chosen.get(name, readings[name][0]) for name in names if name not in wanted)
            taken = self._facts.robots(union(fixed) & self._facts.regional)
            free = sorted(set(range(len(self._positions))) - set(taken))
            if not 0 < len(wanted) <= len(free):
                continue
            options = [[next(members(open_[n] & self._facts.own[r])) for r in free] for n in wanted]
            # Squares keep the longest way short, and straight ways from crossing.
            costs = np.square([list(map(self._cost, own)) for own in options])
            for goal, robot in zip(*linear_sum_assignment(costs), strict=True):
                chosen[wanted[goal]] = only(options[goal][robot])
        if not chosen or is_always_boolean(clause.formula):
            return clause
        kept = union(chosen.get(name, own) for name, own in open_.items())
        return clause.left_to(kept | clause.signals)

    def _cost(self, index: int) -> float:
        """Seconds for a fact's robot to get there, and a crossing of the map for each duty."""
        fact, world = self._facts.all[index], self._terrain.world
        if fact.action:
            return min(map(self._cost, members(self._facts.sites[only(index)])))
        if fact.shape is None:
            return 0.0
        robot = fact.robots[0]
        space = self._terrain.space(robot)
        if (space, fact.shape) not in self._fields:
            inside = np.flatnonzero(fact.shape.depth(space.roadmap.points) >= 0)
            self._fields[space, fact.shape] = space.field(inside).cost
        if (space, robot) not in self._fields:
            self._fields[space, robot] = space.entries(self._positions[robot])[:1]
        way = self._fields[space, fact.shape][self._fields[space, robot]].min(initial=np.inf)
        return float(min((way + self._duties[robot] * world.size) / world.speed[robot], FAR))


def _simultaneous(formula: Formula) -> Iterator[list[str]]:
    """The propositions of each conjunction that has several."""
    names, others = [], [formula]
    for part in others:
        if part.op == "&":
            others += part.args
        elif part.op == "atom":
            names.append(part.name)
        else:
            for arg in part.args:
                yield from _simultaneous(arg)
    if len(set(names)) > 1:
        yield list(dict.fromkeys(names))
