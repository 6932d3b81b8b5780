"""Joins streams that tick at different times, in bounded memory."""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ltl_cbf_controller.arrays import Floats

BATCH = 2000  # readings between two attempts to join
PATIENCE = 10.0  # seconds to wait for a silent stream, before its last value is held

Reading = tuple[int, float, Sequence[float]]  # stream, time, and three values


def synchronise(readings: Iterable[Reading], streams: int) -> Iterator[tuple[float, Floats]]:
    """Yields a time and all values (streams, 3) at each reading, once every stream has begun.

    Values are interpolated on straight lines, so no reading is lost and none is paired with a
    stale one. The third value is an angle.
    """
    buffers: list[list[tuple[float, ...]]] = [[] for _ in range(streams)]
    done = newest = -math.inf
    for count, (stream, t, values) in enumerate(readings, 1):
        newest = max(t, newest)
        buffers[stream].append((newest, *values))
        if count % BATCH:
            continue
        if all(buffers):
            horizon = max(min(buffer[-1][0] for buffer in buffers), newest - PATIENCE)
            yield from _join(buffers, done, horizon)
            done = horizon
        _forget(buffers, done if all(buffers) else newest)
    if all(buffers):
        yield from _join(buffers, done, math.inf)


def _join(
    buffers: list[list[tuple[float, ...]]], after: float, until: float
) -> Iterator[tuple[float, Floats]]:
    tables = [np.array(buffer, dtype=float) for buffer in buffers]
    times = np.unique(np.concatenate([table[:, 0] for table in tables]))
    begun = max(table[0, 0] for table in tables)
    times = times[(times > after) & (times >= begun) & (times <= until)]
    joined = np.empty((len(times), len(tables), 3))
    for stream, table in enumerate(tables):
        table[:, 3] = np.unwrap(table[:, 3])
        for axis in range(3):
            joined[:, stream, axis] = np.interp(times, table[:, 0], table[:, axis + 1])
    return zip(times.tolist(), joined, strict=True)


def _forget(buffers: list[list[tuple[float, ...]]], until: float) -> None:
    """Keeps the last reading up to `until`, from which the next line starts."""
    for buffer in buffers:
        past = bisect.bisect_right(buffer, until, key=lambda reading: reading[0])
        del buffer[: max(past - 1, 0)]
