"""One clause's automaton, stepped by observations that may be unsure."""

from __future__ import annotations

from typing import NamedTuple

from ltl_cbf_controller.geometry.facts import Observation
from ltl_cbf_controller.logic.automaton import Edge
from ltl_cbf_controller.logic.clause import Clause

UNDECIDED = 1 << 20  # a colour that neither accepts nor spoils a lap


def worst(edges: list[Edge]) -> Edge:
    return min(
        edges, key=lambda edge: (edge.accepts, -edge.colour if edge.accepts else edge.colour)
    )


class Worst(NamedTuple):
    state: int
    is_sound: bool  # whatever meets the clause from this state meets it from the true one


def worst_state(clause: Clause, states: set[int]) -> Worst:
    automaton = clause.automaton
    unbroken = sorted(states & automaton.hops.keys() or states)
    lowest = [q for q in unbroken if all(automaton.keeps(q, other) for other in unbroken)]
    return Worst((lowest or unbroken)[0], bool(lowest) and len(unbroken) == len(states))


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
    """`held` is the self-loop that the present label takes for as long as it lasts.

    `is_lost` is set, for good, if a signal came when the pose error left its effect open.
    """

    def __init__(self, clause: Clause, state: int) -> None:
        self.clause, self.held = clause, Edge(state, UNDECIDED)
        self.is_lost = False
        self._seen: Observation | None = None

    @property
    def state(self) -> int:
        return self.held.target

    def read(self, seen: Observation) -> Edge:
        before, self._seen = self._seen, seen
        if before is not None and (changed := (before.label ^ seen.label) & self.clause.signals):
            # A signal does not wait until the robots are clear of every edge.
            self._settle(before, is_barred=True)
            self._settle(seen, is_barred=not changed & self.clause.inputs)
        edge = sure_edge(self.clause, self.state, seen, self.held.colour)
        self.held = edge if edge.target == self.state else sure_edge(self.clause, edge.target, seen)
        return edge

    def wavers(self, seen: Observation) -> bool:
        """Whether the true label may be one on which it is no good to rest."""
        edges = self.clause.possible(self.state, seen)
        return any(edge.target == self.state and not edge.accepts for edge in edges)

    def assume(self, state: int) -> None:
        self.held = Edge(state, UNDECIDED)

    def _settle(self, seen: Observation, *, is_barred: bool) -> None:
        """Takes the worst state that the true label may lead to. A barrier may rule a break out."""
        targets = {edge.target for edge in self.clause.possible(self.state, seen)}
        if len(targets) > 1:
            unbroken = {state for state in targets if not self.clause.is_broken(state)}
            worst = worst_state(self.clause, unbroken if is_barred and unbroken else targets)
            self.assume(worst.state)
            self.is_lost |= not worst.is_sound
