"""The one state that users see."""

from __future__ import annotations

from dataclasses import dataclass

from ltl_cbf_controller.ros.faults import Fault
from ltl_cbf_controller.status import Status


@dataclass(frozen=True)
class Summary:
    """The keys of `ltl_cbf/status`."""

    state: str
    reason: str
    laps: int
    fault: str
    progress: str  # the mission's own state, which a fault hides in `state`
    finished: bool = False
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, progress: Status, fault: Fault | None) -> Summary:
        """A fault outranks every state of the mission but broken."""
        first = progress if fault is None or progress.state == "broken" else fault
        name = fault.name if fault else ""
        return cls(first.state, first.reason, progress.laps, name, progress.state)
