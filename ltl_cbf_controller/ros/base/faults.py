"""Named reasons for not driving as planned, and the one state that users see."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from ltl_cbf_controller.status import Fault, Status

NO_CLOCK = Fault(
    "waiting",
    "no_clock",
    "time has not started: publish /clock, or set use_sim_time to false",
)
CLOCK_STOPPED = Fault("waiting", "clock_stopped", "time stands still: the simulation is paused")
SIMULATOR_SILENT = Fault(
    "waiting", "clock_stopped", "waiting for simulator_node: it has ended, or gets no CPU time"
)
CLOCK_JUMPED = Fault("waiting", "clock_jumped", "time jumped back: mission time keeps its value")
NO_PLANNER = Fault("waiting", "no_planner", "waiting for planner_node")
PLANNER_LOST = Fault(
    "degraded",
    "planner_lost",
    "the planner is gone: keeping to the current phase until planner_node is back",
)
PLANNER_RETURNING = Fault(
    "degraded",
    "planner_returning",
    "the planner is taking the mission up again: keeping to the current phase meanwhile",
)
CONTROLLER_LOST = Fault(
    "stopped",
    "controller_lost",
    "the controller is gone: start controller_node to go on with the mission",
)
NO_CONTROLLER = Fault("waiting", "no_controller", "waiting for controller_node")
STATE_LOST = Fault(
    "refused",
    "state_lost",
    "the controller died before it could tell this planner how far the mission had come: "
    "restart both nodes to begin again",
)
SHUTDOWN = Fault("stopped", "shutdown", "controller_node was shut down")
BASE_SHUTDOWN = Fault(
    "stopped", "shutdown", "base_node was shut down: the robots finish their grants"
)
ROBOT_SHUTDOWN = Fault("stopped", "shutdown", "robot_node was shut down")


def input_unplanned(*, others_drive: bool) -> Fault:
    state, who = ("degraded", "its robots") if others_drive else ("waiting", "the robots")
    why = f"an input has changed while the planner is gone: {who} stand until planner_node is back"
    return Fault(state, "input_unplanned", why)


def lost_pose(reason: str, *, others_drive: bool) -> Fault:
    state = "degraded" if others_drive else "waiting"
    return Fault(state, "lost_pose", f"{reason}; it stands until its pose is set right")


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
    def of(cls, progress: Status, fault: Fault | None, warnings: Iterable[str]) -> Summary:
        """A fault outranks every state of the mission but broken."""
        first = progress if fault is None or progress.state == "broken" else fault
        name = fault.name if fault else ""
        reason = first.reason
        if first.state == "degraded" and progress.state in ("late", "stalled"):
            reason += f"; {progress.reason}"
        return cls(
            first.state, reason, progress.laps, name, progress.state, warnings=tuple(warnings)
        )
