"""Noticing a robot that sets out for one goal again and again, and never gets there.

It may drive all the while, and reach other goals, so neither its speed nor its plans show that.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.geometry.route import spelt
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.planning.execution.executive import Executive
from ltl_cbf_controller.planning.oversight.stalls import CHECK_SECONDS
from ltl_cbf_controller.planning.traffic.fleet import Fleet
from ltl_cbf_controller.status import abridged

STRIDE, LEAST_STRIDE = 3.0, 0.03  # clearances, and sizes of the mission, between two marks
ALIKE = 0.7  # cosine between two strides that go the same way
PASSES = 3  # over one place that make a loop; two, if the robot was held up in between
FOR_GOOD = 8  # passes
NEAR = 0.75  # strides between marks of one place
NEW_GROUND = 2  # strides that end a loop
MOST_MARKS = 1000


class _Mark(NamedTuple):
    place: complex
    course: complex
    passes: int  # how often the robot has come by this way


@dataclass
class _Attempts:
    """Of one robot at one goal, since it last reached that."""

    last: complex
    marks: deque[_Mark] = field(default_factory=lambda: deque(maxlen=MOST_MARKS))
    least_left: float = np.inf  # of its way
    furthest: str = ""  # where that was
    was_held: bool = False
    passes: int = 0  # the most since it was last on new ground
    new_strides: int = 0  # in a row

    @property
    def is_looping(self) -> bool:
        return self.passes >= PASSES - self.was_held

    def mark(self, here: complex) -> None:
        way = abs(here - self.last)
        course, self.last = (here - self.last) / way, here
        near = [one for one in self.marks if abs(one.place - here) < NEAR * way]
        alike = (one for one in near if (one.course * course.conjugate()).real > ALIKE)
        passes = 1 + max((one.passes for one in alike), default=0)
        self.marks.append(_Mark(here, course, passes))
        self.new_strides = 0 if near else self.new_strides + 1
        self.passes = 0 if self.new_strides >= NEW_GROUND else max(self.passes, passes)


class Loops:
    """A loop is over when the goal is reached or no longer wanted, or the robot gets further."""

    def __init__(self, world: World, fleet: Fleet) -> None:
        self._world, self._fleet = world, fleet
        self._stride = np.maximum(STRIDE * world.clearance, LEAST_STRIDE * world.size)
        self._next_check, self.reason, self.is_for_good = 0.0, "", False
        self._attempts: dict[tuple[int, str], _Attempts] = {}

    def forget(self, robots: Collection[int]) -> None:
        """A job has taken them off their way, which is no failure to get there."""
        self._attempts = {key: one for key, one in self._attempts.items() if key[0] not in robots}
        self._report()

    def _report(self) -> None:
        self.is_for_good = any(one.passes >= FOR_GOOD for one in self._attempts.values())
        reasons = [
            f"no progress by {self._world.names[robot]} towards {goal}: it tries again and again, "
            f"and gets no further than {one.furthest}"
            for (robot, goal), one in self._attempts.items()
            if one.is_looping
        ]
        self.reason = abridged(reasons)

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
                if abs(here - attempts.last) >= self._stride[robot]:
                    attempts.mark(here)
        self._report()
