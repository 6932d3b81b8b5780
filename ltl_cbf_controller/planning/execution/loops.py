"""Noticing a robot that sets out for one goal again and again, and never gets there.

It may drive all the while, and reach other goals, so neither its speed nor its plans show that.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from ltl_cbf_controller.geometry.route import spelt
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.planning.execution.executive import Executive
from ltl_cbf_controller.planning.execution.stalls import CHECK_SECONDS, MOST_NAMED
from ltl_cbf_controller.planning.traffic.fleet import Fleet

STRIDE, LEAST_STRIDE = 3.0, 0.03  # clearances, and sizes of the mission, between two marks
ALIKE = 0.7  # cosine between two strides that go the same way
PASSES = 3  # over one place that make a loop; two, if the robot was held up in between


@dataclass
class _Attempts:
    """Of one robot at one goal, since it last reached that."""

    last: complex
    marks: list[complex] = field(default_factory=list)
    courses: list[complex] = field(default_factory=list)
    least_left: float = np.inf  # of its way
    furthest: str = ""  # where that was
    was_held: bool = False
    looping_since: float = np.inf


class Loops:
    """A loop is over when the goal is reached or no longer wanted, or the robot gets further."""

    def __init__(self, world: World, fleet: Fleet) -> None:
        self._world, self._fleet = world, fleet
        self._stride = np.maximum(STRIDE * world.clearance, LEAST_STRIDE * world.size)
        self._next_check, self.reason, self.since = 0.0, "", np.inf
        self._attempts: dict[tuple[int, str], _Attempts] = {}

    def _report(self) -> None:
        self.since = min((one.looping_since for one in self._attempts.values()), default=np.inf)
        reasons = [
            f"no progress by {self._world.names[robot]} towards {goal}: it tries again and again, "
            f"and gets no further than {one.furthest}"
            for (robot, goal), one in self._attempts.items()
            if one.looping_since < np.inf
        ]
        self.reason = "; ".join(reasons[:MOST_NAMED])

    def check(self, t: float, executives: Sequence[Executive], held: Collection[int]) -> None:
        """The `held` robots have been reported as stalled or blocked."""
        if t < self._next_check:
            return
        self._next_check, wanted, fleet = t + CHECK_SECONDS, set(), self._fleet
        for executive in executives:
            wanted |= executive.goals_left - executive.reached
            executive.reached.clear()
        self._attempts = {key: one for key, one in self._attempts.items() if key in wanted}
        remaining = fleet.remaining()
        for robot, agent in enumerate(fleet.agents):
            if agent.task and not agent.aside and (key := (robot, agent.task.goal)) in wanted:
                here = complex(*fleet.positions[robot, :2].tolist())
                attempts = self._attempts.setdefault(key, _Attempts(here))
                attempts.was_held |= robot in held
                if robot in fleet.routes and remaining[robot] < attempts.least_left:
                    attempts.least_left = float(remaining[robot])
                    attempts.furthest = spelt(fleet.positions[robot])
                self._mark(attempts, t, here, float(self._stride[robot]))
        self._report()

    def _mark(self, attempts: _Attempts, t: float, here: complex, stride: float) -> None:
        if (way := abs(here - attempts.last)) < stride:
            return
        course, attempts.last = (here - attempts.last) / way, here
        distance = np.abs(np.array(attempts.marks) - here)
        is_alike = (np.array(attempts.courses) * course.conjugate()).real > ALIKE
        passes = 1 + np.count_nonzero((distance < 0.75 * way) & is_alike)
        if distance.min(initial=np.inf) > 2 * way:
            attempts.looping_since = np.inf
        if passes >= PASSES - attempts.was_held:
            attempts.looping_since = min(attempts.looping_since, t)
        else:
            attempts.marks.append(here)
            attempts.courses.append(course)
