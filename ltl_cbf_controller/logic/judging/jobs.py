"""Judging one job.

A job must end, so it is met as soon as its formula would hold if all stayed as it is for ever,
with no further action. That must be so in every state that its automata may be in.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from ltl_cbf_controller.geometry.bits import union
from ltl_cbf_controller.geometry.facts import Facts, Observation
from ltl_cbf_controller.logic.clause import Clause, job_clauses
from ltl_cbf_controller.logic.judging.belief import Belief, Evidence
from ltl_cbf_controller.logic.judging.tracker import sure_edge
from ltl_cbf_controller.mission.jobs import Assignment, States

Describe = Callable[[Clause], str]  # says how that clause was broken


class Progress:
    """`outcome` is empty, and at last met or broken. `beliefs` are by their clauses' numbers."""

    def __init__(self, assignment: Assignment, facts: Facts, numbers: Iterable[int]) -> None:
        self.assignment, self._actions = assignment, facts.actions
        clauses = job_clauses(assignment, facts)
        self.facts = union(clause.facts for clause in clauses)
        self.robots = {assignment.robot, *facts.robots(self.facts)}
        self.beliefs = {
            number: Belief(clause, [clause.automaton.initial])
            for clause, number in zip(clauses, numbers, strict=False)
        }
        if assignment.states:
            self._assume(assignment.states)
        self.outcome, self.reason, self.ended = "", "", 0.0
        self.has_acted = bool(assignment.states)
        self._seen: Observation | None = None

    @property
    def states(self) -> States:
        return tuple(tuple(sorted(belief.states)) for belief in self.beliefs.values())

    def read(self, t: float, seen: Observation, evidence: Evidence, describe: Describe) -> bool:
        """Returns whether some clause was put in a state that it was not seen to enter."""
        own = seen.within(self.facts)
        if own == self._seen and not own.unsure:
            return False
        self._seen, beliefs = own, self.beliefs.values()
        self.has_acted |= bool(own.label & self._actions)
        for belief in beliefs:
            belief.follow(seen, evidence)
            if belief.clause.is_broken(belief.state):
                self.end(t, "broken", describe(belief.clause))
        if not self.outcome:
            self._check_rest(t, own.within(~self._actions))
        return any(belief.is_set_back for belief in beliefs)

    def suspect(self, t: float, seen: Observation, describe: Describe) -> None:
        """For what may have been true on the way of a jump."""
        for belief in self.beliefs.values():
            clause = belief.clause
            if all(clause.is_broken(sure_edge(clause, q, seen).target) for q in belief.states):
                self.end(t, "broken", describe(clause))

    def end(self, t: float, outcome: str, reason: str) -> None:
        if not self.outcome:
            self.outcome, self.reason, self.ended = outcome, reason, t

    def snapshot(self) -> list[Any]:
        return [self.states, self.outcome, self.reason, self.ended, self.has_acted]

    def recall(self, states: States, outcome: str, reason: str, ended: float, acted: bool) -> None:
        self._assume(states)
        self.outcome, self.reason, self.ended, self.has_acted = outcome, reason, ended, acted

    def _assume(self, states: States) -> None:
        self.beliefs = {
            number: Belief(one.clause, map(range(one.clause.automaton.size).index, own))
            for (number, one), own in zip(self.beliefs.items(), states, strict=True)
        }

    def _check_rest(self, t: float, seen: Observation) -> None:
        beliefs = self.beliefs.values()
        if not all(surely_rests(one.clause, one.state, seen) for one in beliefs):
            return
        for belief in beliefs:
            clause = belief.clause
            if doubted := [q for q in belief.states if not surely_rests(clause, q, seen)]:
                if any(map(clause.is_broken, doubted)) or not seen.unsure & clause.facts:
                    why = "a pose was within pose_error of an edge, or jumped"
                    self.end(t, "broken", f"{clause} cannot be judged: {why}")
                return
        self.end(t, "met", f"the formula holds at t = {t:.2f} s")


def surely_rests(clause: Clause, state: int, seen: Observation) -> bool:
    edges = clause.possible(state, seen)
    return all(loop.accepts for edge in edges for loop in clause.possible(edge.target, seen))
