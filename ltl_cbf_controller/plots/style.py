"""Colours and text, shared by the panels and the simulators. Nothing here needs matplotlib."""

from __future__ import annotations

from typing import Any

from ltl_cbf_controller.mission.formula import Formula
from ltl_cbf_controller.mission.model import InRegion, Mission

INK = "#263238"
FAINT = "#b0bec5"
SOLID = "#546e7a"
ACCENT = "#e65100"
ROBOTS = ("#1565c0", "#d81b60", "#00897b", "#8e24aa", "#ef6c00", "#6d4c41", "#00acc1", "#7cb342")
CURVES = (*ROBOTS, "#c0ca33", "#5c6bc0")
WINDOWS = ("#ffe9c7", "#dcecfb", "#e3f2dc", "#f0e1f5")
GREEN, RED = "#2e7d32", "#c62828"
FILLS = {GREEN: "#66bb6a4d", RED: "#ef53504d", SOLID: SOLID}  # by the colour of the edge
OUTCOMES = {"met": GREEN, "broken": RED}

SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "text.color": INK,
    "text.usetex": False,
    "axes.edgecolor": FAINT,
    "axes.labelcolor": INK,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "xtick.color": SOLID,
    "ytick.color": SOLID,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.handlelength": 1.2,
    "svg.fonttype": "none",
    "agg.path.chunksize": 5000,
}


def plain(text: str, limit: int = 1000) -> str:
    """At most `limit` characters, which matplotlib will not take for mathematics."""
    short = text if len(text) <= limit else text[: limit - 1] + "…"
    return short.replace("$", r"\$")


def cycle(colours: tuple[str, ...], index: int) -> str:
    return colours[index % len(colours)]


def region_colours(mission: Mission) -> dict[str, str]:
    """Grey for obstacles, red for regions that the formula only forbids, green for the rest."""
    wanted = set(mission.deadlines).union(*(_wanted(clause, True) for clause in mission.formula))
    used = {name: p.region for name, p in mission.propositions.items() if isinstance(p, InRegion)}
    forbidden = set(used.values()) - {used[name] for name in wanted if name in used}
    colours = {name: RED if name in forbidden else GREEN for name in mission.regions}
    return colours | dict.fromkeys(mission.obstacles, SOLID)


def _wanted(formula: Formula, positive: bool) -> set[str]:
    """The propositions that the formula asks for somewhere, rather than only forbids."""
    if formula.op == "atom":
        return {formula.name} if positive else set()
    if formula.op in ("->", "<->"):  # a trigger is not forbidden
        return set(formula.args[0].atoms()) | _wanted(formula.args[1], positive)
    return set().union(*(_wanted(arg, positive != (formula.op == "!")) for arg in formula.args))
