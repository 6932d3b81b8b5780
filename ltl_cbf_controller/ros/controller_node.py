"""Solves the barrier QP at a fixed rate, and commands the robots."""

from __future__ import annotations

import sys
from dataclasses import replace
from functools import partial

from diagnostic_msgs.msg import DiagnosticStatus
from std_msgs.msg import String
from std_srvs.srv import Trigger

from ltl_cbf_controller.ros.base.faults import Summary
from ltl_cbf_controller.ros.base.node import BEGINS_PAUSED, latched, run_node
from ltl_cbf_controller.ros.controller_core import ControllerCore
from ltl_cbf_controller.ros.driving_node import DrivingNode
from ltl_cbf_controller.ros.handshake import reports
from ltl_cbf_controller.ros.handshake.peer import Peer
from ltl_cbf_controller.ros.robots.inputs import subscribe_to_inputs
from ltl_cbf_controller.status import Fault
from ltl_cbf_controller.wire import topics
from ltl_cbf_controller.wire.step import Step


class ControllerNode(DrivingNode):
    def __init__(self) -> None:
        super().__init__("controller_node", onboard=False)
        self._core = core = ControllerCore(self.mission)
        self.connect(core.controller, core.controller.barrier_names)
        core.checkpoint.set_paused(self.parameter("paused", False, BEGINS_PAUSED))
        core.scan_troubles = self._scans.troubles
        subscribe_to_inputs(self, core.hear_input)
        self._planner = Peer(self, reports.CONTROLLER, reports.PLANNER, core.hear_planner)
        self._planner.accept_pulse()
        self.subscribe(String, topics.PHASE, lambda text: core.hear_phase(text.data), latched(10))
        self.create_service(Trigger, topics.PAUSE, partial(self._set_paused, True))
        self.create_service(Trigger, topics.RESUME, partial(self._set_paused, False))

    def close(self, why: Fault) -> None:
        self._outputs.send_zeros()
        summary = Summary.of(self._core.progress, why, self._warnings(self._core.checkpoint.doubts))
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
            self._steps.publish(String(data=self._core.describe(step, self._barriers_of(step))))
        if step is not None and core.crew is not None:
            self._calls.call(core.crew)
            core.action_fault = self._calls.fault(step.t, unserved)
        self._show_status()

    def _watch(self) -> None:
        self._planner.check()
        if fault := self._check_clock():
            self._core.hold(fault)
        # In lockstep the zeros also answer poses that came before the simulator could hear us.
        if fault or not self._core.checkpoint.run:
            self._outputs.send_zeros()
        self._planner.send(replace(self._core.report(), hears_pulse=self._planner.hears_pulse))
        self._connections.check()
        self._show_status()

    def _observe(self) -> int:
        self._core.planner_alive = self._planner.alive
        self._outputs.out = self._core.out
        told = self._core.planner
        self._inputs.buffer.excuse(self._core.out, dict(told.places) if told else {})
        return super()._observe()

    def _barriers_of(self, step: Step) -> dict[str, float]:
        controller, phase = self._core.controller, self._core.phase
        if phase is None or step.serial is None:
            return {}
        return self._show_barriers(partial(controller.barriers, step.t, step.poses, phase))

    def _show_status(self) -> None:
        summary = replace(
            self._core.summary(), warnings=self._warnings(self._core.checkpoint.doubts)
        )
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
        core = self._core
        warnings = self._warnings(core.checkpoint.doubts)
        return self._health(core.solver_fault, core.lidar_fault, warnings)


def main() -> int:
    return run_node(ControllerNode)


if __name__ == "__main__":
    sys.exit(main())
