"""Noticing a clause whose automaton gets nowhere, however busy its robots are.

A clause gets on when it accepts, or enters a state that is new since it last did. The time between
is weighed against what its part's whole run should take. Waits do not count: they have reasons of
their own.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.logic.judging.belief import Belief
from ltl_cbf_controller.logic.judging.monitor import Monitor
from ltl_cbf_controller.planning.execution.executive import Executive
from ltl_cbf_controller.planning.execution.schedule import allowance
from ltl_cbf_controller.planning.oversight.stalls import CHECK_SECONDS
from ltl_cbf_controller.planning.search.run import Run
from ltl_cbf_controller.status import abridged

RUNS, GRACE = 2.0, 30.0  # a clause may stand still for so many runs, and seconds more
FOR_GOOD = 3.0  # times that


@dataclass
class _Standstill:
    """Of one clause, since it last got on."""

    accepted_at: float
    states: set[int] = field(default_factory=set)  # since it last accepted
    seconds: float = 0.0
    patience: float = 0.0
    run: Run | None = None
    plans: int = 0
    reason: str = ""


class Liveness:
    """It knows clauses by the monitor's numbers, so that no new plan or part resets a clock."""

    def __init__(self, world: World, monitor: Monitor, period: float | None) -> None:
        self._world, self._monitor, self._period = world, monitor, period or 0.0
        self._standstills: dict[int, _Standstill] = {}
        self._checked = monitor.time
        self.reason, self.is_for_good = "", False

    def discount(self, seconds: float) -> None:
        self._checked += seconds

    def check(
        self,
        t: float,
        positions: Floats,
        origins: Mapping[Executive, Sequence[int]],
        going: Collection[Executive],
    ) -> list[Executive]:
        """Only the parts that are `going` use up time. Returns those that were planned again."""
        if (seconds := t - self._checked) < CHECK_SECONDS:
            return []
        self._checked, standstills, overdue, beliefs = t, {}, [], self._monitor.numbered
        own = len(self._monitor.clauses)
        for part, numbers in origins.items():
            has_job = max(numbers, default=0) >= own  # the mission's goals give way to it
            for i in numbers:
                if (one := self._standstill(i, beliefs[i])) is None:
                    continue
                standstills[i] = one
                is_tried = part in going and not (has_job and i < own)
                if is_tried and part.run and not (part.stands and not part.content):
                    self._spend(one, part.run, seconds)
                if one.seconds > one.patience:
                    overdue += [part] * (not one.reason and part not in overdue)
                    one.reason = self._describe(beliefs[i], part, one)
        self._standstills = standstills
        self.reason = abridged([one.reason for one in standstills.values() if one.reason])
        self.is_for_good = any(
            one.seconds > FOR_GOOD * one.patience for one in standstills.values()
        )
        for part in overdue:  # the run may count on something that is no longer so
            part.replan(t, positions, must=False)
        return overdue

    def _standstill(self, i: int, belief: Belief) -> _Standstill | None:
        if belief.held.accepts:
            return None
        one, accepted_at = self._standstills.get(i), self._monitor.acceptance.accepted_at(belief)
        if one is None or accepted_at > one.accepted_at:
            return _Standstill(accepted_at, {belief.state})
        if belief.state not in one.states:
            return _Standstill(accepted_at, one.states | {belief.state})
        return one

    def _spend(self, one: _Standstill, run: Run, seconds: float) -> None:
        one.seconds += seconds
        if run is not one.run:
            planned = sum(allowance(self._world, transition) for transition in run.transitions)
            one.patience = max(one.patience, RUNS * max(planned, self._period) + GRACE)
            one.run, one.plans = run, one.plans + 1

    def _describe(self, belief: Belief, part: Executive, one: _Standstill) -> str:
        who = ", ".join(self._world.names[robot] for robot in part.part.robots[:8])
        plans = f", in which the plan has changed {one.plans - 1} times" * (one.plans > 2)
        return (
            f"no progress by {who} on {belief.clause}: it has come no nearer to being "
            f"met in {one.seconds:.0f} s of trying{plans}"
        )
