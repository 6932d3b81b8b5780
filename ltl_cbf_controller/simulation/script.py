"""Plays the outside world of a mission: its inputs, its services and its operator."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Iterator, Mapping

from ltl_cbf_controller.mission.model import Mission, Simulation
from ltl_cbf_controller.wire.jobs import Request

ROUNDING = 1e-6  # seconds
AFTERWARDS = 1.0  # seconds in which the last cue takes effect, over ROS too
LONGEST_WAIT = 120.0  # seconds for an input that the script will never bring


class Script:
    """Goes by mission time, and by the actions under way: robot name to action name."""

    def __init__(self, mission: Mission, simulation: Simulation | None = None) -> None:
        simulation = simulation or mission.simulation
        self._mission, self._cues = mission, simulation.inputs
        timed = [(cue.when, cue) for cue in self._cues if not isinstance(cue.when, str)]
        self._timed = deque(sorted(timed, key=lambda pair: pair[0]))
        self._orders = deque(simulation.orders)
        times = [*(when for when, _ in timed), *(order.at for order in self._orders)]
        self._last_cue = max(times, default=-math.inf)
        self._may_wait = bool(mission.inputs or self._orders)
        self._failures = Counter(simulation.failures)
        self._cued: set[tuple[str, str]] = set()
        self._began: dict[tuple[str, str], float | None] = {}  # None once it is answered
        self._busy_at = 0.0

    def inputs(self, t: float, actions: Mapping[str, str]) -> Iterator[tuple[str, bool]]:
        """Those that are set now."""
        while self._timed and self._timed[0][0] <= t + ROUNDING:
            cue = self._timed.popleft()[1]
            yield cue.input, cue.value
        begun = {action for _, action in actions.items() - self._cued}
        self._cued = set(actions.items())
        yield from ((cue.input, cue.value) for cue in self._cues if cue.when in begun)

    def requests(self, t: float) -> Iterator[Request]:
        """Those of the operator that are due."""
        while self._orders and self._orders[0].at <= t + ROUNDING:
            yield Request(**self._orders.popleft().request)

    def replies(self, t: float, actions: Mapping[str, str]) -> Iterator[tuple[str, bool]]:
        """The robots whose services answer now, each with its success."""
        self._began = {key: self._began.get(key, t) for key in actions.items()}
        for (robot, name), began in self._began.items():
            action = self._mission.actions[name]
            if action.service and began is not None and t - began >= action.seconds - ROUNDING:
                self._began[robot, name] = None
                self._failures[name] -= 1
                yield robot, self._failures[name] < 0

    def ends_run(self, t: float, state: str, finished: bool) -> bool:
        """Whether a run without a duration is over, as no input is still to come."""
        has_more = t < self._last_cue + AFTERWARDS
        if has_more or state != "waiting" or not self._may_wait:
            self._busy_at = t
        if has_more and state != "broken":
            return False
        return finished or t - self._busy_at > LONGEST_WAIT
