"""One conjunct of the mission, with its automaton reading facts."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache
from itertools import filterfalse
from typing import NamedTuple
from weakref import WeakKeyDictionary

from ltl_cbf_controller.errors import NoPlanError
from ltl_cbf_controller.geometry.bits import NO_FACTS, FactSet, Label, union
from ltl_cbf_controller.geometry.facts import Capacity, Facts, Invariant, Literals, Observation
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.logic.automaton import Automaton, Edge
from ltl_cbf_controller.logic.reading import Reading
from ltl_cbf_controller.logic.splitting import alternatives, forbidden, is_boolean, split
from ltl_cbf_controller.logic.translate import TooLargeError
from ltl_cbf_controller.mission.formula import Formula, atom
from ltl_cbf_controller.mission.jobs import Assignment
from ltl_cbf_controller.mission.model import Count, InRegion, Mission
from ltl_cbf_controller.mission.signals import Response

MOST_TERMS = 5000
MOST_REMEMBERED = 4096
FEWEST_OPTIONS = 3  # with fewer, the automaton of the whole is small, and the search picks better


class Option(NamedTuple):
    """One alternative of a conjunct that chooses among robots."""

    choice: int
    number: int


class Clause:
    """`deadline` is set on the clause `F p` that stands for an entry of `deadlines:`, and
    `response` is set on the clause that stands for a recurring one.
    A clause with an `option` binds only if that option of its choice is the one that is met.
    """

    def __init__(
        self,
        formula: Formula,
        readings: list[Reading],
        facts: Facts,
        deadline: float | None = None,
        option: Option | None = None,
        response: Response | None = None,
    ) -> None:
        self._all_facts, self.option, self.response = facts, option, response
        self.formula, self.readings, self.deadline = formula, readings, deadline
        try:
            self.automaton = Automaton.of(formula)
        except TooLargeError as error:
            raise NoPlanError(
                f"gave up on {self}: its automaton is too large: {error}. Write it as several "
                "and-ed formulae; each gets an automaton of its own."
            ) from None
        self.facts = union(reading.facts for reading in readings)
        self.has_count = any(reading.is_count for reading in readings)
        self.inputs, self.signals = self.facts & facts.inputs, self.facts & facts.signals
        self._steps: dict[tuple[int, int], Edge] = {}
        self._possible: dict[tuple[int, Observation], list[Edge]] = {}
        self._invariants: dict[tuple[int, int | None, Edge | None], Invariant] = {}

    def __str__(self) -> str:
        text = str(self.response or self.formula)
        return text if len(text) < 300 else text[:300] + "..."

    @property
    def named_readings(self) -> dict[str, Reading]:
        return dict(zip(self.formula.atoms(), self.readings, strict=True))

    def left_to(self, facts: FactSet) -> Clause:
        """The stronger clause in which only these facts count for `any.`."""
        return self.read_as(
            Reading(one.facts & facts) if one.is_any else one for one in self.readings
        )

    def read_as(self, readings: Iterable[Reading]) -> Clause:
        if (readings := list(readings)) == self.readings:
            return self
        return Clause(
            self.formula, readings, self._all_facts, self.deadline, self.option, self.response
        )

    def step(self, state: int, label: Label) -> Edge:
        edge = self._steps.get((state, label & self.facts))
        if edge is None:
            if len(self._steps) > MOST_REMEMBERED:
                self._steps.clear()
            (edge,) = self._find_edges(state, Observation(label))
            self._steps[state, label & self.facts] = edge
        return edge

    def possible(self, state: int, seen: Observation) -> list[Edge]:
        """The edges that the true label may take."""
        if not seen.unsure & self.facts:
            return [self.step(state, seen.label)]
        key = state, seen.within(self.facts)
        if key not in self._possible:
            if len(self._possible) > MOST_REMEMBERED:
                self._possible.clear()
            self._possible[key] = self._find_edges(state, seen)
        return self._possible[key]

    def _find_edges(self, state: int, seen: Observation) -> list[Edge]:
        bounds = seen.label & ~seen.unsure, seen.label | seen.unsure
        values: list[bool | None] = []
        for reading in self.readings:
            least, most = map(reading.holds, bounds)
            values.append(least if least == most else None)
        return self.automaton.possible(state, values)

    @cached_property
    def helpful(self) -> FactSet:
        """The facts that, going by its operators, it may want to be true."""
        names = forbidden(self.formula, positive=False)
        return union(one.facts for name, one in self.named_readings.items() if name in names)

    @cached_property
    def capacity(self) -> Capacity | None:
        """If it is a standing upper count, which has a barrier of its own and needs no terms."""
        rule = self.formula.args[0] if self.formula.op == "G" and not self.option else None
        if not (rule and rule.op == "!" and rule.args[0].op == "atom"):
            return None
        (excess,) = self.readings
        has_places = excess.is_counted and excess.least > 1
        return Capacity(excess.least - 1, self.facts) if has_places else None

    @property
    def can_break(self) -> bool:
        return len(self.automaton.hops) < self.automaton.size

    @property
    def can_bind(self) -> bool:
        """Whether it can come to forbid more, with no way back."""
        automaton = self.automaton
        return self.can_break and any(
            automaton.component[edge.target] != automaton.component[state]
            and not (self.is_broken(edge.target) or automaton.keeps(state, edge.target))
            for state in automaton.hops
            for edge in automaton.edges[state]
        )

    @cached_property
    def has_goal(self) -> bool:
        """Whether it asks for more than not to be broken."""
        return any(map(self.needs_rest, self.automaton.hops))

    @cached_property
    def held(self) -> FactSet:
        """The facts that it may ask a robot to keep true, rather than only to make true."""
        automaton, held = self.automaton, NO_FACTS
        for state in () if self.has_count else automaton.hops:
            for pair in (None, *automaton.pairs[state]):
                barred = [edge for edge in automaton.edges[state] if not self.allows(edge, pair)]
                held |= union(case.false for case in self.cases(state, barred))
        return held & ~self.signals

    def is_broken(self, state: int) -> bool:
        return state not in self.automaton.hops

    def rests(self, state: int, label: Label) -> bool:
        """Whether holding this label for ever meets the clause."""
        return self.step(self.step(state, label).target, label).accepts

    def owes(self, state: int) -> bool:
        """Whether this is a recurring deadline whose answer is still to come."""
        return self.response is not None and not self.automaton.keeps(self.automaton.initial, state)

    def is_dormant(self, state: int, label: Label) -> bool:
        """Whether it is met whatever the robots do, for as long as the inputs are as they are."""
        edges = self.possible(state, Observation(label, self.facts & ~self.inputs))
        return all(edge.target == state and edge.accepts for edge in edges)

    def needs_rest(self, state: int) -> bool:
        """Whether some label that keeps this state would fail if held for ever."""
        return any(e.target == state and not e.accepts for e in self.automaton.edges[state])

    def allows(self, edge: Edge, pair: int | None) -> bool:
        """Whether an edge neither breaks the clause nor is forbidden by the lap's Rabin pair."""
        return not self.is_broken(edge.target) and edge.colour >= (pair or 0)

    def is_harmless(self, state: int, edge: Edge, pair: int | None) -> bool:
        """Whether a run may take this edge unplanned.

        A lap towards a Rabin pair allows the self-loops that the pair does not forbid. Before the
        lap, any self-loop will do, and so will an edge that only removes duties.
        """
        if pair is not None:
            return edge.target == state and edge.colour >= pair
        return edge.target == state or self.automaton.improves(state, edge.target)

    def invariant(self, state: int, pair: int | None, planned: Edge | None = None) -> Invariant:
        """The paper's Phi_j, widened by the labels of the planned edge, as and-ed terms."""
        key = state, pair, planned
        if key not in self._invariants:
            barred = [
                edge
                for edge in self.automaton.edges[state]
                if edge != planned and not self.is_harmless(state, edge, pair)
            ]
            terms = (case.negated() for case in self.cases(state, barred))
            self._invariants[key] = tuple(filterfalse(self._all_facts.always_holds, terms))
        return self._invariants[key]

    def goals(self, state: int, edges: Iterable[Edge]) -> list[Literals]:
        """Alternative conjunctions of facts, each of which takes one of these edges."""
        return self._spelt_out(state, edges, Reading.ways)

    def cases(self, state: int, edges: Iterable[Edge]) -> list[Literals]:
        """Conjunctions of facts, without which none of these edges is taken."""
        return self._spelt_out(state, edges, Reading.cases)

    def _spelt_out(
        self, state: int, edges: Iterable[Edge], spell: Callable[[Reading, bool], list[Literals]]
    ) -> list[Literals]:
        goals: list[Literals] = []
        for cube in self.automaton.cubes(state, edges):
            options = [Literals()]
            for number, value in cube:
                ways = spell(self.readings[number], value)
                if len(options) * len(ways) + len(goals) > MOST_TERMS:
                    raise NoPlanError(
                        f"gave up on {self}: it expands to more than {MOST_TERMS} cases, so a plan "
                        "may exist. Name the robots in place of some `any.` or `all.`"
                    )
                options = [option.joined(way) for option in options for way in ways]
            goals += [option for option in options if not option.true & option.false]
        return goals


def conjoin(invariants: Iterable[Invariant]) -> Invariant:
    """The conjunction, without the terms that a single literal implies."""
    return _conjunction(tuple(filter(None, invariants)))


@lru_cache(maxsize=256)  # a search asks for the same few again and again
def _conjunction(invariants: tuple[Invariant, ...]) -> Invariant:
    terms = sorted({term for invariant in invariants for term in invariant})
    single = [term for term in terms if term.facts.bit_count() == 1]
    known = Literals(union(term.true for term in single), union(term.false for term in single))
    return tuple(
        term
        for term in terms
        if term.facts.bit_count() == 1 or not (term.true & known.true or term.false & known.false)
    )


def connected(sets: Iterable[Iterable[int]]) -> list[tuple[set[int], list[int]]]:
    """Merges sets that share a member. Gives each union with the indices of its sets."""
    groups: list[tuple[set[int], list[int]]] = []
    for index, items in enumerate(sets):
        merged, indices, apart = set(items), [index], []
        for group in groups:
            if merged.isdisjoint(group[0]):
                apart.append(group)
            else:
                merged, indices = merged | group[0], group[1] + indices
        groups = [*apart, (merged, indices)]
    return sorted(((merged, sorted(indices)) for merged, indices in groups), key=lambda g: g[1])


def clauses_of(mission: Mission) -> list[Clause]:
    if mission not in _clauses:
        _clauses[mission] = _build(mission)
    return _clauses[mission]


_clauses: WeakKeyDictionary[Mission, list[Clause]] = WeakKeyDictionary()


def _build(mission: Mission) -> list[Clause]:
    facts = World.of(mission).facts
    readings, meanings = _vocabulary(mission, facts)
    quantified = {  # `any.` of one robot is all of it too
        name: (reading.every and not name.startswith("any"), facts.names(reading.facts))
        for name, reading in readings.items()
        if name not in facts.bit and not reading.is_count
    }

    def clause(formula: Formula, deadline: float | None, option: Option | None = None) -> Clause:
        return Clause(
            formula, [readings[name] for name in formula.atoms()], facts, deadline, option
        )

    def robots_of(formula: Formula) -> tuple[int, ...]:
        return tuple(facts.robots(union(readings[name].facts for name in formula.atoms())))

    goals = {atom(name).replaced(meanings): time for name, time in mission.deadlines.items()}
    due = {Formula("F", (goal,)): time for goal, time in goals.items()}
    parts = [part for one in mission.formula for part in split(one.replaced(meanings), quantified)]
    clauses = []
    for choice, part in enumerate(dict.fromkeys([*parts, *due])):
        options = alternatives(part)
        if len(set(map(robots_of, options))) < FEWEST_OPTIONS or any(map(is_boolean, options)):
            clauses.append(clause(part, due.get(part)))
            continue
        for number, option in enumerate(options):
            clauses += [
                clause(own, None, Option(choice, number)) for own in split(option, quantified)
            ]
    for response in mission.responses:
        formula = _answers(atom(response.after), atom(response.goal)).replaced(meanings)
        own = [readings[name] for name in formula.atoms()]
        clauses.append(Clause(formula, own, facts, response=response))
    return clauses


def job_clauses(assignment: Assignment, facts: Facts) -> list[Clause]:
    return [
        Clause(part, [Reading(facts.bit[name]) for name in part.atoms()], facts)
        for part in job_parts(assignment)
    ]


def job_parts(assignment: Assignment) -> list[Formula]:
    return list(dict.fromkeys(split(assignment.mission.formula[0], {})))


def _vocabulary(mission: Mission, facts: Facts) -> tuple[dict[str, Reading], dict[str, Formula]]:
    """Each name's reading. An upper count means the negation of a lower one."""
    readings, meanings = {name: Reading(bit) for name, bit in facts.bit.items()}, {}
    for name, proposition in mission.propositions.items():
        own = facts.of_proposition[name]
        if not isinstance(proposition, Count):
            is_all = isinstance(proposition, InRegion) and proposition.every
            readings[name] = Reading.of_all(own) if is_all else Reading(own)
            continue
        bounds, counted = [], f"count({proposition.group}, {proposition.region})"
        if proposition.most < len(proposition.robots):
            too_many = f"({counted} > {proposition.most})"
            readings[too_many] = Reading(own, proposition.most + 1, is_counted=True)
            bounds.append(Formula("!", (atom(too_many),)))
        if proposition.least:
            enough = f"({counted} >= {proposition.least})" if bounds else name
            readings[enough] = Reading(own, proposition.least, is_counted=True)
            bounds.append(atom(enough))
        meanings[name] = (
            Formula("&", tuple(bounds)) if bounds[1:] else next(iter(bounds), Formula("true"))
        )
    return readings, meanings


def _answers(trigger: Formula, goal: Formula) -> Formula:
    """The goal follows each rise of the trigger. One that stays true asks for nothing more."""
    quiet = Formula("!", (trigger,))
    next_rise = Formula("W", (quiet, Formula("&", (trigger, Formula("F", (goal,))))))
    return Formula("&", (next_rise, Formula("G", (Formula("->", (quiet, next_rise)),))))
