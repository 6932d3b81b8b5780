"""Why each robot stands."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ltl_cbf_controller.planning.execution.executive import Executive
from ltl_cbf_controller.planning.execution.meetings import Meetings
from ltl_cbf_controller.planning.execution.signals import SignalExecutive
from ltl_cbf_controller.planning.oversight.lookout import Lookout
from ltl_cbf_controller.planning.oversight.stalls import Stalls
from ltl_cbf_controller.planning.traffic.coordinator import Coordinator


class HoldUp(NamedTuple):
    """`waiting` ends as the other robots get on, `blocked` by something else, `stalled` never."""

    kind: str
    reason: str
    is_final: bool = False  # the formula itself keeps the robot, so no operator can help


def hold_ups(
    names: Sequence[str],
    parts: Sequence[Executive],
    meetings: Meetings,
    traffic: Coordinator,
    stalls: Stalls,
    lookout: Lookout | None,
) -> dict[int, HoldUp]:
    found = {
        robot: HoldUp("blocked" if robot in traffic.blocked_by else "waiting", reason)
        for robot, reason in traffic.waits.items()
    }
    for part in (one for one in parts if not one.content):
        for robot in traffic.fleet.disabled.intersection(part.tasks):
            needs = HoldUp("blocked", f"it needs {names[robot]}, which cannot move")
            found |= {other: needs for other in part.part.robots if other != robot}
    for part in meetings.suspended if (kept := meetings.stall or meetings.wait) else ():
        found |= dict.fromkeys(part.part.robots, HoldUp("blocked", kept, bool(meetings.stall)))
    for part in parts:
        if isinstance(part, SignalExecutive) and (wait := part.wait):
            found |= dict.fromkeys(part.part.robots, HoldUp("blocked", wait))
    found |= {robot: HoldUp("stalled", why) for robot, why in stalls.reasons.items()}
    sensed = lookout.reasons if lookout else {}
    return found | {robot: HoldUp("blocked", why) for robot, why in sensed.items()}
