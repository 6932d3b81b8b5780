"""Puts the panels together, as a still picture or an animation."""

from __future__ import annotations

import bisect
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from ltl_cbf_controller.logic.splitting import forbidden
from ltl_cbf_controller.mission.formula import Formula, atom
from ltl_cbf_controller.mission.jobs import GOAL
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.mission.reading.jobs import parse_job
from ltl_cbf_controller.planning.report import Plan
from ltl_cbf_controller.plots import style
from ltl_cbf_controller.plots.animation import save_gif
from ltl_cbf_controller.plots.automaton import AutomatonPanel, is_readable
from ltl_cbf_controller.plots.curves import CurvesPanel
from ltl_cbf_controller.plots.fonts import fonts_for
from ltl_cbf_controller.plots.jobs import JobsPanel
from ltl_cbf_controller.plots.signals import SignalsPanel
from ltl_cbf_controller.plots.timeline import TimelinePanel
from ltl_cbf_controller.plots.trace import Trace
from ltl_cbf_controller.plots.world import GrantsPanel, SceneryPanel, WorldPanel
from ltl_cbf_controller.status import Verdict
from ltl_cbf_controller.wire.jobs import Listing

SIZE = (11.0, 5.2)  # inches
STILL_DPI = 140
LINE = 125  # characters across the figure
# Left, bottom, width and height, as shares of the figure.
WORLD = (0.06, 0.09, 0.38, 0.73)
AUTOMATON = (0.5, 0.58, 0.49, 0.24)
TIMELINE = (0.5, 0.58, 0.38, 0.24)
CURVES = (0.5, 0.09, 0.38, 0.38)
CURVES_ALONE = (0.5, 0.09, 0.38, 0.73)
STRIP_HEIGHT, STRIP_GAP = 0.12, 0.015  # taken from below the curves

Panel = (
    WorldPanel | GrantsPanel | SceneryPanel | CurvesPanel | TimelinePanel | SignalsPanel | JobsPanel
)


def save(
    path: Path, mission: Mission, trace: Trace, verdict: Verdict, plan: Plan | None
) -> list[str]:
    """The suffix chooses the format; `.gif` is animated. Returns warnings."""
    names = [*(robot.name for robot in mission.robots), *mission.regions]
    names += [name for name in mission.propositions if name.rpartition(".")[2] not in names]
    families, undrawn = fonts_for(names)
    settings = style.SETTINGS | {"font.family": [*families, "sans-serif"]}
    with matplotlib.style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # said below, once and by name
        picture = Picture(mission, trace, verdict, plan)
        if path.suffix.lower() == ".gif":
            save_gif(path, picture.figure, trace.times, picture.show)
        else:
            picture.show(len(trace.times) - 1)
            picture.figure.savefig(path, dpi=STILL_DPI)
    if not undrawn or path.suffix.lower() == ".svg":  # its viewer draws the text
        return []
    return [
        f"no installed font can draw {', '.join(undrawn)}, so {path} has boxes there; "
        "install one that can, or plot to an .svg file"
    ]


def _with_places(mission: Mission, jobs: Iterable[Listing]) -> Mission:
    """With the jobs' own regions, and their goals for the colours. Their rules bind no others."""
    regions, propositions = dict(mission.regions), dict(mission.propositions)
    formula = list(mission.formula)
    for job in (one for one in jobs if one.robot):
        own = parse_job(job.job, mission).of(0)
        for name, shape in own.regions.items():
            if shape not in regions.values():
                regions[job.name if name == GOAL or name in regions else name] = shape
        wanted = forbidden(own.formula[0], positive=False)
        formula += [Formula("F", (atom(name),)) for name in sorted(wanted)]
        propositions |= own.propositions
    return replace(mission, regions=regions, formula=tuple(formula), propositions=propositions)


class Picture:
    def __init__(self, mission: Mission, trace: Trace, verdict: Verdict, plan: Plan | None) -> None:
        self.figure = figure = Figure(figsize=SIZE)
        self._times, self._spans, self._verdict = trace.times, trace.spans, verdict
        curves = figure.add_axes(CURVES if trace.spans or trace.jobs else CURVES_ALONE)
        world = figure.add_axes(WORLD)
        self._panels: list[Panel] = [
            WorldPanel(
                world, _with_places(mission, trace.jobs.values()), trace.poses, trace.measured
            ),
            CurvesPanel(curves, mission, trace),
        ]
        if any(phase and phase.grants for phase in trace.phases):
            self._panels.append(GrantsPanel(world, trace.poses, trace.phases))
        if trace.scenery:
            self._panels.insert(0, SceneryPanel(world, trace.scenery, self._times))
        if trace.events:
            left, bottom, width, height = curves.get_position().bounds
            strip = figure.add_axes((left, bottom, width, STRIP_HEIGHT - STRIP_GAP), sharex=curves)
            self._panels.append(SignalsPanel(strip, list(mission.inputs), trace))
            curves.set(
                position=(left, bottom + STRIP_HEIGHT, width, height - STRIP_HEIGHT), xlabel=""
            )
            curves.tick_params(labelbottom=False)
        self._automaton = None
        if jobs := trace.jobs.values():
            axes, robots = (
                figure.add_axes(TIMELINE, sharex=curves),
                [r.name for r in mission.robots],
            )
            self._panels.append(JobsPanel(axes, robots, jobs, self._times))
        elif plan and is_readable(plan) and not mission.inputs:  # each change brings another run
            self._automaton = AutomatonPanel(figure.add_axes(AUTOMATON), plan.parts[0])
        elif trace.spans:
            self._panels.append(TimelinePanel(figure.add_axes(TIMELINE, sharex=curves), trace))
        formula = Formula("&", mission.formula) if len(mission.formula) > 1 else mission.formula[0]
        figure.text(0.02, 0.95, style.plain(str(formula), LINE * 3 // 4), size=12, weight="bold")
        self._caption = figure.text(0.02, 0.905, "", size=10)

    def show(self, point: int) -> list[Artist]:
        """Sets the picture to a point of the trace, and returns all that moves."""
        t = self._times[point]
        begun = bisect.bisect_right(self._spans, t, key=lambda span: span.begin)
        formula = self._spans[begun - 1].formula if begun else ""
        caption, colour = f"t = {t:.1f} s    {formula}", style.INK
        if point == len(self._times) - 1:
            caption = str(self._verdict)
            colour = style.OUTCOMES.get(self._verdict.outcome, style.ACCENT)
        self._caption.set(text=style.plain(caption, LINE), color=colour)
        moving = [artist for panel in self._panels for artist in panel.show(point)]
        if self._automaton:
            moving += self._automaton.show(formula)
        return [*moving, self._caption]
