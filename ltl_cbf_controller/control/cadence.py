"""How long commands really last, when the loop does not keep its rate."""

from __future__ import annotations

from collections import deque

from ltl_cbf_controller.mission.settings import Settings

MEMORY = 1.5  # seconds for which a late step is expected to happen again
ROUNDING = 1e-6  # of a step


class Cadence:
    def __init__(self, settings: Settings) -> None:
        self._step = settings.step
        self._t: float | None = None
        self._late: deque[tuple[float, float]] = deque()  # times and periods; the longest first

    def period(self, t: float) -> float | None:
        """Call this on every step. The longest recent period, or None if none was too long."""
        seconds, self._t = 0.0 if self._t is None else t - self._t, t
        if seconds > self._step * (1 + ROUNDING):
            while self._late and self._late[-1][1] <= seconds:
                self._late.pop()
            self._late.append((t, seconds))
        while self._late and self._late[0][0] < t - MEMORY:
            self._late.popleft()
        return self._late[0][1] if self._late else None
