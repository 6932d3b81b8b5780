"""The panel with the phases in turn, where an automaton would be too large to read."""

from __future__ import annotations

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ltl_cbf_controller.plots import style
from ltl_cbf_controller.plots.trace import Trace

MOST_LABELS = 10


class TimelinePanel:
    """A row for each formula, so that the laps of a patrol line up."""

    def __init__(self, axes: Axes, trace: Trace) -> None:
        self._times = trace.times
        ends = [span.begin for span in trace.spans[1:]] + [trace.spans_end]
        rows: dict[str, list[tuple[float, float]]] = {}
        for span, end in zip(trace.spans, ends, strict=True):
            rows.setdefault(span.formula, []).append((span.begin, end - span.begin))
        for row, (formula, bars) in enumerate(rows.items()):
            axes.broken_barh(bars, (row - 0.4, 0.8), color=style.ACCENT, alpha=0.35, lw=0.5)
            if len(rows) <= MOST_LABELS:
                axes.text(
                    0.01,
                    row,
                    style.plain(formula, 70),
                    va="center",
                    size=8,
                    clip_on=True,
                    transform=axes.get_yaxis_transform(),
                )
        axes.set(title="Phases", yticks=[], ylim=(len(rows) - 0.5, -0.5))
        self._cursor = axes.axvline(0, color=style.INK, lw=0.8)

    def show(self, point: int) -> list[Artist]:
        self._cursor.set_xdata([self._times[point]] * 2)
        return [self._cursor]
