"""The phase that the parts' transitions add up to, and the one that ends a broken mission."""

from __future__ import annotations

from collections.abc import Sequence

from ltl_cbf_controller.geometry.facts import Capacity, Facts, Invariant
from ltl_cbf_controller.logic.clause import Clause, conjoin
from ltl_cbf_controller.logic.judging.monitor import Monitor
from ltl_cbf_controller.planning.execution.executive import Executive
from ltl_cbf_controller.planning.execution.schedule import always


def joint_formula(facts: Facts, parts: Sequence[Executive], separations: Sequence[Clause]) -> str:
    formulae = [one.formula for one in parts] + [always(facts, one.imposed) for one in parts]
    said = [one for one in formulae if one != "true"]
    return " & ".join([*said, *map(str, separations)]) or "true"


def joint_window(parts: Sequence[Executive], began: float) -> tuple[float, float | None]:
    """From the latest beginning to the next end."""
    begin = max((one.window[0] for one in parts), default=began)
    ends = [end for one in parts if (end := one.window[1]) is not None]
    return begin, min((end for end in ends if end > begin), default=max(ends, default=None))


def unbroken_capacities(monitor: Monitor) -> list[Capacity]:
    each = zip(monitor.clauses, monitor.states, strict=True)
    return [one.capacity for one, state in each if one.capacity and not one.is_broken(state)]


def spelt_capacities(monitor: Monitor) -> tuple[tuple[int, tuple[str, ...]], ...]:
    names = monitor.world.facts.names
    return tuple((one.places, tuple(names(one.facts))) for one in unbroken_capacities(monitor))


def unbroken_invariant(facts: Facts, monitor: Monitor) -> Invariant:
    """What keeps the clauses that still hold, with each count kept by the robots that do so now."""
    label = monitor.seen.label
    invariant = conjoin(
        clause.read_as(one.ranked((), label) for one in clause.readings).invariant(state, None)
        for clause, state in zip(monitor.clauses, monitor.states, strict=True)
        if not clause.is_broken(state) and not (clause.option or clause.capacity)
    )
    return facts.given(invariant, label & ~facts.actions)
