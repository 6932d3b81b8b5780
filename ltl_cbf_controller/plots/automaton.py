"""The panel with the automaton, and the run chosen through it."""

from __future__ import annotations

import textwrap

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from ltl_cbf_controller.planning.report import PartReport, Plan
from ltl_cbf_controller.plots import style

MOST_STATES = 8
STATE_SIZE = 22  # points across
LINE = 70  # characters across the panel
RUN_ROW, OTHER_ROW = 0.6, 0.05  # heights in the panel
ARC = 0.2  # the height of an arc between neighbours, about

Edge = tuple[str, str]


def is_readable(plan: Plan) -> bool:
    """Not if several phases take one edge, as in a patrol: the run would not show."""
    if len(plan.parts) != 1:
        return False
    (part,) = plan.parts
    edges = {(step.source, step.target) for step in part.steps}
    return len(edges) == len(part.steps) and bool(part.graph(MOST_STATES))


class AutomatonPanel:
    """The run's states stand in a row, in the order of their first visit, and the others below."""

    def __init__(self, axes: Axes, part: PartReport) -> None:
        self._axes, self._steps = axes, part.steps
        labels, always = _factored({(a, b): text for a, b, text in part.graph(MOST_STATES) or []})
        run = [(step.source, step.target) for step in part.steps]
        on_run = list(dict.fromkeys(state for edge in run for state in edge))
        others = sorted({state for edge in labels for state in edge} - set(on_run))
        self._places = _row(on_run, RUN_ROW) | _row(others, OTHER_ROW)
        title = "Automaton and chosen run" + (f"; always {always}" if always else "")
        axes.set(xlim=(0, 1), ylim=(0, 1), title=style.plain(title, LINE))
        axes.set_axis_off()
        for edge in labels:
            if edge not in run:
                self._draw_edge(edge, style.FAINT, 0.7, above=False)
        for edge in run:
            above = on_run.index(edge[0]) <= on_run.index(edge[1])
            self._draw_edge(edge, style.ACCENT, 1.8, above)
            self._draw_label(edge, labels.get(edge, ""), LINE // len(on_run), above)
        for state in self._places:
            self._draw_state(state, state in on_run, part.accepting(state))
        (self._token,) = axes.plot([], [], "o", ms=STATE_SIZE, color=style.ACCENT, alpha=0.35)

    def show(self, formula: str) -> list[Artist]:
        """Marks the state in which the run follows `formula`."""
        sources = [self._places[step.source] for step in self._steps if step.formula == formula]
        self._token.set_data([x for x, _ in sources[:1]], [y for _, y in sources[:1]])
        return [self._token]

    def _draw_state(self, state: str, on_run: bool, accepting: bool) -> None:
        place, colour = self._places[state], style.INK if on_run else style.FAINT
        for size in (STATE_SIZE, STATE_SIZE - 4) if accepting else (STATE_SIZE,):
            self._axes.plot(*place, "o", ms=size, mfc="white", color=colour, clip_on=False)
        self._axes.text(*place, style.plain(state), ha="center", va="center", size=8)

    def _draw_edge(self, edge: Edge, colour: str, width: float, above: bool) -> None:
        start, end = self._places[edge[0]], self._places[edge[1]]
        clear, bend = STATE_SIZE / 2 + 1, 0.04
        if start == end:
            x, y = start
            start, end, clear, bend = (x - 0.016, y + 0.09), (x + 0.016, y + 0.09), 0, -1.8
        elif start[1] == end[1]:  # the bend is relative to the length; the height must not be
            bend = (-1 if above else 1) * ARC / 3 / (end[0] - start[0])
        arrow = FancyArrowPatch(
            start,
            end,
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={bend}",
            mutation_scale=9,
            shrinkA=clear,
            shrinkB=clear,
            color=colour,
            lw=width,
            clip_on=False,
        )
        self._axes.add_patch(arrow)

    def _draw_label(self, edge: Edge, label: str, room: int, above: bool) -> None:
        (left, y), (right, _) = self._places[edge[0]], self._places[edge[1]]
        height = ARC * (1.2 if left == right else 0.8 if above else -0.9)
        text = style.plain(textwrap.fill(label, room, max_lines=2, placeholder=" …"))
        side = "bottom" if above else "top"
        self._axes.text(
            (left + right) / 2, y + height, text, ha="center", va=side, size=8, color=style.ACCENT
        )


def _row(states: list[str], y: float) -> dict[str, tuple[float, float]]:
    return {state: ((index + 0.5) / len(states), y) for index, state in enumerate(states)}


def _factored(labels: dict[Edge, str]) -> tuple[dict[Edge, str], str]:
    """The labels without what all of them share, goals first; and that shared part."""
    terms = {edge: [t.split(" & ") for t in text.split(" | ")] for edge, text in labels.items()}
    first, *rest = (term for options in terms.values() for term in options)
    shared = [word for word in first if word != "true" and all(word in term for term in rest)]

    def spell(term: list[str]) -> str:
        own = (word for word in term if word not in shared)
        return " & ".join(sorted(own, key=lambda word: word.startswith("!"))) or "true"

    shorter = {edge: " | ".join(map(spell, options)) for edge, options in terms.items()}
    return shorter, " & ".join(shared)
