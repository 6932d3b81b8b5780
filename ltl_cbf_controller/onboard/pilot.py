"""One robot's own controller, without ROS: it drives what it was granted, and reports."""

from __future__ import annotations

import math
import uuid
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ltl_cbf_controller.actions.crew import Crew
from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.control.cadence import Cadence
from ltl_cbf_controller.control.controller import Controller
from ltl_cbf_controller.errors import MissionError, PhaseError
from ltl_cbf_controller.geometry.cell import Cell
from ltl_cbf_controller.geometry.events import Events
from ltl_cbf_controller.geometry.jumps import PoseGate
from ltl_cbf_controller.geometry.route import Route
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.jobs import Assignment, Roster
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.mission.reading.jobs import job_from_text
from ltl_cbf_controller.onboard.logbook import Logbook
from ltl_cbf_controller.onboard.sightings import Spotter
from ltl_cbf_controller.onboard.tenure import Tenure
from ltl_cbf_controller.status import OUT_OF_SERVICE, Fault
from ltl_cbf_controller.wire import radio
from ltl_cbf_controller.wire.phase import Phase, facts_in, is_usable
from ltl_cbf_controller.wire.radio import Epoch, Grant, Leg, News, Report, Way
from ltl_cbf_controller.wire.scan import Scan
from ltl_cbf_controller.wire.step import Step

GRANT = "grant"
CUT_OFF_PERIOD = 0.5  # seconds between reports that nobody answers
NO_BASE = Fault("waiting", "no_base", "waiting for the base")
NO_GRANT = Fault("waiting", "no_grant", "waiting for a grant")


class Pilot:
    """For an `own_mission`. Its times are by its own clock, which starts at zero or later.

    `phase` is the leg in force. It never expires: the cell in it is the robot's until a report says
    otherwise. `doubts` are for whoever knows the poses' frame to add.
    """

    def __init__(self, mission: Mission) -> None:
        self.mission, self._world = mission, (world := World.of(mission))
        self.controller, self._cadence = Controller(mission), Cadence(mission.settings)
        self._tenure, self._logbook, self._gate = Tenure(world), Logbook(world), PoseGate(mission)
        viewer = self.controller.viewer
        self._spotter = Spotter(world, viewer) if viewer else None
        self.crew: Crew | None = None  # once the base has said what an earlier boot left open
        self.phase: Phase | None = None
        self.barrier_names = (*self.controller.barrier_names, GRANT)
        self.action_fault: Fault | None = None
        self.doubts: list[tuple[str, bool]] = []
        self.outside: Fault | None = None  # what is wrong with the pose or the clock
        self._boot, self._run = uuid.uuid4().hex[:12], ""
        self._epoch: Epoch = (0, "")
        self._grant: Grant | None = None  # the newest that was meant for this boot
        self._refusal: Fault | None = None
        self._offered: tuple[int, Phase] | None = None  # a leg that it has not entered yet
        self._way: tuple[int, Route] | None = None
        self._heard = self._serial = -1
        self.t, self._echo, self._answered_at, self._reported_at = 0.0, -1.0, 0.0, -math.inf
        self._echoed_at = math.inf  # the time of the first step after it heard the echo
        self._records = self._phases = 0
        self._recorded: Phase | None = None
        self._patience = radio.SILENCE + float(world.kinematics.settling[0])
        self._spot, self._moved_at = np.zeros(2), 0.0

    def hear(self, text: str) -> None:
        """Raises PhaseError for a message that is malformed, which changes nothing."""
        try:
            grant = radio.decode(Grant, text, self.mission.fingerprint, "the base")
        except radio.MismatchError as error:
            self._refusal = Fault("refused", "wrong_mission", str(error))
            return
        if (grant.epoch, grant.t) <= (self._epoch, self._echo):
            return
        if grant.epoch > self._epoch:  # the new base knows of no leg that was on its way
            self._offered = self._way = None
            self._heard = self._serial = -1
        self._epoch, self._echo, self._refusal = grant.epoch, grant.t, None
        self._echoed_at = math.inf
        if grant.boot == self._boot:
            self._take(grant)

    def step(
        self, t: float, poses: Floats, scans: Sequence[Scan] = (), unserved: Collection[str] = ()
    ) -> Step:
        """`poses` is (1, 3). The scans' times count from it."""
        self.t, period = t, self._cadence.period(t)
        self._echoed_at = min(self._echoed_at, t)
        is_seen = self.outside is None and is_usable(t, poses)
        poses = poses.copy() if is_seen else np.full((1, 3), np.nan)
        if is_seen:
            self._gate.filter(t, poses)
        is_placed = is_seen and not self._gate.lost
        self._tenure.follow(t, poses if is_placed else None)
        if self.phase and self.phase.cell is not self._tenure.cell:
            self.phase, self._serial = None, -1
        if self._offered and is_placed:
            self._enter(*self._offered, poses, period or self.mission.settings.step)
        if is_placed:
            self._linger(poses[0, :2])
        is_stopped = self._refusal or self._has_finished or (self._grant and self._grant.stop)
        phase = self.phase if is_placed and not is_stopped else None
        events = self.crew.advance(t, poses, phase, unserved) if self.crew and is_seen else None
        scans = [replace(scan, t=t + scan.t) for scan in scans]
        if phase is None:
            commands, period = self.controller.stop(t, poses), None
        else:
            commands = self.controller.step(t, poses, phase, period, scans, events)
        self._tenure.sent(commands)
        if self.crew:
            self.crew.sent(commands)
        if is_seen:
            self._logbook.add(t, poses[0].tolist(), commands[0].tolist(), self._news(events))
        serial = None if phase is None else phase.serial
        return Step(t, poses, commands, serial, period, scans, events=events)

    def report(self) -> str | None:
        """After a step, if one is due."""
        period = CUT_OFF_PERIOD if self._grant and self.is_cut_off else radio.PERIOD
        if self.t < self._reported_at + period - self.mission.settings.step / 2:
            return None
        self._reported_at, cell = self.t, self._tenure.cell
        report = Report(
            self.mission.fingerprint,
            radio.version(),
            self._boot,
            round(self.t, 6),
            self._logbook.acknowledged,
            *self._logbook.page(),
            run=self._run,
            epoch=self._epoch,
            echo=self._echo,
            echoed_at=round(min(self._echoed_at, self.t), 6),
            heard=self._heard,
            serial=self._serial,
            cell=cell.to_pairs() if cell else None,
            fault=self.outside or self.lidar_fault or self.action_fault,
            doubts=self.doubts,
            sighting=self._spotter.sighting() if self._spotter else None,
            is_parked=not (self.is_in_service or self._tenure.may_roll(self.t)),
        )
        return radio.encode(report)

    def record(self, step: Step) -> str:
        """The text of a step. A replay needs those of all steps."""
        self._records += 1
        extra: dict[str, Any] = {"sequence": self._records}
        if step.serial is not None and self.phase and self.phase is not self._recorded:
            extra["new_phase"], self._recorded = self.phase.to_json(), self.phase
        return step.to_json(**extra)

    def barriers(self, step: Step) -> dict[str, float]:
        """After that step. `grant` is how far the robot is within its cell."""
        if step.serial is None or self.phase is None or self.phase.cell is None:
            return {}
        depth = float(self.phase.cell.depths(complex(*step.poses[0, :2])).min())
        return self.controller.barriers(step.t, step.poses, self.phase) | {GRANT: depth}

    @property
    def is_cut_off(self) -> bool:
        return self.t - self._answered_at > radio.SILENCE

    @property
    def is_in_service(self) -> bool:
        """As last heard."""
        return self._grant is None or self._grant.stop != OUT_OF_SERVICE

    @property
    def mission_time(self) -> float:
        """As last heard."""
        return self._grant.mission_time if self._grant else 0.0

    @property
    def lidar_fault(self) -> Fault | None:
        blind = self.controller.report.blind.get(0)
        return Fault("stopped", *blind) if blind else None

    @property
    def fault(self) -> Fault | None:
        """The one that matters most."""
        name, gate = self.mission.robots[0].name, self._gate
        if self._refusal or self.outside or self._grant is None:
            return self._refusal or self.outside or NO_BASE
        if self.is_cut_off and self.t < self._moved_at + self._patience:
            return Fault("degraded", "cut_off", f"{name} is cut off, and finishes its grant")
        if self.is_cut_off:
            return Fault("stopped", "cut_off", f"{name} is cut off, and stands within its grant")
        if gate.lost:
            return Fault("waiting", "lost_pose", gate.reason)
        own = self.lidar_fault or self.action_fault
        return self._grant.stop or own or (None if self.phase else NO_GRANT)

    def _take(self, grant: Grant) -> None:
        try:
            if grant.leg and grant.leg.serial > self._heard:
                self._offered = grant.leg.serial, self._phase_of(grant.leg, grant.mission_time)
                self._heard = grant.leg.serial
            self.crew = self.crew or Crew(self.mission, Events(acting=grant.unsettled))
        except (KeyError, MissionError, ValueError) as error:
            raise PhaseError(f"malformed message from the base: {error}") from None
        if self._grant is None or grant.echo > self._grant.echo:
            self._answered_at = self.t
        if grant.run != self._run:
            self._logbook.repeat_news()
        self._grant, self._run = grant, grant.run
        self._logbook.acknowledge(grant.acknowledged)

    def _phase_of(self, leg: Leg, mission_time: float) -> Phase:
        jobs = (Assignment(job_from_text(leg.job, self.mission), 0, 0.0),) if leg.job else ()
        facts, cell = facts_in(self.mission, jobs), Cell.from_pairs(leg.cell)
        terms = [facts.read(term).facts for term in (*leg.invariant, *leg.one_way)]
        if any(term & facts.signals for term in terms) or not all(map(facts.action, leg.orders)):
            raise ValueError("no barrier can keep an action")
        if leg.way and (self._way is None or self._way[0] != leg.way.serial):
            self._way = leg.way.serial, _route(leg.way, self.t - mission_time)
        self._phases += 1
        return Phase(
            self._phases,
            self.mission.fingerprint,
            "",
            (self.t, None),
            leg.invariant,
            {0: self._way[1]} if leg.way and self._way else {},
            one_way=leg.one_way,
            speeds={} if leg.speed is None else {0: abs(leg.speed)},
            orders=leg.orders,
            heard=leg.heard,
            grants={} if leg.metres is None else {0: abs(leg.metres)},
            cell=cell,
            roster=Roster(jobs),
        )

    def _enter(self, serial: int, phase: Phase, poses: Floats, period: float) -> None:
        if phase.cell and self._tenure.enter(phase.cell, poses, period):
            self.phase, self._serial, self._offered = phase, serial, None

    def _linger(self, position: Floats) -> None:
        if not self.is_cut_off or math.dist(self._spot, position) > 2 * self._world.reach[0]:
            self._spot, self._moved_at = position, self.t

    @property
    def _has_finished(self) -> bool:
        """Cut off, and as far as its grant goes. The barriers would have it creep for ever."""
        is_busy = self.phase is not None and bool(self.phase.orders)
        return self.t > self._moved_at + self._patience and not is_busy

    def _news(self, events: Events | None) -> News:
        events, phase = events or Events(), self.phase
        rules = (
            (phase.invariant, phase.one_way, phase.orders) if phase else ((), (), frozenset[str]())
        )
        return News(
            events.serial, events.acting, events.done, events.failed, events.unserved, *rules
        )


def _route(way: Way, ahead: float) -> Route:
    """The robot's clock is that far `ahead` of mission time."""
    begin = way.begin + ahead
    return Route(
        way.serial,
        np.array(way.points),
        way.tolerance,
        (begin, begin + way.seconds),
        way.paced,
        way.onward or (),
        way.tracked,
        beyond=abs(way.beyond),
    )
