"""Places the changes of inputs and actions among the poses."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Sequence

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.events import Events
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.records.streams.coverage import LONGEST_GAP
from ltl_cbf_controller.records.streams.flaws import Flaws, Weight

SAME_TIME = 1e-6  # seconds

Change = tuple[float, Events]


def with_events(
    trajectory: Iterable[tuple[float, Floats]],
    changes: Sequence[Change],
    mission: Mission,
    flaws: Flaws,
) -> Iterator[tuple[float, Floats, list[Events]]]:
    """Times, poses, and the events that then follow each other. No change is left out.

    One between two poses is on the line between them. The robots are taken to stay at their last
    pose, and what came before their first counts from it.
    """
    coming, last = deque(changes), None
    for t, poses in trajectory:
        if last is None:
            flaws |= _too_early(changes, t, mission)
        while last and coming and (when := coming[0][0]) < t - SAME_TIME:
            share = (when - last[0]) / (t - last[0])
            yield when, last[1] + share * (poses - last[1]), _due(coming, when)
        yield t, poses, _due(coming, t)
        last = t, poses
    if last and coming:
        flaws |= _too_late(coming[-1][0] - last[0], mission)
        while coming:
            when = coming[0][0]
            yield when, last[1], _due(coming, when)


def _due(coming: deque[Change], t: float) -> list[Events]:
    due = []
    while coming and coming[0][0] <= t + SAME_TIME:
        due.append(coming.popleft()[1])
    return due


def _too_early(changes: Sequence[Change], begin: float, mission: Mission) -> Flaws:
    """A recurring deadline runs from its cause, and so from before the poses."""
    causes = {response.after for response in mission.responses}
    initial = Events.initial(mission).inputs
    for t, events in changes:
        if t < begin - SAME_TIME and (came := causes & (events.inputs - initial | events.done)):
            text = f"{min(came)} came {begin - t:.2f} s before the first pose, and is timed from it"
            return {text: Weight.DOUBT}
    return {}


def _too_late(seconds: float, mission: Mission) -> Flaws:
    if seconds <= min(robot.ros.pose_timeout for robot in mission.robots) + SAME_TIME:
        return {}
    text = f"inputs or actions change {seconds:.2f} s after the last pose"
    return {text: Weight.HOLE if seconds > LONGEST_GAP else Weight.DOUBT}
