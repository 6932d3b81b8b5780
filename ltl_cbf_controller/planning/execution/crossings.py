"""Taking an edge of an automaton that cannot be taken back.

A measured pose shows such an edge only after the robots have truly crossed it, and they take time
to stop. So the edge stays barred until their routes are about to cross it. From then on they also
keep what its target state asks for, which lets them cross one way only.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.bits import Label
from ltl_cbf_controller.geometry.facts import Invariant, Literals, Observation
from ltl_cbf_controller.geometry.route import points_at
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.logic.automaton import Edge
from ltl_cbf_controller.logic.clause import Clause, conjoin
from ltl_cbf_controller.logic.judging.belief import Belief
from ltl_cbf_controller.planning.search.run import Transition

Ahead = Callable[[int], Floats | None]  # what is left of a robot's own route

LOOK_AHEAD = 0.25  # seconds beyond the way to stop, as the planner looks only now and then
SHARES = np.linspace(0, 1, 13) ** 2  # closer together near the robot, where a thin region matters
AT_THE_EDGE = 3.0  # margins
ONWARDS = 3.0  # margins beyond the edge, within which a graze turns back out
FINE_SAMPLES = 60


class Crossings:
    """`opened` has, by clause, the state and the edge that the robots may now take."""

    def __init__(self, world: World, clauses: Sequence[Clause], beliefs: Sequence[Belief]) -> None:
        self._world, self._clauses, self._beliefs = world, clauses, beliefs
        self.opened: dict[int, tuple[int, Edge]] = {}
        self._seen = Observation(Label(0))
        self._terms: dict[int, Invariant] = {}

    def planned(self, transition: Transition, states: Sequence[int]) -> list[Edge | None]:
        """For each clause, the edge by which its invariant is widened."""
        edges: list[Edge | None] = []
        for i, (clause, state) in enumerate(zip(self._clauses, states, strict=True)):
            edge = clause.step(state, transition.target.label)
            is_free = clause.automaton.keeps(state, edge.target)
            edges.append(self.opened[i][1] if i in self.opened else edge if is_free else None)
        return edges

    @property
    def one_way(self) -> Invariant:
        """Terms of the states ahead. Those that do not hold yet may only come closer to it."""
        return conjoin(self._terms.values())

    @property
    def under_way(self) -> set[int]:
        """The clauses whose opened edge the robots may have truly taken."""
        return {
            i
            for i, (state, edge) in self.opened.items()
            if edge.target in self._beliefs[i].states
            or edge in self._clauses[i].possible(state, self._seen)
        }

    def read(self, seen: Observation, states: Sequence[int]) -> None:
        self._seen = seen
        for i, (state, _) in list(self.opened.items()):
            if states[i] != state:
                self._close(i)

    def inherit(self, other: Crossings) -> None:
        """Takes over the crossings under way of the clauses that both have."""
        own = {clause.formula: i for i, clause in enumerate(self._clauses)}
        for k in other.under_way:
            if (i := own.get(other._clauses[k].formula)) is not None:
                self.opened[i], self._terms[i] = other.opened[k], other._terms[k]

    def close_untouched(self) -> None:
        for i in self.opened.keys() - self.under_way:
            self._close(i)

    def approach(
        self, transition: Transition, states: Sequence[int], positions: Floats, ahead: Ahead
    ) -> None:
        """Opens the edges that the routes are about to cross."""
        barred = [i for i, edge in enumerate(self.planned(transition, states)) if edge is None]
        if not (barred or self.opened):
            return
        movers = transition.motion.targets
        routes = {robot: route for robot in movers if (route := ahead(robot)) is not None}
        if len(routes) < len(movers):
            self.close_untouched()  # someone is making way, and must be free to back off
        if len(routes) < len(movers) or not barred:
            return
        world = self._world
        reach = float(world.reach[list(routes)].max(initial=0.0))
        sight = float(world.sight(LOOK_AHEAD)[list(routes)].max(initial=0.0)) + AT_THE_EDGE * reach
        labels = world.facts.labels(_line(positions, routes, sight * SHARES))
        inputs = transition.source.label & world.facts.inputs
        for i in barred:
            clause, state, label = self._clauses[i], states[i], transition.target.label
            edge = clause.step(state, label)
            across = [clause.step(state, one | inputs).target == edge.target for one in labels]
            if not any(across):
                continue
            last = across.index(True)
            ahead_of_it = world.facts.given(clause.invariant(edge.target, None), label)
            terms = tuple(self._aimed(term, positions, label, reach) for term in ahead_of_it)
            at_the_edge = sight * SHARES[max(last - 1, 0)] <= AT_THE_EDGE * reach
            edge_arc = sight * SHARES[last]
            arcs = np.linspace(edge_arc * at_the_edge, edge_arc + ONWARDS * reach, FINE_SAMPLES)
            if self._approaches(terms, _line(positions, routes, arcs), reach):
                self.opened[i], self._terms[i] = (state, edge), terms

    def _aimed(self, term: Literals, positions: Floats, label: Label, reach: float) -> Literals:
        """A term that is yet to come true keeps only the options that the goal makes true."""
        if self._world.facts.term_depth(term, positions[:, None])[0] >= reach:
            return term
        return Literals(label & term.true, term.false & ~label)

    def _approaches(self, terms: Invariant, line: Floats, reach: float) -> bool:
        each = (self._world.facts.term_depth(term, line.swapaxes(0, 1)) for term in terms)
        return all((depths[1:] >= np.minimum(depths[:-1], reach) - 1e-9).all() for depths in each)

    def _close(self, i: int) -> None:
        del self.opened[i], self._terms[i]


def _line(positions: Floats, routes: Mapping[int, Floats], arcs: Floats) -> Floats:
    """All robots' positions, with those that have routes so far along them."""
    line = np.repeat(positions[None], len(arcs), axis=0)
    for robot, route in routes.items():
        line[:, robot] = points_at(route, arcs)
    return line
