"""Turns the steps that a base has judged into samples. The verdict is the base's own."""

from __future__ import annotations

import json
import math
from collections.abc import Callable

import numpy as np

from ltl_cbf_controller.control.barriers.readout import Readout
from ltl_cbf_controller.errors import LtlCbfError, NoPlanError
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.ros.session.observer import Watch
from ltl_cbf_controller.status import Status, Verdict
from ltl_cbf_controller.wire.radio import SILENCE
from ltl_cbf_controller.wire.step import Sample, Step
from ltl_cbf_controller.wire.truth import GroundTruth


class BaseObserver(Watch):
    """As `Observer`. No steps come while a robot is cut off, so the status is followed too."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._world, self._readout = World.of(self._mission), Readout(self._mission)
        self._own: list[tuple[str, str]] = []
        self._verdict = Verdict("unfinished", "the base has not begun")
        self._t, self._heard = -1.0, 0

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
        self.complete |= status["time"] > (self._duration or math.inf) + 2 * SILENCE

    def step(self, text: str, truth: GroundTruth | None = None) -> None:
        (step, fields), self._heard = Step.with_fields(text), self._heard + 1
        self._note_phase(fields)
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
        self.complete |= self._is_over(step.t, told)

    def verdict(self, casualty: str) -> Verdict:
        is_open = self._verdict.outcome in ("met", "unfinished")
        return Verdict("unfinished", casualty) if casualty and is_open else self._verdict
