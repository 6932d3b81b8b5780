"""Whether the poses' stamps can serve as the clock.

They say when a pose was true, whatever the network and the recorder did. But drivers leave them
zero or frozen, simulators restart, and robots' computers disagree.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ltl_cbf_controller.mission.model import Mission, Robot
from ltl_cbf_controller.records.streams.coverage import LONGEST_GAP
from ltl_cbf_controller.records.streams.flaws import Flaws, Weight
from ltl_cbf_controller.wire.poses import Pose

USUAL_DELAY = 0.1  # seconds by which one robot's poses may trail another's without a word
SLOWEST_PACE = 0.01  # of stamps against arrivals; no simulator is slower
HASTY_PACE = 1.05


class Sighting(NamedTuple):
    robot: int
    arrival: float  # seconds into the record
    stamp: float  # 0 if there is none
    frame: str
    pose: Pose  # in the world


def is_overtaken(robot: Robot, stamp: float, latest: float) -> bool:
    """Whether a newer pose came first. From further back, the clock has restarted."""
    return stamp > 0 and 0 < latest - stamp < min(robot.ros.pose_timeout, LONGEST_GAP)


@dataclass
class _Clock:
    """One robot's stamps."""

    robot: Robot
    first: Sighting
    last: Sighting
    ticked: Sighting  # the first with the last stamp
    fault: str = ""
    overtaken: int = 0
    run: float = 0.0  # by the stamps, without their leaps
    silence: float = 0.0  # the longest between the arrivals of two stamps
    leap: float = 0.0  # the longest between two stamps with the robot in the same place
    # The least by which it trails the newest stamp, in each half of the record: clocks drift.
    behind: dict[bool, float] = field(default_factory=dict)

    def add(self, new: Sighting) -> None:
        step, waited = new.stamp - self.last.stamp, new.arrival - self.ticked.arrival
        way = math.dist(new.pose[:2], self.last.pose[:2])
        timeout = self.robot.ros.pose_timeout
        if step < 0:
            self.fault = self.fault or f"jump back {new.arrival:.2f} s into the record"
        elif step == 0 and way > 0 and waited > min(timeout, LONGEST_GAP):
            self.fault = self.fault or f"stand still {self.ticked.arrival:.2f} s into the record"
        if step > LONGEST_GAP and not way > self.robot.max_speed * timeout:
            self.leap = max(self.leap, step)
        if 0 < step <= LONGEST_GAP:
            self.run += step
        if step:
            self.silence, self.ticked = max(self.silence, waited), new
        self.last = new

    @property
    def span(self) -> float:
        return self.last.arrival - self.first.arrival

    @property
    def pace(self) -> float:
        return self.run / self.span if self.span > 0 else 1.0

    @property
    def is_blank(self) -> bool:
        return not (self.fault.startswith("jump") or self.first.stamp or self.last.stamp)

    @property
    def trails(self) -> float:
        return max(self.behind.values(), default=0.0)

    def unsound(self) -> str:
        """What is wrong with the stamps, if anything."""
        if self.fault:
            return self.fault
        if self.last.stamp - self.first.stamp < SLOWEST_PACE * self.span:
            return "stand still"
        if self.leap > LONGEST_GAP + 2 * max(self.pace, 1) * self.silence:  # no outage explains it
            return f"leap ahead by {self.leap:.2f} s"
        return ""


class Stamps:
    """Surveys a record's poses, in the order of their arrival."""

    def __init__(self, mission: Mission, duration: float) -> None:
        self._robots, self._middle = mission.robots, duration / 2
        self._is_timed = bool(mission.deadlines or mission.responses or mission.period)
        self._clocks: dict[int, _Clock] = {}
        self._newest = -math.inf
        self.lag = 0.0  # the most by which a stamp is older than one that came before it

    def add(self, sighting: Sighting) -> None:
        robot, stamp = self._robots[sighting.robot], sighting.stamp
        clock = self._clocks.get(sighting.robot)
        if clock is None:
            clock = self._clocks[sighting.robot] = _Clock(robot, sighting, sighting, sighting)
        if is_overtaken(robot, stamp, clock.last.stamp):
            clock.overtaken += 1
            return
        clock.add(sighting)
        self._newest = max(self._newest, stamp)
        self.lag = max(self.lag, self._newest - stamp)
        if len(self._clocks) == len(self._robots):
            half = sighting.arrival > self._middle
            clock.behind[half] = min(clock.behind.get(half, math.inf), self._newest - stamp)

    @property
    def are_sound(self) -> bool:
        blank = [clock.is_blank for clock in self._clocks.values()]
        return bool(blank) and not any(blank) and not self._objection()

    @property
    def zero(self) -> float:
        """The stamp at which the record began."""
        first = min((clock.first for clock in self._clocks.values()), key=lambda one: one.stamp)
        return first.stamp - min(clock.first.arrival for clock in self._clocks.values())

    def flaws(self) -> Flaws:
        clocks = list(self._clocks.values())
        found = dict(_despite_soundness(clocks) if self.are_sound else self._of_arrivals(clocks))
        for clock in clocks:
            if clock.overtaken:
                text = f"poses of {clock.robot.name} came after newer ones, and are left out"
                found[f"{text} (such poses: {clock.overtaken})"] = Weight.NOTE
        return found

    def _objection(self) -> str:
        stamped = [clock for clock in self._clocks.values() if not clock.is_blank]
        for clock in stamped:
            if fault := clock.unsound():
                return f"the stamps of {clock.robot.name} {fault}"
        for clock in stamped:
            if clock.trails > min(clock.robot.ros.pose_timeout, LONGEST_GAP):
                name = clock.robot.name
                return f"the stamps of {name} are from another clock, {clock.trails:.2f} s behind"
        return ""

    def _of_arrivals(self, clocks: Sequence[_Clock]) -> Iterator[tuple[str, Weight]]:
        if objection := self._objection():
            yield f"{objection}, so poses count when they arrived", Weight.DOUBT
        pace = max((clock.pace for clock in clocks), default=1.0)
        if self._is_timed and pace > HASTY_PACE:
            yield (
                f"stamps run {pace:.2f} times as fast as arrivals, so the robots may have taken "
                "longer than is judged",
                Weight.HOLE,
            )


def _despite_soundness(clocks: Sequence[_Clock]) -> Iterator[tuple[str, Weight]]:
    for clock in clocks:
        name = clock.robot.name
        if clock.trails > USUAL_DELAY:
            yield (
                f"the stamps of {name} trail the others' by {clock.trails:.2f} s, which is taken "
                "for a delay, not for a clock that is off",
                Weight.DOUBT,
            )
        if (stale := clock.last.arrival - clock.ticked.arrival) > LONGEST_GAP:
            yield f"{name} repeats one stamp for the last {stale:.2f} s", Weight.DOUBT
