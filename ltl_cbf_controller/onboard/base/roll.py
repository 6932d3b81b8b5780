"""The roll call: which robots follow this base, and why the others are missing."""

from __future__ import annotations

import uuid
from collections.abc import Collection, Sequence

from ltl_cbf_controller.errors import PhaseError
from ltl_cbf_controller.geometry.cell import Cell
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.onboard.base.link import Link
from ltl_cbf_controller.status import Fault, abridged
from ltl_cbf_controller.wire import radio
from ltl_cbf_controller.wire.radio import Epoch, Report

LIDAR_FAULTS = ("no_scan", "stale_scan", "invalid_scan")


def is_local(fault: Fault) -> bool:
    """Whether the robot still knows where it is, and so can give up floor."""
    return fault.state == "degraded" or fault.name in LIDAR_FAULTS


class Roll:
    """A robot that echoes our `epoch` takes no more legs from any base before us.

    `reports` has the latest that counted from each, and `runs` the run that each is in.
    """

    def __init__(self, mission: Mission) -> None:
        self._fingerprint, self._names = mission.fingerprint, [one.name for one in mission.robots]
        self.epoch: Epoch = (1, uuid.uuid4().hex[:8])
        self.reports: dict[int, Report] = {}
        self.runs: dict[int, str] = {}
        self.refused: dict[int, str] = {}

    def read(self, robot: int, text: str) -> Report | None:
        """None unless the robot follows us. Raises PhaseError."""
        try:
            report = radio.decode(Report, text, self._fingerprint, self._names[robot])
        except radio.MismatchError as error:
            self.refused[robot] = str(error)
            return None
        try:
            if report.cell is not None and report.serial < 0:
                Cell.from_pairs(report.cell)
        except ValueError as error:
            raise PhaseError(f"malformed message from {self._names[robot]}: {error}") from None
        self.refused.pop(robot, None)
        if report.epoch > self.epoch:
            self.epoch, self.reports = (report.epoch[0] + 1, self.epoch[1]), {}
        if report.epoch != self.epoch:
            return None
        self.runs[robot] = report.run
        return report

    def fault(self, out: Collection[int]) -> Fault | None:
        """Why not all robots that are in service can be granted anything yet."""
        robots = [robot for robot in range(len(self._names)) if robot not in out]
        if self.refused:
            return Fault("refused", "wrong_mission", abridged(self.refused.values()))
        if missing := [self._names[robot] for robot in robots if robot not in self.runs]:
            reasons = [f"waiting for the node of {name}" for name in missing]
            return Fault("waiting", "no_robot", abridged(reasons))
        unplaced = [self._why_unplaced(robot) for robot in robots]
        return (
            Fault("waiting", "no_pose", abridged([*filter(None, unplaced)]))
            if any(unplaced)
            else None
        )

    def absent(self, links: Sequence[Link], now: float) -> dict[int, str]:
        """The robots that may be anywhere on the floor that they hold, each with the reason."""
        absent = {}
        for robot, link in enumerate(links):
            if link.is_silent(now):
                absent[robot] = self.refused.get(robot) or f"{self._names[robot]} is cut off"
            elif reason := self._why_unplaced(robot):
                absent[robot] = reason
        return absent

    def _why_unplaced(self, robot: int) -> str:
        report = self.reports.get(robot)
        if report and report.fault and not is_local(report.fault):
            return report.fault.reason
        return (
            "" if report and report.cell else f"{self._names[robot]} has yet to say where it stands"
        )
