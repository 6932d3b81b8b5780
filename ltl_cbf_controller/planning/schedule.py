"""The window and the formula psi_j of each leg of a run."""

from __future__ import annotations

import math

from ltl_cbf_controller.geometry.facts import Facts, Hold, Literals, members
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.planning.run import Leg, Part, Run, Stop, resting_hold, stations

SLACK = 1.5  # a window without a deadline is this many times the way at full speed


def allowance(world: World, leg: Leg) -> float:
    turning = world.half_turn[list(leg.move.targets)].max(initial=0.0)
    return float(SLACK * leg.move.seconds + turning + 2 / world.settings.alpha)


def lap_shares(world: World, run: Run) -> list[float]:
    """The share of a lap that has passed at the end of each of its legs."""
    allowed = [allowance(world, leg) for leg in run.lap]
    return [sum(allowed[: j + 1]) / sum(allowed) for j in range(len(allowed))]


def window_end(world: World, part: Part, legs: list[Leg], begin: float) -> float:
    """When the first of these legs is due. It leaves time for the deadlines of the others."""
    own = allowance(world, legs[0])
    end, ahead = math.inf, 0.0
    for leg in legs:
        ahead += allowance(world, leg)
        for clause, before, after in zip(
            part.clauses, leg.source.states, leg.target.states, strict=True
        ):
            if clause.deadline is not None and clause.deadline > begin and before != after:
                left = clause.deadline - begin
                # A later deadline takes from this leg only what the legs between need.
                share = max(left * own / ahead, left - (ahead - own))
                if leg is legs[0] or share < (own if end == math.inf else end - begin):
                    end = min(end, begin + share)
    return end if end < math.inf else begin + own


def until_formula(facts: Facts, part: Part, leg: Leg) -> str:
    """Phi_j U G(phi_j & Phi_(j+1)), with what the robots keep to on the way as Phi_j."""
    before = resting_hold(part.clauses, leg.source.states, leg.pairs)
    after = resting_hold(part.clauses, leg.target.states, leg.pairs)
    goal = leg.move.goal
    arrival = _units(_essential(part, leg)) + tuple(
        term
        for term in after
        if not (term.true & goal.true or term.false & goal.false) or term.facts.bit_count() == 1
    )
    reach = f"G({conjunction(facts, arrival)})"
    return f"({conjunction(facts, before)}) U {reach}" if before else f"F {reach}"


def rest_formula(facts: Facts, part: Part, end: Stop) -> str:
    kept = _units(stations(part, end)) + resting_hold(part.clauses, end.states)
    return always(facts, kept)


def always(facts: Facts, hold: Hold) -> str:
    return f"G({conjunction(facts, hold)})" if hold else "true"


def conjunction(facts: Facts, hold: Hold) -> str:
    terms = [facts.spell(term) for term in dict.fromkeys(hold)]
    bracket = len(terms) > 1
    spelt = [f"({' | '.join(t)})" if len(t) > 1 and bracket else " | ".join(t) for t in terms]
    return " & ".join(spelt) or "true"


def _units(goal: Literals) -> Hold:
    return tuple(goal.within(1 << fact) for fact in members(goal.facts))


def _essential(part: Part, leg: Leg) -> Literals:
    """The goal without the negations that make no difference to any clause."""
    goal, letter = leg.move.goal, leg.target.letter
    needed = 0
    for fact in members(goal.false):
        if any(
            clause.step(state, letter) != clause.step(state, letter | 1 << fact)
            and (clause.step(state, letter) != clause.step(state, leg.source.letter))
            for clause, state in zip(part.clauses, leg.source.states, strict=True)
            if clause.facts >> fact & 1 and (not goal.true or clause.facts & goal.true)
        ):
            needed |= 1 << fact
    return Literals(goal.true, needed) if goal.true or needed else goal
