"""Turns the controller's steps into samples and a verdict."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ltl_cbf_controller.errors import LtlCbfError, NoPlanError
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.logic.judging.monitor import Monitor
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.ros.handshake.reports import Checkpoint
from ltl_cbf_controller.simulation.script import Script
from ltl_cbf_controller.status import Status, Verdict
from ltl_cbf_controller.wire.jobs import Board
from ltl_cbf_controller.wire.phase import Phase
from ltl_cbf_controller.wire.step import Sample, Step
from ltl_cbf_controller.wire.truth import GroundTruth

ROUNDING = 0.01  # of a period, which is a whole number of nanoseconds


@dataclass
class Watch:
    """Follows a run until it is `complete`: after its `duration`, or else perhaps when finished."""

    _mission: Mission
    _duration: float | None
    _ends_when_finished: bool
    _on_sample: Callable[[Sample], None]
    complete: bool = False
    jobs: Board | None = None
    _phase: Phase | None = None

    def __post_init__(self) -> None:
        self._script = Script(self._mission)

    def _note_phase(self, fields: Mapping[str, Any]) -> None:
        if "new_phase" in fields:
            self._phase = Phase.from_json(fields["new_phase"], self._mission)

    def _is_over(self, t: float, status: Mapping[str, Any]) -> bool:
        if self._duration is not None:
            return t >= self._duration - ROUNDING * self._mission.settings.step
        is_over = self._script.ends_run(t, status["progress"], status["finished"])
        return self._ends_when_finished and is_over


class Observer(Watch):
    """Judges with its own Monitor, so that the verdict covers exactly the samples given out."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._monitor = Monitor(self._mission)
        self._checkpoint = Checkpoint()
        self._frames: list[str] = []
        self._last: Sample | None = None
        self._planner_verdict: Verdict | None = None
        self._fault = ""
        self._paused_at, self._paused_steps = -1.0, 0

    def catch_up(self, hear: Callable[[], None]) -> None:
        """Takes the queued steps of nodes that have been stopped, which is no fault to report."""
        fault, silences = self._fault, 0
        while silences < 3 and not self.complete:  # a status or two may come between steps
            before = self._checkpoint
            hear()
            silences = silences + 1 if self._checkpoint is before else 0
        self._fault = fault

    def status(self, text: str) -> None:
        status = json.loads(text)
        self._fault = status["reason"] if status["fault"] else ""
        if status["state"] == "refused" and self._last is None:
            kind = NoPlanError if status["fault"] == "no_plan" else LtlCbfError
            raise kind(status["reason"])

    def step(self, text: str, truth: GroundTruth | None = None) -> None:
        step, fields = Step.with_fields(text)
        before, self._checkpoint = self._checkpoint, Checkpoint(**fields.get("bookmark", {}))
        if self._checkpoint.sequence != before.sequence + 1 or (truth and truth.t != step.t):
            raise LtlCbfError(
                "the controller's steps do not follow each other: end any other controller_node or "
                "planner_node on these topics, or use another ROS_DOMAIN_ID"
            )
        self._note_phase(fields)
        self._frames = fields.get("new_frames", self._frames)
        if "verdict" in fields:
            self._planner_verdict = Verdict(**fields["verdict"])
        phase = None if step.serial is None else self._phase
        if self._phase:  # the jobs are the planner's to judge
            self._monitor.assign(replace(self._phase.roster, jobs=(), restarts=0))
        self._monitor.update(step.t, step.poses, step.events)
        self._monitor.sent(step.commands, phase)
        is_paused = self._last is not None and step.t <= self._last.t and step.serial is None
        if is_paused and not self._is_braking(step):
            return
        told = fields["status"]
        status = Status(told["state"], told["reason"], told["laps"])
        self._last = Sample(
            step.t,
            step.poses,
            step.commands,
            phase,
            status,
            fields["barriers"],
            step.period,
            step.scans,
            self._frames,
            step.doubts,
            step.events,
            truth.poses if truth else None,
            jobs=self.jobs,
        )
        self._on_sample(self._last)
        self.complete = self._is_over(step.t, told)

    def _is_braking(self, step: Step) -> bool:
        """A replay needs the steps of a pause until the robots have surely come to rest."""
        world = World.of(self._mission)
        self._paused_steps = self._paused_steps + 1 if self._paused_at == step.t else 1
        self._paused_at, kinematics = step.t, world.kinematics
        stopping = np.maximum(kinematics.ramp, kinematics.turn_rate / kinematics.turn_accel).max()
        needed = (stopping + world.settings.delay) * world.settings.rate + 2
        return not world.is_ideal and self._paused_steps <= needed

    def verdict(self, casualty: str) -> Verdict:
        """`casualty` names a node that died, which leaves the run unfinished at best."""
        verdict = self._judge(casualty)
        if verdict.outcome == "met" and self._checkpoint.held:
            verdict = Verdict("unfinished", "the robots are held")
        return _adding(verdict, self._checkpoint.doubts)

    def _judge(self, casualty: str) -> Verdict:
        verdict, told = self._monitor.verdict(), self._planner_verdict
        if verdict.outcome in ("broken", "late"):
            return verdict
        # The planner lags a little, but knows of stalls, slow laps and the pose error.
        if told is not None and told.outcome not in ("met", verdict.outcome):
            verdict = told
        if casualty and verdict.outcome in ("met", "unfinished"):
            return Verdict("unfinished", casualty)
        if verdict.outcome != "met" and self._fault:
            return _adding(verdict, self._fault.split("; "))
        return verdict


def _adding(verdict: Verdict, remarks: Iterable[str]) -> Verdict:
    unsaid = [remark for remark in remarks if remark not in verdict.reason]
    return Verdict(verdict.outcome, "; ".join([verdict.reason, *unsaid]))
