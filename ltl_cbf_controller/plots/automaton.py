"""The panel with the automaton, and the run chosen through it."""

from __future__ import annotations

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from ltl_cbf_controller.planning.report import Part, Plan
from ltl_cbf_controller.plots import style

MOST_STATES = 8
STATE_SIZE = 22  # points across
BEND = 0.22

Place = tuple[float, float]


def is_readable(plan: Plan) -> bool:
    return len(plan.parts) == 1 and bool(plan.parts[0].graph(MOST_STATES))


class AutomatonPanel:
    """The run's states stand in a row, in the order of their first visit, and the others below."""

    def __init__(self, axes: Axes, part: Part) -> None:
        self._axes, self._steps = axes, part.steps
        labels = {(a, b): label for a, b, label in part.graph(MOST_STATES) or []}
        run = [(step.source, step.target) for step in part.steps]
        on_run = list(dict.fromkeys(state for edge in run for state in edge))
        others = sorted({state for edge in labels for state in edge} - set(on_run))
        self._places = _row(on_run, 0.55 if others else 0.45) | _row(others, 0.1)
        axes.set(xlim=(0, 1), ylim=(0, 1), title="Automaton, with the chosen run")
        axes.set_axis_off()
        for edge in labels.keys() - set(run):
            self._draw_edge(edge, style.FAINT, 0.7)
        for edge in dict.fromkeys(run):
            self._draw_edge(edge, style.ACCENT, 1.8)
            self._draw_label(edge, labels.get(edge, ""), 80 // len(on_run))
        for state in self._places:
            self._draw_state(state, state in on_run, part.accepting(state))
        (self._token,) = axes.plot(
            [], [], "o", ms=STATE_SIZE, color=style.ACCENT, alpha=0.35, clip_on=False, zorder=5
        )

    def show(self, formula: str) -> list[Artist]:
        """Marks the state in which the run follows `formula`."""
        sources = [self._places[step.source] for step in self._steps if step.formula == formula]
        self._token.set_data([x for x, _ in sources[:1]], [y for _, y in sources[:1]])
        return [self._token]

    def _draw_state(self, state: str, on_run: bool, accepting: bool) -> None:
        place, colour = self._places[state], style.INK if on_run else style.FAINT
        for size in (STATE_SIZE, STATE_SIZE - 4) if accepting else (STATE_SIZE,):
            self._axes.plot(
                *place, "o", ms=size, mfc="white", color=colour, clip_on=False, zorder=3
            )
        self._axes.text(*place, style.plain(state), ha="center", va="center", size=8, zorder=4)

    def _draw_edge(self, edge: tuple[str, str], colour: str, width: float) -> None:
        start, end = self._places[edge[0]], self._places[edge[1]]
        clear, bend = STATE_SIZE / 2 + 1, -BEND
        if start == end:
            x, y = start
            start, end, clear, bend = (x - 0.016, y + 0.09), (x + 0.016, y + 0.09), 0, -2.0
        elif start[1] != end[1]:
            bend = 0.05
        elif abs(end[0] - start[0]) > 0.45:
            bend = -BEND * 0.45 / abs(end[0] - start[0])  # long arcs stay within the panel
        self._axes.add_patch(
            FancyArrowPatch(
                start,
                end,
                arrowstyle="-|>",
                mutation_scale=9,
                color=colour,
                lw=width,
                connectionstyle=f"arc3,rad={bend}",
                shrinkA=clear,
                shrinkB=clear,
                clip_on=False,
            )
        )

    def _draw_label(self, edge: tuple[str, str], label: str, room: int) -> None:
        (left, y), (right, _) = self._places[edge[0]], self._places[edge[1]]
        if left == right:
            y += 0.3
        else:
            y += (1 if right > left else -1) * (0.08 + 0.45 * min(abs(right - left), 0.45))
        self._axes.text(
            (left + right) / 2,
            y,
            style.plain(label, room),
            ha="center",
            va="center",
            size=7.5,
            color=style.ACCENT,
        )


def _row(states: list[str], y: float) -> dict[str, Place]:
    return {state: ((index + 0.5) / len(states), y) for index, state in enumerate(states)}
