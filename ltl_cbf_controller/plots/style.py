"""Colours and text that the panels share."""

from __future__ import annotations

from typing import Any

from ltl_cbf_controller.mission.colours import GREEN, RED, ROBOTS, SOLID

INK = "#263238"
FAINT = "#b0bec5"
ACCENT = "#e65100"
CURVES = (*ROBOTS, "#c0ca33", "#5c6bc0")
WINDOWS = ("#ffe9c7", "#dcecfb", "#e3f2dc", "#f0e1f5")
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
