"""Dividing a mission into parts that share no robot and can run side by side."""

from __future__ import annotations

from collections.abc import Sequence

import shapely

from ltl_cbf_controller.geometry.bits import FactSet, members, union
from ltl_cbf_controller.geometry.facts import Facts
from ltl_cbf_controller.logic.clause import Clause, connected
from ltl_cbf_controller.logic.splitting import is_always_boolean
from ltl_cbf_controller.planning.search.run import Part


def divide(facts: Facts, clauses: Sequence[Clause]) -> tuple[list[Part], list[int]]:
    """The parts, and the clauses that need no plan because giving way keeps them."""
    goals = union(clause.facts for clause in clauses if not is_always_boolean(clause.formula))
    goals |= union(sites for action, sites in facts.sites.items() if action & goals)
    stays = _stays(facts, clauses) if any(clause.has_count for clause in clauses) else goals
    separations = [
        i
        for i, clause in enumerate(clauses)
        if _is_separation(facts, clause, stays if clause.has_count else goals)
    ]
    planned = sorted(set(range(len(clauses))) - set(separations))
    parts = []
    for robots, indices in connected(facts.robots(clauses[i].facts) for i in planned):
        origins = tuple(planned[index] for index in indices)
        parts.append(Part(tuple(sorted(robots)), tuple(clauses[i] for i in origins), origins))
    return parts, separations


def _stays(facts: Facts, clauses: Sequence[Clause]) -> FactSet:
    """The goals that a capacity could bar for ever. At any other, robots can queue."""
    duties = [clause for clause in clauses if not is_always_boolean(clause.formula)]
    meetings = union(one.facts for one in duties if len(facts.robots(one.facts)) > 1)
    return (meetings | union(map(Clause.held, clauses))) & ~facts.signals


def _is_separation(facts: Facts, clause: Clause, goals: FactSet) -> bool:
    """Keeping a distance, or taking turns in regions that hold no goal."""
    if not is_always_boolean(clause.formula) or len(facts.robots(clause.facts)) < 2:
        return False
    if clause.signals:  # what it forbids changes with them
        return False
    for term in clause.invariant(clause.automaton.initial, None):
        if len(facts.robots(term.facts)) < 2 or term.facts & goals:
            return False
        for index, sign in term.signed():
            fact = facts.all[index]
            if fact.inequality:
                if not facts.only_separates(term):
                    return False
            elif sign > 0 or _overlaps(facts, index, goals & facts.involving[fact.robots[0]]):
                return False
    return True


def _overlaps(facts: Facts, index: int, others: FactSet) -> bool:
    shape = facts.all[index].shape
    assert shape is not None
    return any(
        other is None or shapely.intersects(shape.outer, other.outer)
        for other in (facts.all[i].shape for i in members(others))
    )
