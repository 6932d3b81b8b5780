"""How regularly the control loop runs."""

from __future__ import annotations

import time
from collections import deque
from itertools import pairwise


class LoopRate:
    """Over about the last second, in wall time."""

    def __init__(self, rate: float) -> None:
        self._ticks: deque[float] = deque(maxlen=round(rate) + 1)

    def tick(self) -> None:
        self._ticks.append(time.monotonic())

    @property
    def hertz(self) -> float:
        span = time.monotonic() - self._ticks[0] if self._ticks else 0.0
        return (len(self._ticks) - 1) / span if span else 0.0

    @property
    def longest_period(self) -> float:
        return max((after - before for before, after in pairwise(self._ticks)), default=0.0)
