"""The base without ROS: it hears the robots, keeps the run, and answers each with a grant."""

from __future__ import annotations

import uuid
from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from ltl_cbf_controller.actions.inputs import Inputs
from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.errors import NoPlanError
from ltl_cbf_controller.geometry.cell import Cell
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.jobs.book import Book
from ltl_cbf_controller.mission.jobs import Roster
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.mission.reading.jobs import read_roster
from ltl_cbf_controller.onboard.base.gaps import bridge
from ltl_cbf_controller.onboard.base.journal import CUES, Journal, Ledger
from ltl_cbf_controller.onboard.base.judge import Bookmark, Cue, Judge
from ltl_cbf_controller.onboard.base.legs import Legs
from ltl_cbf_controller.onboard.base.link import Link
from ltl_cbf_controller.onboard.base.roll import LIDAR_FAULTS, Roll
from ltl_cbf_controller.onboard.base.run import Run
from ltl_cbf_controller.onboard.sightings import placed
from ltl_cbf_controller.planning.planner import Planner
from ltl_cbf_controller.sensing.viewer import MATE_FRINGE, LidarFault
from ltl_cbf_controller.status import (
    OUT_OF_SERVICE,
    PAUSED,
    PLANNING,
    Fault,
    Status,
    Verdict,
    abridged,
    unsure_origin,
)
from ltl_cbf_controller.wire import radio
from ltl_cbf_controller.wire.radio import Fix, Grant, Leg, Report
from ltl_cbf_controller.wire.step import Step

TICK = 0.04  # seconds
GREETING = 0.25  # seconds between messages to a robot that sends none
BOOKMARKING = 1.0  # seconds
INTRUDED = Fault("stopped", "intruded", "another robot has been set down in its way")
STATE_LOST = Fault(
    "refused",
    "state_lost",
    "the robots are in a run that this base has no record of: give it that run's state_file, or "
    "begin again with --anew",
)


class Base:
    """Goes on with the run in the journal if some robot is in it, unless it is to begin `anew`.

    `plan` makes the first plan of a new run. Raises NoPlanError if grants cannot keep the mission.
    After a `tick`, `judged` has the steps that the Judge took in it.
    """

    def __init__(
        self,
        mission: Mission,
        journal: Journal,
        book: Book,
        plan: Callable[[Floats], Planner],
        *,
        anew: bool = False,
    ) -> None:
        self._mission, self._world, self._journal = mission, World.of(mission), journal
        self.book, self._plan, self._anew = book, plan, anew
        self.roll, self.legs = Roll(mission), Legs(mission)
        self.ledger: Ledger | None = None
        self.run: Run | None = None
        self.judged: list[Step] = []
        self.absent: dict[int, str] = {}
        self._judge: Judge | None = None
        self._planner: Planner | None = None  # of a new run, until that begins
        self._refusal: Fault | None = None
        self._early_inputs: list[tuple[str, bool]] = []
        self._inputs: Inputs | None = None
        self._is_paused: bool | None = None  # as asked for since the last tick
        self._now = self._skew = self._marked_at = 0.0
        self._sent_at = np.full(len(mission.robots), -np.inf)
        self._brakes_until = np.full(len(mission.robots), -np.inf)
        self._unanswered: set[int] = set()
        self._unsettled: dict[int, Report] = {}  # each ends a track that the planner is yet to see
        self._needs_claims, self._roster = True, Roster()
        self._found: dict[int, tuple[float, float]] = {}  # where robots are, until a run is opened

    def hear(self, robot: int, text: str, now: float) -> None:
        """Raises PhaseError for a message that is malformed, which changes nothing."""
        self._set_clock(now)
        epoch = self.roll.epoch
        report = self.roll.read(robot, text)
        if self.roll.epoch != epoch:  # another base may have granted anything meanwhile
            self.legs, self._needs_claims, self._unsettled = Legs(self._mission), True, {}
        if report and self.ledger is None and not self._refusal:
            self._open(robot, report)
        if report and self.ledger and self.ledger.links[robot].accepts(report, self._now):
            self._take(self.ledger, robot, report)

    def set_input(self, name: str, value: bool) -> None:
        if self._inputs is None:
            self._early_inputs.append((name, value))
        else:
            self._inputs.set(name, value)

    def set_paused(self, is_paused: bool) -> None:
        """To resume is to vouch for the poses."""
        self._is_paused = is_paused

    def begin_again(self) -> None:
        """Raises ValueError or NoPlanError."""
        if self.run is None or self.status.state != "broken":
            raise ValueError("the mission is not broken")
        self.run.planner.begin_again()

    def close(self) -> None:
        if self.ledger:
            self.ledger.is_closed = True
            self._journal.commit(self.ledger)
        self._journal.close()
        self.book.close()

    def tick(self, now: float) -> dict[int, str]:
        """Returns the messages to send, by robot."""
        self._set_clock(now)
        now, self.judged, legs = self._now, [], dict[int, Leg | None]()
        if ledger := self.ledger:
            self._keep_time(ledger, now)
            try:
                legs = self._advance(ledger, now)
            except NoPlanError as error:
                self._refusal = Fault("refused", "no_plan", "; ".join([str(error), *ledger.doubts]))
                self.run = None
            self._journal.commit(ledger)
            self.book.save()
        silent = np.flatnonzero(now >= self._sent_at + GREETING).tolist()
        due, self._unanswered = sorted({*legs, *self._unanswered, *silent}), set()
        self._sent_at[due] = now
        return {robot: radio.encode(self._grant(robot, legs.get(robot))) for robot in due}

    @property
    def fault(self) -> Fault | None:
        """What keeps all robots from driving."""
        if self._refusal:
            return self._refusal
        if self.ledger and self.ledger.held:
            return unsure_origin(self.ledger.held)
        if self.ledger and self.ledger.cue.is_paused:
            return PAUSED
        if self.run is None or self._needs_claims:
            return self.roll.fault(self.book.out) or PLANNING
        return None

    @property
    def troubles(self) -> dict[int, str]:
        """Of the robots that are in service."""
        told = {robot: one.fault.reason for robot, one in self.roll.reports.items() if one.fault}
        return {r: why for r, why in (told | self.absent).items() if r not in self.book.out}

    @property
    def trouble(self) -> Fault | None:
        """What keeps some robots from driving."""
        if not (reasons := self.troubles):
            return None
        faults = {robot: one.fault for robot, one in self.roll.reports.items() if one.fault}
        robot, reason = next(iter(reasons.items()))
        is_own = robot in faults and faults[robot].reason == reason
        name = "wrong_mission" if robot in self.roll.refused else "cut_off"
        return Fault("degraded", faults[robot].name if is_own else name, abridged(reasons.values()))

    @property
    def mission_time(self) -> float:
        return self.ledger.mission_time if self.ledger else 0.0

    @property
    def finished(self) -> bool:
        is_settled = not self._needs_claims or self.status.state == "broken"
        return bool(self.run and self.run.finished and is_settled)

    def outline(self, robot: int) -> Floats:
        """Of the floor that it holds."""
        return np.zeros((0, 2)) if self._needs_claims else self.legs.allotment.outline(robot)

    @property
    def status(self) -> Status:
        return self.run.status if self.run else Status("waiting")

    def verdict(self) -> Verdict:
        fault = self.fault
        if self.run is None:
            return Verdict("unfinished", fault.reason if fault else "")
        verdict = self.run.verdict()
        if fault and fault is not PAUSED:
            return verdict.withheld(fault.reason)
        if (
            verdict.outcome == "met"
            and self._world.facts.inputs
            and self.ledger
            and self.ledger.deaf
        ):
            unheard = f"for {self.ledger.deaf:.0f} s there was no base to hear the inputs"
            return Verdict("met", f"{verdict.reason}, as far as heard: {unheard}")
        return verdict

    def _set_clock(self, now: float) -> None:
        """It never runs back, nor behind the journal."""
        self._skew = max(self._skew, self._now - now)
        self._now = now + self._skew

    def _open(self, robot: int, report: Report) -> None:
        ledger, mission = None if self._anew else self._journal.ledger(), self._mission
        ledger = ledger if ledger and ledger.mission == mission.fingerprint else None
        if report.track:
            self._found[robot] = report.track[-1].pose[:2]
        expected = set(range(len(mission.robots))) - self.book.out
        is_whole = self._found.keys() >= expected
        is_new = not any(self.roll.runs.values())
        if ledger and (
            ledger.run == report.run or (is_whole and is_new and self._was_cut_short(ledger))
        ):
            self._resume(ledger)
        elif not (is_new or self._anew) and self.roll.runs.keys() >= expected:
            self._refusal = STATE_LOST
        elif is_whole:
            self._journal.clear()
            inputs = frozenset(name for name, one in mission.inputs.items() if one.initially)
            links, cue = [Link() for _ in mission.robots], Cue(self._now, inputs)
            for name in self.book.unanswered:
                links[self._world.doers([name]).pop()].unsettled = frozenset([name])
            self.ledger = Ledger(mission.fingerprint, uuid.uuid4().hex[:12], links, cue)
        if self.ledger:
            self._inputs = Inputs(mission.inputs, self.ledger.cue.inputs)
            for change in self._early_inputs:
                self._inputs.set(*change)

    def _was_cut_short(self, ledger: Ledger) -> bool:
        """Whether every node has died, and the robots stand where that left them."""
        robots, found = list(self._found), np.array(list(self._found.values()))
        lasts = (ledger.links[robot].last for robot in robots)
        left = np.array([last.pose[:2] if last else (np.inf,) * 2 for last in lasts])
        starts = self._mission.start_poses[robots, :2]
        are_back = norms(found - starts) <= self._world.clearance[robots]
        return not (ledger.is_closed or are_back.all()) and bool(
            (norms(found - left) < self.legs.radii[robots]).all()
        )

    def _resume(self, ledger: Ledger) -> None:
        ledger.is_closed, ledger.deaf = False, ledger.deaf + max(self._now - ledger.t, TICK)
        self.ledger, self._skew = ledger, self._skew + max(ledger.t - self._now, 0)
        self._now = max(self._now, ledger.t)
        self.book.learn_out(read_roster(ledger.cue.roster, self._mission).out)
        if bookmark := self._journal.bookmark():
            self._judge = judge = Judge(self._mission, bookmark)
            judge.cues.extend(self._journal.cues(bookmark.cue.t))
            for robot, fix in enumerate(bookmark.fixes):
                judge.playback.queues[robot].extend(self._journal.fixes(robot, fix.t))

    def _take(self, ledger: Ledger, robot: int, report: Report) -> None:
        link, before = ledger.links[robot], ledger.links[robot].last
        self.roll.reports[robot] = report
        link.may_move = not (report.is_parked and robot in self.book.out)
        self._unanswered.add(robot)
        link.unsettled = frozenset(filter(self._mission.service_action, link.unsettled))
        if (fixes := link.hand_in(report)) and link.has_gap:
            link.has_gap = False
            fixes = self._bridged(robot, link, before, fixes) if before else fixes
        if not report.has_more:
            self._unsettled[robot] = report
        if self._judge:
            self._journal.add(robot, fixes)
            if self.run:
                self.run.add(robot, fixes)
            else:
                self._judge.playback.queues[robot].extend(fixes)
        for reason, holds in (doubt for doubt in report.doubts if doubt[0] not in ledger.doubts):
            ledger.doubts.append(reason)
            if holds:
                ledger.held, self._is_paused = "; ".join(filter(None, (ledger.held, reason))), True
        if self.run:
            self._look(self.run, robot, report)

    def _bridged(self, robot: int, link: Link, before: Fix, fixes: list[Fix]) -> list[Fix]:
        monitor = self.run.planner.monitor if self.run else self._judge and self._judge.monitor
        world, watched = monitor.world if monitor else self._world, self.legs.watched
        loose, route = ~watched | world.facts.named(link.free), self.legs.routes.get(robot)
        stand_ins = bridge(world, robot, (before, fixes[0]), route, self.legs.radii[robot], loose)
        fixes[0].news = fixes[0].news or link.news
        return stand_ins + fixes

    def _look(self, run: Run, robot: int, report: Report) -> None:
        run.viewer.faults.pop(robot, None)
        if report.fault and report.fault.name in LIDAR_FAULTS:
            run.viewer.faults[robot] = LidarFault(report.fault.name, report.fault.reason)
        if (sighting := report.sighting) and not self._needs_claims:
            # A mate may since have left the floor that it was seen on.
            age = self._now - report.echo + report.t - sighting.t
            beyond = MATE_FRINGE + sighting.error + self._world.speed * age
            echoes = self.legs.allotment.strangers(robot, placed(sighting.echoes, sighting), beyond)
            run.viewer.offer(robot, run.planner.monitor.time, sighting, echoes)

    def _keep_time(self, ledger: Ledger, now: float) -> None:
        if self._judge and not ledger.cue.is_paused:
            ledger.mission_time += now - ledger.t
        ledger.t, cue = now, ledger.cue
        for robot in self.roll.reports.keys() - self.book.out:
            ledger.links[robot].may_move = True
        changed = self._inputs.take() if self._inputs and self.run else frozenset[str]()
        is_paused = cue.is_paused if self._is_paused is None else self._is_paused
        ledger.held, self._is_paused = ledger.held if is_paused else "", None
        if changed or is_paused != cue.is_paused:
            self._cue(ledger, inputs=cue.inputs ^ changed, is_paused=is_paused)

    def _cue(self, ledger: Ledger, **changes: object) -> None:
        ledger.cue = replace(ledger.cue, t=max(self._now, ledger.cue.t + 1e-5), **changes)
        if self._judge:
            self._judge.cues.append(ledger.cue)
            self._journal.add(CUES, [ledger.cue])

    def _advance(self, ledger: Ledger, now: float) -> dict[int, Leg | None]:
        if self._refusal or not (run := self.run or self._begin(ledger, now)):
            return {}
        self.absent = absent = self.roll.absent(ledger.links, now)
        resting = absent.keys() & self.book.out  # switched off, for all we know
        run.absence = abridged([why for robot, why in absent.items() if robot not in resting])
        self._miss(run, absent)
        run.follow(now, ledger.mission_time, ledger.cue)
        if (roster := run.planner.monitor.roster) != self._roster:
            self._roster = roster
            self._cue(ledger, roster=roster.to_fields())
        awaited = (link for robot, link in enumerate(ledger.links) if robot not in resting)
        frontier = min((link.last.t for link in awaited if link.last), default=now)
        run.judge.monitor.skew = max(link.skew for link in ledger.links)
        self.judged = list(run.judge.advance(min(frontier, now)))
        if now >= self._marked_at + BOOKMARKING and self.judged:
            self._journal.mark(run.judge.bookmark())
            self._marked_at = now
        if run.reconcile():
            self._miss(run, absent)
        settled = {
            robot: report
            for robot, report in self._unsettled.items()
            if report.boot == ledger.links[robot].boot and not run.seen.queues[robot]
        }
        claims = self._claims_of_resting(ledger, resting) if self._needs_claims else {}
        placed = {robot for robot, one in settled.items() if one.cell}
        if self._needs_claims and len(placed | claims.keys()) < len(ledger.links):
            return {}
        self._needs_claims, positions = False, run.planner.monitor.gate.poses[:, :2]
        self._unsettled = {r: one for r, one in self._unsettled.items() if r not in settled}
        self.legs.read(run.planner)
        intruded = self.legs.settle(settled, claims, ledger.links, positions)
        self._brakes_until[intruded] = now + self._world.kinematics.ramp[intruded] + radio.PERIOD
        self._unanswered.update(intruded)
        legs = {
            robot: self.legs.next(robot, ledger.links[robot], run.planner, run.seen, one)
            for robot, one in settled.items()
            if one.cell and robot not in absent
        }
        if dispatcher := run.planner.dispatcher:
            dispatcher.unheard = [name for link in ledger.links for name in link.open_actions]
        return legs

    def _claims_of_resting(self, ledger: Ledger, resting: set[int]) -> dict[int, Cell]:
        """A robot that is out of service, and silent, holds all that it may have driven to."""
        claims, least = {}, self._world.settings.pose_error + self._world.margin
        for robot in resting:
            if last := (link := ledger.links[robot]).last:
                radius = self.legs.radii[robot] if link.may_move else least
                claims[robot] = Cell.around(complex(*last.pose[:2]), radius)
        return claims

    def _miss(self, run: Run, absent: dict[int, str]) -> None:
        known = [] if self._needs_claims else absent
        run.planner.miss(
            {robot: self.legs.allotment.outline(robot) for robot in known}, run.absence
        )

    def _begin(self, ledger: Ledger, now: float) -> Run | None:
        """Planning may take long, so a new run begins with the tick after it."""
        for robot in self.book.out:
            x, y, yaw = self.book.places.get(robot, self._mission.robots[robot].start)
            ledger.links[robot].last = ledger.links[robot].last or Fix(now, (x, y, yaw), (0, 0))
        fixes = [Fix(now, link.last.pose, (0, 0), link.news) for link in ledger.links if link.last]
        if self.roll.fault(self.book.out) or len(fixes) < len(ledger.links):
            return None
        if self._judge is None and self._planner is None:
            self._planner = self._plan(np.array([fix.pose for fix in fixes]))
            return None
        if self._judge is None:
            ledger.cue = Cue(now, ledger.cue.inputs, ledger.cue.is_paused)
            self._journal.mark(bookmark := Bookmark(now, fixes, ledger.cue))
            self._judge = Judge(self._mission, bookmark)
        self.book.begin_run(ledger.run, ledger.mission_time, self._judge.monitor.clauses)
        self.run = Run(self._mission, self._judge, self.book, now, self._planner)
        self._roster = read_roster(ledger.cue.roster, self._mission)
        return self.run

    def _grant(self, robot: int, leg: Leg | None) -> Grant:
        grant = Grant(self._mission.fingerprint, radio.version(), self.roll.epoch, self._now)
        if self.ledger and robot in self.roll.reports:
            link, broken = self.ledger.links[robot], self._judge and self._judge.monitor.broken
            grant.boot, grant.echo, grant.run = link.boot, link.own_time, self.ledger.run
            grant.mission_time, grant.leg = round(self.mission_time, 3), leg
            grant.acknowledged, grant.unsettled = link.own_frontier, link.unsettled
            grant.stop = Fault("stopped", "broken", broken) if broken else self.fault
            if robot in self.book.out:
                grant.stop = OUT_OF_SERVICE
            if self._now < self._brakes_until[robot]:
                grant.stop = grant.stop or INTRUDED
        return grant
