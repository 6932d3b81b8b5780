"""One clause's automaton, stepped by observations that may be unsure."""

from __future__ import annotations

from ltl_cbf_controller.geometry.facts import Observation
from ltl_cbf_controller.logic.automaton import Edge
from ltl_cbf_controller.logic.clause import Clause

UNDECIDED = 1 << 20  # a colour that neither accepts nor spoils a lap


def worst(edges: list[Edge]) -> Edge:
    return min(
        edges, key=lambda edge: (edge.accepts, -edge.colour if edge.accepts else edge.colour)
    )


def sure_edge(clause: Clause, state: int, seen: Observation, held: int | None = None) -> Edge:
    """The state changes only once every label that may be true would change it alike.

    Labels that break the clause count only if no other is possible, as the barriers keep the robots
    from them. Among self-loops the colour `held` stays while it can, so flicker changes nothing.
    """
    edges = clause.possible(state, seen)
    if len(edges) == 1:
        return edges[0]
    edges = [edge for edge in edges if not clause.is_broken(edge.target)] or edges
    if loops := [edge for edge in edges if edge.target == state]:
        return next((edge for edge in loops if edge.colour == held), None) or worst(loops)
    return worst(edges) if len({edge.target for edge in edges}) == 1 else Edge(state, UNDECIDED)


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

    def assume(self, state: int) -> None:
        self.held = Edge(state, UNDECIDED)
