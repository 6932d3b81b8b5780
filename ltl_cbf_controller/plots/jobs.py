"""The panel that shows each robot's jobs in time."""

from __future__ import annotations

from collections.abc import Collection

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.mission.colours import GREEN, RED
from ltl_cbf_controller.plots import style
from ltl_cbf_controller.wire.jobs import Listing

MOST_LABELS = 12
LETTERS = 95  # across the panel
COLOURS = {"met": GREEN, "broken": RED, "refused": RED, "late": style.ACCENT}


class JobsPanel:
    """A bar for each job, by its outcome, after a line for its wait. A cross never ran."""

    def __init__(
        self, axes: Axes, robots: list[str], jobs: Collection[Listing], times: Floats
    ) -> None:
        self._times, last = times, float(times[-1])
        never_ran = sum(job.began is None for job in jobs)
        takers = {job.robot for job in jobs}
        rows = [name for name in (*robots, None) if name in takers]
        for job in jobs:
            row, colour = rows.index(job.robot), COLOURS.get(job.state, style.FAINT)
            end = last if job.ended is None else job.ended
            began = end if job.began is None else job.began
            axes.plot([job.added, began], [row + 0.42] * 2, color=style.INK, lw=0.5, alpha=0.5)
            if job.began is None:
                axes.plot(end, row, "x", color=colour, ms=5)
                name = f" {style.plain(job.name, 24)}" * (never_ran <= MOST_LABELS)
                axes.text(end, row, name, size=6, va="center", c=colour)
                continue
            axes.broken_barh([(began, end - began)], (row - 0.35, 0.7), fc=colour, ec="white")
            if len(rows) <= MOST_LABELS and len(job.name) < LETTERS * (end - began) / (last or 1):
                name = style.plain(job.name, LETTERS)
                axes.text((began + end) / 2, row, name, size=6, ha="center", va="center", c="white")
        labels = [style.plain(name or "no robot", 16) for name in rows]
        axes.set_yticks(range(len(rows)), labels if len(rows) <= MOST_LABELS else [""] * len(rows))
        axes.yaxis.tick_right()
        axes.tick_params(axis="y", labelsize=7)
        axes.set_ylim(len(rows) - 0.5, -0.5)
        axes.set_title("Jobs", loc="left")
        self._cursor = axes.axvline(0, color=style.INK, lw=0.8)

    def show(self, point: int) -> list[Artist]:
        self._cursor.set_xdata([self._times[point]] * 2)
        return [self._cursor]
