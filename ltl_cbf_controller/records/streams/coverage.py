"""What a record does not show, and so cannot vouch for."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ltl_cbf_controller.mission.model import Robot
from ltl_cbf_controller.records.streams.flaws import Flaws, Weight

LONGEST_GAP = 2.0  # seconds; recorders do hiccup for a second or so


@dataclass
class _Sight:
    """How well one robot was seen."""

    robot: Robot
    last: float | None = None
    place: Sequence[float] | None = None  # the first at the time `last`
    gaps: int = 0
    longest: float = 0.0
    longest_from: float = 0.0
    unusable: int = 0
    unusable_from: float = 0.0
    timeless: float = 0.0  # the longest way that it went with no time passing
    timeless_at: float = 0.0

    def reach(self, t: float) -> None:
        if self.last is not None and t - self.last > self.robot.ros.pose_timeout + 1e-6:
            self.gaps += 1
            if t - self.last > self.longest:
                self.longest, self.longest_from = t - self.last, self.last
        self.last = t

    def see(self, t: float, place: Sequence[float]) -> None:
        if self.place is None or t != self.last:
            self.reach(t)
            self.place = place
        elif (way := math.dist(place, self.place)) > self.timeless:
            self.timeless, self.timeless_at = way, t

    def flaws(self) -> Iterator[tuple[str, Weight]]:
        name = self.robot.name
        if self.gaps:
            yield (
                f"{name} is not seen for {self.longest:.2f} s from {self.longest_from:.2f} s "
                f"into the record (gaps over its pose_timeout: {self.gaps})",
                Weight.HOLE if self.longest > LONGEST_GAP else Weight.DOUBT,
            )
        if self.unusable:
            yield (
                f"{name} has an empty, NaN or invalid pose {self.unusable_from:.2f} s "
                f"into the record (such poses: {self.unusable})",
                Weight.HOLE,
            )
        lost = self.timeless / self.robot.max_speed  # seconds, at the least
        never_ticks = self.last == 0
        if lost > (0 if never_ticks else self.robot.ros.pose_timeout):
            yield (
                f"{name} moves {self.timeless:.2f} m while the time repeats, "
                f"{self.timeless_at:.2f} s into the record; was it saved with too few digits?",
                Weight.HOLE if never_ticks or lost > LONGEST_GAP else Weight.DOUBT,
            )


class Coverage:
    """Counts gaps and unusable poses. Times are seconds into the record."""

    def __init__(self, robots: Sequence[Robot]) -> None:
        self._sights = [_Sight(robot) for robot in robots]
        self.remarks: Flaws = {}  # what the reader found besides

    def seen(self, robot: int, t: float, place: Sequence[float]) -> None:
        self._sights[robot].see(t, place)

    def unusable(self, robot: int, t: float) -> None:
        sight = self._sights[robot]
        if not sight.unusable:
            sight.unusable_from = t
        sight.unusable += 1

    def expect(self, t: float) -> None:
        """Every robot should be in sight at `t`, where the record begins or ends."""
        for sight in self._sights:
            sight.reach(t)

    @property
    def unseen(self) -> list[str]:
        """The robots without any usable pose."""
        return [sight.robot.name for sight in self._sights if sight.place is None]

    @property
    def has_gaps(self) -> bool:
        return any(sight.gaps or sight.unusable for sight in self._sights)

    def flaws(self) -> Flaws:
        return self.remarks | dict(flaw for sight in self._sights for flaw in sight.flaws())
