"""What a plot keeps of a run, in memory that does not grow with its length."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.events import Events
from ltl_cbf_controller.plots.scenery import Scenery
from ltl_cbf_controller.wire.jobs import Board, Listing
from ltl_cbf_controller.wire.phase import Phase
from ltl_cbf_controller.wire.step import Sample

MOST_POINTS = 16_000
MOST_POSES = 200_000  # over all robots
MOST_SPANS = 2_000
MOST_EVENTS = 10_000


@dataclass(frozen=True)
class Span:
    """A phase that was followed from `begin` on."""

    begin: float
    formula: str
    window: tuple[float, float | None]


@dataclass
class _Point:
    t: float
    poses: Floats
    values: Floats
    measured: Floats | None  # if `poses` are a simulator's true ones
    phase: Phase | None = None  # of a team, for its grants


class Trace:
    """When full, it merges neighbouring points. They keep their lowest values: no dip is lost."""

    def __init__(self, robots: int, scenery: Scenery | None = None) -> None:
        self.scenery = scenery
        self.names: list[str] = []  # of the values
        self.spans: list[Span] = []
        self.spans_end = 0.0
        self.events: list[tuple[float, Events]] = []  # each change
        self.jobs: dict[str, Listing] = {}
        self._board: Board | None = None
        self._points: list[_Point] = []
        self._capacity = 2 * (min(MOST_POINTS, MOST_POSES // robots) // 2)
        self._stride = 1  # samples in a full point
        self._filled = 1  # samples in the last point

    def add(self, sample: Sample) -> None:
        measured = None if sample.truth is None else sample.poses.copy()
        self.add_point(sample.t, sample.true_poses, sample.barriers, measured)
        self._points[-1].phase = sample.phase if len(sample.poses) > 1 else None
        if self.scenery:
            self.scenery.add(sample)
        if sample.jobs and sample.jobs is not self._board and len(self.jobs) < MOST_EVENTS:
            self.jobs |= {job.name: job for job in sample.jobs.jobs}
        self._board = sample.jobs
        is_news = not self.events or self.events[-1][1] != sample.events
        if sample.events and is_news and len(self.events) < MOST_EVENTS:
            self.events.append((sample.t, sample.events))
        phase = sample.phase
        if phase is None or len(self.spans) == MOST_SPANS:
            return
        self.spans_end = sample.t
        if not self.spans or self.spans[-1].formula != phase.formula:
            self.spans.append(Span(sample.t, phase.formula, phase.window))

    def add_point(
        self, t: float, poses: Floats, values: Mapping[str, float], measured: Floats | None = None
    ) -> None:
        if not values.keys() <= set(self.names):
            self._learn(values)
        row = np.array([values.get(name, np.nan) for name in self.names], dtype=float)
        if self._filled < self._stride:
            self._points[-1] = _merged(self._points[-1], _Point(t, poses, row, measured))
            self._filled += 1
            return
        if len(self._points) > self._capacity:
            first, *rest = self._points  # the start is never merged away
            self._points = [first, *map(_merged, rest[::2], rest[1::2])]
            self._stride *= 2
        self._points.append(_Point(t, poses.copy(), row, measured))
        self._filled = 1

    @property
    def times(self) -> Floats:
        return np.array([point.t for point in self._points])

    @property
    def poses(self) -> Floats:
        """Shape (points, N, 3)."""
        return np.array([point.poses for point in self._points])

    @property
    def measured(self) -> Floats | None:
        """Like `poses`, if those are the true ones and these differ."""
        measured = [point.measured for point in self._points if point.measured is not None]
        return np.array(measured) if measured else None

    @property
    def phases(self) -> list[Phase | None]:
        return [point.phase for point in self._points]

    @property
    def curves(self) -> dict[str, Floats]:
        table = np.array([point.values for point in self._points])
        table[~np.isfinite(table)] = np.nan
        pairs = zip(self.names, table.T, strict=True)
        return {name: curve for name, curve in pairs if not np.isnan(curve).all()}

    def _learn(self, values: Mapping[str, float]) -> None:
        new = [name for name in values if name not in self.names]
        self.names += new
        for point in self._points:
            point.values = np.append(point.values, [np.nan] * len(new))


def _merged(earlier: _Point, later: _Point) -> _Point:
    values = np.fmin(earlier.values, later.values)
    return _Point(later.t, later.poses.copy(), values, later.measured, later.phase)
