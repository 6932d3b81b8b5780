"""The set of states that a clause's automaton may be in.

Within the pose error of an edge the true label is unknown, and may change any number of times. So
the set takes in every state that such labels lead to, less those that `Evidence` rules out. The
clause is broken if it is broken in all of them, and met if it is met in all of them.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple, Protocol

from ltl_cbf_controller.geometry.bits import FactSet
from ltl_cbf_controller.geometry.facts import Invariant, Literals, Observation
from ltl_cbf_controller.logic.automaton import Edge
from ltl_cbf_controller.logic.clause import Clause
from ltl_cbf_controller.logic.judging.tracker import UNDECIDED, Tracker, sure_edge, worst_state

MOST_CASES = 64  # beyond this a term is not counted on, which only leaves more states possible


class Evidence(NamedTuple):
    """The true label fits `seen` and meets the `kept` terms. A `one_way` term never turns false."""

    seen: Observation
    kept: Invariant = ()
    one_way: Invariant = ()

    def within(self, facts: FactSet) -> Evidence:
        kept, one_way = (
            tuple(term for term in terms if not term.facts & ~facts)
            for terms in (self.kept, self.one_way)
        )
        return Evidence(self.seen.within(facts), kept, one_way)


class Witness(Protocol):
    """Knows more about the true label than one pose tells."""

    def begin(self, seen: Observation, unknown: FactSet) -> None:
        """The first label is as it seems, but for the `unknown` facts."""

    def weigh(self, t: float, seen: Observation) -> Evidence:
        """Takes each observation in turn."""


class Belief(Tracker):
    """`state` is the worst of the `states` that is not broken, which is the one to plan from.

    `is_set_back` says that this is not where the last observation surely led.
    """

    def __init__(self, clause: Clause, states: Iterable[int]) -> None:
        self.states = frozenset(states)
        super().__init__(clause, worst_state(clause, self.states))
        self.is_set_back = False
        self._before: Observation | None = None

    @property
    def is_in_doubt(self) -> bool:
        """Whether a run that meets the clause from `state` might fail from one of the others."""
        return not all(self.clause.automaton.keeps(self.state, other) for other in self.states)

    @property
    def must_stay(self) -> bool:
        """Whether to leave, again and again, would fail the clause."""
        return self.clause.automaton.worst_relapse[self.state] < self.held.colour

    def follow(self, seen: Observation, evidence: Evidence) -> Edge:
        clause, before, self._before = self.clause, self._before, evidence.seen
        seen = Observation(seen.label, seen.unsure | evidence.seen.unsure)
        is_certain = self.states == {self.state} and not seen.unsure & clause.facts
        edge = self.read(seen)
        if is_certain:
            self.states = frozenset([self.state])
        else:
            reached = self._reached(seen, before, evidence.within(clause.facts))
            # If nothing is left, the evidence was wrong.
            self.states = reached or self._reached(seen, before, Evidence(seen))
        worst = self.state if is_certain else worst_state(clause, self.states, self.state)
        self.is_set_back = worst != self.state
        if self.is_set_back:
            self.assume(worst, seen)
        return self.held if self.is_set_back else edge

    def start_over(self, states: Iterable[int]) -> None:
        self.states, self._before = frozenset(states), None
        self.held = Edge(worst_state(self.clause, self.states), UNDECIDED)

    def spare(self, earlier: frozenset[int]) -> None:
        """Drops the broken states that have come in since, unless no other is left."""
        kept = {q for q in self.states if q in earlier or not self.clause.is_broken(q)}
        self.states = frozenset(kept | {self.state})

    def outlook(self, evidence: Evidence) -> frozenset[int]:
        """The states that labels which fit the evidence can lead to, in any order."""
        return self._reached(evidence.seen, evidence.seen, evidence.within(self.clause.facts))

    def _reached(
        self, seen: Observation, before: Observation | None, evidence: Evidence
    ) -> frozenset[int]:
        found: set[int] = set()
        # After a restart, the label that led to a state is taken to fit the first observation.
        initial = self.clause.automaton.initial
        queue = [(q, before or (None if q == initial else evidence.seen)) for q in self.states]
        for state, earlier in queue:
            held = [
                term for term in evidence.one_way if earlier and self._has(state, term, earlier)
            ]
            cases = _cases(evidence.seen, (*evidence.kept, *held))
            targets = {edge.target for case in cases for edge in self.clause.possible(state, case)}
            # Evidence spares a break or a duty. Only the poses bring a gain, or make a break sure,
            # except that a run which begins on the wrong side of an edge is broken.
            begins_broken = earlier is None and all(map(self.clause.is_broken, targets))
            if targets and not begins_broken:
                targets.add(sure_edge(self.clause, state, seen).target)
            queue += [(target, evidence.seen) for target in targets - found]
            found |= targets
        return frozenset(found)

    def _has(self, state: int, term: Literals, seen: Observation) -> bool:
        """Whether the term is true if the automaton is in this state."""
        if seen.proves(term):
            return True
        edges = self.clause.possible(state, seen.given(term.negated()))
        return all(edge.target != state for edge in edges)


def _cases(seen: Observation, terms: Invariant) -> list[Observation]:
    """Together they have the labels that fit the observation and meet the terms."""
    cases = [seen]
    for term in terms:
        narrower = []
        for case in cases:
            if case.proves(term):
                narrower.append(case)
            else:
                narrower += map(case.given, term.within(case.unsure).each())
        if len(narrower) <= MOST_CASES:
            cases = narrower
    return cases
