"""A trial of a job under one robot's own rules, which disturbs nothing that runs."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Floats, Ints
from ltl_cbf_controller.errors import NoPlanError
from ltl_cbf_controller.geometry.bits import FactSet
from ltl_cbf_controller.geometry.facts import Observation
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.logic.clause import Clause
from ltl_cbf_controller.logic.judging.belief import Belief, Evidence
from ltl_cbf_controller.logic.judging.jobs import Progress
from ltl_cbf_controller.logic.judging.monitor import Monitor
from ltl_cbf_controller.mission.jobs import Assignment
from ltl_cbf_controller.planning.execution.logbook import Logbook
from ltl_cbf_controller.planning.execution.signals import SignalExecutive
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.search.refusal import contradiction
from ltl_cbf_controller.planning.search.run import Part, ProductState, Transition


class MisplacedError(NoPlanError):
    """The robot cannot begin the job where it is. Later, and elsewhere, it may."""


class Sketch(NamedTuple):
    """About what a job takes any robot: the way to one of `nodes`, and then the rest."""

    nodes: Ints
    metres: float
    standing: float  # seconds
    end: Floats


def sketch(terrain: Terrain, monitor: Monitor, assignment: Assignment, poses: Floats) -> Sketch:
    """Raises NoPlanError, which says why that robot cannot do it."""
    world, robot = terrain.world.fork(), assignment.robot
    world.follow((assignment,))
    facts, job = world.facts, Progress(assignment, world.facts, itertools.count())
    own = list(job.beliefs.values())
    for clause in (one.clause for one in own if one.clause.is_broken(one.state)):
        raise NoPlanError(contradiction(str(clause), [clause]))
    seen = Observation(facts.label(poses[:, :2]) | facts.named(monitor.events.inputs))
    job.read(0.0, seen, Evidence(seen), str)
    if job.outcome == "broken":
        raise violation(job)
    rules = [
        Belief(one.clause, one.states)
        for one in monitor.beliefs
        if one.clause.can_break and not (one.clause.option or one.clause.response)
        if set(facts.robots(one.clause.facts)) <= job.robots and one.clause.facts & ~facts.inputs
    ]
    clauses = tuple(one.clause for one in (*own, *rules))
    part, view = Part(tuple(sorted(job.robots)), clauses, ()), terrain.within(world)
    trial = SignalExecutive(view, part, [*own, *rules], None, Logbook(world, monitor))
    trial.read(seen)
    trial.plan(monitor.time, poses)
    assert trial.run is not None
    steps = _until_done(trial.run.start, trial.run.transitions, clauses[: len(own)])
    slot, kinematics = part.robots.index(robot), world.kinematics
    end = (steps[-1].target if steps else trial.run.start).places[slot].point
    # What comes before the job gets on, such as a wait at a door, is this robot's alone.
    start, count = trial.run.start, len(own)
    gains = (k for k, one in enumerate(steps) if one.target.states[:count] != start.states[:count])
    steps = steps[next(gains, 0) :]
    drives = [one for one in steps if one.motion.is_drive]
    driving = sum(one.motion.seconds for one in steps[1:] if one.motion.is_drive)
    standing = sum(one.motion.seconds for one in steps if not one.motion.is_drive)
    standing += max(len(drives), 1) * float(kinematics.settling[robot]) / 2
    place = (steps[0].target if steps else start).places[slot]
    nodes = _like_goals(view, job, steps[0]) if steps else []
    pin = getattr(view.zones(robot).usable.get(place.zone), "pin", None)
    beyond = 0.0 if pin is None else float(norms(pin - place.point))  # the roadmap may end before
    metres = beyond + driving * float(world.speed[robot])
    return Sketch(np.concatenate(nodes or [np.array([place.node])]), metres, standing, end)


def zones_at(terrain: Terrain, assignment: Assignment, points: Floats) -> list[int | None]:
    """The zone that the job's robot would be in at each point. In one zone, trials end alike."""
    world, robot = terrain.world.fork(), assignment.robot
    world.follow((assignment,))
    zones, space = terrain.within(world).zones(robot), terrain.space(robot)
    entries = (space.entries(point) for point in points)
    return [zones.at(int(own[0]))[0] if len(own) else None for own in entries]


def violation(job: Progress) -> NoPlanError:
    """For a job that is broken, or may be, as it begins."""
    clause = next(one.clause for one in job.beliefs.values() if _may_be_broken(one))
    kind = NoPlanError if clause.inputs else MisplacedError
    return kind(f"the start is in violation of {clause}")


def may_be_broken(job: Progress) -> bool:
    return any(map(_may_be_broken, job.beliefs.values()))


def _may_be_broken(belief: Belief) -> bool:
    return any(map(belief.clause.is_broken, belief.states))


def _until_done(
    start: ProductState, transitions: list[Transition], own: tuple[Clause, ...]
) -> list[Transition]:
    for count, at in enumerate([start, *(one.target for one in transitions)]):
        if all(c.rests(q, at.label) for c, q in zip(own, at.states, strict=False)):
            return transitions[:count]
    raise NoPlanError("it never ends: work that goes on for ever belongs in the mission's formula")


def _like_goals(terrain: Terrain, job: Progress, first: Transition) -> list[Ints]:
    """The nodes of all zones that serve as well as the one where the job first gets on."""
    facts, robot, own = terrain.world.facts, job.assignment.robot, list(job.beliefs.values())
    if first.motion.leader != robot:
        return []
    action, others = first.motion.action, first.target.label & ~facts.own[robot]

    def serves(label: FactSet) -> bool:
        is_possible = not action or label & facts.sites[action]
        return bool(is_possible) and all(
            one.clause.step(one.state, others | label | action)
            == one.clause.step(one.state, first.target.label | action)
            for one in own
        )

    return [zone.core for zone in terrain.zones(robot).usable.values() if serves(zone.label)]
