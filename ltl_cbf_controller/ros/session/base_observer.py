"""Turns the steps that a base has judged into samples. The verdict is the base's own."""

from __future__ import annotations

import json
import math
from collections.abc import Callable

import numpy as np

from ltl_cbf_controller.control.barriers.readout import Readout
from ltl_cbf_controller.errors import LtlCbfError, NoPlanError
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.simulation.script import Script
from ltl_cbf_controller.status import Status, Verdict
from ltl_cbf_controller.wire.jobs import Board
from ltl_cbf_controller.wire.phase import Phase
from ltl_cbf_controller.wire.radio import SILENCE
from ltl_cbf_controller.wire.step import Sample, Step
from ltl_cbf_controller.wire.truth import GroundTruth


class BaseObserver:
    """As `Observer`. No steps come while a robot is cut off, so the status is followed too."""

    def __init__(
        self,
        mission: Mission,
        duration: float | None,
        ends_when_finished: bool,
        on_sample: Callable[[Sample], None],
    ) -> None:
        self.complete = False
        self.jobs: Board | None = None
        self._mission, self._world, self._on_sample = mission, World.of(mission), on_sample
        self._end = duration or math.inf
        self._ends_when_finished = ends_when_finished and duration is None
        self._readout, self._script = Readout(mission), Script(mission)
        self._phase: Phase | None = None
        self._own: list[tuple[str, str]] = []
        self._verdict, self._t, self._heard = (
            Verdict("unfinished", "the base has not begun"),
            -1.0,
            0,
        )

    def own_step(self, robot: str, text: str) -> None:
        """Of a simulated robot's controller."""
        self._own.append((robot, text))

    def catch_up(self, hear: Callable[[], None]) -> None:
        heard = -1
        while heard < self._heard and not self.complete:
            heard = self._heard
            hear()

    def status(self, text: str) -> None:
        status, self._heard = json.loads(text), self._heard + 1
        if status["state"] == "refused" and status["fault"] != "wrong_mission" and self._t < 0:
            kind = NoPlanError if status["fault"] == "no_plan" else LtlCbfError
            raise kind(status["reason"])
        if status["time"] >= self._t:
            self._verdict = Verdict(**status["verdict"])
        self.complete |= status["time"] > self._end + 2 * SILENCE

    def step(self, text: str, truth: GroundTruth | None = None) -> None:
        (step, fields), self._heard = Step.with_fields(text), self._heard + 1
        if "new_phase" in fields:
            self._phase = Phase.from_json(fields["new_phase"], self._mission)
        if step.t <= self._t:  # paused
            return
        told, self._t, self._verdict = fields["status"], step.t, Verdict(**fields["verdict"])
        positions, barriers = self._world.positions(step.poses), {}
        if self._phase:
            barriers = self._readout.values(positions, self._phase, np.zeros(len(positions)), {})
        own, self._own = self._own, []
        self._on_sample(
            Sample(
                step.t,
                step.poses,
                step.commands,
                self._phase,
                Status(told["state"], told["reason"], told["laps"]),
                {name: value for name, value in barriers.items() if not name.startswith("reach.")},
                doubts=step.doubts,
                events=step.events,
                truth=truth.poses if truth else None,
                onboard=own,
                jobs=self.jobs,
            )
        )
        is_over = self._script.ends_run(step.t, told["progress"], told["finished"])
        self.complete |= step.t >= self._end - 1e-6 or (self._ends_when_finished and is_over)

    def verdict(self, casualty: str) -> Verdict:
        is_open = self._verdict.outcome in ("met", "unfinished")
        return Verdict("unfinished", casualty) if casualty and is_open else self._verdict
