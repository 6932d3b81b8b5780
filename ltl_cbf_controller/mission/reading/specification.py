"""Reads what the robots must do: `propositions:`, `formula:` and `deadlines:`."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.document.fields import Field
from ltl_cbf_controller.mission.formula import Formula
from ltl_cbf_controller.mission.languages.formula_parser import parse_formula
from ltl_cbf_controller.mission.languages.inequality_parser import parse_inequality
from ltl_cbf_controller.mission.languages.names import Vocabulary, declarations
from ltl_cbf_controller.mission.languages.tokens import ExpressionError
from ltl_cbf_controller.mission.model import Inequality, InRegion, Proposition, Robot
from ltl_cbf_controller.mission.reading.groups import is_count, read_count
from ltl_cbf_controller.mission.reading.signals import Signals
from ltl_cbf_controller.mission.signals import Done, Response

T = TypeVar("T")
RESPONSE_KEYS = ("after", "within")


class Specification(NamedTuple):
    formula: tuple[Formula, ...]
    propositions: dict[str, Proposition]
    deadlines: dict[str, float]
    responses: tuple[Response, ...]
    inequalities: dict[str, Inequality]


def read_specification(
    keys: dict[str, Field],
    robots: Sequence[Robot],
    groups: Mapping[str, tuple[int, ...]],
    regions: Collection[str],
    signals: Signals,
) -> Specification:
    declared = declarations(keys["propositions"])
    for name, entry in declared.items():
        if name in regions and len(robots) == 1:
            entry.fail(f"{name} is also a region, so the formula could mean either; rename one")
        elif name in signals.entries:
            signals.entries[name].fail(f"{name} is also an inequality; rename one")
    vocabulary = Vocabulary(
        [robot.name for robot in robots], regions, declared, signals.inputs, signals.actions, groups
    )
    counts = {
        name: read_count(entry, vocabulary.groups, regions)
        for name, entry in declared.items()
        if is_count(entry)
    }
    others = {name: entry for name, entry in declared.items() if name not in counts}
    inequalities = _inequalities(others, robots)
    formula = _formula(keys["formula"], vocabulary)
    deadlines, responses = _deadlines(keys["deadlines"], vocabulary)
    if keys["formula"].problems.errors:
        return Specification(formula, {}, deadlines, responses, inequalities)
    used = dict.fromkeys([*(name for line in formula for name in line.atoms()), *deadlines])
    used |= dict.fromkeys(name for one in responses for name in (one.goal, one.after))
    acted = {name.partition(".")[2] for name in used} & signals.actions.keys()
    keys["formula"].limit(len(acted), limits.ACTIONS_USED, "actions")
    awaits_jobs = "jobs" in keys["simulation"].entries() or not any(map(_has_goal, formula))
    for name, entry in (declared | signals.entries).items():
        if name not in used and name not in acted and not awaits_jobs:
            entry.warn("has no effect, because the formula does not use it")
    propositions = {
        name: inequalities.get(name)
        or counts.get(name)
        or signals.inputs.get(name)
        or _of_robots(vocabulary.in_region(name), robots, signals)
        for name in used
    }
    return Specification(formula, propositions, deadlines, responses, inequalities)


def _has_goal(formula: Formula) -> bool:
    return formula.op in ("F", "U", "M") or any(map(_has_goal, formula.args))


def _of_robots(named: InRegion, robots: Sequence[Robot], signals: Signals) -> InRegion | Done:
    """`any.` leaves an action to the robots that can face its yaw."""
    if (action := signals.actions.get(named.region)) is None:
        return named
    able = tuple(i for i in named.robots if robots[i].can_face(action))
    if not able:
        signals.entries[named.region].fail(
            f"{robots[named.robots[0]].name} cannot turn to its yaw; only a unicycle turns"
        )
    return Done(named.region, able)


def _inequalities(entries: dict[str, Field], robots: Sequence[Robot]) -> dict[str, Inequality]:
    _check_length(entries.values())
    parse = partial(parse_inequality, robots={robot.name: i for i, robot in enumerate(robots)})
    starts = np.array([robot.start[:2] for robot in robots])
    found: dict[str, Inequality] = {}
    for name, entry in entries.items():
        if inequality := parsed(entry, parse):
            found[name] = inequality
            value = inequality.value(starts)
            if not np.isfinite(value) and np.isfinite(starts[list(inequality.robots)]).all():
                entry.fail(
                    f"{name} is {value} where the robots start; look for the root of a negative "
                    "number, a division by zero or an overflow"
                )
    return found


def _formula(section: Field, vocabulary: Vocabulary) -> tuple[Formula, ...]:
    lines = section.items()
    if section and not lines:
        section.fail_if_first("is empty; a formula that begins with [] or ~ needs quotes")
    _check_length(lines)
    parse = partial(parse_formula, names=vocabulary, explain=vocabulary.explain)
    return tuple(formula for line in lines if (formula := parsed(line, parse)))


def _deadlines(
    section: Field, vocabulary: Vocabulary
) -> tuple[dict[str, float], tuple[Response, ...]]:
    """Those that come once, and those that recur."""
    deadlines: dict[str, float] = {}
    responses: dict[str, Response] = {}
    for spelling, entry in section.entries().items():
        recurs = entry.node is not None and entry.node.kind == "mapping"
        after, seconds = _recurrence(entry, vocabulary) if recurs else ("", entry.positive())
        if spelling not in vocabulary:
            entry.fail(vocabulary.explain(spelling))
        elif (goal := vocabulary[spelling]) in deadlines or goal in responses:
            entry.fail(f"{goal} already has a deadline")
        elif goal == after:
            entry.fail(f"{goal} cannot be its own answer; use period for a goal that recurs")
        elif recurs:
            responses[goal] = Response(goal, after, seconds)
        else:
            deadlines[goal] = seconds
    return deadlines, tuple(responses[goal] for goal in sorted(responses))


def _recurrence(entry: Field, vocabulary: Vocabulary) -> tuple[str, float]:
    keys = entry.section(RESPONSE_KEYS, required=RESPONSE_KEYS)
    after = keys["after"].text()
    if after and after not in vocabulary:
        keys["after"].fail(vocabulary.explain(after))
    return vocabulary.get(after, ""), keys["within"].positive()


def parsed(field: Field, parse: Callable[[str], T]) -> T | None:
    if field.node and field.node.anchored:
        field.fail("YAML takes a leading & for an anchor and drops it with the word after it")
    elif text := field.text():
        try:
            return parse(text)
        except ExpressionError as error:
            for message in error.args:
                field.fail(message)
    return None


def _check_length(fields: Iterable[Field]) -> None:
    length = 0
    for field in fields:
        length += len(field.node.text) if field.node else 0
        if length > limits.FORMULA_LENGTH:
            message = f"over the limit of {limits.FORMULA_LENGTH:,} characters in this section"
            field.problems.stop(field.file, field.line, f"{field.key}: {message}")
