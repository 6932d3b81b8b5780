"""A run of the product automaton, with where the robots are along it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from ltl_cbf_controller.geometry.bits import NO_FACTS, ClauseSet, FactSet, Label, union
from ltl_cbf_controller.geometry.facts import Invariant, Literals
from ltl_cbf_controller.logic.clause import Clause, conjoin
from ltl_cbf_controller.planning.paths.target import Target
from ltl_cbf_controller.planning.paths.terrain import Place

# The Rabin pair that each clause's lap aims at, or None before the lap. A pair is an odd colour:
# the lap must see it, and no lower one.
Pairs = tuple[int | None, ...]
NO_CLAUSES = ClauseSet(0)


class Part(NamedTuple):
    """Clauses that are planned together, and the robots that they speak of."""

    robots: tuple[int, ...]
    clauses: tuple[Clause, ...]
    origins: tuple[int, ...]  # where each clause stood before they were divided
    links: FactSet = NO_FACTS  # inequalities between its robots that other parts may impose

    def can_lap_from(self, source: ProductState) -> bool:
        """Whether every clause has reached a state on an accepting cycle."""
        return all(c.automaton.pairs[q] for c, q in zip(self.clauses, source.states, strict=True))


class Motion(NamedTuple):
    """What the robots do to take a transition."""

    goal: Literals  # the paper's phi_j
    entry: float  # they have arrived once the goal holds this deep
    targets: Mapping[int, Target]  # by robot
    leader: int  # linked robots keep to this one's way
    seconds: float
    action: FactSet = NO_FACTS  # that the leader does, standing in the goal
    awaits: Literals = Literals()  # the change of inputs that it counts on

    @property
    def is_drive(self) -> bool:
        return not (self.action or self.awaits.facts)


class ProductState(NamedTuple):
    """A state of the search. Sequences follow the order of the part's clauses and robots."""

    states: tuple[int, ...]  # of the clauses' automata
    label: Label
    places: tuple[Place, ...]
    free_since: tuple[float, ...]  # when each robot ended its last motion
    time: float = 0.0
    cost: float = 0.0
    marks: ClauseSet = NO_CLAUSES  # those whose pair's colour this lap has seen
    before: ProductState | None = None
    motion: Motion | None = None  # from `before` to here

    @property
    def where(self) -> tuple[object, ...]:
        """Equal for states from which the same runs go on."""
        return self.states, self.label, *[place.zone for place in self.places]


@dataclass(frozen=True, eq=False)
class Transition:
    """The paper's eta_j, from which psi_j is made."""

    source: ProductState
    target: ProductState
    motion: Motion
    pairs: Pairs

    @property
    def signals(self) -> Literals:
        """What is to come true besides the positions."""
        return self.motion.awaits.joined(Literals(self.motion.action))

    @property
    def in_prefix(self) -> bool:
        return None in self.pairs


@dataclass(frozen=True, eq=False)
class Run:
    """A prefix and a lap, the paper's suffix. Without a lap, the robots rest at `end` for ever."""

    start: ProductState
    prefix: list[Transition]
    lap: list[Transition]

    @cached_property
    def transitions(self) -> list[Transition]:
        return self.prefix + self.lap

    @property
    def hopes(self) -> bool:
        return any(one.motion.awaits.facts for one in self.transitions)

    @property
    def end(self) -> ProductState:
        return self.prefix[-1].target if self.prefix else self.start

    def joining_lap(self, kept: int, first: int) -> Run:
        """With so many transitions of the prefix, and the lap begun and timed from `first`."""
        lap, time = [], 0.0
        for step in self.lap[first:] + self.lap[:first]:
            source = step.source._replace(time=time)
            time += step.target.time - step.source.time
            lap.append(replace(step, source=source, target=step.target._replace(time=time)))
        return Run(self.start, self.prefix[:kept], lap)


def transitions_to(end: ProductState, pairs: Pairs) -> list[Transition]:
    transitions = []
    while end.before is not None and end.motion is not None:
        transitions.append(Transition(end.before, end, end.motion, pairs))
        end = end.before
    return transitions[::-1]


def resting_invariant(
    clauses: Sequence[Clause], states: Sequence[int], pairs: Pairs | None = None
) -> Invariant:
    """The paper's Phi_j: what keeps the automata in these states, or in better ones."""
    pairs = pairs or (None,) * len(clauses)
    return conjoin(c.invariant(q, pair) for c, q, pair in zip(clauses, states, pairs, strict=True))


def kept_at_rest(part: Part, end: ProductState) -> Literals:
    """What the robots must keep true, but for finitely many lapses, once they rest."""
    clauses = zip(part.clauses, end.states, strict=True)
    return Literals.of(end.label, union(c.facts for c, q in clauses if c.needs_rest(q)))
