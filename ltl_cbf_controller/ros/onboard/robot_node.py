"""One robot's own controller. Only its reports and the base's grants cross the network."""

from __future__ import annotations

import math
import sys
from dataclasses import replace
from pathlib import Path

from diagnostic_msgs.msg import DiagnosticStatus
from std_msgs.msg import String

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.errors import MissionError, PhaseError
from ltl_cbf_controller.mission.settings import USUAL_LATENCY
from ltl_cbf_controller.onboard.own import own_mission
from ltl_cbf_controller.onboard.pilot import Pilot
from ltl_cbf_controller.records.bags.writer import BagWriter
from ltl_cbf_controller.ros.base.clock import MissionClock
from ltl_cbf_controller.ros.base.faults import ROBOT_SHUTDOWN, SHUTDOWN, Summary
from ltl_cbf_controller.ros.base.node import poll, run_node
from ltl_cbf_controller.ros.display.status import ERROR, OK, diagnosis
from ltl_cbf_controller.ros.driving_node import DrivingNode
from ltl_cbf_controller.ros.onboard.watchdog import Watchdog
from ltl_cbf_controller.ros.robots.io import NEWEST
from ltl_cbf_controller.ros.robots.origins import first_pose_doubts, reset_doubts
from ltl_cbf_controller.status import Fault, Status
from ltl_cbf_controller.wire import topics
from ltl_cbf_controller.wire.step import Sample, Step


class RobotNode(DrivingNode):
    def __init__(self) -> None:
        super().__init__("robot_node", onboard=True)
        name: str = self.parameter("robot", "", "The name of this robot in the mission.")
        bag: str = self.parameter("bag", "", "A new folder, in which to record its steps.")
        if not name:
            raise MissionError("set the parameter `robot` to this robot's name in the mission")
        self.mission = own_mission(self.mission, name)
        self._pilot = pilot = Pilot(self.mission)
        self._time = MissionClock()
        self._last_poses: Floats | None = None
        self.connect(pilot.controller, pilot.barrier_names, name)
        self._reports = self.publisher(String, topics.of_robot(topics.REPORT, name), NEWEST)
        grants = topics.of_robot(topics.GRANT, name)
        self._grants = self.subscribe(String, grants, self._hear, NEWEST, polled=True)
        self._bag = BagWriter(Path(bag), self.mission, pilot.barrier_names, name) if bag else None
        commands, kind = self._outputs.publishers[0].topic_name, self.mission.robots[0].ros.cmd_type
        self._watchdog = None if self.lockstep else Watchdog(commands, kind, name)
        self._unguarded: Fault | None = None
        self._check_watchdog()

    def close(self, why: Fault) -> None:
        self._outputs.send_zeros()
        why = ROBOT_SHUTDOWN if why is SHUTDOWN else why
        self._status.show(self._summary(why), self._pilot.mission_time)
        self._outputs.wait_for_delivery()
        if self._bag:
            self._bag.close()
        if self._watchdog:
            self._watchdog.close()

    def _hear(self, message: String) -> None:
        try:
            self._pilot.hear(message.data)
        except PhaseError as error:
            self.get_logger().error(str(error), throttle_duration_sec=10.0)

    def _tick(self) -> None:
        self._loop.tick()
        poll([self._grants])
        now, buffer, pilot = self._observe(), self._inputs.buffer, self._pilot
        pilot.outside = self._clock_watch.fault or buffer.fault(now) or self._unguarded
        if pilot.outside is None:
            self._weigh_frame()
        unserved = self._calls.unserved(pilot.phase)
        step = pilot.step(self._time.advance(now), buffer.poses, self._scans.take(), unserved)
        self._outputs.out = frozenset(() if pilot.is_in_service else [0])
        if step.serial is None:
            self._outputs.send_zeros()
        else:
            self._outputs.send(step.commands, step.poses[:, 2])
        self._feed_watchdog(step)
        if pilot.crew:
            self._calls.call(pilot.crew)
            pilot.action_fault = self._calls.fault(step.t, unserved)
        if report := pilot.report():
            self._reports.publish(String(data=report))
        self._show(step)

    def _watch(self) -> None:
        self._check_watchdog()
        if fault := self._check_clock():
            self._pilot.outside = fault
        # In lockstep the zeros also answer poses that came before the simulator could hear us.
        if fault or self._pilot.phase is None:
            self._outputs.send_zeros()
        self._connections.check()
        self._status.show(self._summary(self._pilot.fault), self._pilot.mission_time)

    def _check_watchdog(self) -> None:
        self._unguarded = None
        if self._watchdog and not self._watchdog.is_ready():
            robot = self.mission.robots[0]
            reason = (
                f"the watchdog of {robot.name} has found no subscriber of {robot.ros.cmd_topic}"
            )
            self._unguarded = Fault("waiting", "no_watchdog", reason)

    def _feed_watchdog(self, step: Step) -> None:
        """Simulated time may pass at any pace, so there it guards against death alone."""
        if self._watchdog:
            is_timed = step.commands.any() and not self.get_parameter("use_sim_time").value
            period = step.period or self.mission.settings.step
            self._watchdog.feed(period + USUAL_LATENCY if is_timed else math.inf)

    def _weigh_frame(self) -> None:
        buffer, before, doubts = self._inputs.buffer, self._last_poses, self._pilot.doubts
        if before is None:
            found = first_pose_doubts(self.mission, buffer.poses, buffer.frames)
        else:
            found = reset_doubts(self.mission, before, buffer.poses, buffer.frames)
        doubts += [doubt for doubt in found if doubt not in doubts]
        self._last_poses = buffer.poses.copy()

    def _show(self, step: Step) -> None:
        pilot, barriers = self._pilot, {}
        if step.serial is not None:
            barriers = self._show_barriers(lambda: pilot.barriers(step))
        self._steps.publish(String(data=(text := pilot.record(step))))
        if self._bag:
            fault = pilot.fault
            status = Status(fault.state, fault.reason) if fault else Status("running")
            sample = Sample(step.t, step.poses, step.commands, None, status, barriers)
            frames, own = self._inputs.buffer.frames, [(self.mission.robots[0].name, text)]
            self._bag.add(replace(sample, scans=step.scans, frames=frames, onboard=own))

    def _summary(self, fault: Fault | None) -> Summary:
        if fault and fault == self._pilot.lidar_fault and (why := self._scans.troubles.get(0)):
            fault = replace(fault, reason=f"{fault.reason}; {why}")
        warnings = self._warnings(reason for reason, _ in self._pilot.doubts)
        return Summary.of(Status("running" if self._pilot.phase else "waiting"), fault, warnings)

    def _diagnoses(self) -> list[DiagnosticStatus]:
        pilot, report = self._pilot, self._pilot.controller.report
        solver = Fault("degraded", "solver", report.fault) if report.solver == "failed" else None
        level, text = (ERROR, "cut off") if pilot.is_cut_off else (OK, "the base answers")
        health = self._health(solver, pilot.lidar_fault, self._summary(None).warnings)
        return [*health, diagnosis("radio", level, text, {})]


def main() -> int:
    return run_node(RobotNode)


if __name__ == "__main__":
    sys.exit(main())
