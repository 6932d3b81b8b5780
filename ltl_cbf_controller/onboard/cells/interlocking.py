"""Which facts a robot may be left free to change, whatever the others do within their grants.

As in a railway interlocking, safety rests on this check and not on the plan: a clause must be
unbroken for every order in which the free facts can change. Where it can move on, one robot at a
time is free, so that its state follows from that robot's own track and needs no common clock.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from itertools import product
from typing import NamedTuple

from ltl_cbf_controller.errors import NoPlanError
from ltl_cbf_controller.geometry.bits import NO_FACTS, FactSet, Label, members, only, union
from ltl_cbf_controller.geometry.facts import Facts, Literals, Observation
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.logic.clause import Clause, Option, clauses_of
from ltl_cbf_controller.logic.judging.belief import Belief, Evidence
from ltl_cbf_controller.logic.judging.monitor import Monitor
from ltl_cbf_controller.logic.splitting import is_always_boolean
from ltl_cbf_controller.mission.model import Mission

MOST_FACTS = 14  # beside an inequality between robots, in a clause that has several states


class Freedom(NamedTuple):
    """The facts that may change under a leg, and the terms that the robot's own barriers keep."""

    facts: FactSet = NO_FACTS
    terms: frozenset[Literals] = frozenset()


def joined(freedoms: Collection[Freedom]) -> Freedom:
    """Of a robot that may follow any of these."""
    terms = {term for one in freedoms for term in one.terms}
    for one in freedoms:
        terms -= {term for term in terms - one.terms if term.facts & one.facts}
    return Freedom(union(one.facts for one in freedoms), frozenset(terms))


def interlocked(mission: Mission) -> list[int]:
    """The clauses that can break, less the standing rules that one robot keeps by itself.

    Raises NoPlanError for one that grants cannot keep.
    """
    facts, found = World.of(mission).facts, []
    for i, clause in enumerate(clauses_of(mission)):
        is_own_rule = is_always_boolean(clause.formula) and len(facts.robots(clause.facts)) < 2
        if clause.can_break and not is_own_rule:
            if why := _why_unkeepable(facts, clause):
                raise NoPlanError(
                    f"{clause} cannot be kept by robots that do not hear each other: {why}. "
                    "Change it, or use one controller, without controller.onboard"
                )
            found.append(i)
    return found


class Interlocking:
    """`freedoms` and `actions` are, by robot, all that its legs so far may bring about."""

    def __init__(self, mission: Mission) -> None:
        self._facts, clauses = World.of(mission).facts, clauses_of(mission)
        self._robots = {i: self._facts.robots(clauses[i].facts) for i in interlocked(mission)}
        self._readers: dict[int, list[int]] = {}
        for i in self._robots:
            for fact in members(clauses[i].facts):
                self._readers.setdefault(fact, []).append(i)
        self.watched = union(map(only, self._readers)) & ~self._facts.signals
        self.binding = NO_FACTS  # those of them that can still matter
        self.freedoms = [Freedom()] * len(mission.robots)
        self.actions = [NO_FACTS] * len(mission.robots)
        self._beliefs: dict[int, Belief] = {}
        self._label, self._known = Label(0), object()

    def read(self, monitor: Monitor, options: Collection[Option]) -> None:
        """The monitor has followed each robot into the legs that are still counted."""
        self._label = monitor.seen.label & ~self._facts.actions
        if (known := (monitor, monitor.changes, options)) == self._known:
            return
        self._known, beliefs = known, ((i, monitor.beliefs[i]) for i in self._robots)
        self._beliefs = {
            i: belief
            for i, belief in beliefs
            if belief.clause.option in (None, *options)
            if not belief.states <= belief.clause.automaton.fulfilled
        }
        self.binding = union(belief.clause.facts for belief in self._beliefs.values())

    def allows(self, robot: int, freedom: Freedom, actions: FactSet = NO_FACTS) -> bool:
        """Only what a leg adds is checked: less freedom is always allowed."""
        before, after = self.freedoms[robot], joined([self.freedoms[robot], freedom])
        dropped = union(term.facts for term in before.terms - after.terms) & after.facts
        added = after.facts & ~before.facts | dropped | actions & ~self.actions[robot]
        if not (clauses := {i for fact in members(added) for i in self._readers.get(fact, ())}):
            return True
        freedoms, pending = [*self.freedoms], [*self.actions]
        freedoms[robot], pending[robot] = after, pending[robot] | actions
        return all(self._is_safe(i, freedoms, pending) for i in clauses & self._beliefs.keys())

    def _is_safe(self, i: int, freedoms: Sequence[Freedom], pending: Sequence[FactSet]) -> bool:
        clause, robots = self._beliefs[i].clause, self._robots[i]
        free = union(freedoms[robot].facts for robot in robots) & clause.facts
        actions = union(pending[robot] for robot in robots) & clause.facts
        terms = tuple(term for robot in robots for term in freedoms[robot].terms)
        evidence = Evidence(Observation(self._label, free), one_way=terms)
        now = _unbroken(clause, self._beliefs[i].states)
        if not now:
            return True
        states = Belief(clause, now).outlook(evidence)
        if actions:  # each ends once, or not at all
            ending = Observation(self._label, free | actions)
            ended = {edge.target for state in states for edge in clause.possible(state, ending)}
            states |= Belief(clause, ended).outlook(evidence)
        pinned = (
            term for term in terms if term.facts.bit_count() == 1 and term.any_hold(self._label)
        )
        changing = free & ~union(term.facts for term in pinned) | actions
        deciding = self._facts.robots(changing & ~self._facts.joint)
        return not any(map(clause.is_broken, states)) and (states <= now or len(deciding) < 2)


def _unbroken(clause: Clause, states: Iterable[int]) -> set[int]:
    return {state for state in states if not clause.is_broken(state)}


def _why_unkeepable(facts: Facts, clause: Clause) -> str:
    joint = clause.facts & facts.joint
    for fact in members(joint):
        if len(facts.all[fact].robots) > 2:
            return f"{facts.all[fact].name} ties more than two robots"
    if not joint or len(clause.automaton.hops) < 2:
        return ""
    names, others = ", ".join(facts.names(joint)), list(members(clause.facts & ~joint))
    if len(others) > MOST_FACTS:
        return f"it has too many propositions beside {names}"
    for values in product(*((NO_FACTS, only(fact)) for fact in others)):
        seen = Observation(Label(union(values)), joint)
        for state in clause.automaton.hops:
            if len(_unbroken(clause, (edge.target for edge in clause.possible(state, seen)))) > 1:
                return (
                    f"what it asks changes with {names}, which only a common clock can tell from "
                    "two robots' tracks"
                )
    return ""
