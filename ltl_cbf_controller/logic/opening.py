"""The first moments of a run, which no barrier and no earlier pose vouches for."""

from __future__ import annotations

from collections.abc import Iterable

from ltl_cbf_controller.geometry.bits import FactSet, union
from ltl_cbf_controller.geometry.facts import Observation
from ltl_cbf_controller.logic.clause import Clause
from ltl_cbf_controller.logic.tracker import Worst, sure_edge, worst_state


def first_state(clause: Clause, seen: Observation, unknown: FactSet) -> Worst:
    """After a first label whose unsure facts, but for the `unknown`, are taken to be as they seem.

    That spares the clause a break or a duty. It never brings it a gain.
    """
    initial = clause.automaton.initial
    states = _targets(clause, [initial], Observation(seen.label, unknown))
    if not all(clause.automaton.keeps(state, initial) for state in states):
        states |= _targets(clause, [initial], seen) & clause.automaton.hops.keys()
    return worst_state(clause, states)


class Opening:
    """What was seen before the first poses were confirmed, from the automata's `states` on."""

    def __init__(self, states: list[int]) -> None:
        self.states = states
        self.observations: list[Observation] = []

    def disputed(self, now: Observation) -> FactSet:
        """The facts that this observation does not bear out."""
        each = (seen.label ^ now.label | now.unsure & ~seen.unsure for seen in self.observations)
        return union(each)

    def state_without(self, facts: FactSet, i: int, clause: Clause, now: int) -> Worst:
        """The worst state that clause `i` can be in, if nothing was known of these facts."""
        states = {self.states[i]}
        for seen in self.observations:
            disputed = _targets(clause, states, Observation(seen.label, facts))
            states = disputed | {sure_edge(clause, state, seen).target for state in states}
        return worst_state(clause, states | {now})


def _targets(clause: Clause, states: Iterable[int], seen: Observation) -> set[int]:
    return {edge.target for state in states for edge in clause.possible(state, seen)}
