"""The panel with barriers, or margins, over time."""

from __future__ import annotations

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.mission.colours import SOLID, cycle
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.plots import style
from ltl_cbf_controller.plots.trace import Span, Trace

MOST_WINDOWS = 60
MARGIN = "margin"


class CurvesPanel:
    def __init__(self, axes: Axes, mission: Mission, trace: Trace) -> None:
        curves = _informative(mission, trace.curves) if trace.spans else trace.curves
        self._times, self._curves = trace.times, _lowest(curves)
        colours = iter(style.CURVES)
        self._lines = []
        for name, curve in self._curves.items():
            if name == MARGIN:
                self._lines += axes.plot(self._times, curve, "--", color=style.INK, zorder=3)
            else:
                self._lines += axes.plot(self._times, curve, color=next(colours))
        title = "Barriers" if trace.spans else "Margins"
        if 0 < len(trace.spans) <= MOST_WINDOWS:
            _shade_windows(axes, trace.spans, self._times[-1])
            title += ", with the windows shaded"
        if len(self._curves) < len(curves):
            title += f" (the lowest {len(self._curves)} of {len(curves)})"
        axes.set(title=title, xlabel="mission time (s)")
        axes.set_xlim(self._times[0], max(self._times[-1], self._times[0] + 1e-3))
        axes.axhline(0, color=style.INK, lw=0.7, zorder=1.5)
        if self._lines:
            names = [style.plain(name, 16) for name in self._curves]
            axes.legend(self._lines, names, loc="upper left", bbox_to_anchor=(1, 1))

    def show(self, point: int) -> list[Artist]:
        for line, curve in zip(self._lines, self._curves.values(), strict=True):
            known = np.flatnonzero(np.isfinite(curve[: point + 1]))  # a busy node skips steps
            line.set_data(self._times[known], curve[known])
        return list(self._lines)


def _informative(mission: Mission, curves: dict[str, Floats]) -> dict[str, Floats]:
    """Without what says nothing new: flat lines, copies of the margin, and depths in regions."""
    depths = {f"{robot.name}.{region}" for robot in mission.robots for region in mission.regions}

    def tells(name: str, curve: Floats) -> bool:
        copy = np.array_equal(curve, curves.get(MARGIN, []), equal_nan=True)
        flat = np.nanmin(curve) == np.nanmax(curve)
        return not flat and name not in depths and (name == MARGIN or not copy)

    names = sorted(curves, key=lambda name: not name.startswith("reach."))  # in the robots' colours
    return {name: curves[name] for name in names if tells(name, curves[name])} or curves


def _lowest(curves: dict[str, Floats]) -> dict[str, Floats]:
    """As many as there are colours: the safety margin, then those that fall lowest."""
    ranked = sorted(curves, key=lambda name: (name != MARGIN, np.nanmin(curves[name])))
    return {name: curves[name] for name in curves if name in ranked[: len(style.CURVES)]}


def _shade_windows(axes: Axes, spans: list[Span], last: float) -> None:
    """A phase that is done early hands over early, so a dotted line marks when it was due."""
    for index, span in enumerate(spans):
        due = span.window[1]
        end = spans[index + 1].begin if index + 1 < len(spans) else last
        if due is not None:
            colour = cycle(style.WINDOWS, index)
            axes.axvspan(span.begin, max(span.begin, min(due, end)), color=colour, lw=0, zorder=0)
            axes.axvline(due, color=SOLID, lw=0.8, ls=":", zorder=1)
