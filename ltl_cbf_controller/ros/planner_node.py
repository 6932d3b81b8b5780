"""Follows the automaton on measured poses, and publishes the current phase."""

from __future__ import annotations

import sys
import time
from textwrap import shorten

from std_msgs.msg import String

from ltl_cbf_controller.errors import PhaseError, RecordError
from ltl_cbf_controller.jobs.book import Book
from ltl_cbf_controller.ros.base import faults
from ltl_cbf_controller.ros.base.node import WATCH_PERIOD, MissionNode, latched, run_node
from ltl_cbf_controller.ros.display.markers import Markers
from ltl_cbf_controller.ros.display.view import ViewOutput
from ltl_cbf_controller.ros.handshake import reports
from ltl_cbf_controller.ros.handshake.failsafe import Failsafe
from ltl_cbf_controller.ros.handshake.peer import Peer
from ltl_cbf_controller.ros.handshake.reports import ControllerReport
from ltl_cbf_controller.ros.jobs.topics import JobTopics, state_file
from ltl_cbf_controller.ros.planner_core import PlannerCore
from ltl_cbf_controller.ros.robots.io import PoseInputs
from ltl_cbf_controller.status import Fault
from ltl_cbf_controller.wire import topics
from ltl_cbf_controller.wire.phase import LONGEST_FORMULA, Phase

DISCOVERY = 5.0  # seconds to listen for a controller with a run under way, before beginning one
REPEAT_PHASE = 0.5  # seconds


class PlannerNode(MissionNode):
    """Planning blocks this node. The steps queue up meanwhile, and each is followed after."""

    def __init__(self) -> None:
        super().__init__("planner_node", onboard=False)
        self._core = core = PlannerCore(self.mission, Book(self.mission, state_file(self)))
        self._jobs = JobTopics(self, core.book, lambda: core.planner, core.begin_again)
        self._markers, self._view = Markers(self), ViewOutput(self)
        self._settled = time.monotonic() + DISCOVERY
        self._told: ControllerReport | None = None
        self._stepped = False  # since the last round of `_watch`
        self._inputs: PoseInputs | None = PoseInputs(self)
        self._failsafe: Failsafe | None = None
        self._published: Phase | None = None
        self._repeat_after, self._formula = 0.0, ""
        self._phases = self.publisher(String, topics.PHASE, latched())
        self.subscribe(String, topics.STEP, self._take_step, reports.STEP_QUEUE)
        self._controller = Peer(self, reports.PLANNER, reports.CONTROLLER, self._take_report)
        self._pulse = self._controller.start_pulse()
        self.wall_timer(WATCH_PERIOD, self._watch)

    def close(self, why: Fault) -> None:
        self._pulse.close()
        self._core.book.close()

    def _take_report(self, text: str) -> None:
        try:
            self._told = reports.from_json(ControllerReport, text, self.mission.fingerprint)
        except PhaseError as error:
            self._told = None
            self.get_logger().error(str(error), throttle_duration_sec=10.0)
            return
        if self._told.run not in ("", self._core.checkpoint.run):
            self._core.adrift = True

    def _take_step(self, message: String) -> None:
        if self._told is None:  # of another mission, for all we know
            return
        self._stepped = True
        try:
            self._core.follow(message.data)
        except RecordError as error:
            self.get_logger().error(str(error), throttle_duration_sec=10.0)
        self._publish_phase()
        if self._core.poses is not None:
            self._markers.trace(self._core.poses)

    def _watch(self) -> None:
        self._controller.check()
        self._jobs.serve()
        alive, told = self._controller.alive, self._told
        driven = self._stepped or (alive and told is not None and bool(told.run))
        settled = time.monotonic() > self._settled
        # Until the controller hears the pulse, it would take planning for death.
        may_begin = settled or (told is not None and told.hears_pulse)
        self._stepped = hand_over = False
        if driven and self._inputs is not None:
            self._inputs.close()
            self._inputs = None
        elif not driven and (may_begin or self._core.checkpoint.run):
            hand_over = self._watch_poses() and alive and told is not None
        if hand_over:
            self._core.renew_routes()
        if alive and told and told.needs_phase and time.monotonic() > self._repeat_after:
            self._published = None
        self._publish_phase()
        self._controller.send(self._core.report(hand_over))
        self._cover_for_controller((settled or told is not None) and not alive)
        self._markers.show(self._core.poses, self._core.phase, self._core.walls)
        if self._core.planner and not self._core.adrift:
            self._view.show(self._core.planner, {})

    def _watch_poses(self) -> bool:
        """Returns whether they are good."""
        self._inputs = self._inputs or PoseInputs(self)
        self._inputs.read()
        now, buffer = self._inputs.now(), self._inputs.buffer
        buffer.excuse(self._core.book.out, self._core.book.places)
        good = buffer.fault(now) is None
        if good:
            self._core.watch(now, buffer.poses, buffer.frames)
        return good

    def _cover_for_controller(self, absent: bool) -> None:
        core = self._core
        if absent:
            drove = core.started or core.adrift
            self._failsafe = self._failsafe or Failsafe(self, drove, core.book.out)
            fault = core.refusal or (faults.CONTROLLER_LOST if drove else faults.NO_CONTROLLER)
            summary = faults.Summary.of(core.status, fault, core.checkpoint.doubts)
            self._failsafe.show(summary, core.checkpoint.clock.seconds)
        elif self._failsafe is not None:
            self._failsafe.close()
            self._failsafe = None

    def _publish_phase(self) -> None:
        phase = self._core.phase
        if phase is not None and phase is not self._published:
            self._phases.publish(String(data=self._core.phase_json()))
            if phase.formula != self._formula:
                self._formula = phase.formula
                self.get_logger().info(f"phase {shorten(phase.formula, LONGEST_FORMULA)}")
            self._published, self._repeat_after = phase, time.monotonic() + REPEAT_PHASE


def main() -> int:
    return run_node(PlannerNode)


if __name__ == "__main__":
    sys.exit(main())
