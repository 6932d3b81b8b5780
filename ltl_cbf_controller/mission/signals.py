"""Inputs, actions and recurring deadlines, as plain data."""

from __future__ import annotations

import math
from dataclasses import dataclass

FACING = 0.06  # radians from an action's yaw, at most


@dataclass(frozen=True)
class Input:
    """A proposition that the outside world sets."""

    topic: str
    initially: bool = False


@dataclass(frozen=True)
class Action:
    """Done standing still in one of `regions`. With a service, `seconds` is only an estimate."""

    regions: tuple[str, ...]
    seconds: float = 0.0
    yaw: float | None = None
    service: str = ""
    retries: int = 3  # after a failure, in one region
    timeout: float = math.inf  # a service that has not replied by then is reported as silent

    def service_of(self, robot: str) -> str:
        return self.service if self.service.startswith("/") else f"{robot}/{self.service}"

    def is_faced_at(self, yaw: float) -> bool:
        return self.yaw is None or abs(math.remainder(yaw - self.yaw, math.tau)) <= FACING


@dataclass(frozen=True)
class Done:
    """Holds for the one step on which the action succeeds for one of `robots`."""

    action: str
    robots: tuple[int, ...]


@dataclass(frozen=True)
class Response:
    """`goal` is due `within` seconds after each time that `after` turns true."""

    goal: str
    after: str
    within: float

    def __str__(self) -> str:
        return f"{self.goal} within {self.within:g} s after {self.after}"


@dataclass(frozen=True)
class Cue:
    """A simulator sets an input at a mission time, or whenever the action of that name begins."""

    input: str
    when: float | str
    value: bool
