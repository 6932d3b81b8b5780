"""The base of robots that have controllers of their own: it plans, grants and judges."""

from __future__ import annotations

import os
import sys
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

from diagnostic_msgs.msg import DiagnosticStatus
from std_msgs.msg import String
from std_srvs.srv import Trigger

from ltl_cbf_controller.errors import PhaseError
from ltl_cbf_controller.jobs.book import Book
from ltl_cbf_controller.onboard.base.base import TICK, Base
from ltl_cbf_controller.onboard.base.journal import Journal
from ltl_cbf_controller.ros.base import faults
from ltl_cbf_controller.ros.base.faults import Summary
from ltl_cbf_controller.ros.base.node import BEGINS_PAUSED, MissionNode, latched, poll, run_node
from ltl_cbf_controller.ros.display.markers import Markers
from ltl_cbf_controller.ros.display.status import ERROR, OK, StatusOutput, diagnosis
from ltl_cbf_controller.ros.display.view import ViewOutput
from ltl_cbf_controller.ros.handshake.reports import STEP_QUEUE
from ltl_cbf_controller.ros.jobs.topics import JobTopics, state_file
from ltl_cbf_controller.ros.robots.inputs import subscribe_to_inputs
from ltl_cbf_controller.ros.robots.io import NEWEST, PoseInputs
from ltl_cbf_controller.simulation.rehearsal import checked_planner
from ltl_cbf_controller.status import Fault
from ltl_cbf_controller.wire import topics
from ltl_cbf_controller.wire.phase import Phase
from ltl_cbf_controller.wire.transforms import SECOND


class BaseNode(MissionNode):
    """Planning blocks this node. The robots then finish their grants, as if they were cut off."""

    def __init__(self) -> None:
        super().__init__("base_node", onboard=True)
        anew: bool = self.parameter("anew", False, "Begin again, even if the robots are in a run.")
        named = state_file(self)
        journal, book = Journal(named or self._usual_state_file()), Book(self.mission, named)
        plan = partial(checked_planner, self.mission)
        self._base = base = Base(self.mission, journal, book, plan, anew=anew)
        if self.parameter("paused", False, BEGINS_PAUSED):
            base.set_paused(True)
        self._jobs = JobTopics(
            self, book, lambda: base.run.planner if base.run else None, base.begin_again
        )
        self._markers, self._status = Markers(self), StatusOutput(self, self._diagnoses)
        self._view = ViewOutput(self)
        self._poses = PoseInputs(self) if self.lockstep else None  # only for their stamps
        self._phases = self.publisher(String, topics.PHASE, latched())
        self._steps = self.publisher(String, topics.STEP, latched(STEP_QUEUE))
        self._planned: Phase | None = None
        self._serial, self._new_phase = -1, ""
        names = [robot.name for robot in self.mission.robots]
        self._grants = [
            self.publisher(String, topics.of_robot(topics.GRANT, n), NEWEST) for n in names
        ]
        self._reports = [
            self.subscribe(String, topic, partial(self._hear, robot), NEWEST, polled=True)
            for robot, topic in enumerate(topics.of_robot(topics.REPORT, name) for name in names)
        ]
        subscribe_to_inputs(self, self._base.set_input)
        self.create_service(Trigger, topics.PAUSE, partial(self._set_paused, True))
        self.create_service(Trigger, topics.RESUME, partial(self._set_paused, False))
        self.wall_timer(TICK, self._tick)

    def close(self, why: Fault) -> None:
        self._show_status(faults.BASE_SHUTDOWN if why is faults.SHUTDOWN else why)
        self._base.close()

    def _usual_state_file(self) -> Path | None:
        """For the run alone: jobs that nobody asked to keep would surprise in a later one."""
        if self.lockstep:
            return None
        home = Path(os.environ.get("ROS_HOME", "~/.ros")).expanduser()
        place = os.environ.get("ROS_DOMAIN_ID", "0") + self.get_namespace().replace("/", "_")
        return home / "ltl_cbf" / f"{self.mission.fingerprint}_{place.rstrip('_')}.sqlite"

    def _read_clock(self) -> float:
        stamp = self._poses.now() if self._poses else self.get_clock().now().nanoseconds
        return stamp / SECOND

    def _hear(self, robot: int, message: String) -> None:
        try:
            self._base.hear(robot, message.data, self._read_clock())
        except PhaseError as error:
            self.get_logger().error(str(error), throttle_duration_sec=10.0)

    def _tick(self) -> None:
        base = self._base
        self._jobs.serve()
        if not self._read_clock():
            self._show_status(faults.SIMULATOR_SILENT if self.lockstep else faults.NO_CLOCK)
            return
        poll(self._reports)
        for robot, text in base.tick(self._read_clock()).items():
            self._grants[robot].publish(String(data=text))
        summary = self._show_status(base.fault or base.trouble)
        if run := base.run:
            self._publish_phase(run.planner.phase)
            self._publish_steps(summary)
            walls = run.planner.lookout.walls if run.planner.lookout else None
            self._markers.trace(run.seen.poses)
            self._markers.show(run.seen.poses, run.planner.phase, walls, base.outline)
            self._view.show(run.planner, base.troubles, base.outline)

    def _publish_phase(self, phase: Phase) -> None:
        """Serials go on rising when the base plans again, as bags tell phases apart by them."""
        if phase is not self._planned:
            self._planned, self._serial = phase, self._serial + 1
            self._new_phase = replace(phase, serial=self._serial).to_json()
            self._phases.publish(String(data=self._new_phase))

    def _publish_steps(self, summary: Summary) -> None:
        base = self._base
        told = {"status": vars(summary), "verdict": asdict(base.verdict())} if base.judged else {}
        for step in base.judged:
            phase, self._new_phase = {"new_phase": self._new_phase} if self._new_phase else {}, ""
            step = replace(step, serial=self._serial, doubts=summary.warnings)
            self._steps.publish(String(data=step.to_json(**told, **phase)))

    def _show_status(self, fault: Fault | None) -> Summary:
        base = self._base
        summary = Summary.of(base.status, fault, base.ledger.doubts if base.ledger else ())
        summary = replace(summary, finished=base.finished)
        self._status.show(summary, base.mission_time, lambda: {"verdict": asdict(base.verdict())})
        return summary

    def _set_paused(
        self, paused: bool, _: Trigger.Request, response: Trigger.Response
    ) -> Trigger.Response:
        base = self._base
        base.set_paused(paused)
        response.success = not (paused and base.absent)
        response.message = f"{'paused' if paused else 'resumed'} at t = {base.mission_time:.2f} s"
        if not response.success:
            response.message += f", but some may not hear it: {'; '.join(base.absent.values())}"
        return response

    def _diagnoses(self) -> list[DiagnosticStatus]:
        absent, robots = self._base.absent, self.mission.robots
        text = f"{len(absent)} of {len(robots)} robots are missing" if absent else "ok"
        missing = {robots[robot].name: reason for robot, reason in absent.items()}
        return [diagnosis("robots", ERROR if absent else OK, text, missing)]


def main() -> int:
    return run_node(BaseNode)


if __name__ == "__main__":
    sys.exit(main())
