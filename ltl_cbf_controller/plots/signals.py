"""The strip that marks inputs and actions in time."""

from __future__ import annotations

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ltl_cbf_controller.mission.colours import GREEN, RED
from ltl_cbf_controller.mission.jobs import ARRIVAL
from ltl_cbf_controller.plots import style
from ltl_cbf_controller.plots.trace import Trace

MOST_LABELS = 6


class SignalsPanel:
    """Bars for true inputs and actions under way; dots for successes, crosses for failures."""

    def __init__(self, axes: Axes, inputs: list[str], trace: Trace) -> None:
        self._times, changes = trace.times, trace.events
        ends = [t for t, _ in changes[1:]] + [self._times[-1]]
        done_once = {name for _, one in changes for name in one.acting | one.done}
        actions = sorted(name for name in done_once if not name.endswith(ARRIVAL))
        rows = [*inputs, *actions]
        for row, name in enumerate(rows):
            bars = [
                (t, end - t)
                for (t, one), end in zip(changes, ends, strict=True)
                if name in one.inputs or name in one.acting
            ]
            colour = style.ACCENT if name in inputs else style.FAINT
            axes.broken_barh(bars, (row - 0.35, 0.7), color=colour, lw=0.8)  # the edge shows a blip
            done = [t for t, one in changes if name in one.done]
            failed = [t for t, one in changes if name in one.failed]
            axes.plot(done, [row] * len(done), "o", color=GREEN, ms=3.5)
            axes.plot(failed, [row] * len(failed), "x", color=RED, ms=5)
        labels = [style.plain(name, 16) for name in rows] if len(rows) <= MOST_LABELS else []
        axes.set_yticks(range(len(labels)), labels, size=7)
        axes.yaxis.tick_right()
        axes.set(ylim=(max(len(rows), 1) - 0.5, -0.5), xlabel="mission time (s)")
        self._cursor = axes.axvline(0, color=style.INK, lw=0.8)

    def show(self, point: int) -> list[Artist]:
        self._cursor.set_xdata([self._times[point]] * 2)
        return [self._cursor]
