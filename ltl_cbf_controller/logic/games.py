"""Whether the inputs can break a clause, whatever the robots do: a game that Spot solves.

A motion or a service is under way before an input changes, so the robots choose those a step before
they see the inputs. An action without a service can be dropped, and is chosen after. The inputs
must keep changing, or a door that never opens would count as a break. Distances play no part, which
only helps the robots: a lost game is truly lost.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations

import shapely

from ltl_cbf_controller.geometry.bits import Label, members
from ltl_cbf_controller.geometry.facts import Facts
from ltl_cbf_controller.logic.automaton import spot_text
from ltl_cbf_controller.logic.clause import Clause
from ltl_cbf_controller.logic.reading import Reading
from ltl_cbf_controller.logic.translate import TooLargeError, realizable

MOST_PROPOSITIONS = 12  # in one game, whose size doubles with each


def is_exposed(
    facts: Facts, clause: Clause, duties: Sequence[Clause], visits: Sequence[Reading], start: Label
) -> bool:
    """Whether the `duties` and `visits` can be guaranteed only without the clause."""
    readings = dict.fromkeys(one for own in (clause, *duties) for one in own.readings)
    if len(readings) > MOST_PROPOSITIONS:
        return False
    spelt, assumed, begun = {}, [], []
    for k, reading in enumerate(readings):
        sign, fact = "!" * (not reading.holds(start)), facts.all[next(members(reading.facts))]
        if reading.facts & facts.inputs:
            spelt[reading] = f"X i{k}"
            assumed.append(f"{sign}X i{k} & GF i{k} & GF !i{k}")
        else:
            spelt[reading] = f"X o{k}" if fact.action and not fact.action.service else f"o{k}"
            begun.append(sign + spelt[reading])

    def text(own: Clause) -> str:
        return spot_text(own.formula, lambda name: spelt[own.named_readings[name]])

    def is_won(guarantees: list[str]) -> bool:
        return _is_won(f"({' & '.join(assumed)}) -> (({') & ('.join(guarantees)}))")

    pairs = (pair for pair in combinations(readings, 2) if _exclude(facts, *pair))
    apart = [f"G !({spelt[one]} & {spelt[other]})" for one, other in pairs]
    others = ["1", *begun, *apart, *map(text, duties), *(f"F {spelt[one]}" for one in visits)]
    try:
        return not is_won([text(clause), *others]) and is_won(others)
    except TooLargeError:
        return False


def _exclude(facts: Facts, *readings: Reading) -> bool:
    """Whether they are about one robot, which cannot make both true at once."""
    one, other = (reading.facts for reading in readings)
    if len(facts.robots(one | other)) != 1 or (one | other) & ~(facts.regional | facts.actions):
        return False
    if one & facts.actions and other & facts.actions:
        return True
    first, second = (
        [shape.outer for i in members(facts.sites.get(own, own)) if (shape := facts.all[i].shape)]
        for own in (one, other)
    )
    return not any(shapely.intersects(area, second).any() for area in first)


_is_won = lru_cache(maxsize=256)(realizable)  # like robots have like games
