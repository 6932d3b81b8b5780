"""What a node needs that commands robots, be it all of them or one."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable

from diagnostic_msgs.msg import DiagnosticStatus
from std_msgs.msg import Float64, String

from ltl_cbf_controller.control.controller import Controller
from ltl_cbf_controller.ros.base.clock import ClockWatch, LoopRate
from ltl_cbf_controller.ros.base.node import WATCH_PERIOD, MissionNode, latched
from ltl_cbf_controller.ros.display.status import ERROR, OK, WARN, StatusOutput, diagnosis
from ltl_cbf_controller.ros.handshake import reports
from ltl_cbf_controller.ros.robots.actions import ActionCalls
from ltl_cbf_controller.ros.robots.connections import Connections
from ltl_cbf_controller.ros.robots.io import CommandOutputs, PoseInputs
from ltl_cbf_controller.ros.robots.scans import ScanInputs
from ltl_cbf_controller.status import Fault
from ltl_cbf_controller.wire import topics
from ltl_cbf_controller.wire.transforms import SECOND

LATE_LOOP = "the control loop runs late, so the robots are slowed: lower `rate`, or free the CPU"
SLOW = 0.9  # of the mission's rate


class DrivingNode(MissionNode):
    """After `connect` it calls `_tick` at the mission's rate, and `_watch` by the wall clock."""

    def connect(self, controller: Controller, barriers: Iterable[str], robot: str = "") -> None:
        """With a `robot`, the node's own topics are that robot's."""
        self._barrier_share: float = self.parameter(
            "barrier_share",
            0.15,
            "Largest share of the loop's spare time that goes into the barrier topics, which skip "
            "steps to keep within it. 0.0 turns them off.",
        )
        for warning in self.mission.warnings:
            self.get_logger().warning(warning)
        self._controller, self._clock_watch = controller, ClockWatch(self.lockstep)
        self._loop = LoopRate(self.mission.settings.rate)
        self._barriers_due = 0.0
        steps = topics.of_robot(topics.STEP, robot)
        self._steps = self.publisher(String, steps, latched(reports.STEP_QUEUE))
        self._solve_time = self.publisher(Float64, topics.of_robot(topics.SOLVE_TIME, robot), 10)
        self._barriers = {
            name: self.publisher(Float64, topics.of_robot(topic, robot), 10)
            for name, topic in topics.barrier_topics(barriers).items()
        }
        self._status = StatusOutput(self, self._diagnoses, topics.of_robot(topics.STATUS, robot))
        self._outputs = CommandOutputs(self)
        self._inputs = PoseInputs(self, self._tick)
        self._scans = ScanInputs(self, self._inputs)
        self._calls = ActionCalls(self)
        self._connections = Connections(self, self._inputs, self._outputs)
        if not self.lockstep:
            self.create_timer(self.mission.settings.step, self._tick)
        self.wall_timer(WATCH_PERIOD, self._watch)

    def _tick(self) -> None:
        raise NotImplementedError

    def _watch(self) -> None:
        raise NotImplementedError

    def _diagnoses(self) -> list[DiagnosticStatus]:
        raise NotImplementedError

    def _observe(self) -> int:
        if self._clock_watch.observe(self._inputs.now()):
            self._inputs.forget_times()
            self._scans.forget_times()
        self._inputs.read()
        return self._inputs.now()

    def _check_clock(self) -> Fault | None:
        now = self._observe()
        self._clock_watch.check()
        if self.lockstep and not now:
            buffer = self._inputs.buffer  # the first poses come one by one, before any time does
            return buffer.fault(max(one.stamp for one in buffer.tracks)) or self._clock_watch.fault
        return self._clock_watch.fault

    def _show_barriers(self, measure: Callable[[], dict[str, float]]) -> dict[str, float]:
        begin = time.monotonic()
        self._solve_time.publish(Float64(data=float(self._controller.report.seconds)))
        share = self._barrier_share * self._loop.spare
        if share <= 0 or begin < self._barriers_due:
            return {}
        work = time.thread_time()
        values = measure()
        for name, value in values.items():
            if (output := self._barriers[name]).get_subscription_count():
                output.publish(Float64(data=float(value)))
        self._barriers_due = begin + (time.thread_time() - work) / share
        return values

    def _warnings(self, doubts: Iterable[str]) -> tuple[str, ...]:
        late = [LATE_LOOP] if self._controller.report.late else []
        return tuple(dict.fromkeys((*doubts, *self._connections.warnings, *late)))

    def _health(
        self, fault: Fault | None, blind: Fault | None, warnings: tuple[str, ...]
    ) -> list[DiagnosticStatus]:
        """`fault` is the solver's."""
        report = self._controller.report
        now, buffer, hertz = self._inputs.now(), self._inputs.buffer, self._loop.hertz
        stale = buffer.fault(now)
        solver = {"solver": report.solver, "seconds": f"{report.seconds:.6f}"}
        loop = {"rate": f"{hertz:.1f}", "longest period": f"{self._loop.longest_period:.4f}"}
        slow = hertz < SLOW * self.mission.settings.rate
        ages = {
            f"{t.robot.name} age": "none" if t.measured is None else (now - t.measured) / SECOND
            for t in buffer.tracks
        }
        lidars = diagnosis("scans", ERROR if blind else OK, blind.reason if blind else "fresh", {})
        return [
            *[lidars] * any(robot.lidar for robot in self.mission.robots),
            diagnosis("solver", WARN if fault else OK, fault.reason if fault else "ok", solver),
            diagnosis("loop", WARN if slow else OK, f"{hertz:.1f} Hz", loop),
            diagnosis("poses", ERROR if stale else OK, stale.reason if stale else "fresh", ages),
            diagnosis("connections", WARN if warnings else OK, "; ".join(warnings) or "ok", {}),
        ]
