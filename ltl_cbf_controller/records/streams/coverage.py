"""What a record does not show, and so cannot vouch for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ltl_cbf_controller.mission.model import Robot

LONGEST_GAP = 2.0  # seconds; recorders do hiccup for a second or so


@dataclass
class _Sight:
    """How well one robot was seen."""

    robot: Robot
    last: float | None = None
    gaps: int = 0
    longest: float = 0.0
    longest_from: float = 0.0
    unusable: int = 0
    unusable_from: float = 0.0

    def reach(self, t: float) -> None:
        if self.last is not None and t - self.last > self.robot.ros.pose_timeout + 1e-6:
            self.gaps += 1
            if t - self.last > self.longest:
                self.longest, self.longest_from = t - self.last, self.last
        self.last = t


class Coverage:
    """Counts gaps and unusable poses. Times are seconds into the record."""

    def __init__(self, robots: Sequence[Robot]) -> None:
        self._sights = [_Sight(robot) for robot in robots]
        self._remarks: list[str] = []

    def seen(self, robot: int, t: float) -> None:
        self._sights[robot].reach(t)

    def unusable(self, robot: int, t: float) -> None:
        sight = self._sights[robot]
        if not sight.unusable:
            sight.unusable_from = t
        sight.unusable += 1

    def end(self, t: float) -> None:
        for sight in self._sights:
            sight.reach(t)

    def remark(self, text: str) -> None:
        self._remarks.append(text)

    @property
    def unseen(self) -> list[str]:
        """The robots without any usable pose."""
        return [sight.robot.name for sight in self._sights if sight.last is None]

    @property
    def has_holes(self) -> bool:
        """Whether too much is missing to call the run a success."""
        return any(sight.unusable or sight.longest > LONGEST_GAP for sight in self._sights)

    def warnings(self) -> list[str]:
        found = list(self._remarks)
        for sight in self._sights:
            name = sight.robot.name
            if sight.gaps:
                found.append(
                    f"{name} is not seen for {sight.longest:.2f} s from {sight.longest_from:.2f} s "
                    f"into the record (gaps over its pose_timeout: {sight.gaps})"
                )
            if sight.unusable:
                found.append(
                    f"{name} has an empty, NaN or invalid pose {sight.unusable_from:.2f} s "
                    f"into the record (such poses: {sight.unusable})"
                )
        return found
