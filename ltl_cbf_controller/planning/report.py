"""A plan as people and other programs read it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from ltl_cbf_controller.geometry.facts import Literals
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.planning.execution.schedule import (
    awaited,
    lap_shares,
    rest_formula,
    until_formula,
    window_end,
)
from ltl_cbf_controller.planning.search import run as runs

States = tuple[int, ...]


@dataclass(frozen=True)
class PlannedPhase:
    source: str
    target: str
    formula: str
    window: tuple[float, float | None]
    waits_for: str = ""  # later windows count as if this took no time

    def as_dict(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value != ""}


class PartReport:
    """The run of one part's product automaton. States are named in order of appearance."""

    def __init__(
        self,
        world: World,
        part: runs.Part,
        run: runs.Run,
        begin: float,
        period: float | None,
        is_meeting: bool = False,
    ) -> None:
        self._facts, self._clauses, self._start = world.facts, part.clauses, run.start.states
        self.robots = [world.names[robot] for robot in part.robots]
        self.clauses = [str(clause) for clause in part.clauses]
        self.states = math.prod(len(clause.automaton.hops) for clause in part.clauses)
        self.lap_start = len(run.prefix) if run.lap else None
        self.period, self.is_meeting = None, is_meeting
        self._names: dict[States, str] = {}
        self.steps: list[PlannedPhase] = []
        lap_begin = begin
        due: dict[str, float] = {}
        for j, transition in enumerate(run.transitions):
            in_lap = j - len(run.prefix)
            lap_begin = begin if in_lap == 0 else lap_begin
            owed = zip(part.clauses, transition.source.states, strict=True)
            running = [c.response for c, state in owed if c.response and c.owes(state)]
            due = {one.goal: due.get(one.goal, begin + one.within) for one in running}
            if period is not None and in_lap >= 0:
                end = lap_begin + period * lap_shares(world, run)[in_lap]
            else:
                end = window_end(world, part, run.transitions[j:], begin, due)
            names = self._name(transition.source.states), self._name(transition.target.states)
            formula, wait = (
                until_formula(world.facts, part, transition),
                awaited(world.facts, transition),
            )
            self.steps.append(PlannedPhase(*names, formula, (begin, None if wait else end), wait))
            begin = end
        if run.lap:
            self.period = begin - lap_begin
        else:
            last = self._name(run.end.states)
            self.steps.append(
                PlannedPhase(last, last, rest_formula(world.facts, part, run.end), (begin, None))
            )

    def accepting(self, state: str) -> bool:
        """Whether an accepting lap, or rest, passes through a state."""
        states = next(states for states, name in self._names.items() if name == state)
        return all(c.automaton.pairs[q] for c, q in zip(self._clauses, states, strict=True))

    def graph(self, limit: int) -> list[tuple[str, str, str]] | None:
        """Edges (source, target, label), without the states in which the formula is broken."""
        if self.states > limit:
            return None
        edges, queue = [], [self._start]
        for states in queue:
            choices = []
            for clause, state in zip(self._clauses, states, strict=True):
                out = [e for e in clause.automaton.edges[state] if not clause.is_broken(e.target)]
                targets = dict.fromkeys(edge.target for edge in out)
                choices.append(
                    [(q, clause.goals(state, [e for e in out if e.target == q])) for q in targets]
                )
            for choice in itertools.product(*choices):
                if condition := self._condition([goals for _, goals in choice]):
                    target = tuple(q for q, _ in choice)
                    edges.append((self._name(states), self._name(target), condition))
                    if target not in queue:
                        queue.append(target)
        return edges

    def as_dict(self) -> dict[str, Any]:
        keys = "robots", "clauses", "states", "lap_start", "period"
        return {key: getattr(self, key) for key in keys} | {
            "steps": [step.as_dict() for step in self.steps],
            **({"meeting": True} if self.is_meeting else {}),
        }

    def __str__(self) -> str:
        visited = [self.steps[0].source, *(step.target for step in self.steps)]
        loop = len(self.steps) - 1 if self.lap_start is None else self.lap_start
        lines = [
            f"{', '.join(self.robots) or 'no robot'}: {' & '.join(self.clauses)}",
            f"  automaton: {self.states} {'state' if self.states == 1 else 'states'}",
            f"  run: {' '.join([*visited[:loop], ''])}({' '.join(visited[loop:-1])})^ω",
        ]
        if self.is_meeting:
            lines.insert(1, "  a meeting: its robots lay down their other work for it")
        for j, step in enumerate(self.steps):
            if j == self.lap_start:
                lines.append(f"  then every {self.period:.2f} s:")
            begin, end = step.window
            window = f"[{begin:.2f}, " + ("∞)" if end is None else f"{end:.2f}]")
            lines.append(f"  ψ_{j}  {step.source} → {step.target}  {window}  {step.formula}")
            if step.waits_for:
                lines.append(f"       waits here for {step.waits_for}")
        if self.lap_start is None and any(clause.inputs for clause in self._clauses):
            lines.append("       rests here, and plans again when an input changes")
        return "\n".join(lines)

    def _name(self, states: States) -> str:
        return self._names.setdefault(states, f"q{len(self._names)}")

    def _condition(self, factors: Sequence[list[Literals]]) -> str:
        options = [Literals()]
        for goals in factors:
            joined = (option.joined(goal) for option in options for goal in goals)
            options = [both for both in dict.fromkeys(joined) if not both.true & both.false][:16]
        return " | ".join(" & ".join(self._facts.spell(option)) or "true" for option in options)


@dataclass(frozen=True)
class Plan:
    """Parts run side by side; only meetings share robots. `always` is kept by giving way."""

    parts: list[PartReport]
    always: list[str]
    dormant: Sequence[str] = ()  # clauses that are planned when an input changes

    def as_dict(self) -> dict[str, Any]:
        dormant = {"dormant": list(self.dormant)} if self.dormant else {}
        return {"parts": [part.as_dict() for part in self.parts], "always": self.always, **dormant}

    def __str__(self) -> str:
        always = [f"between parts: {' & '.join(self.always)}"] if self.always else []
        dormant = [f"nothing to do until an input changes: {' & '.join(self.dormant)}"]
        return "\n\n".join([*map(str, self.parts), *always, *dormant * bool(self.dormant)])
