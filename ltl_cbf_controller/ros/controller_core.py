"""The controller node without ROS: when to drive, and how the mission stands."""

from __future__ import annotations

import json
import time
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ltl_cbf_controller.actions.crew import Crew
from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.control.cadence import Cadence
from ltl_cbf_controller.control.controller import Controller
from ltl_cbf_controller.errors import PhaseError
from ltl_cbf_controller.geometry.bits import union
from ltl_cbf_controller.geometry.jumps import PoseGate
from ltl_cbf_controller.logic.automaton import Automaton
from ltl_cbf_controller.logic.clause import job_parts
from ltl_cbf_controller.logic.judging.monitor import Monitor
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.ros.base import faults
from ltl_cbf_controller.ros.base.faults import Summary
from ltl_cbf_controller.ros.handshake import reports
from ltl_cbf_controller.ros.handshake.reports import Checkpoint, ControllerReport, PlannerReport
from ltl_cbf_controller.ros.robots.origins import frame_doubts, reset_doubts
from ltl_cbf_controller.status import PAUSED, PLANNING, Fault, Status, unsure_origin
from ltl_cbf_controller.wire.phase import Phase
from ltl_cbf_controller.wire.scan import Scan
from ltl_cbf_controller.wire.step import Step

MEMORY_EVERY = 10  # steps
LINGER = 1.0  # seconds of wall time for which a passing fault stays in force, so that it is seen


class ControllerCore:
    """Owns mission time, and a Monitor that goes on while the planner is busy or dead."""

    def __init__(self, mission: Mission) -> None:
        self.mission = mission
        self.controller, self._cadence = Controller(mission), Cadence(mission.settings)
        Monitor(mission)  # translates the formula now: later, that silence would pass for death
        self.checkpoint = Checkpoint()
        self.planner: PlannerReport | None = None
        self.planner_alive = False
        self.scan_troubles: Mapping[int, str] = {}
        self.crew: Crew | None = None  # from the start of the mission on
        self.action_fault: Fault | None = None
        self._early_inputs = {name: deque[bool](maxlen=3) for name in mission.inputs}
        self.phase: Phase | None = None
        self._phase_run, self._untranslated = "", ""
        self.out: frozenset[int] = frozenset()  # of service
        self._phase_sent: Phase | None = None
        self._monitor: Monitor | None = None
        self._poses: Floats | None = None
        self._frames: Sequence[str] = ()
        self._frames_sent: Sequence[str] = ()
        self._first_poses = PoseGate(mission)  # for until the mission starts
        self._outside: Fault | None = None
        self._refusal: Fault | None = None
        self._solver: Fault | None = None
        self._refused_until = self._solver_until = 0.0

    def hear_planner(self, text: str) -> None:
        try:
            self.planner = reports.from_json(PlannerReport, text, self.mission.fingerprint)
        except PhaseError as error:
            self.planner = None
            self._refuse("wrong_mission", error)

    def hear_phase(self, text: str) -> None:
        try:
            phase = Phase.from_json(text, self.mission)
        except PhaseError as error:
            self._refuse("bad_phase", error)
            return
        run = json.loads(text).get("run", "")
        if time.monotonic() < self._refused_until or self.checkpoint.run not in ("", run):
            return
        if self.phase is None or (run, phase.serial) != (self._phase_run, self.phase.serial):
            self._take_up(phase, run, text)

    def hear_input(self, name: str, value: bool) -> None:
        """Before the mission starts, enough changes are kept for one press to count."""
        if self.crew is not None:
            self.crew.inputs.set(name, value)
        elif not (early := self._early_inputs[name]) or early[-1] != value:
            early.append(value)

    def hold(self, fault: Fault) -> None:
        """In place of `step`, when there is no time to step by."""
        self._outside = fault

    def step(
        self,
        now: int,
        poses: Floats,
        fault: Fault | None,
        frames: Sequence[str] = (),
        scans: Sequence[Scan] = (),
        unserved: Collection[str] = (),
    ) -> Step | None:
        """None until the mission starts. `fault` is what is wrong with the poses or the clock.

        The scans' times count from these poses. The `unserved` actions have no service to call.
        """
        self._outside = fault
        if self._untranslated:
            self.hear_phase(self._untranslated)
        if self._monitor is None and fault is None:
            self._first_poses = PoseGate(self.mission)
            if np.isfinite(poses).all():
                self._first_poses.filter(0.0, poses)
            self._start()
        if self._monitor is None or self.crew is None or not np.isfinite(poses).all():
            return None
        t, poses = self.checkpoint.clock.advance(now), poses.copy()
        if self._poses is not None:
            self.checkpoint.note(reset_doubts(self.mission, self._poses, poses, frames))
        if frames != self._frames:
            self.checkpoint.note(frame_doubts(self.mission.robots, frames))
        self._poses, self._frames = poses, frames
        self.checkpoint.sequence += 1
        scans = [replace(scan, t=t + scan.t) for scan in scans]
        if self.phase:
            self._monitor.assign(self.phase.roster)
        phase, fault, period = self.phase, self._fault_of_all, self._cadence.period(t)
        must_stop = fault is not None and fault.state != "degraded"
        may_act = not (must_stop or self._monitor.broken)
        events = self.crew.advance(t, poses, phase if may_act else None, unserved)
        self._monitor.update(t, poses, events)
        held = self._concerned()  # an input may forbid them what this phase allows
        must_stop |= len(held) == len(poses)
        if held and events and not must_stop:
            events = replace(events, held=held)
        # The planner answers a broken mission with a halt, which may still lead out of a contact.
        if phase is None or must_stop or (self._monitor.broken and not phase.halt):
            self.crew.sent(commands := self.controller.stop(t, poses))
            self._monitor.sent(commands, None)
            return Step(t, poses, commands, None, scans=scans, events=events)
        commands = self.controller.step(t, poses, phase, period, scans, events)
        self.crew.sent(commands)
        self._monitor.sent(commands, phase)
        self.checkpoint.serial = phase.serial
        if self.controller.report.solver == "failed":
            self._solver = Fault("degraded", "solver", self.controller.report.fault)
            self._solver_until = time.monotonic() + LINGER
        return Step(t, poses, commands, phase.serial, period, scans, events=events)

    def describe(self, step: Step, barriers: dict[str, float]) -> str:
        """The text for `ltl_cbf/step`, from which alone a run can be followed and recorded."""
        assert self._monitor is not None
        checkpoint = asdict(self.checkpoint)
        if self.checkpoint.sequence % MEMORY_EVERY == 0:
            checkpoint["memory"] = self._monitor.snapshot()
        extra: dict[str, Any] = {"bookmark": checkpoint, "status": vars(self.summary())}
        if planner := self._following_planner():
            extra["verdict"] = planner.verdict
        if (
            self.phase is not None
            and step.serial is not None
            and self.phase is not self._phase_sent
        ):
            extra["new_phase"], self._phase_sent = self.phase.to_json(), self.phase
        if self._frames != self._frames_sent:
            extra["new_frames"] = self._frames_sent = self._frames
        return step.to_json(barriers=barriers, **extra)

    def report(self) -> ControllerReport:
        return ControllerReport(self.mission.fingerprint, self.checkpoint.run, self.phase is None)

    @property
    def fault(self) -> Fault | None:
        """The one that matters most."""
        fault = self._fault_of_all
        if fault and fault.state != "degraded":
            return fault
        return self._loss_fault or self.lidar_fault or fault or self.action_fault

    @property
    def _loss_fault(self) -> Fault | None:
        """The controller itself holds a lost robot, and those that could come near it."""
        gate = self.controller.gate
        if not gate.lost:
            return None
        others_drive = len(gate.standing(self.mission.settings.step)) < len(self.mission.robots)
        return faults.lost_pose(gate.reason, others_drive=others_drive)

    def _concerned(self) -> frozenset[str]:
        """The robots of the clauses that read an input of which the phase has not heard."""
        if not (
            self.crew and self.phase and self._monitor and (inputs := self.crew.unheard(self.phase))
        ):
            return frozenset()
        world, clauses = (
            self._monitor.world,
            (one.clause for one in self._monitor.numbered.values()),
        )
        unheard = world.facts.named(inputs)
        read = union(clause.facts for clause in clauses if clause.inputs & unheard)
        return frozenset(world.names[robot] for robot in world.facts.robots(read))

    @property
    def lidar_fault(self) -> Fault | None:
        """The controller itself holds a robot that cannot see, and drives the others."""
        robots, faulty = self.mission.robots, self.controller.report.blind
        blind = {robot: fault for robot, fault in faulty.items() if robot not in self.out}
        if not blind:
            return None
        robot, (name, reason) = next(iter(blind.items()))
        causes = reason, f"see {robots[robot].ros.scan_topic}", self.scan_troubles.get(robot)
        state = "stopped" if len(blind) == len(robots) else "degraded"
        return Fault(state, name, "; ".join(filter(None, causes)))

    @property
    def _fault_of_all(self) -> Fault | None:
        if self._refusal:
            return self._refusal
        if self.planner and self.planner.refusal:
            return Fault(**self.planner.refusal)
        if self.checkpoint.held:
            return unsure_origin(self.checkpoint.held)
        if self.checkpoint.clock.paused:
            also = f"; {self._outside.reason}" if self._outside else ""
            return replace(PAUSED, reason=PAUSED.reason + also)
        if self._outside:
            return self._outside
        if self._monitor is None:
            if self._first_poses.lost:
                return faults.lost_pose(self._first_poses.reason, others_drive=False)
            return PLANNING if self.planner_alive else faults.NO_PLANNER
        if not self.planner_alive and (held := self._concerned()):
            return faults.input_unplanned(others_drive=len(held) < len(self.mission.robots))
        if self._following_planner() is None:
            return faults.PLANNER_RETURNING if self.planner_alive else faults.PLANNER_LOST
        return self.solver_fault

    @property
    def solver_fault(self) -> Fault | None:
        return self._solver if time.monotonic() < self._solver_until else None

    @property
    def progress(self) -> Status:
        """How the mission stands, whatever the faults."""
        if self._monitor is None:
            return Status("waiting")
        planner = self._following_planner()
        status = Status(**planner.status) if planner else Status("running")
        if status.state == "met" and (self._has_news or self._monitor.gate.lost):
            status = Status("running", laps=status.laps)
        if self._monitor.broken:
            status = replace(status, state="broken", reason=self._monitor.broken)
        elif self._monitor.late and status.state in ("running", "met"):
            status = replace(status, state="late", reason=self._monitor.late)
        return self.checkpoint.qualified(status)

    def summary(self) -> Summary:
        planner = self._following_planner()
        finished = planner is not None and planner.finished and not self.checkpoint.held
        finished &= not self._has_news
        summary = Summary.of(self.progress, self.fault, self.checkpoint.doubts)
        return replace(summary, finished=finished)

    @property
    def _has_news(self) -> bool:
        """Whether the planner's report is older than some input or action."""
        return bool(self.crew and self.planner and self.planner.heard < self.crew.events.serial)

    def _take_up(self, phase: Phase, run: str, text: str) -> None:
        """Not until the automata of its jobs are at hand, as Spot would hold up the loop."""
        known = self.phase.roster.jobs if self.phase else ()
        parts = [part for job in phase.roster.jobs if job not in known for part in job_parts(job)]
        self._untranslated = "" if all([*map(Automaton.is_at_hand, parts)]) else text
        if not self._untranslated:
            self.phase, self._phase_run, self._refusal = phase, run, None
            self.out = phase.roster.out

    def _following_planner(self) -> PlannerReport | None:
        follows = self.planner_alive and self.planner and self.planner.run == self.checkpoint.run
        return self.planner if follows and self.checkpoint.run else None

    def _start(self) -> None:
        """Takes up the planner's run, be it new or one that an earlier controller left."""
        planner = self.planner
        if not (self.planner_alive and planner and planner.bookmark and not planner.refusal):
            return
        if self.phase is not None and self._phase_run == planner.run:
            checkpoint = Checkpoint(**planner.bookmark)
            checkpoint.clock.paused |= self.checkpoint.clock.paused
            self._monitor = Monitor(self.mission, checkpoint.memory)
            self.checkpoint = replace(checkpoint, memory=None)
            self.crew = Crew(self.mission, self._monitor.events)
            for name, values in self._early_inputs.items():
                for value in values:
                    self.crew.inputs.set(name, value)

    def _refuse(self, name: str, error: PhaseError) -> None:
        """The refusal stands until a good phase comes, which the planner sends when asked."""
        self.phase = None
        if time.monotonic() >= self._refused_until or name == "wrong_mission":
            self._refusal = Fault("refused", name, str(error))
        self._refused_until = time.monotonic() + LINGER
