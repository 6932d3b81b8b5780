"""The rest of a run once more, under inputs that have changed.

A door that opens or shuts changes the ways, and not what is wanted. A new search would forget whose
turn it was, and a robot that is turned round often enough gets nowhere.
"""

from __future__ import annotations

from collections.abc import Sequence

from ltl_cbf_controller.geometry.bits import ClauseSet
from ltl_cbf_controller.planning.search.run import Part, ProductState, Run, Transition
from ltl_cbf_controller.planning.search.successors import Successors


def continued(successors: Successors, run: Run, index: int, start: ProductState) -> Run | None:
    """From the transition of that index on. None unless it is as needed and as good as it was."""
    part, turn = successors.part, index - len(run.prefix)
    successors.begin(start)
    # What is left of a lap leads to its start, as a prefix does.
    left = run.lap[turn:] if turn >= 0 and run.lap else run.prefix[index:]
    if not _wants_the_same(part, left[0].source if left else run.end, start):
        return None
    if (prefix := _again(successors, start, left)) is None:
        return None
    end = prefix[-1].target if prefix else start
    if not run.lap:
        rests = all(c.rests(q, end.label) for c, q in zip(part.clauses, end.states, strict=True))
        return Run(start, prefix, []) if rests else None
    each = zip(part.clauses, end.states, run.lap[0].pairs, strict=True)
    marks = sum((c.step(q, end.label).colour == pair) << i for i, (c, q, pair) in enumerate(each))
    first = ProductState(
        end.states, end.label, end.places, (0.0,) * len(end.places), marks=ClauseSet(marks)
    )
    lap = _again(successors, first, run.lap)
    if not lap or lap[-1].target.where != first.where:
        return None
    is_whole = lap[-1].target.marks.bit_count() == len(part.clauses)
    return Run(start, prefix, lap) if is_whole else None


def _again(
    successors: Successors, at: ProductState, old: Sequence[Transition]
) -> list[Transition] | None:
    transitions = []
    for one in old:
        target = successors.again(at, one.pairs, one)
        if not (target and target.motion and _wants_the_same(successors.part, one.target, target)):
            return None
        transitions.append(Transition(at, target, target.motion, one.pairs))
        at = target
    return transitions


def _wants_the_same(part: Part, old: ProductState, new: ProductState) -> bool:
    """Whether each clause on inputs is content in both, or has the same left to do."""
    for clause, before, now in zip(part.clauses, old.states, new.states, strict=True):
        is_content = clause.rests(before, old.label), clause.rests(now, new.label)
        if clause.inputs and not (all(is_content) or (before == now and not any(is_content))):
            return False
    return True
