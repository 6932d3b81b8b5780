"""A deterministic Rabin automaton, over propositions numbered from 0.

Acceptance is by parity: each odd colour k is the Rabin pair "k infinitely often, lower colours
finitely often".
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from ltl_cbf_controller.arrays import Ints
from ltl_cbf_controller.logic.library import spot
from ltl_cbf_controller.logic.translate import is_translated, translate
from ltl_cbf_controller.mission.formula import Formula

Cube = tuple[tuple[int, bool], ...]  # and-ed (proposition, value)

MOST_COMPARED_STATES = 16  # comparing languages gets slow; without it, plans only avoid more


class Edge(NamedTuple):
    target: int
    colour: int

    @property
    def accepts(self) -> bool:
        """Whether a cycle on which no colour is lower is accepting."""
        return self.colour % 2 == 1


def spot_text(formula: Formula, spell: Callable[[str], str]) -> str:
    if not formula.args:
        return spell(formula.name) if formula.op == "atom" else formula.op
    parts = [f"({spot_text(arg, spell)})" for arg in formula.args]
    return formula.op + parts[0] if formula.op in "!FG" else f" {formula.op} ".join(parts)


def _numbered_text(formula: Formula) -> str:
    numbers = {name: i for i, name in enumerate(formula.atoms())}
    return spot_text(formula, lambda name: f"p{numbers[name]}")


class Automaton:
    def __init__(self, text: str) -> None:
        self._graph = graph = translate(text)
        self.size: int = graph.num_states()
        self.initial: int = graph.get_init_state_number()
        self._conditions = [
            {Edge(edge.dst, min(edge.acc.sets())): edge.cond for edge in graph.out(state)}
            for state in range(self.size)
        ]
        self.edges = [list(conditions) for conditions in self._conditions]
        self._numbers = {graph.register_ap(ap): int(ap.ap_name()[1:]) for ap in graph.ap()}
        cycling = {k: self._cycling(k) for k in {e.colour for out in self.edges for e in out}}
        # The Rabin pairs that a lap through each state can meet.
        self.pairs = [
            [k for k in sorted(cycling) if k % 2 and state in cycling[k]]
            for state in range(self.size)
        ]
        # Transitions to the nearest accepting lap. A state that is missing has broken the formula.
        self.hops = self._hops_to(state for state in range(self.size) if self.pairs[state])
        failing = self._hops_to(q for k in cycling if k % 2 == 0 for q in cycling[k])
        self.fulfilled = set(range(self.size)) - set(failing)
        self.component: list[int] = self._components(0)[1].tolist()
        # For each state, the colour of the worst rejecting cycle that it can come back from.
        rejecting = {
            self.component[q]: k for k in sorted(cycling)[::-1] if not k % 2 for q in cycling[k]
        }
        self.worst_relapse = [rejecting.get(component, np.inf) for component in self.component]
        self._rounds: dict[tuple[int, int | None], dict[int, int]] = {}
        self._inclusions: dict[tuple[int, int], bool] = {}

    @staticmethod
    def of(formula: Formula) -> Automaton:
        """Propositions are numbered as in `formula.atoms()`; like formulae share one automaton."""
        return _shared(_numbered_text(formula))

    @staticmethod
    def is_at_hand(formula: Formula) -> bool:
        """Whether `of` would be quick. If not, the translation goes on in the background."""
        return is_translated(_numbered_text(formula))

    def possible(self, state: int, values: list[bool | None]) -> list[Edge]:
        """The edges that these values could take. None stands for either."""
        labels = spot.buddy.bddtrue
        for variable, number in self._numbers.items():
            if values[number] is not None:
                literal = spot.buddy.bdd_ithvar if values[number] else spot.buddy.bdd_nithvar
                labels &= literal(variable)
        conditions = self._conditions[state].items()
        return [edge for edge, own in conditions if labels & own != spot.buddy.bddfalse]

    def cubes(self, state: int, edges: Iterable[Edge]) -> list[Cube]:
        """The labels that take one of these edges, as an irredundant disjunction."""
        labels = spot.buddy.bddfalse
        for edge in edges:
            labels |= self._conditions[state][edge]
        cover, cubes = spot.minato_isop(labels), []
        while (cube := cover.next()) != spot.buddy.bddfalse:
            literals = []
            while cube != spot.buddy.bddtrue:
                value = spot.buddy.bdd_low(cube) == spot.buddy.bddfalse
                literals.append((self._numbers[spot.buddy.bdd_var(cube)], value))
                cube = spot.buddy.bdd_high(cube) if value else spot.buddy.bdd_low(cube)
            cubes.append(tuple(sorted(literals)))
        return sorted(cubes)

    def hops_round(self, end: int, pair: int | None) -> dict[int, int]:
        """For each state, the transitions to `end`; with a pair, by an edge of its colour."""
        if (end, pair) not in self._rounds:
            hops = back = self._hops_to([end])
            if pair is not None:
                hops = {}
                for source, out in enumerate(self.edges):
                    onward = [back[e.target] for e in out if e.colour == pair and e.target in back]
                    for state, count in self._hops_to([source]).items() if onward else ():
                        hops[state] = min(hops.get(state, self.size * 2), count + 1 + min(onward))
            self._rounds[end, pair] = hops
        return self._rounds[end, pair]

    def improves(self, state: int, target: int) -> bool:
        """Whether `target` accepts all that `state` accepts, and more."""
        return state != target and self.keeps(state, target) and not self.keeps(target, state)

    def keeps(self, state: int, target: int) -> bool:
        """Whether `target` is known to accept all that `state` accepts."""
        if state == target or target in self.fulfilled or state not in self.hops:
            return True
        if state in self.fulfilled or target not in self.hops or self.size > MOST_COMPARED_STATES:
            return False
        if (state, target) not in self._inclusions:
            self._inclusions[state, target] = spot.contains(self._from(target), self._from(state))
        return self._inclusions[state, target]

    def _from(self, state: int) -> Any:
        copy = spot.make_twa_graph(self._graph, spot.twa_prop_set.all())
        copy.set_init_state(state)
        return copy

    def _cycling(self, colour: int) -> set[int]:
        """States on a cycle whose lowest colour is this one."""
        kept, component = self._components(colour)
        tails, heads = component[kept[kept[:, 2] == colour, :2]].T
        return set(np.flatnonzero(np.isin(component, tails[tails == heads])).tolist())

    def _components(self, colour: int) -> tuple[Ints, Ints]:
        """The edges of this colour or higher, and the strong component that they put states in."""
        kept = np.array(
            [
                (q, *edge)
                for q, out in enumerate(self.edges)
                for edge in out
                if edge.colour >= colour
            ]
        )
        graph = csr_matrix((np.ones(len(kept)), (kept[:, 0], kept[:, 1])), (self.size, self.size))
        return kept, connected_components(graph, connection="strong")[1]

    def _hops_to(self, states: Iterable[int]) -> dict[int, int]:
        sources: list[list[int]] = [[] for _ in range(self.size)]
        for state, out in enumerate(self.edges):
            for edge in out:
                sources[edge.target].append(state)
        hops = dict.fromkeys(states, 0)
        queue = list(hops)
        for state in queue:
            for source in sources[state]:
                if source not in hops:
                    hops[source] = hops[state] + 1
                    queue.append(source)
        return hops


_shared = lru_cache(maxsize=512)(Automaton)
