"""What planner and controller tell each other, so that either can restart.

Each of them follows the automaton. The controller's copy travels in its steps, for a new planner.
The planner's copy travels in its report while no controller drives, for a new controller.
"""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, TypeVar

from ltl_cbf_controller.errors import PhaseError
from ltl_cbf_controller.ros.base.clock import MissionClock
from ltl_cbf_controller.ros.robots.origins import Doubt
from ltl_cbf_controller.status import Status

PLANNER = "ltl_cbf/planner"
CONTROLLER = "ltl_cbf/controller"
STEP_QUEUE = 3000  # a minute at 50 Hz; a reader that is further behind loses steps


@dataclass
class Checkpoint:
    """Where a run of the mission stands."""

    run: str = ""  # names one run, from its first plan on, across restarts
    sequence: int = 0  # counts the steps, so that a lost one is noticed
    serial: int = -1  # of the newest phase
    clock: MissionClock = field(default_factory=MissionClock)
    memory: dict[str, Any] | None = None  # `Monitor.snapshot()`
    doubts: list[str] = field(default_factory=list)  # about the poses' frames; they never lapse
    held: str = ""  # the doubts for which the clock is paused

    def __post_init__(self) -> None:
        if not isinstance(self.clock, MissionClock):
            self.clock = MissionClock(**self.clock)

    def note(self, doubts: Iterable[Doubt]) -> None:
        for reason, holds in doubts:
            if reason not in self.doubts:
                self.doubts.append(reason)
            if holds and reason not in self.held:
                self.held = "; ".join(filter(None, (self.held, reason)))
                self.clock.paused = True

    def set_paused(self, paused: bool) -> None:
        """To resume is to vouch for the poses."""
        self.clock.paused = paused
        self.held = self.held if paused else ""

    def with_doubts(self, reason: str) -> str:
        return "; ".join(filter(None, (reason, *self.doubts)))

    def qualified(self, status: Status) -> Status:
        """An outcome is only as good as the poses, so it carries the doubts about them."""
        if self.held and status.state == "met":
            return replace(status, state="waiting", reason="")
        if self.doubts and status.state not in ("waiting", "running"):
            return replace(status, reason=self.with_doubts(status.reason))
        return status


@dataclass
class PlannerReport:
    mission: str  # the fingerprint
    run: str = ""  # empty until there is a plan
    status: dict[str, Any] = field(default_factory=dict)  # a Status
    finished: bool = False
    verdict: dict[str, str] | None = None
    refusal: dict[str, str] | None = None  # a Fault
    bookmark: dict[str, Any] | None = None  # a Checkpoint
    heard: int = 0  # the serial of the events that `status` and `finished` take into account
    places: list[tuple[int, list[float]]] = field(default_factory=list)  # `Book.places`


@dataclass
class ControllerReport:
    mission: str
    run: str = ""  # empty until it drives
    needs_phase: bool = False
    hears_pulse: bool = False


Report = TypeVar("Report", PlannerReport, ControllerReport)


def to_json(report: PlannerReport | ControllerReport) -> str:
    return json.dumps(asdict(report))


def from_json(kind: type[Report], text: str, fingerprint: str) -> Report:
    try:
        report = kind(**json.loads(text))
    except (ValueError, TypeError, RecursionError) as error:
        raise PhaseError(f"malformed report from the other node: {error}") from error
    if report.mission != fingerprint:
        raise PhaseError(
            "planner and controller hold different missions: give both the same `mission` parameter"
        )
    return report
