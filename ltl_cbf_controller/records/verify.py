"""Judges a recorded run, whichever controller drove it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise
from pathlib import Path
from typing import TYPE_CHECKING

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.geometry.events import Events
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.logic.clause import clauses_of
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.onboard.own import own_mission
from ltl_cbf_controller.records.bags.paths import is_bag
from ltl_cbf_controller.records.jobs import RecordedJobs
from ltl_cbf_controller.records.near_misses import NearMisses
from ltl_cbf_controller.records.streams.coverage import Coverage
from ltl_cbf_controller.records.streams.events import with_events
from ltl_cbf_controller.records.streams.flaws import Weight
from ltl_cbf_controller.records.tables.events import csv_events
from ltl_cbf_controller.records.tables.poses import csv_poses, has_true_poses
from ltl_cbf_controller.records.tables.writer import pose_columns, true_pose_columns
from ltl_cbf_controller.simulation.referee import without_pose_error
from ltl_cbf_controller.simulation.scene import Scene
from ltl_cbf_controller.status import Verdict
from ltl_cbf_controller.wire import topics
from ltl_cbf_controller.wire.jobs import Listing
from ltl_cbf_controller.wire.step import Step

if TYPE_CHECKING:
    from ltl_cbf_controller.records.bags.reader import Bag

MARGINS_SHOWN, DOUBTS_SHOWN = 10, 5
COMMAND_ROUNDING = 1e-6
NO_TRUTH = "the mission has simulation.wander, and the record no true poses"

Observer = Callable[[float, Floats, Mapping[str, float]], None]  # time, poses, margins
Timeline = Iterator[tuple[float, Events]]
Losses = dict[tuple[int, float], tuple[float, str]]  # by robot and start: the end, and the cause


@dataclass(frozen=True)
class Verification:
    verdict: Verdict
    duration: float
    margins: Mapping[str, tuple[float, float]]  # the smallest value and its time, tightest first
    warnings: tuple[str, ...]  # what the record does not show
    clock: str = ""  # what the times were taken from
    events: tuple[tuple[float, Events], ...] = ()  # each change of the inputs and actions
    jobs: Mapping[str, Verdict] = field(default_factory=dict)
    listings: tuple[Listing, ...] = ()  # of those jobs

    def __str__(self) -> str:
        shown = list(self.margins.items())[:MARGINS_SHOWN]
        lines = [f"{value:10.4f} at t={t:<8.2f} {name}" for name, (value, t) in shown]
        clock = f" (clock: {self.clock})" if self.clock else ""
        jobs = [f"job {name} {verdict}" for name, verdict in self.jobs.items()]
        if not shown:
            return "\n".join([*jobs, f"{self.verdict}{clock}"])
        heading = f"smallest margins in {self.duration:.2f} s{clock}:"
        return "\n".join([heading, *lines, *jobs, str(self.verdict)])


def verify(
    mission: Mission,
    record: str | Path,
    *,
    namespace: str | None = None,
    allow_gaps: bool = False,
    robot: str | None = None,
    observer: Observer | None = None,
) -> Verification:
    """Judges the positions in a bag or CSV file. Raises RecordError if it cannot be read.

    With a `robot` that has its own controller, it judges only that robot's `share`.
    """
    if robot:
        mission = share(mission, robot)
    bag = _open(mission, Path(record), namespace, robot or "")
    coverage = Coverage(mission.robots)
    clock, trajectory, timeline, is_true = _read(mission, Path(record), bag, coverage)
    lacks_truth = mission.simulation.wander and not is_true
    if is_true:
        mission = without_pose_error(mission)
    elif lacks_truth:
        coverage.remarks[f"{NO_TRUTH}, so it is judged as measured"] = Weight.DOUBT
    misses, scene = NearMisses(mission), Scene(mission)
    monitor = misses.monitor
    smallest: dict[str, tuple[float, float]] = {}
    t = None
    losses: Losses = {}
    may_hide = bag and mission.settings.onboard and bag.has(topics.STEP)  # a lost piece of track
    jobs = RecordedJobs(None if robot else bag, mission)
    has_events = World.of(mission).facts.signals or may_hide or jobs.listings
    changes = _changes(timeline) if has_events else ()
    for t, poses, news in with_events(trajectory, changes, mission, coverage.remarks):
        jobs.update(t, poses, news)
        for events in (monitor.events, *news):
            misses.update(t, poses, events, jobs.roster)
        for lost, loss in monitor.gate.lost.items():
            losses[lost, loss.since] = t, loss.thing
        margins = {}
        if monitor.gate.is_placed:
            poses = monitor.gate.poses
            scene.advance(t, poses)
            margins = monitor.margins(poses)
        for name, value in margins.items():
            if value < smallest.get(name, (math.inf,))[0]:
                smallest[name] = value, t
        if observer:
            observer(t, poses, margins)
    if t is None:
        problem = f"{record} has no usable pose of {', '.join(coverage.unseen)}"
        raise RecordError("; ".join([problem, *coverage.remarks]))
    if losses:
        _remark_on_losses(mission, bag, losses, coverage)
    if monitor.leap and not monitor.broken:
        coverage.remarks[f"{monitor.leap}; its true way is not in the record"] = Weight.HOLE
    verdict = monitor.verdict()
    if not lacks_truth:
        verdict = scene.judge(verdict)
    elif scene.contact and verdict.outcome == "met":
        verdict = Verdict("unfinished", f"as measured, {scene.contact}; {NO_TRUTH}")
    verdict = _qualified(jobs.qualified(misses.qualified(verdict)), coverage, allow_gaps)
    verdicts = {
        name: _qualified(one, coverage, allow_gaps) for name, one in jobs.verdicts().items()
    }
    if robot:
        verdict = Verdict(verdict.outcome, f"{verdict.reason} (of the clauses about {robot} alone)")
    warnings = *coverage.flaws(), *misses.warnings()[:DOUBTS_SHOWN]
    listings = tuple(jobs.listings.values())
    tightest = dict(sorted(smallest.items(), key=lambda item: item[1]))
    return Verification(verdict, t, tightest, warnings, clock, changes, verdicts, listings)


def share(mission: Mission, robot: str) -> Mission:
    """The clauses that one robot's own steps decide. Those know no inputs, nor mission time."""
    own = own_mission(mission, robot)
    clauses = (one for one in clauses_of(mission) if one.option is None and one.response is None)
    formula = [one.formula for one in clauses if own.propositions.keys() >= {*one.formula.atoms()}]
    return replace(own, formula=tuple(formula))


def _open(mission: Mission, path: Path, namespace: str | None, robot: str) -> Bag | None:
    if not is_bag(path):
        return None
    from ltl_cbf_controller.records.bags.reader import Bag

    bag = Bag(path, mission, namespace, robot)
    own = [one.name for one in mission.robots if bag.has(topics.of_robot(topics.STEP, one.name))]
    if own and not (robot or any(bag.has(one.ros.pose_source) for one in mission.robots)):
        raise bag.error(f"{path} has only a robot's own steps; judge them with --robot {own[0]}")
    return bag


def _read(
    mission: Mission, path: Path, bag: Bag | None, coverage: Coverage
) -> tuple[str, Iterator[tuple[float, Floats]], Timeline, bool]:
    """The name of the clock, the poses, the events, and whether the poses are the true ones.

    Neither poses nor events are read until they are asked for.
    """
    robots, wander = mission.robots, mission.simulation.wander
    if bag is None:
        timeline = csv_events(path, mission, coverage.remarks)
        is_true = wander and has_true_poses(path, robots)
        poses = csv_poses(path, robots, coverage, true_pose_columns if is_true else pose_columns)
        return "the column t" + ", with the true poses" * is_true, poses, timeline, is_true
    from ltl_cbf_controller.records.bags.events import bag_events
    from ltl_cbf_controller.records.bags.poses import BY_STAMPS, bag_poses, bag_true_poses

    if is_true := wander and bag.has(topics.GROUND_TRUTH):
        clock = f"mission time, with the true poses of {topics.GROUND_TRUTH}"
        poses = bag_true_poses(bag, len(robots), coverage)
    else:
        clock, poses = bag_poses(bag, mission, coverage)
    return clock, poses, bag_events(bag, mission, clock == BY_STAMPS, coverage.remarks), is_true


def _remark_on_losses(
    mission: Mission, bag: Bag | None, losses: Losses, coverage: Coverage
) -> None:
    """A loss is a gap in the record, unless the steps show that the robot was stopped."""
    stopped = _stopped(mission, bag, losses) if bag else set()
    for (robot, since), (until, thing) in losses.items():
        has_stood = (robot, since) in stopped
        remark = (
            f"{mission.robots[robot].name} was lost from t = {since:.2f} s to {until:.2f} s, with "
            f"a pose in {thing}; "
        )
        remark += "it was told to stand" if has_stood else "the record does not show that it stood"
        coverage.remarks[remark] = Weight.DOUBT if has_stood else Weight.HOLE


def _stopped(mission: Mission, bag: Bag, losses: Losses) -> set[tuple[int, float]]:
    """The losses in which each command was the last one, braked as hard as the robot can."""
    world = World.of(mission)
    texts = bag.texts(topics.STEP) if bag.has(topics.STEP) else ()
    seen, driven = set[tuple[int, float]](), set[tuple[int, float]]()
    for before, step in pairwise(Step.with_fields(text)[0] for text in texts):
        during = [key for key, (until, _) in losses.items() if key[1] <= step.t <= until]
        if during:
            seconds = min(step.t - before.t, world.settings.step) or world.settings.step
            braked = world.kinematics.towards(before.commands, 0 * step.commands, seconds)
            is_driven = norms(step.commands) > norms(braked) + COMMAND_ROUNDING
            seen.update(during)
            driven.update(key for key in during if is_driven[key[0]])
    return seen - driven


def _changes(timeline: Timeline) -> tuple[tuple[float, Events], ...]:
    return tuple(next(same) for _, same in groupby(timeline, key=lambda entry: entry[1]))


def _qualified(verdict: Verdict, coverage: Coverage, allow_gaps: bool) -> Verdict:
    flaws = coverage.flaws()
    worst = max(flaws.values(), default=Weight.NOTE)
    if verdict.outcome != "met" or worst is Weight.NOTE:
        return verdict
    seemingly = "the poses in the record meet the mission, but"
    if worst is Weight.VOID:
        return Verdict("unfinished", f"{seemingly} {max(flaws, key=flaws.__getitem__)}")
    if worst is Weight.HOLE and not allow_gaps:
        return Verdict(
            "unfinished",
            f"{seemingly} too much is missing to be sure; "
            "--allow-gaps bridges the gaps with straight lines",
        )
    why = "the record has gaps" if coverage.has_gaps else "see the warnings"
    return Verdict("met", f"{verdict.reason} (as far as recorded: {why})")
