"""Tells the user what happens, as it happens. Results go to stdout, and this to stderr."""

from __future__ import annotations

import logging
import shutil
import sys
import time
from collections.abc import Iterable
from textwrap import shorten

from ltl_cbf_controller.status import Status
from ltl_cbf_controller.wire.jobs import Board
from ltl_cbf_controller.wire.phase import LONGEST_FORMULA, Phase
from ltl_cbf_controller.wire.step import Sample

PLANNING_LOG = logging.getLogger("ltl_cbf_controller.planning")
REDRAW, LONG_WAIT = 0.1, 5.0  # seconds
BAR = 20  # characters
ERASE_LINE = "\r\x1b[K"


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print("warning:", warning, file=sys.stderr)


class Progress(logging.Handler):
    """A line that rewrites itself on a terminal, and is absent elsewhere."""

    def __init__(self, total: float | None = None) -> None:
        super().__init__()
        self.on_terminal = sys.stderr.isatty()
        self._total = total
        self._drawn = 0.0
        self._is_under_way = False

    def __enter__(self) -> Progress:
        self._level = PLANNING_LOG.level
        PLANNING_LOG.addHandler(self)
        PLANNING_LOG.setLevel(logging.INFO)
        return self

    def emit(self, record: logging.LogRecord) -> None:
        """How far planning has come. Without a terminal, only a long wait is worth a line."""
        waited = time.monotonic() - self._drawn
        if self.on_terminal and waited >= REDRAW:
            self.show(record.getMessage())
        elif not (self.on_terminal or self._is_under_way) and waited >= LONG_WAIT:
            self._drawn = time.monotonic()
            self.say(record.getMessage())

    def __exit__(self, *_: object) -> None:
        PLANNING_LOG.removeHandler(self)
        PLANNING_LOG.setLevel(self._level)
        self._draw("")

    def show(self, text: str) -> None:
        self._drawn = time.monotonic()
        self._draw(text[: shutil.get_terminal_size().columns - 1])

    def advance(self, t: float, text: str = "") -> None:
        self._is_under_way = True
        if not self.on_terminal or time.monotonic() - self._drawn < REDRAW:
            return
        bar = ""
        if self._total:
            bar = f"[{'#' * min(round(BAR * t / self._total), BAR):-<{BAR}}] "
        self.show(f"{bar}t={t:.1f} s  {text}")

    def say(self, line: str) -> None:
        """A line that stays."""
        self._draw("")
        print(line, file=sys.stderr, flush=True)

    def _draw(self, text: str) -> None:
        if self.on_terminal:
            print(ERASE_LINE + text, end="", file=sys.stderr, flush=True)


class Commentary:
    """Reports each change of phase, and each change of state such as late, stalled or broken."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._formula = ""
        self._status = Status("running")
        self._board: Board | None = None

    def add(self, sample: Sample) -> None:
        status, before = sample.status, self._status
        if (status.state, status.laps) != (before.state, before.laps) or (
            status.state in ("late", "degraded") and status.reason != before.reason
        ):
            self._status = status
            self._say(sample.t, _describe_status(status))
        if sample.jobs and sample.jobs is not self._board:
            known = {(job.name, job.state) for job in self._board.jobs} if self._board else set()
            for job in (one for one in sample.jobs.jobs if (one.name, one.state) not in known):
                self._say(sample.t, f"job {job}")
            self._board = sample.jobs
        has_jobs = sample.phase is not None and sample.phase.roster.jobs  # those tell more
        if sample.phase is not None and not has_jobs and sample.phase.formula != self._formula:
            self._formula = sample.phase.formula
            self._say(sample.t, _describe_phase(sample.phase))
        self._progress.advance(sample.t, status.state)

    def _say(self, t: float, text: str) -> None:
        self._progress.say(f"t={t:<7.2f} {text}")


def _describe_status(status: Status) -> str:
    laps = f" (laps: {status.laps})" if status.laps else ""
    return status.state + laps + (f": {status.reason}" if status.reason else "")


def _describe_phase(phase: Phase) -> str:
    formula, end = shorten(phase.formula, LONGEST_FORMULA), phase.window[1]
    return f"phase {formula}" + ("" if end is None else f", expected by t={end:.2f}")
