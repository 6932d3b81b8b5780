"""Reads `groups:`, and the propositions that count a group's robots in a region."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping, Sequence

from ltl_cbf_controller.mission.document.fields import UNSIGNED_NUMBER, Field
from ltl_cbf_controller.mission.document.problems import nearest, quote
from ltl_cbf_controller.mission.languages.names import NAME, declarations, unknown_group
from ltl_cbf_controller.mission.model import EVERYONE, Count, Robot

_CALL = rf"count\s*\(\s*(?P<group>{NAME})\s*,\s*(?P<region>{NAME})\s*\)"
_COMPARISON, _NUMBER = "(?P<comparison>[<>=]=|[<>≤≥])", f"(?P<number>-?{UNSIGNED_NUMBER})"
_FORWARDS = re.compile(rf"\s*{_CALL}\s*{_COMPARISON}\s*{_NUMBER}\s*")
_BACKWARDS = re.compile(rf"\s*{_NUMBER}\s*{_COMPARISON}\s*{_CALL}\s*")
_MIRRORED = str.maketrans("<>≤≥", "><≥≤")


def read_groups(section: Field, robots: Sequence[Robot]) -> dict[str, tuple[int, ...]]:
    numbers, groups = {robot.name: i for i, robot in enumerate(robots)}, {}
    for name, entry in declarations(section).items():
        members = {item.text(): item for item in entry.items()}
        if name == EVERYONE:
            entry.fail(f"{EVERYONE} is the group of every robot already; rename this one")
        elif name in numbers:
            entry.fail(f"{name} is also a robot; rename one")
        elif not members:
            entry.fail_if_first("a group needs a robot; list one or more")
        for member, item in members.items():
            if member and member not in numbers:
                item.fail(f"unknown robot {quote(member)}{nearest(member, numbers)}")
        groups[name] = tuple(sorted(numbers[one] for one in members.keys() & numbers.keys()))
    return groups


def is_count(entry: Field) -> bool:
    return bool(entry.node and re.search(r"\bcount\s*\(", entry.node.text))


def read_count(
    entry: Field, groups: Mapping[str, tuple[int, ...]], regions: Collection[str]
) -> Count | None:
    text = entry.text()
    if not (found := _FORWARDS.fullmatch(text) or _BACKWARDS.fullmatch(text)):
        entry.fail(
            "a count is compared with a number, as in count(GROUP, REGION) >= 2, by one of "
            "<= < == >= >; declare several and join them in the formula"
        )
        return None
    group, region, comparison, number = found.group("group", "region", "comparison", "number")
    if group not in groups:
        entry.fail(unknown_group(group, groups))
    if region not in regions:
        entry.fail(f"unknown region {quote(region)}{nearest(region, regions)}")
    if not float(number).is_integer():
        entry.fail(f"robots are counted in whole numbers, not {number}")
    elif robots := groups.get(group):
        comparison = comparison if found.re is _FORWARDS else comparison.translate(_MIRRORED)
        least, most = _bounds(comparison, int(float(number)))
        if least > len(robots):
            entry.fail(f"needs {least} robots, and the group {group} has only {len(robots)}")
        elif most < 0:
            entry.fail("can never hold, as a count is 0 at least")
        return Count(group, region, robots, int(max(least, 0)), int(min(most, len(robots))))
    return None


def _bounds(comparison: str, number: int) -> tuple[float, float]:
    least = {">": number + 1, ">=": number, "≥": number, "==": number}
    most = {"<": number - 1, "<=": number, "≤": number, "==": number}
    return least.get(comparison, 0), most.get(comparison, math.inf)
