"""The colours of a mission's robots and regions, alike in pictures and simulators."""

from __future__ import annotations

from ltl_cbf_controller.mission.formula import Formula
from ltl_cbf_controller.mission.model import Count, InRegion, Mission

SOLID = "#546e7a"
GREEN, RED = "#2e7d32", "#c62828"
UNMAPPED, ECHO = "#e0c9a6", "#d62728"
ROBOTS = ("#1565c0", "#d81b60", "#00897b", "#8e24aa", "#ef6c00", "#6d4c41", "#00acc1", "#7cb342")


def rgb(colour: str) -> tuple[int, int, int]:
    red, green, blue = bytes.fromhex(colour.removeprefix("#"))
    return red, green, blue


def cycle(colours: tuple[str, ...], index: int) -> str:
    return colours[index % len(colours)]


def region_colours(mission: Mission) -> dict[str, str]:
    """Grey for obstacles, red for regions that the formula only forbids, green for the rest."""
    wanted = set(mission.deadlines).union(*(_wanted(clause, True) for clause in mission.formula))
    wanted |= {name for one in mission.responses for name in (one.goal, one.after)}
    used = {name: p.region for name, p in mission.propositions.items() if isinstance(p, InRegion)}
    counted = {p.region for p in mission.propositions.values() if isinstance(p, Count) and p.most}
    forbidden = set(used.values()) - {used[name] for name in wanted if name in used} - counted
    forbidden -= {region for action in mission.actions.values() for region in action.regions}
    colours = {name: RED if name in forbidden else GREEN for name in mission.regions}
    return colours | dict.fromkeys(mission.obstacles, SOLID)


def _wanted(formula: Formula, positive: bool) -> set[str]:
    """The propositions that the formula asks for somewhere, rather than only forbids."""
    if formula.op == "atom":
        return {formula.name} if positive else set()
    if formula.op in ("->", "<->"):  # a trigger is not forbidden
        return set(formula.args[0].atoms()) | _wanted(formula.args[1], positive)
    return set().union(*(_wanted(arg, positive != (formula.op == "!")) for arg in formula.args))
