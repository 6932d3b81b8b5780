"""The trajectory in a CSV file."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.mission.model import Robot
from ltl_cbf_controller.records.streams.coverage import Coverage
from ltl_cbf_controller.records.streams.synchronise import Reading, synchronise
from ltl_cbf_controller.records.tables.spreadsheet import read_columns
from ltl_cbf_controller.records.tables.writer import pose_columns


def csv_poses(
    path: Path, robots: Sequence[Robot], coverage: Coverage
) -> Iterator[tuple[float, Floats]]:
    """Seconds since the first row, and poses (N, 3). No verdict depends on yaw, so it is zero."""
    return synchronise(_readings(path, robots, coverage), len(robots))


def _readings(path: Path, robots: Sequence[Robot], coverage: Coverage) -> Iterator[Reading]:
    names = ["t", *(name for robot in robots for name in pose_columns(robot)[:2])]
    start, last = None, -math.inf
    for line, (clock, *positions) in read_columns(path, names):
        _check_time(f"{path}:{line}", clock, last)
        start, last = clock if start is None else start, clock
        t = clock - start
        for robot, (x, y) in enumerate(zip(positions[::2], positions[1::2], strict=True)):
            if math.isfinite(x) and math.isfinite(y):
                coverage.seen(robot, t)
                yield robot, t, (x, y, 0.0)
            else:
                coverage.unusable(robot, t)
    if start is not None and not coverage.unseen:
        coverage.end(last - start)


def _check_time(where: str, t: float, last: float) -> None:
    if not math.isfinite(t):
        raise RecordError(f"{where}: t is empty or not finite")
    if t < last:
        raise RecordError(f"{where}: t falls from {last:g} to {t:g}; sort the rows by t")
