"""One clause's automaton, stepped by what is sure."""

from __future__ import annotations

from collections.abc import Collection

from ltl_cbf_controller.geometry.facts import Observation
from ltl_cbf_controller.logic.automaton import Edge
from ltl_cbf_controller.logic.clause import Clause

UNDECIDED = 1 << 20  # a colour that neither accepts nor spoils a lap


def worst_edge(edges: list[Edge]) -> Edge:
    return min(
        edges, key=lambda edge: (edge.accepts, -edge.colour if edge.accepts else edge.colour)
    )


def worst_state(clause: Clause, states: Collection[int], preferred: int | None = None) -> int:
    """One than which none is known to ask for more. It is broken only if they all are."""
    automaton = clause.automaton
    unbroken = [state for state in states if not clause.is_broken(state)] or list(states)
    unbroken.sort(key=lambda state: (state != preferred, -automaton.hops.get(state, 0), state))
    return next(q for q in unbroken if not any(automaton.improves(other, q) for other in unbroken))


def sure_edge(clause: Clause, state: int, seen: Observation, held: int | None = None) -> Edge:
    """The state stays while a label that may be true keeps it, and breaks only if all do.

    Among self-loops the colour `held` stays while it can, so flicker changes nothing.
    """
    edges = clause.possible(state, seen)
    if len(edges) == 1:
        return edges[0]
    if loops := [edge for edge in edges if edge.target == state]:
        return next((edge for edge in loops if edge.colour == held), None) or worst_edge(loops)
    target = worst_state(clause, {edge.target for edge in edges})
    return worst_edge([edge for edge in edges if edge.target == target])


class Tracker:
    """`held` is the self-loop that the present label takes for as long as it lasts."""

    def __init__(self, clause: Clause, state: int) -> None:
        self.clause, self.held = clause, Edge(state, UNDECIDED)

    @property
    def state(self) -> int:
        return self.held.target

    def read(self, seen: Observation) -> Edge:
        edge = sure_edge(self.clause, self.state, seen, self.held.colour)
        self.held = edge if edge.target == self.state else sure_edge(self.clause, edge.target, seen)
        return edge

    def wavers(self, seen: Observation) -> bool:
        """Whether the true label may be one on which it is no good to rest."""
        edges = self.clause.possible(self.state, seen)
        return any(edge.target == self.state and not edge.accepts for edge in edges)

    def assume(self, state: int, seen: Observation) -> None:
        """For a state that a label which may be true leads to."""
        self.held = Edge(state, UNDECIDED)
        self.read(seen)
