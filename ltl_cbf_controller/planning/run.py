"""A run of the product automaton, with where the robots are along it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ltl_cbf_controller.geometry.facts import Hold, Literals
from ltl_cbf_controller.logic.clause import Clause, joined_hold
from ltl_cbf_controller.planning.target import Target
from ltl_cbf_controller.planning.terrain import Place

Pairs = tuple[int | None, ...]  # the Rabin pair that each clause's lap aims at; None before the lap


class Part(NamedTuple):
    """Clauses that are planned together, and the robots that they speak of."""

    robots: tuple[int, ...]
    clauses: tuple[Clause, ...]
    origins: tuple[int, ...]  # where the monitor has each clause


class Move(NamedTuple):
    """What makes `goal` true. It has arrived once that holds `entry` deep."""

    goal: Literals
    entry: float
    targets: Mapping[int, Target]
    leader: int
    seconds: float


class Stop(NamedTuple):
    """A state of the search. Sequences follow the order of the part's clauses and robots."""

    states: tuple[int, ...]
    letter: int
    places: tuple[Place, ...]
    free_since: tuple[float, ...]
    time: float = 0.0
    cost: float = 0.0
    marks: int = 0  # the clauses whose pair's colour this lap has seen
    before: Stop | None = None
    move: Move | None = None

    @property
    def where(self) -> tuple[object, ...]:
        return self.states, self.letter, *[place.zone for place in self.places]


@dataclass(frozen=True, eq=False)
class Leg:
    """One transition of the run: the paper's psi_j."""

    source: Stop
    target: Stop
    move: Move
    pairs: Pairs

    def hold(self, clauses: Sequence[Clause], states: Sequence[int]) -> Hold:
        """What must hold on the way, when the clauses have come as far as `states`."""
        return joined_hold(
            clause.hold(state, pair, clause.step(state, self.target.letter))
            for clause, state, pair in zip(clauses, states, self.pairs, strict=True)
        )


@dataclass(frozen=True, eq=False)
class Run:
    """A prefix and a lap. Without a lap, the robots rest at `end` for ever."""

    start: Stop
    prefix: list[Leg]
    lap: list[Leg]

    @cached_property
    def legs(self) -> list[Leg]:
        return self.prefix + self.lap

    @property
    def end(self) -> Stop:
        return self.prefix[-1].target if self.prefix else self.start


def legs_to(stop: Stop, pairs: Pairs) -> list[Leg]:
    legs = []
    while stop.before is not None and stop.move is not None:
        legs.append(Leg(stop.before, stop, stop.move, pairs))
        stop = stop.before
    return legs[::-1]


def resting_hold(
    clauses: Sequence[Clause], states: Sequence[int], pairs: Pairs | None = None
) -> Hold:
    pairs = pairs or (None,) * len(clauses)
    return joined_hold(c.hold(q, pair) for c, q, pair in zip(clauses, states, pairs, strict=True))


def stations(part: Part, end: Stop) -> Literals:
    """What the robots must keep true, but for finitely many lapses, once they rest."""
    facts = 0
    for clause, state in zip(part.clauses, end.states, strict=True):
        if clause.needs_rest(state):
            facts |= clause.facts
    return Literals.of(end.letter, facts)
