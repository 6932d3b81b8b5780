"""The automata, stepped by what the robots really did."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.errors import PhaseError
from ltl_cbf_controller.geometry.bits import FactSet, Label, members
from ltl_cbf_controller.geometry.labelling import Labeller
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.logic.clause import Clause, clauses_of
from ltl_cbf_controller.logic.laps import Laps
from ltl_cbf_controller.logic.splitting import is_invariant
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.status import Verdict

AT_REST = 0.9  # in an endless run, a clause rests if it has not changed since this share of it
JUMP = 3.0  # times the way that the speed limit allows


class Monitor:
    """Judges a trajectory, whoever drove it. `memory` is a `snapshot()` to go on from."""

    def __init__(self, mission: Mission, memory: Mapping[str, Any] | None = None) -> None:
        self._mission, self._world = mission, World.of(mission)
        self.clauses = clauses_of(mission)
        self.states = [clause.automaton.initial for clause in self.clauses]
        self.time, self.label, self.changes = 0.0, Label(0), 0
        self.broken = self.late = ""
        self._labeller: Labeller | None = None
        self._laps = [Laps() for _ in self.clauses]
        self._changed = [0.0] * len(self.clauses)
        self._readers: list[list[int]] = [[] for _ in self._world.facts.all]
        for i, clause in enumerate(self.clauses):
            for fact in members(clause.facts):
                self._readers[fact].append(i)
        if memory is not None:
            self._recall(memory)
        self._due = sorted(
            (clause.deadline, i)
            for i, clause in enumerate(self.clauses)
            if clause.deadline is not None and self.states[i] not in clause.automaton.fulfilled
        )

    def update(self, t: float, poses: Floats) -> list[Label]:
        """Follows a straight line from the last poses. Returns the new labels on it."""
        positions, before = self._world.positions(poses), self.time
        self.time = t
        if self._labeller is None:
            self._labeller = Labeller(self._world, positions)
            labels = [self._labeller.label]
            self._read(t, self._labeller.label, range(len(self.clauses)), None)
        else:
            start = self._labeller.positions
            found = self._labeller.move(positions)
            if found and self._jumped(start, positions, t - before):
                # The way between is unknown: it counts against the robots, never for them.
                for _, label in found[:-1]:
                    self._suspect(t, label)
                found = [(1.0, found[-1][1])]
            labels = [label for _, label in found]
            for share, label in found:
                changed = label ^ self.label
                when = before + share * (t - before)
                self._check_deadlines(when)
                self._read(when, label, self._reading(changed), changed)
        if self._labeller.contact and not self.broken:
            self._break(self._describe_contact(t, *self._labeller.contact))
        if self._due:
            self._check_deadlines(t)
        return labels

    @property
    def at_rest(self) -> bool:
        """Whether the formula is met if no label changes again."""
        pairs = zip(self.clauses, self.states, strict=True)
        return all(clause.rests(state, self.label) for clause, state in pairs)

    def verdict(self) -> Verdict:
        if self.broken or self.late:
            return Verdict("broken" if self.broken else "late", self.broken or self.late)
        if self._labeller is None:
            return Verdict("unfinished", "no pose has arrived")
        if self.at_rest:
            return Verdict("met", f"the formula holds at t = {self.time:.2f} s")
        open_ = [str(clause) for i, clause in enumerate(self.clauses) if not self._goes_well(i)]
        if open_:
            more = f" and {len(open_) - 3} more" if len(open_) > 3 else ""
            listed = ", ".join(open_[:3]) + more
            return Verdict("unfinished", f"not met at t = {self.time:.2f} s: {listed}")
        return Verdict("met", f"safe, and still completing laps at t = {self.time:.2f} s")

    def margins(self, poses: Floats) -> dict[str, float]:
        world, positions = self._world, self._world.positions(poses)
        margins = {}
        nearest = world.body_gaps(positions).min(axis=1)
        for name, solid, body in zip(
            world.names, world.solid_gaps(positions), nearest, strict=True
        ):
            margins[f"{name} to solids"], margins[f"{name} to robots"] = solid, body
        for clause in self.clauses:
            if is_invariant(clause.formula):
                terms = clause.invariant(clause.automaton.initial, None)
                depths = [world.facts.term_depth(term, positions[:, None])[0] for term in terms]
                margins[str(clause)] = min(depths, default=np.inf)
        return {name: float(value) for name, value in margins.items() if np.isfinite(value)}

    def snapshot(self) -> dict[str, Any]:
        return {
            "fingerprint": self._mission.fingerprint,
            "time": self.time,
            "states": list(self.states),
            "broken": self.broken,
            "late": self.late,
        }

    def _recall(self, memory: Mapping[str, Any]) -> None:
        try:
            if memory["fingerprint"] != self._mission.fingerprint:
                raise PhaseError("the remembered state belongs to another mission")
            self.states = [
                range(clause.automaton.size).index(state)
                for clause, state in zip(self.clauses, memory["states"], strict=True)
            ]
            self.time = float(memory["time"])
            self.broken, self.late = str(memory["broken"]), str(memory["late"])
        except (KeyError, TypeError, ValueError) as error:
            raise PhaseError(f"the remembered state is malformed: {error!r}") from None

    def _reading(self, facts: FactSet) -> list[int]:
        return sorted({i for fact in members(facts) for i in self._readers[fact]})

    def _read(
        self, t: float, label: Label, which: range | list[int], changed: FactSet | None
    ) -> None:
        self.label = label
        for i in which:
            clause = self.clauses[i]
            state, colour = clause.step(self.states[i], label)
            self.changes += state != self.states[i]
            self.states[i], self._changed[i] = state, t
            self._laps[i].arrive(t, state, label & clause.facts, colour)
            if clause.is_broken(state) and not self.broken:
                self._break(self._describe_break(t, clause, label, changed))

    def _suspect(self, t: float, label: Label) -> None:
        for i in self._reading(label ^ self.label):
            clause = self.clauses[i]
            if clause.is_broken(clause.step(self.states[i], label).target) and not self.broken:
                reason = self._describe_break(t, clause, label, label ^ self.label)
                self._break(f"{reason} on the straight line of a jump")

    def _jumped(self, start: Floats, end: Floats, seconds: float) -> bool:
        world = self._world
        allowed = JUMP * world.speed * max(seconds, 0.1) + 2 * world.settings.pose_error
        return bool((norms(end - start) > allowed).any())

    def _check_deadlines(self, t: float) -> None:
        while self._due and self._due[0][0] < t:
            deadline, i = self._due.pop(0)
            clause = self.clauses[i]
            if self.states[i] not in clause.automaton.fulfilled and not self.late:
                self.late = f"{clause.formula.args[0]} missed its deadline of {deadline:g} s"
                self.changes += 1

    def _goes_well(self, i: int) -> bool:
        clause, state = self.clauses[i], self.states[i]
        settled = self._changed[i] <= AT_REST * self.time or not clause.needs_rest(state)
        return (settled and clause.rests(state, self.label)) or self._laps[i].go_on(self.time)

    def _break(self, reason: str) -> None:
        self.broken = reason
        self.changes += 1

    def _describe_break(
        self, t: float, clause: Clause, label: Label, changed: FactSet | None
    ) -> str:
        facts = self._world.facts
        culprits = clause.facts if changed is None else clause.facts & changed
        who = ", ".join(self._world.names[robot] for robot in facts.robots(culprits))
        what = ", ".join(
            f"{name} is {'true' if label & facts.bit[name] else 'false'}"
            for name in facts.names(culprits)[:8]
        )
        return f"{clause} is broken at t = {t:.2f} s" + (f" by {who}: {what}" if who else "")

    def _describe_contact(self, t: float, positions: Floats, robot: int, other: int | None) -> str:
        mission, point = self._mission, positions[robot]
        gaps = {name: -mission.regions[name].depth(point) for name in mission.obstacles}
        if mission.workspace:
            gaps["the edge of the workspace"] = mission.workspace.depth(point)
        if mission.map:
            gaps["the map"] = self._world.solid.distance(point[None])[0] + 1e-6
        names = self._world.names
        thing = min(gaps, key=lambda name: float(gaps[name])) if other is None else names[other]
        return f"{names[robot]} touches {thing} at t = {t:.2f} s"
