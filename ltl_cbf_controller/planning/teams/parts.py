"""Dividing a mission into parts that share no robot and can run side by side."""

from __future__ import annotations

from collections.abc import Sequence

import shapely

from ltl_cbf_controller.geometry.bits import NO_FACTS, FactSet, members, only, union
from ltl_cbf_controller.geometry.facts import Capacity, Facts
from ltl_cbf_controller.logic.clause import Clause, connected
from ltl_cbf_controller.logic.splitting import is_always_boolean
from ltl_cbf_controller.planning.search.run import Part

# For fewer robots, one search over all their clauses is quick, and finds a better run. But a
# meeting that an input calls must not make the robots forget where they were going.
MANY = 4  # robots with work, whose joint search would be too slow


def divide(facts: Facts, clauses: Sequence[Clause]) -> tuple[list[Part], list[int]]:
    """The parts, and the clauses that need no plan because giving way keeps them."""
    duties = [clause for clause in clauses if not is_always_boolean(clause.formula)]
    goals = union(one.facts if one.has_goal else one.held for one in duties)
    goals |= union(sites for action, sites in facts.sites.items() if action & goals)
    separations = [
        i
        for i, clause in enumerate(clauses)
        if (
            _has_room(facts, clause.capacity, clauses)
            if clause.capacity
            else _is_separation(facts, clause, goals)
        )
    ]
    planned = sorted(set(range(len(clauses))) - set(separations))
    whole = Part((), tuple(clauses), tuple(range(len(clauses))))
    return _joined(facts, whole, planned), separations


def _has_room(facts: Facts, capacity: Capacity, clauses: Sequence[Clause]) -> bool:
    """Whether robots can queue for it, as no more are wanted in it at once than it has places."""
    inside = NO_FACTS
    for counted in members(capacity.facts):
        own = members(facts.own[facts.all[counted].robots[0]] & facts.regional)
        inside |= union(only(i) for i in own if _overlaps(facts, counted, only(i)))
    stays = union(one.held for one in clauses if not one.inputs)
    wanted = [len(facts.robots(stays & inside))]
    for clause in clauses:
        goals = [one._replace(facts=one.facts & clause.helpful & inside) for one in clause.readings]
        each = sum(min(one.least, one.facts.bit_count()) for one in goals)
        wanted.append(min(each, len(facts.robots(clause.helpful & inside))))
    return max(wanted) <= capacity.places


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


def adjourned(facts: Facts, part: Part, *, has_period: bool) -> tuple[list[Part], list[Part]]:
    """The parts that it falls into without its meetings, and those. It may have none."""
    called = {
        k: clause
        for k, clause in enumerate(part.clauses)
        if _is_meeting(facts, clause) and (clause.inputs or len(facts.robots(clause.facts)) >= MANY)
    }
    # Only one search over all of them can tell whether a meeting leaves time, and lets robots stay.
    if called and (has_period or any(c.deadline or c.response or c.held for c in part.clauses)):
        called = {k: clause for k, clause in called.items() if clause.inputs}
    if not called:
        return [part], []
    hosts = _joined(facts, part, [k for k in range(len(part.clauses)) if k not in called])
    busy = sum(any(clause.has_goal for clause in one.clauses) for one in hosts)
    if busy < MANY and not any(clause.inputs for clause in called.values()):
        return [part], []
    alike: dict[FactSet, list[int]] = {}
    for k, clause in called.items():
        alike.setdefault(clause.facts, []).append(k)
    meetings = (one for numbers in alike.values() for one in _joined(facts, part, numbers))
    return hosts, [_escorted(facts, one, hosts) for one in meetings]


def _escorted(facts: Facts, meeting: Part, hosts: Sequence[Part]) -> Part:
    """With the robots that its hosts' inequalities may tie to its own."""
    own = (one for one in hosts if not set(one.robots).isdisjoint(meeting.robots))
    links = union(clause.facts for one in own for clause in one.clauses) & facts.joint
    robots = sorted({*meeting.robots, *facts.robots(links)})
    return meeting._replace(robots=tuple(robots), links=links)


def _is_meeting(facts: Facts, clause: Clause) -> bool:
    """It wants several robots somewhere, and whatever they do meanwhile cannot break it."""
    automaton = clause.automaton
    can_leave = all(
        automaton.worst_relapse[q] > k for q in automaton.hops for k in automaton.pairs[q]
    )
    # To stay for good is a meeting only if it needs each robot. Else they could go on working.
    needs_each = all(
        one.every and not one.facts & ~clause.helpful
        for one in clause.readings
        if not one.facts & clause.inputs
    )
    is_patient = not clause.can_break and (can_leave or (bool(clause.inputs) and needs_each))
    return is_patient and len(facts.robots(clause.facts)) > 1 and not clause.facts & facts.actions


def _joined(facts: Facts, whole: Part, numbers: Sequence[int]) -> list[Part]:
    """These clauses of the whole, in parts that share no robot."""
    parts = []
    for robots, indices in connected(facts.robots(whole.clauses[k].facts) for k in numbers):
        own = [numbers[index] for index in indices]
        clauses, origins = (
            tuple(whole.clauses[k] for k in own),
            tuple(whole.origins[k] for k in own),
        )
        parts.append(Part(tuple(sorted(robots)), clauses, origins))
    return parts
