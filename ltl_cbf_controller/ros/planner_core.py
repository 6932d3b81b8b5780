"""The planner node without ROS: which poses the Planner follows, and when it is built anew."""

from __future__ import annotations

import json
import math
import uuid
from collections.abc import Sequence
from dataclasses import asdict, replace

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.errors import NoPlanError
from ltl_cbf_controller.geometry.events import Events
from ltl_cbf_controller.geometry.jumps import PoseGate
from ltl_cbf_controller.jobs.book import Book
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.planning.planner import Planner
from ltl_cbf_controller.ros.base import faults
from ltl_cbf_controller.ros.handshake.reports import Checkpoint, PlannerReport
from ltl_cbf_controller.ros.robots.origins import first_pose_doubts, reset_doubts
from ltl_cbf_controller.sensing.walls import Walls
from ltl_cbf_controller.simulation.rehearsal import checked_planner
from ltl_cbf_controller.status import Fault, Status
from ltl_cbf_controller.wire.phase import Phase
from ltl_cbf_controller.wire.scan import Scan
from ltl_cbf_controller.wire.step import Step


class PlannerCore:
    """Feeds a Planner with the controller's steps or, while there are none, with measured poses."""

    def __init__(self, mission: Mission, book: Book | None = None) -> None:
        self.mission, self.book = mission, book or Book(mission)
        self.checkpoint = Checkpoint()
        self.phase: Phase | None = None
        self.poses: Floats | None = None
        self.refusal: Fault | None = None
        self.adrift = False  # a run is under way, and its automaton state is not known here
        self.planner: Planner | None = None
        self._driven_by: Phase | None = None  # the controller's, which may be an older one
        self._first_serial = 0
        self._routes_used = False
        self._time, self._is_called_broken = 0.0, False

    def follow(self, text: str) -> None:
        """Takes a message of `ltl_cbf/step`. After a gap it waits for one with the state in it."""
        step, fields = Step.with_fields(text)
        if self.refusal or not fields.get("bookmark"):  # a step without one comes from a bag
            return
        checkpoint = Checkpoint(**fields["bookmark"])
        if (checkpoint.run, checkpoint.sequence) != (
            self.checkpoint.run,
            self.checkpoint.sequence + 1,
        ):
            self.adrift, self._driven_by = True, None
        if "new_phase" in fields and self.mission.settings.pose_error:
            self._driven_by = Phase.from_json(fields["new_phase"], self.mission)
        if self.adrift and checkpoint.memory is None:
            return
        self.checkpoint = checkpoint
        self._is_called_broken = fields.get("status", {}).get("progress") == "broken"
        if self.adrift:
            self._time = step.t
            self._plan(step.poses)
        period = math.inf if step.serial is None else step.period
        self._update(step.t, step.poses, step.scans, step.events, period)
        self._routes_used = True
        if self.planner is not None:
            phase = None if step.serial is None else self._driven_by
            self.planner.sent(step.commands, phase)

    def watch(self, now: int, poses: Floats, frames: Sequence[str] = ()) -> None:
        """Takes poses that no controller saw. With no run to go on with, it begins one."""
        if self.adrift:
            self.refusal = faults.STATE_LOST
        if self.refusal:
            return
        if not self.checkpoint.run:
            doubts = first_pose_doubts(self.mission, poses, frames)
            # A wrong start or origin is refused, as no better pose will mend it.
            if self._is_lost(poses) and not (doubts or self._is_lost(self.mission.start_poses)):
                return
            self.checkpoint.run = uuid.uuid4().hex
            self.checkpoint.note(doubts)
            self._plan(poses)
        elif self.poses is not None:
            self.checkpoint.note(reset_doubts(self.mission, self.poses, poses, frames))
        self._update(self.checkpoint.clock.advance(now) if self.started else 0.0, poses)

    def renew_routes(self) -> None:
        """For a new controller, which cannot know how far along the old ones the robots are."""
        if self._routes_used and self.planner is not None and self.poses is not None:
            self.checkpoint.memory = self.planner.monitor.snapshot()
            self._plan(self.poses)
            self._update(self._time, self.poses)

    def begin_again(self) -> None:
        """Raises ValueError or NoPlanError."""
        if self.planner is None or not (self.planner.monitor.broken or self._is_called_broken):
            raise ValueError("the mission is not broken")
        self.planner.begin_again()

    @property
    def started(self) -> bool:
        return self.checkpoint.clock.stamp is not None

    @property
    def status(self) -> Status:
        return self.checkpoint.qualified(self.planner.status) if self.planner else Status("waiting")

    @property
    def walls(self) -> Walls | None:
        return self.planner.lookout.walls if self.planner and self.planner.lookout else None

    def phase_json(self) -> str:
        assert self.phase is not None
        return json.dumps({**json.loads(self.phase.to_json()), "run": self.checkpoint.run})

    def report(self, hand_over: bool) -> PlannerReport:
        """With `hand_over` it has what a new controller needs; no step may be left unread then."""
        report = PlannerReport(self.mission.fingerprint)
        if self.refusal:
            return replace(report, refusal=asdict(self.refusal))
        if self.planner is None or self.adrift:
            return report
        if hand_over:
            report.bookmark = {
                **asdict(self.checkpoint),
                "memory": self.planner.monitor.snapshot(),
            }
        report.run, report.verdict = self.checkpoint.run, asdict(self.planner.verdict())
        report.status, report.finished = asdict(self.planner.status), self.planner.finished
        report.places = sorted(self.book.places.items())
        report.heard = self.planner.phase.heard
        return report

    def _is_lost(self, first_poses: Floats) -> bool:
        gate = PoseGate(self.mission)
        gate.filter(0.0, first_poses)
        return bool(gate.lost)

    def _plan(self, poses: Floats) -> None:
        # Serials go on rising, as the controller and the bags tell phases apart by them.
        self._first_serial = (
            max(self.checkpoint.serial, self.phase.serial if self.phase else -1) + 1
        )
        self.phase = self.planner = None
        self.adrift = self._routes_used = False
        try:
            if self.checkpoint.memory is None:
                self.planner = checked_planner(self.mission, poses)
                monitor = self.planner.monitor
                monitor.events = replace(monitor.events, acting=self.book.unanswered)
            else:
                self.planner = Planner(self.mission, poses, self.checkpoint.memory)
            monitor = self.planner.monitor
            self.book.learn_out(monitor.roster.out)
            self.book.begin_run(self.checkpoint.run, monitor.time, monitor.clauses)
            self.planner.serve(self.book)
        except NoPlanError as error:
            self.refusal = Fault("refused", "no_plan", self.checkpoint.with_doubts(str(error)))

    def _update(
        self,
        t: float,
        poses: Floats,
        scans: Sequence[Scan] = (),
        events: Events | None = None,
        period: float | None = math.inf,
    ) -> None:
        self.poses, self._time = poses.copy(), max(t, self._time)
        if self.planner is None:
            return
        self.planner.allow_for(self._time, period)
        phase = self.planner.update(self._time, self.poses, scans, events)
        self.book.save()
        serial = self._first_serial + phase.serial
        if self.phase is None or self.phase.serial != serial:
            self.phase = replace(phase, serial=serial)
