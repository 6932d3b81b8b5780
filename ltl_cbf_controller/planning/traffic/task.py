"""What one robot is asked to do for the moment."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

from ltl_cbf_controller.planning.paths.target import Target


class Role(IntEnum):
    """Lower roles go first in traffic."""

    NEEDED = 0  # the current transition waits for it
    STAYING = 1  # it keeps a goal true
    EARLY = 2  # it sets off for a later transition


@dataclass(frozen=True, eq=False)
class Task:
    target: Target
    role: Role
    window: tuple[float, float]
    goal: str
    urgent: bool = False  # a deadline depends on it
    paced: bool = False
    escorts: tuple[int, float] | None = None  # whose way it must share, and their link's length
