"""What one robot is asked to do for the moment."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from ltl_cbf_controller.geometry.facts import Invariant, Literals
from ltl_cbf_controller.planning.paths.target import Target


class Role(IntEnum):
    """Lower roles go first in traffic."""

    NEEDED = 0  # the current transition waits for it
    STAYING = 1  # it keeps a goal true
    EARLY = 2  # it sets off for a later transition


class Escort(NamedTuple):
    """A robot goes along with `leader`, so that the `ties` to those before it hold on the way."""

    leader: int
    order: int
    ties: Invariant
    has_goal: bool  # or else it may end wherever the ties take it


NOTHING = Literals()


@dataclass(frozen=True, eq=False)
class Task:
    target: Target
    role: Role
    window: tuple[float, float]
    goal: str
    urgent: bool = False  # a deadline depends on it
    paced: bool = False
    escorts: Escort | None = None
    keeps: Literals = NOTHING  # its own facts, which should stay true once it has arrived
    awaited: bool = False  # other robots are on their way to a goal that needs those facts
    onward: tuple[float, ...] = ()  # where it heads next, if it need not stop at the target
