"""What the mission's own formula leaves for jobs."""

from __future__ import annotations

import math

from ltl_cbf_controller.geometry.facts import Facts
from ltl_cbf_controller.logic.clause import Clause
from ltl_cbf_controller.logic.judging.monitor import Monitor
from ltl_cbf_controller.planning.execution.executive import Executive
from ltl_cbf_controller.planning.search.beam import WORST_CASE

LONGEST_NEGLECT = 180.0  # seconds for which a patrol gives way to one job after another


def is_about_loads(clause: Clause, facts: Facts) -> bool:
    """A rule on the order of actions. No restart undoes what it has seen."""
    is_rule = clause.can_break and not clause.needs_rest(clause.automaton.initial)
    return is_rule and not clause.option and bool(clause.facts & facts.actions)


class Duties:
    """Without them, a full queue would keep a robot from its charger, or its patrol, for ever."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._inputs = monitor, monitor.events.inputs
        self._changed_at: dict[str, float] = {}  # by input
        self._first_job: dict[int, float] = {}  # by robot, since it was last idle
        self._last_job: dict[int, float] = {}

    def note_inputs(self) -> None:
        if (inputs := self._monitor.events.inputs) != self._inputs:
            self._changed_at |= dict.fromkeys(inputs ^ self._inputs, self._monitor.time)
            self._inputs = inputs

    def note_job(self, robot: int) -> None:
        self._last_job[robot] = self._monitor.time
        self._first_job.setdefault(robot, self._monitor.time)

    def note_idle(self, robot: int) -> None:
        self._first_job.pop(robot, None)

    def come_first(self, robot: int, part: Executive) -> bool:
        """Before another job. A round that an input keeps going takes turns with the jobs."""
        monitor = self._monitor
        if part.lost or (part.transition and part.transition.motion.awaits.facts):
            return False
        does_rounds = part.run is not None and any(one.motion.is_drive for one in part.run.lap)
        longest = min(LONGEST_NEGLECT, monitor.period or math.inf)
        for belief in part.beliefs:
            if belief.held.accepts or belief not in monitor.beliefs:
                continue
            served, clause = monitor.acceptance.accepted_at(belief), belief.clause
            if clause.inputs and (served <= self._called_at(robot, clause) or not does_rounds):
                return True
            if monitor.time - max(served, self._first_job.get(robot, math.inf)) > longest:
                return True
        return False

    def _called_at(self, robot: int, clause: Clause) -> float:
        inputs = self._monitor.world.facts.names(clause.inputs)
        changes = (self._changed_at.get(name, -math.inf) for name in inputs)
        return max(self._last_job.get(robot, -math.inf), *changes)


def overdue_clause(monitor: Monitor, part: Executive) -> Clause | None:
    """One that the part's new run would have miss its period, or its deadline."""
    t, steps = monitor.time, part.run.transitions if part.run else []
    for i, (clause, belief) in enumerate(zip(part.part.clauses, part.beliefs, strict=True)):
        due = min(monitor.acceptance.due(belief), clause.deadline or math.inf)
        if clause.response:
            due = monitor.responses.due.get(clause.response.goal, due)
        if belief.held.accepts or not clause.automaton.fulfilled:
            # A first visit may come at any moment on the way, and the next is due a period later.
            due = min(math.inf if belief.held.accepts else due, t + (monitor.period or math.inf))
        if belief not in monitor.beliefs or not t < due < math.inf:
            continue
        seconds, has_left = 0.0, not belief.held.accepts
        for step in steps:
            seconds += step.motion.seconds
            label = step.target.label | step.motion.action
            accepts = clause.step(step.source.states[i], label).accepts
            if accepts and has_left:
                if t + WORST_CASE * seconds + part.turning(steps.index(step) + 1) > due:
                    return clause
                break
            has_left |= not accepts
    return None
