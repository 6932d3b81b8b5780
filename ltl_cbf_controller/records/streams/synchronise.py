"""Joins streams that tick at different times, in bounded memory."""

from __future__ import annotations

import bisect
import heapq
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
    stale one. Readings with the same time follow each other. The third value is an angle.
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


def in_order(readings: Iterable[Reading], lag: float) -> Iterator[Reading]:
    """Sorts by time, given that no reading is more than `lag` older than one before it."""
    waiting: list[tuple[float, int, Reading]] = []
    for count, reading in enumerate(readings):
        heapq.heappush(waiting, (reading[1], count, reading))
        while waiting[0][0] < reading[1] - lag:
            yield heapq.heappop(waiting)[2]
    yield from (reading for _, _, reading in sorted(waiting))


def _join(
    buffers: list[list[tuple[float, ...]]], since: float, before: float
) -> Iterator[tuple[float, Floats]]:
    tables = [np.array(buffer, dtype=float) for buffer in buffers]
    moments = np.unique(np.concatenate([table[:, 0] for table in tables]))
    begun = max(table[0, 0] for table in tables)
    moments = moments[(moments >= max(since, begun)) & (moments < before)]
    firsts = np.array([np.searchsorted(table[:, 0], moments, "left") for table in tables])
    ends = np.array([np.searchsorted(table[:, 0], moments, "right") for table in tables])
    # A moment gets as many rows as the stream with the most readings at it.
    repeats = (ends - firsts).max(axis=0)
    moment = np.repeat(np.arange(len(moments)), repeats)
    turn = np.arange(len(moment)) - (np.cumsum(repeats) - repeats)[moment]
    times = moments[moment]
    joined = np.empty((len(times), len(tables), 3))
    for stream, table in enumerate(tables):
        table[:, 3] = np.unwrap(table[:, 3])
        for axis in range(3):
            joined[:, stream, axis] = np.interp(times, table[:, 0], table[:, axis + 1])
        own = firsts[stream, moment] + turn
        has_own = own < ends[stream, moment]
        joined[has_own, stream] = table[own[has_own], 1:]
    return zip(times.tolist(), joined, strict=True)


def _forget(buffers: list[list[tuple[float, ...]]], before: float) -> None:
    """Keeps the last reading before that time, from which the next line starts."""
    for buffer in buffers:
        past = bisect.bisect_left(buffer, before, key=lambda reading: reading[0])
        del buffer[: max(past - 1, 0)]
