"""How a mission stands."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

MOST_NAMED = 4


def abridged(reasons: Collection[str], joiner: str = "; ") -> str:
    more = [f"and {len(reasons) - MOST_NAMED} more"] * (len(reasons) > MOST_NAMED)
    return joiner.join([*reasons][:MOST_NAMED] + more)


@dataclass(frozen=True)
class Status:
    """`state` is one of:

    running  under way; an endless mission stays here, and `laps` counts
    waiting  a robot cannot go on for now, for the reason given, and will when it can
    met      finished, and the robots only have to stay safe
    late     a deadline was missed; the robots go on
    stalled  no progress despite recovery, which goes on
    broken   the formula was violated or a body made contact; this is final
    """

    state: str
    reason: str = ""
    laps: int = 0


@dataclass(frozen=True)
class Fault:
    """`state` is waiting, stopped or refused, which all send zeros, or degraded, which drives."""

    state: str
    name: str
    reason: str


PLANNING = Fault("waiting", "planning", "waiting for the plan")
OUT_OF_SERVICE = Fault("paused", "out_of_service", "it is out of service, and gets no commands")
PAUSED = Fault("paused", "paused", "call ltl_cbf/resume to go on")


def unsure_origin(why: str) -> Fault:
    return Fault("paused", "unsure_origin", f"{why}; call ltl_cbf/resume to drive all the same")


@dataclass(frozen=True)
class Verdict:
    """`outcome` is met, broken, late, stalled or unfinished."""

    outcome: str
    reason: str

    @property
    def exit_status(self) -> int:
        return 0 if self.outcome == "met" else 1

    def withheld(self, why: str) -> Verdict:
        """The same, unless it is a success."""
        return Verdict("unfinished", why) if self.outcome == "met" else self

    def __str__(self) -> str:
        return f"{self.outcome}: {self.reason}" if self.reason else self.outcome
