"""The product of a part's automata: what a label does to all its clauses at once."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from ltl_cbf_controller.geometry.bits import ClauseSet, FactSet, Label, members, only, union
from ltl_cbf_controller.geometry.facts import Facts, Invariant, Literals
from ltl_cbf_controller.logic.automaton import Edge
from ltl_cbf_controller.logic.clause import conjoin
from ltl_cbf_controller.planning.search.run import Pairs, Part, ProductState

MOST_JOINT_GOALS = 24  # for one clause in one state


class Outcome(NamedTuple):
    """What a new label does to the clauses."""

    states: tuple[int, ...]
    marks: ClauseSet
    planned: tuple[tuple[int, int, Edge], ...]  # clause, state and edge, where that is not harmless
    helps_rest: bool  # some clause would be met by resting here, and was not before

    def advances(self, source: ProductState) -> bool:
        return self.states != source.states or self.marks != source.marks


class Product:
    """The product is never built. Each clause is stepped alone, and only if it reads a change.

    Nothing here knows where the robots can go: that is left to `Successors`.
    """

    def __init__(self, facts: Facts, part: Part) -> None:
        self._facts, self._clauses = facts, part.clauses
        own = union(facts.own[robot] for robot in part.robots)
        self.facts = own | part.links | union(clause.facts for clause in part.clauses)
        self._shared = [i for i, c in enumerate(part.clauses) if len(facts.robots(c.facts)) > 1]
        self._wanted = union(clause.helpful for clause in part.clauses) | self.facts & (
            facts.joint | facts.actions
        )
        self._gates: dict[tuple[int, int, int | None], FactSet] = {}
        self._readers: dict[FactSet, list[int]] = {}
        self.imposed: Invariant = ()  # terms to keep besides those of the clauses

    def is_bystander(self, robot: int, label: Label) -> bool:
        """Whether all its facts are false, and none could help by being true."""
        own = self._facts.involving[robot] | self._facts.actions_of[robot]
        return not own & (self._wanted | label)

    def outcome(self, source: ProductState, label: Label, pairs: Pairs) -> Outcome | None:
        """None if the label breaks a clause, or spoils the lap for its Rabin pair."""
        states, marks, planned, helps_rest = list(source.states), source.marks, [], False
        for i in self._reading(label ^ source.label):
            clause, state, pair = self._clauses[i], states[i], pairs[i]
            edge = clause.step(state, label)
            if pair is None:
                if clause.is_broken(edge.target):
                    return None
                if edge.target == state and edge.accepts:
                    helps_rest = helps_rest or not clause.rests(state, source.label)
            elif edge.colour < pair or pair not in clause.automaton.pairs[edge.target]:
                return None
            elif edge.colour == pair:
                marks = ClauseSet(marks | 1 << i)
            if edge.target != state:
                states[i] = edge.target
                if not clause.is_harmless(state, edge, pair):
                    planned.append((i, state, edge))
        return Outcome(tuple(states), marks, tuple(planned), helps_rest)

    def invariant_towards(self, source: ProductState, pairs: Pairs, label: Label) -> Invariant:
        """Phi_j, widened by the edges that the label takes."""
        invariants = [self.imposed]
        for clause, state, pair in zip(self._clauses, source.states, pairs, strict=True):
            edge = clause.step(state, label)
            planned = edge if clause.allows(edge, pair) else None
            invariants.append(clause.invariant(state, pair, planned))
        return self._facts.given(conjoin(invariants), label)

    def restrictions(self, source: ProductState, pairs: Pairs) -> tuple[object, ...]:
        """Equal for states whose clauses forbid the same."""
        return self.imposed + tuple(
            (i, state, pair)
            for i, (state, pair) in enumerate(zip(source.states, pairs, strict=True))
            if self._clauses[i].invariant(state, pair)
        )

    def gates(self, source: ProductState, pairs: Pairs) -> FactSet:
        """Facts by which one robot can open or close the way for another."""
        return union(self._clause_gates(i, source.states[i], pairs[i]) for i in self._shared)

    def _clause_gates(self, i: int, state: int, pair: int | None) -> FactSet:
        """An edge that loses nothing is no reason to move: a lap may as well take it."""
        if (i, state, pair) not in self._gates:
            clause = self._clauses[i]
            harmful = [
                edge
                for edge in clause.automaton.edges[state]
                if not (clause.allows(edge, pair) and clause.automaton.keeps(state, edge.target))
            ]
            goals = [case.facts for case in clause.cases(state, harmful)]
            if actions := clause.facts & self._facts.actions:  # others may set the stage for one
                ways = (g for e in clause.automaton.edges[state] for g in clause.goals(state, [e]))
                goals += [goal.facts for goal in ways if goal.true & actions]
            shared = union(f for f in goals if len(self._facts.robots(f)) > 1)
            self._gates[i, state, pair] = shared & ~self._facts.signals
        return self._gates[i, state, pair]

    def joint_goals(
        self, source: ProductState, pairs: Pairs, lap_start: ProductState | None, gates: FactSet
    ) -> Iterator[Literals]:
        """Goals that take several robots, or an inequality between robots."""
        joint = self._facts.joint
        for i in self._shared:
            goals = self._clause_goals(i, source, pairs[i])
            goals = [goal for goal in goals if self._is_joint(goal, source.label)]
            yield from sorted(goals, key=lambda goal: goal.facts.bit_count())[:MOST_JOINT_GOALS]
        for fact in members(gates & joint):
            yield Literals.of(source.label, only(fact)).negated()
        if lap_start is not None and self._shared and self._may_close(source, pairs, lap_start):
            yield Literals.of(
                lap_start.label, self._moved(source, lap_start) & ~self._facts.signals
            )

    def _may_close(self, source: ProductState, pairs: Pairs, lap_start: ProductState) -> bool:
        """Whether it ends the lap, or mends a link, if all go back to where they began it."""
        if (lap_start.label ^ source.label) & self._facts.joint:
            return True
        outcome = self.outcome(source, lap_start.label, pairs)
        is_whole = outcome is not None and outcome.marks.bit_count() == len(self._clauses)
        return is_whole and bool((lap_start.label ^ source.label) & ~self._facts.signals)

    def _moved(self, source: ProductState, lap_start: ProductState) -> FactSet:
        changed = lap_start.label ^ source.label
        robots = self._facts.robots(changed)
        return (
            self.facts if changed & self._facts.joint else union(self._facts.own[r] for r in robots)
        )

    def _clause_goals(self, i: int, source: ProductState, pair: int | None) -> list[Literals]:
        """What moves a clause on, or gives it the accepting edge that it lacks."""
        clause, state = self._clauses[i], source.states[i]
        met = clause.rests(state, source.label) if pair is None else source.marks >> i & 1
        signals = self._facts.signals
        return [
            goal.within(~signals)
            for edge in clause.automaton.edges[state]
            if clause.allows(edge, pair) and (edge.target != state or (edge.accepts and not met))
            for goal in clause.goals(state, [edge])
            if goal.within(signals).all_hold(source.label)
        ]

    def _is_joint(self, goal: Literals, label: Label) -> bool:
        movers = self._facts.robots(goal.imposed_on(label) ^ label)
        return bool(goal.facts & self._facts.joint) or len(movers) > 1

    def _reading(self, changed: FactSet) -> list[int]:
        readers = self._readers.get(changed)
        if readers is None:
            readers = [i for i, clause in enumerate(self._clauses) if clause.facts & changed]
            self._readers[changed] = readers
        return readers
