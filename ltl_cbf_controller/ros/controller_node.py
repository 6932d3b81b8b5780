"""Solves the barrier QP at a fixed rate, and commands the robots."""

from __future__ import annotations

import sys
import time
from dataclasses import replace
from functools import partial

from diagnostic_msgs.msg import DiagnosticStatus
from std_msgs.msg import Float64, String
from std_srvs.srv import Trigger

from ltl_cbf_controller.ros.base.clock import ClockWatch, LoopRate
from ltl_cbf_controller.ros.base.faults import Summary
from ltl_cbf_controller.ros.base.node import WATCH_PERIOD, MissionNode, latched, run_node
from ltl_cbf_controller.ros.controller_core import ControllerCore
from ltl_cbf_controller.ros.display.status import ERROR, OK, WARN, StatusOutput, diagnosis
from ltl_cbf_controller.ros.handshake import reports
from ltl_cbf_controller.ros.handshake.peer import Peer
from ltl_cbf_controller.ros.robots.actions import ActionCalls
from ltl_cbf_controller.ros.robots.connections import Connections
from ltl_cbf_controller.ros.robots.inputs import subscribe_to_inputs
from ltl_cbf_controller.ros.robots.io import CommandOutputs, PoseInputs
from ltl_cbf_controller.ros.robots.scans import ScanInputs
from ltl_cbf_controller.status import Fault
from ltl_cbf_controller.wire import topics
from ltl_cbf_controller.wire.step import Step
from ltl_cbf_controller.wire.transforms import SECOND

LATE_LOOP = "the control loop runs late, so the robots are slowed: lower `rate`, or free the CPU"
SLOW = 0.9  # of the mission's rate


class ControllerNode(MissionNode):
    def __init__(self) -> None:
        super().__init__("controller_node")
        self._barrier_share: float = self.parameter(
            "barrier_share",
            0.15,
            "Largest share of the loop's spare time that goes into the barrier topics, which skip "
            "steps to keep within it. 0.0 turns them off.",
        )
        for warning in self.mission.warnings:
            self.get_logger().warning(warning)
        self._core = core = ControllerCore(self.mission)
        self._clock_watch = ClockWatch(self.lockstep)
        self._loop = LoopRate(self.mission.settings.rate)
        self._barriers_due = 0.0
        self._steps = self.publisher(String, topics.STEP, latched(reports.STEP_QUEUE))
        self._solve_time = self.publisher(Float64, "ltl_cbf/solve_time", 10)
        self._barriers = {
            name: self.publisher(Float64, topic, 10)
            for name, topic in topics.barrier_topics(core.controller.barrier_names).items()
        }
        self._status = StatusOutput(self, self._diagnoses)
        self._outputs = CommandOutputs(self)
        self._inputs = PoseInputs(self, self._tick)
        self._scans = ScanInputs(self, self._inputs)
        core.scan_troubles = self._scans.troubles
        self._calls = ActionCalls(self)
        subscribe_to_inputs(self, core.hear_input)
        self._connections = Connections(self, self._inputs, self._outputs)
        self._planner = Peer(self, reports.CONTROLLER, reports.PLANNER, core.hear_planner)
        self._planner.accept_pulse()
        self.subscribe(String, topics.PHASE, lambda text: core.hear_phase(text.data), latched(10))
        self.create_service(Trigger, "ltl_cbf/pause", partial(self._set_paused, True))
        self.create_service(Trigger, "ltl_cbf/resume", partial(self._set_paused, False))
        if not self.lockstep:
            self.create_timer(self.mission.settings.step, self._tick)
        self.wall_timer(WATCH_PERIOD, self._watch)

    def close(self, why: Fault) -> None:
        self._outputs.send_zeros()
        summary = Summary.of(self._core.progress, why, self._warnings)
        self._status.show(summary, self._core.checkpoint.clock.seconds)
        self._outputs.wait_for_delivery()

    def _tick(self) -> None:
        self._loop.tick()
        now, buffer = self._observe(), self._inputs.buffer
        fault = self._clock_watch.fault or buffer.fault(now)
        core, scans = self._core, self._scans.take()
        unserved = self._calls.unserved(core.phase)
        step = core.step(now, buffer.poses, fault, buffer.frames, scans, unserved) if now else None
        if step is None:
            self._outputs.send_zeros()
        else:
            self._outputs.send(step.commands, step.poses[:, 2])
            self._steps.publish(String(data=self._core.describe(step, self._show_barriers(step))))
        if step is not None and core.crew is not None:
            self._calls.call(core.crew)
            core.action_fault = self._calls.fault(step.t, unserved)
        self._show_status()

    def _watch(self) -> None:
        self._planner.check()
        now = self._observe()
        self._clock_watch.check()
        fault = self._clock_watch.fault
        if self.lockstep and not now:
            fault = self._inputs.buffer.fault(now) or fault
        if fault:
            self._core.hold(fault)
        # In lockstep the zeros also answer poses that came before the simulator could hear us.
        if fault or not self._core.checkpoint.run:
            self._outputs.send_zeros()
        self._planner.send(replace(self._core.report(), hears_pulse=self._planner.hears_pulse))
        self._connections.check()
        self._show_status()

    def _observe(self) -> int:
        if self._clock_watch.observe(self._inputs.now()):
            self._inputs.forget_times()
            self._scans.forget_times()
        self._inputs.read()
        self._core.planner_alive = self._planner.alive
        return self._inputs.now()

    def _show_barriers(self, step: Step) -> dict[str, float]:
        controller, phase, begin = self._core.controller, self._core.phase, time.monotonic()
        if phase is None or step.serial is None:
            return {}
        self._solve_time.publish(Float64(data=float(controller.report.seconds)))
        share = self._barrier_share * self._loop.spare
        if share <= 0 or begin < self._barriers_due:
            return {}
        work = time.thread_time()
        values = controller.barriers(step.t, step.poses, phase)
        for name, value in values.items():
            if (output := self._barriers[name]).get_subscription_count():
                output.publish(Float64(data=float(value)))
        self._barriers_due = begin + (time.thread_time() - work) / share
        return values

    @property
    def _warnings(self) -> tuple[str, ...]:
        late = [LATE_LOOP] if self._core.controller.report.late else []
        return tuple(
            dict.fromkeys((*self._core.checkpoint.doubts, *self._connections.warnings, *late))
        )

    def _show_status(self) -> None:
        summary = replace(self._core.summary(), warnings=self._warnings)
        self._status.show(summary, self._core.checkpoint.clock.seconds)

    def _set_paused(
        self, paused: bool, _: Trigger.Request, response: Trigger.Response
    ) -> Trigger.Response:
        clock = self._core.checkpoint.clock
        self._core.checkpoint.set_paused(paused)
        if paused:
            self._outputs.send_zeros()
        self._show_status()
        response.success = True
        response.message = f"{'paused' if paused else 'resumed'} at t = {clock.seconds:.2f} s"
        return response

    def _diagnoses(self) -> list[DiagnosticStatus]:
        report, warnings = self._core.controller.report, self._warnings
        now, buffer, hertz = self._inputs.now(), self._inputs.buffer, self._loop.hertz
        fault, stale = self._core.solver_fault, buffer.fault(now)
        solver = {"solver": report.solver, "seconds": f"{report.seconds:.6f}"}
        loop = {"rate": f"{hertz:.1f}", "longest period": f"{self._loop.longest_period:.4f}"}
        slow = hertz < SLOW * self.mission.settings.rate
        ages = {
            f"{t.robot.name} age": "none" if t.measured is None else (now - t.measured) / SECOND
            for t in buffer.tracks
        }
        blind = self._core.lidar_fault
        lidars = diagnosis("scans", ERROR if blind else OK, blind.reason if blind else "fresh", {})
        return [
            *[lidars] * any(robot.lidar for robot in self.mission.robots),
            diagnosis("solver", WARN if fault else OK, fault.reason if fault else "ok", solver),
            diagnosis("loop", WARN if slow else OK, f"{hertz:.1f} Hz", loop),
            diagnosis("poses", ERROR if stale else OK, stale.reason if stale else "fresh", ages),
            diagnosis("connections", WARN if warnings else OK, "; ".join(warnings) or "ok", {}),
        ]


def main() -> int:
    return run_node(ControllerNode)


if __name__ == "__main__":
    sys.exit(main())
