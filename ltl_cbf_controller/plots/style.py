"""Colours and text, shared by the panels."""

from __future__ import annotations

from typing import Any

INK = "#263238"
FAINT = "#b0bec5"
SOLID = "#546e7a"
ACCENT = "#e65100"
ROBOTS = ("#1565c0", "#d81b60", "#00897b", "#8e24aa", "#ef6c00", "#6d4c41", "#00acc1", "#7cb342")
CURVES = (*ROBOTS, "#c0ca33", "#5c6bc0")
WINDOWS = ("#ffe9c7", "#dcecfb", "#e3f2dc", "#f0e1f5")
REGION, REGION_EDGE = "#66bb6a", "#2e7d32"
KEEP_OUT, KEEP_OUT_EDGE = "#ef5350", "#c62828"
OUTCOMES = {"met": REGION_EDGE, "broken": KEEP_OUT_EDGE}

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
    "svg.fonttype": "none",
    "agg.path.chunksize": 5000,
}


def plain(text: str, limit: int = 1000) -> str:
    """At most `limit` characters, which matplotlib will not take for mathematics."""
    short = text if len(text) <= limit else text[: limit - 1] + "…"
    return short.replace("$", r"\$")


def cycle(colours: tuple[str, ...], index: int) -> str:
    return colours[index % len(colours)]
