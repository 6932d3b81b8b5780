"""The planner and one controller for all robots, called in turn."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from ltl_cbf_controller.actions.crew import Crew
from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.control.cadence import Cadence
from ltl_cbf_controller.control.controller import Controller
from ltl_cbf_controller.geometry.events import Events
from ltl_cbf_controller.jobs.book import Book
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.planning.planner import Planner
from ltl_cbf_controller.status import Status, Verdict
from ltl_cbf_controller.wire.scan import Scan


class CentralLoop:
    """`period` and `events` are those of the last step."""

    def __init__(self, mission: Mission, planner: Planner, book: Book) -> None:
        self.controller, self._book = Controller(mission), book
        self.take(planner)
        self._cadence, self._crew = Cadence(mission.settings), Crew(mission)
        self.period: float | None = None
        self.events: Events | None = None

    def take(self, planner: Planner) -> None:
        """Before the first step."""
        self.planner = planner
        planner.serve(self._book)

    def admit_jobs(self) -> None:
        self.planner.admit_jobs()

    def begin_again(self) -> None:
        self.planner.begin_again()

    def set_input(self, name: str, value: bool) -> None:
        self._crew.inputs.set(name, value)

    @property
    def actions(self) -> dict[str, str]:
        return self._crew.under_way

    def finish_action(self, robot: str, success: bool) -> None:
        self._crew.finish(robot, success)

    def step(self, t: float, poses: Floats, scans: Sequence[Scan]) -> Floats:
        self.period = self._cadence.period(t)
        self.planner.allow_for(t, self.period)
        self.events = events = self._crew.advance(t, poses, self.planner.phase)
        phase = self.planner.update(t, poses, scans, events)
        commands = self.controller.step(t, poses, phase, self.period, scans, events)
        self._crew.sent(commands)
        self.planner.sent(commands, phase)
        return commands

    def stop(self, poses: Floats) -> Floats:
        """In place of a step whose time or poses are not finite."""
        return self.controller.step(math.nan, poses, self.planner.phase)

    @property
    def status(self) -> Status:
        status, late = self.planner.status, self.controller.report.late
        return replace(status, reason=late) if late and not status.reason else status

    @property
    def finished(self) -> bool:
        return self.planner.finished

    def verdict(self) -> Verdict:
        return self.planner.verdict()

    def records(self) -> list[tuple[str, str]]:
        """No robot has steps of its own."""
        return []

    def barriers(self, t: float, poses: Floats) -> dict[str, float]:
        return self.controller.barriers(t, poses, self.planner.phase)
