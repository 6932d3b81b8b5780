"""The base and every robot's controller in one process, with a simulated network between them."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ltl_cbf_controller.actions.inputs import Inputs
from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.control.barriers.readout import Readout
from ltl_cbf_controller.errors import NoPlanError
from ltl_cbf_controller.geometry.events import Events
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.jobs.book import Book
from ltl_cbf_controller.mission.model import BASE, Mission
from ltl_cbf_controller.onboard.base.base import TICK, Base
from ltl_cbf_controller.onboard.base.journal import Journal
from ltl_cbf_controller.onboard.own import own_mission
from ltl_cbf_controller.onboard.pilot import Pilot
from ltl_cbf_controller.planning.assessment import BLOCKED_FOR_GOOD
from ltl_cbf_controller.planning.planner import Planner
from ltl_cbf_controller.simulation.network import Network
from ltl_cbf_controller.status import Status, Verdict
from ltl_cbf_controller.wire.scan import Scan
from ltl_cbf_controller.wire.step import Step

ROLL_CALL = 1000.0  # seconds on the base's clock at which it begins; no robot's clock agrees
BASE_DOWN = "the base is down"


class OnboardLoop:
    """A node that is down remembers nothing but the base's journal. Its robot gets zeros.

    `steps` has each running pilot's last step, and `seconds` the base's time on the processor.
    """

    def __init__(self, mission: Mission, planner: Planner, book: Book) -> None:
        self._book = book
        self._mission, self._names = mission, World.of(mission).names
        self._own = [own_mission(mission, name) for name in self._names]
        self.network, self._journal, self.planner = Network(mission), Journal(), planner
        self.base: Base | None = self._new_base()
        self.pilots: dict[int, Pilot] = {}
        self.steps: dict[int, Step] = {}
        self._booted: dict[int, float] = {}
        self._zero, self._ticked_at, self.seconds = 0.0, -np.inf, 0.0
        self._events, self._readout = Events.initial(mission), Readout(mission)
        self._inputs = Inputs(mission.inputs, self._events.inputs)
        self._served_at = self._unserved_for = 0.0  # by a base that could grant
        self.period: float | None = None  # each robot has its own

    @property
    def events(self) -> Events | None:
        has_signals = self._mission.inputs or self._mission.actions or self._events.serial
        return self._events if has_signals or self._events.acting else None

    def take(self, planner: Planner) -> None:
        """Before the first step."""
        self.planner = planner

    def admit_jobs(self) -> None:
        if self.base and self.base.run:
            self.planner.admit_jobs()

    def begin_again(self) -> None:
        if self.base:
            self.base.begin_again()

    def set_input(self, name: str, value: bool) -> None:
        self._inputs.set(name, value)

    @property
    def actions(self) -> dict[str, str]:
        crews = (pilot.crew for pilot in self.pilots.values() if pilot.crew)
        return {robot: action for crew in crews for robot, action in crew.under_way.items()}

    def finish_action(self, robot: str, success: bool) -> None:
        pilot = self.pilots.get(World.of(self._mission).number(robot))
        if not (pilot and pilot.crew):
            raise ValueError(f"{robot} has no action under way")
        pilot.crew.finish(robot, success)

    def step(self, t: float, poses: Floats, scans: Sequence[Scan]) -> Floats:
        if not self._zero:
            self._call_the_roll(poses)
        self.network.advance(t)
        changed = self._inputs.take()
        inputs = self._events.inputs ^ changed
        if self.network.is_down(BASE):
            self.base = None
        elif self.base is None:
            self.base, changed = self._new_base(), frozenset(self._mission.inputs)
        if self.base:
            for name in sorted(changed):
                self.base.set_input(name, name in inputs)
        commands = self._round(self._zero + t, poses, [replace(one, t=one.t - t) for one in scans])
        self._gather_events(inputs)
        self._served_at = t if self.base and self.base.fault is None else self._served_at
        self._unserved_for = t - self._served_at
        return commands

    def stop(self, poses: Floats) -> Floats:
        """In place of a step whose time or poses are not finite."""
        for pilot in self.pilots.values():
            pilot.step(pilot.t, np.full((1, 3), np.nan))
        return np.zeros((len(poses), 2))

    @property
    def status(self) -> Status:
        if self.base is None:
            return Status("waiting", BASE_DOWN, self.planner.status.laps)
        status, fault = self.base.status, self.base.fault
        if fault is None or status.state == "broken":
            return status
        return Status(
            "stalled" if fault.state == "refused" else "waiting", fault.reason, status.laps
        )

    @property
    def finished(self) -> bool:
        if self._unserved_for > BLOCKED_FOR_GOOD:
            return True
        return bool(self.base and self.base.finished)

    def verdict(self) -> Verdict:
        return self.base.verdict() if self.base else Verdict("unfinished", BASE_DOWN)

    def barriers(self, t: float, poses: Floats) -> dict[str, float]:
        """The fleet's, with each robot's own goal and echoes."""
        reach, sensed = np.zeros(len(poses)), {}
        for robot, step in self.steps.items():
            if values := self.pilots[robot].barriers(step):
                name = self._names[robot]
                reach[robot], sensed[robot] = values[f"reach.{name}"], values[f"clearance.{name}"]
        return self._readout.values(poses[:, :2].copy(), self.planner.phase, reach, sensed)

    def records(self) -> list[tuple[str, str]]:
        """The text of each running robot's last step."""
        return [(self._names[r], self.pilots[r].record(step)) for r, step in self.steps.items()]

    def _new_base(self) -> Base:
        return Base(self._mission, self._journal, self._book, lambda _: self.planner)

    def _call_the_roll(self, poses: Floats) -> None:
        """The nodes find each other while the robots stand, before the mission's time begins."""
        base, self._zero = self.base, ROLL_CALL
        while base and base.run is None:
            if base.fault and base.fault.state == "refused":
                raise NoPlanError(base.fault.reason)
            self._zero += self._mission.settings.step
            self._round(self._zero, poses, ())

    def _round(self, now: float, poses: Floats, scans: Sequence[Scan]) -> Floats:
        for robot, name in enumerate(self._names):
            if self.network.is_down(name):
                self.pilots.pop(robot, None)
            elif robot not in self.pilots:
                self.pilots[robot], self._booted[robot] = Pilot(self._own[robot]), now
        for robot, text in self.network.arrivals(upwards=False):
            if robot in self.pilots:
                self.pilots[robot].hear(text)
        commands, self.steps = np.zeros((len(poses), 2)), {}
        own_scans = {scan.robot: [replace(scan, robot=0)] for scan in scans}
        for robot, pilot in self.pilots.items():
            step = pilot.step(now - self._booted[robot], poses[[robot]], own_scans.get(robot, ()))
            self.steps[robot], commands[robot] = step, step.commands[0]
            if report := pilot.report():
                self.network.send(robot, report, upwards=True)
        began = time.process_time()
        self._serve(now)
        self.seconds += time.process_time() - began
        return commands

    def _serve(self, now: float) -> None:
        base = self.base
        for robot, text in self.network.arrivals(upwards=True):
            if base:
                base.hear(robot, text, now)
        if base and now >= self._ticked_at + TICK - 1e-9:
            self._ticked_at = now
            for robot, text in base.tick(now).items():
                self.network.send(robot, text, upwards=False)
            self.planner = base.run.planner if base.run else self.planner

    def _gather_events(self, inputs: frozenset[str]) -> None:
        """As they truly happen, whoever hears of them."""
        own = [step.events for step in self.steps.values() if step.events]
        self._events = self._events.followed_by(inputs, own, own)
