"""The window and the formula psi_j of each transition of a run."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from ltl_cbf_controller.geometry.bits import NO_FACTS, members, only
from ltl_cbf_controller.geometry.facts import Facts, Invariant, Literals
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.logic.judging.tracker import Tracker
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.planning.paths.blockage import THROUGH
from ltl_cbf_controller.planning.search.run import (
    Part,
    ProductState,
    Run,
    Transition,
    kept_at_rest,
    resting_invariant,
)

SLACK = 1.5  # a window without a deadline is this many times the way at full speed


class Period(NamedTuple):
    """`due` tells when a clause must next accept."""

    seconds: float
    is_paced: bool
    due: Callable[[Tracker], float] = lambda _: math.inf


def is_foreseeable(mission: Mission) -> bool:
    """Only then may a lap fill its period. Otherwise all the spare time is kept as a reserve."""
    world = World.of(mission)
    has_services = any(action.service for action in mission.actions.values())
    return not (world.facts.inputs or world.lidars or has_services)


def allowance(world: World, transition: Transition) -> float:
    turning = world.kinematics.settling[list(transition.motion.targets)].max(initial=0.0)
    seconds = transition.motion.seconds
    if world.lidars and seconds * world.speed.max() > THROUGH * world.size:  # it is blocked
        seconds = world.size / world.speed.min()
    return float(SLACK * seconds + turning + 2 / world.settings.alpha)


def lap_shares(world: World, run: Run) -> list[float]:
    """The share of a lap that has passed at the end of each of its transitions."""
    allowed = [allowance(world, transition) for transition in run.lap]
    return [sum(allowed[: j + 1]) / sum(allowed) for j in range(len(allowed))]


def lap_due(
    world: World, part: Part, transitions: list[Transition], begin: float, dues: Iterable[float]
) -> float:
    """When the first of these transitions must end, for each clause to accept when it is due."""
    running = {i: due for i, due in enumerate(dues) if begin < due < math.inf}
    own, end, ahead = allowance(world, transitions[0]), math.inf, 0.0
    for transition in transitions if running else ():
        ahead += allowance(world, transition)
        states, label = transition.source.states, transition.target.label | transition.motion.action
        for i in [i for i in running if part.clauses[i].step(states[i], label).accepts]:
            end = min(end, begin + (running.pop(i) - begin) * own / ahead)
    return end


def window_end(
    world: World,
    part: Part,
    transitions: list[Transition],
    begin: float,
    due: Mapping[str, float] | None = None,
) -> float:
    """When the first of these transitions is due. It leaves time for the others' deadlines.

    `due` has the recurring ones that are running, by their goals.
    """
    own = allowance(world, transitions[0])
    end, ahead, running = math.inf, 0.0, dict(due or {})
    for transition in transitions:
        ahead += allowance(world, transition)
        for clause, before, after in zip(
            part.clauses, transition.source.states, transition.target.states, strict=True
        ):
            deadline = clause.deadline
            if clause.response and clause.owes(before) and not clause.owes(after):
                deadline = running.pop(clause.response.goal, None)
            if deadline is not None and deadline > begin and before != after:
                left = deadline - begin
                # A later deadline takes from this transition only what those between need.
                share = max(left * own / ahead, left - (ahead - own))
                if transition is transitions[0] or share < (
                    own if end == math.inf else end - begin
                ):
                    end = min(end, begin + share)
    return end if end < math.inf else begin + own


def until_formula(facts: Facts, part: Part, transition: Transition) -> str:
    """Phi_j U G(phi_j & Phi_(j+1)), with what the robots keep to on the way as Phi_j."""
    before = resting_invariant(part.clauses, transition.source.states, transition.pairs)
    if not transition.motion.is_drive:
        kept = _units(Literals(transition.motion.goal.true)) + facts.given(
            before, transition.source.label
        )
        signals = " & ".join(facts.spell(transition.signals))
        signals = f"({signals})" if transition.signals.facts.bit_count() > 1 else signals
        return f"({conjunction(facts, kept)}) U {signals}" if kept else f"F {signals}"
    after = resting_invariant(part.clauses, transition.target.states, transition.pairs)
    before, after = (facts.given(terms, transition.source.label) for terms in (before, after))
    goal = transition.motion.goal
    arrival = _units(_essential(part, transition)) + tuple(
        term
        for term in after
        if not (term.true & goal.true or term.false & goal.false) or term.facts.bit_count() == 1
    )
    reach = f"G({conjunction(facts, arrival)})"
    return f"({conjunction(facts, before)}) U {reach}" if before else f"F {reach}"


def rest_formula(facts: Facts, part: Part, end: ProductState) -> str:
    kept = _units(kept_at_rest(part, end)) + resting_invariant(part.clauses, end.states)
    return always(facts, facts.given(kept, end.label))


def awaited(facts: Facts, transition: Transition) -> str:
    """The change of inputs that a transition counts on, in words. Empty if there is none."""
    return " and ".join(
        f"the input {facts.all[i].name} to turn {'true' if sign > 0 else 'false'}"
        for i, sign in transition.motion.awaits.signed()
    )


def always(facts: Facts, invariant: Invariant) -> str:
    return f"G({conjunction(facts, invariant)})" if invariant else "true"


def conjunction(facts: Facts, invariant: Invariant) -> str:
    terms = [facts.spell(term) for term in dict.fromkeys(invariant)]
    bracket = len(terms) > 1
    spelt = [f"({' | '.join(t)})" if len(t) > 1 and bracket else " | ".join(t) for t in terms]
    return " & ".join(spelt) or "true"


def _units(goal: Literals) -> Invariant:
    return tuple(goal.within(only(fact)) for fact in members(goal.facts))


def _essential(part: Part, transition: Transition) -> Literals:
    """The goal without the negations that make no difference to any clause."""
    goal, label = transition.motion.goal, transition.target.label
    needed = NO_FACTS
    for fact in members(goal.false):
        if any(
            clause.step(state, label) != clause.step(state, label | only(fact))
            and (clause.step(state, label) != clause.step(state, transition.source.label))
            for clause, state in zip(part.clauses, transition.source.states, strict=True)
            if clause.facts >> fact & 1 and (not goal.true or clause.facts & goal.true)
        ):
            needed |= only(fact)
    return Literals(goal.true, needed) if goal.true or needed else goal
