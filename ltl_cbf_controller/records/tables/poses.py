"""The trajectory in a CSV file."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.mission.model import Robot
from ltl_cbf_controller.records.streams.coverage import Coverage
from ltl_cbf_controller.records.streams.synchronise import Reading, synchronise
from ltl_cbf_controller.records.tables.spreadsheet import NoColumnError, read_columns
from ltl_cbf_controller.records.tables.writer import pose_columns, true_pose_columns

Columns = Callable[[Robot], list[str]]


def csv_poses(
    path: Path, robots: Sequence[Robot], coverage: Coverage, columns: Columns = pose_columns
) -> Iterator[tuple[float, Floats]]:
    """Seconds since the first row, and poses (N, 3). No verdict depends on yaw, so it is zero."""
    return synchronise(_readings(path, robots, coverage, columns), len(robots))


def has_true_poses(path: Path, robots: Sequence[Robot]) -> bool:
    try:
        next(read_columns(path, ["t", *true_pose_columns(robots[0])[:2]], {}), None)
    except NoColumnError:
        return False
    return True


def _readings(
    path: Path, robots: Sequence[Robot], coverage: Coverage, columns: Columns
) -> Iterator[Reading]:
    names = ["t", *(name for robot in robots for name in columns(robot)[:2])]
    start, last = None, -math.inf
    coverage.expect(0.0)
    for line, (clock, *cells), filled in read_columns(path, names, coverage.remarks):
        if clock is None and all(cell is None for cell in cells):
            continue
        last = _next_time(f"{path}:{line}", clock, last)
        start = last if start is None else start
        t = last - start
        for robot, (x, y) in enumerate(zip(cells[::2], cells[1::2], strict=True)):
            if x is None and y is None and filled > 1:  # the row is another topic's
                continue
            if x is None or y is None or not (math.isfinite(x) and math.isfinite(y)):
                coverage.unusable(robot, t)
            else:
                coverage.seen(robot, t, (x, y))
                yield robot, t, (x, y, 0.0)
    if start is not None:
        coverage.expect(last - start)


def _next_time(where: str, t: float | None, last: float) -> float:
    if t is None or not math.isfinite(t):
        raise RecordError(f"{where}: t is empty or not finite")
    if t < last:
        raise RecordError(f"{where}: t falls from {last:.15g} to {t:.15g}; sort the rows by t")
    return t
