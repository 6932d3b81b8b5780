"""Mission time, and the health of the clock and the loop. Stamps are in nanoseconds."""

from __future__ import annotations

import time
from collections import deque
from dataclasses import dataclass
from itertools import pairwise

from ltl_cbf_controller.ros.base import faults
from ltl_cbf_controller.status import Fault
from ltl_cbf_controller.wire.transforms import SECOND

# Counted in checks rather than seconds, so that a starved process does not blame the clock.
PATIENCE = 5
LOCKSTEP_PATIENCE = 30  # there time is meant to wait whenever the machine is busy
LEAST_SPARE = 0.1  # so that a loop which is always late can still be watched


@dataclass
class MissionClock:
    """Begins with the first `advance`, never runs back, and leaves out pauses."""

    elapsed: int = 0
    stamp: int | None = None  # ROS time at which `elapsed` held
    paused: bool = False

    @property
    def seconds(self) -> float:
        return self.elapsed / SECOND

    def advance(self, now: int) -> float:
        if self.stamp is not None and not self.paused:
            self.elapsed += max(now - self.stamp, 0)
        self.stamp = now
        return self.seconds


class ClockWatch:
    """Notices that ROS time never starts, stands still or jumps back."""

    def __init__(self, lockstep: bool = False) -> None:
        self._patience = LOCKSTEP_PATIENCE if lockstep else PATIENCE
        self._stopped = faults.SIMULATOR_SILENT if lockstep else faults.CLOCK_STOPPED
        self._now = 0
        self._still = 0
        self._settling = 0

    def observe(self, now: int) -> bool:
        """Returns whether time has jumped back."""
        jumped = now < self._now
        if jumped:
            self._settling = PATIENCE
        if now != self._now:
            self._still = 0
        self._now = now
        return jumped

    def check(self) -> None:
        """Call this at a steady rate of wall time."""
        self._still += 1
        self._settling = max(self._settling - 1, 0)

    @property
    def fault(self) -> Fault | None:
        if self._now == 0:
            return faults.NO_CLOCK
        if self._settling:
            return faults.CLOCK_JUMPED
        return self._stopped if self._still > self._patience else None


class LoopRate:
    """How regularly the control loop has run over about the last second, in wall time."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._ticks: deque[float] = deque(maxlen=round(rate) + 1)

    def tick(self) -> None:
        self._ticks.append(time.monotonic())

    @property
    def spare(self) -> float:
        """The part of the period that is left since the last tick."""
        return max(1 - (time.monotonic() - self._ticks[-1]) * self._rate, LEAST_SPARE)

    @property
    def hertz(self) -> float:
        span = time.monotonic() - self._ticks[0] if self._ticks else 0.0
        return (len(self._ticks) - 1) / span if span else 0.0

    @property
    def longest_period(self) -> float:
        return max((after - before for before, after in pairwise(self._ticks)), default=0.0)
