"""Reads a job against the mission that it is sent to, and the jobs of `simulation:`."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache, partial
from typing import Any

from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.document.fields import UNSIGNED_NUMBER, Field
from ltl_cbf_controller.mission.document.problems import Problems, nearest, quote
from ltl_cbf_controller.mission.formula import Formula, atom
from ltl_cbf_controller.mission.jobs import ARRIVAL, GOAL, Assignment, Job, Roster, job_site
from ltl_cbf_controller.mission.languages.formula_parser import parse_formula
from ltl_cbf_controller.mission.languages.names import JobVocabulary, declarations, unknown_group
from ltl_cbf_controller.mission.model import EVERYONE, InRegion, Mission, Order, Proposition
from ltl_cbf_controller.mission.reading.regions import SHAPE_KEYS, shape
from ltl_cbf_controller.mission.reading.specification import parsed
from ltl_cbf_controller.mission.shapes import Disc, Figure
from ltl_cbf_controller.mission.signals import Action, Done

JOB_KEYS = ("name", "formula", "pose", "regions", "robots", "within", "priority")
SCRIPT_KEYS = ("at", "cancel_at")
GOAL_RADIUS, GOAL_ERRORS = 0.25, 4.0  # metres, as Nav2's tolerance is, or else pose errors


def parse_job(request: Mapping[str, Any], mission: Mission) -> Job:
    """Raises MissionError. Keys whose values are None are left out."""
    given = {key: value for key, value in request.items() if value is not None}
    try:
        text = json.dumps(given, ensure_ascii=False, default=lambda value: value.tolist())
    except (AttributeError, RecursionError, TypeError, ValueError):
        raise MissionError("a job is made of text, numbers, lists and dictionaries") from None
    return job_from_text(text, mission)


@lru_cache(maxsize=256)  # each phase repeats the jobs that run
def job_from_text(text: str, mission: Mission) -> Job:
    if mission.dynamics:
        raise MissionError("a system with dynamics of its own takes no jobs")
    _check_length(text, "the job")
    root = Field.root(text, "job", Problems())
    job = _job(root, root.section(JOB_KEYS, required=("name",)), mission)
    root.problems.check()
    return job


def _check_length(text: str, what: str) -> None:
    if len(text) > limits.JOB_LENGTH:
        raise MissionError(f"{what} is longer than the limit of {limits.JOB_LENGTH:,} characters")


def read_roster(fields: Mapping[str, Any], mission: Mission) -> Roster:
    """From `Roster.to_fields`. Raises KeyError, TypeError or ValueError."""
    robots = range(len(mission.robots))
    try:
        jobs = tuple(
            Assignment(
                job_from_text(one["job"], mission),
                robots.index(one["robot"]),
                float(one["began"]),
                float(one.get("due", math.inf)),
                tuple(tuple(map(int, own)) for own in one.get("states", ())),
            )
            for one in fields.get("jobs", ())
        )
    except MissionError as error:
        raise ValueError(error) from None
    out = frozenset(map(robots.index, fields.get("out", ())))
    resumed = tuple((int(i), tuple(map(int, own))) for i, own in fields.get("resumed", ()))
    return Roster(jobs, out, int(fields.get("restarts", 0)), resumed)


def read_orders(jobs: Field, in_service: Field, mission: Mission) -> tuple[Order, ...]:
    """What a simulated operator asks for, in the order of time."""
    orders = [*_scripted_jobs(jobs, mission), *_shifts(in_service, mission)]
    return tuple(sorted(orders, key=lambda order: order.at))


def _scripted_jobs(section: Field, mission: Mission) -> Iterator[Order]:
    names = set()
    for number, entry in enumerate(section.items(), 1):
        keys = entry.section((*JOB_KEYS, *SCRIPT_KEYS))
        job, at = _job(entry, keys, mission, f"job{number}"), keys["at"].number(0.0, least=0)
        if job.name in names:
            keys["name"].fail(f"there is another job {job.name}")
        names.add(job.name)
        yield Order(at, {"add": job.request})
        if keys["cancel_at"]:
            yield Order(keys["cancel_at"].number(least=at), {"cancel": job.name})


def _shifts(section: Field, mission: Mission) -> Iterator[Order]:
    names = [robot.name for robot in mission.robots]
    for name, entry in section.entries().items():
        if name not in names:
            entry.fail(f"unknown robot{nearest(name, names)}")
        for when, value in entry.entries().items():
            if re.fullmatch(UNSIGNED_NUMBER, when) and math.isfinite(float(when)):
                yield Order(float(when), {"in_service": {name: value.flag()}})
            else:
                value.fail("expected a time in seconds")


def _job(entry: Field, keys: dict[str, Field], mission: Mission, name: str = "") -> Job:
    name = keys["name"].text() or name
    if len(name) > limits.NAME_LENGTH or not name.isprintable():
        keys["name"].fail(f"a job's name has up to {limits.NAME_LENGTH} printable characters")
    if bool(keys["formula"]) == bool(keys["pose"]):
        entry.fail_if_first("a job has a formula, or else a pose to go to")
    regions = _regions(keys["regions"], mission)
    request: dict[str, Any] = {"name": name}
    if keys["pose"]:
        site, request["pose"] = _with_pose(keys["pose"], mission, regions)
        formula = Formula("F", (atom(ARRIVAL),))
    else:
        site = job_site(mission, regions, None)
        formula = _formula(keys["formula"], mission, regions)
        request["formula"] = str(formula)
    propositions = _propositions(formula, mission)
    robots = _takers(keys["robots"], mission)
    within, priority = keys["within"].positive(math.inf), keys["priority"].number(0.0)
    optional = {
        "regions": {key: one.to_fields() for key, one in regions.items()},
        "robots": len(robots) < len(mission.robots) and [mission.robots[r].name for r in robots],
        "within": within < math.inf and within,
        "priority": priority,
    }
    text = json.dumps(request | {k: v for k, v in optional.items() if v}, ensure_ascii=False)
    _check_length(text, "the job, as it is written out for the robots,")
    able = _able(entry, robots, formula, propositions, mission)
    return Job(text, name, site, formula, propositions, able, within, priority)


def _regions(section: Field, mission: Mission) -> dict[str, Figure]:
    taken = {*mission.regions, *mission.inputs, *mission.actions, *mission.inequalities}
    regions = {}
    for name, entry in declarations(section, limits.JOB_REGIONS).items():
        if name in taken:
            entry.fail(f"{name} is also a name in the mission; rename the job's")
        regions[name] = shape(entry, entry.section(SHAPE_KEYS))
    return regions


def _with_pose(
    entry: Field, mission: Mission, regions: dict[str, Figure]
) -> tuple[Mission, list[float]]:
    pose, has_yaw = entry.pose(), entry.node is not None and len(entry.node.children) == 3
    for name in {GOAL, ARRIVAL} & {*regions, *mission.regions, *mission.actions}:
        entry.fail(f"a job with a pose needs the name {name} for itself; rename the other")
    goal = Disc(pose[:2], max(GOAL_RADIUS, GOAL_ERRORS * mission.settings.pose_error))
    arrival = Action((GOAL,), yaw=pose[2] if has_yaw else None)
    return job_site(mission, regions | {GOAL: goal}, arrival), list(pose[: 2 + has_yaw])


def _formula(section: Field, mission: Mission, own: Collection[str]) -> Formula:
    vocabulary = JobVocabulary(mission, own)
    parse = partial(parse_formula, names=vocabulary, explain=vocabulary.explain)
    lines = tuple(line for item in section.items() if (line := parsed(item, parse)))
    if section and not lines:
        section.fail_if_first("is empty")
    return lines[0] if len(lines) == 1 else Formula("&", lines)


def _propositions(formula: Formula, mission: Mission) -> dict[str, Proposition]:
    names, propositions = [robot.name for robot in mission.robots], dict[str, Proposition]()
    for name in formula.atoms():
        who, _, what = name.partition(".")
        if what:
            kind = Done if what in mission.actions else InRegion
            propositions[name] = kind(what, (names.index(who),))
        elif plain := mission.inputs.get(name) or mission.inequalities.get(name):
            propositions[name] = plain
    return propositions


def _takers(entry: Field, mission: Mission) -> tuple[int, ...]:
    names = [robot.name for robot in mission.robots]
    groups = {EVERYONE: tuple(range(len(names))), **mission.groups}
    robots = set() if entry else set(groups[EVERYONE])
    for item in entry.items():
        if (name := item.text()) in names:
            robots.add(names.index(name))
        elif name in groups:
            robots.update(groups[name])
        elif name and (item is not entry or not mission.groups):
            item.fail(f"unknown robot {quote(name)}{nearest(name, [*names, *mission.groups])}")
        elif name:
            item.fail(unknown_group(name, [*mission.groups, *names]))
    if not robots:
        entry.fail_if_first("names no robot")
    return tuple(sorted(robots))


def _able(
    entry: Field,
    robots: tuple[int, ...],
    formula: Formula,
    propositions: Mapping[str, Proposition],
    mission: Mission,
) -> tuple[int, ...]:
    """Those that can face each action's yaw. A job that names its robots goes to one of them."""
    bare = [name for name in formula.atoms() if name not in propositions]
    named = {robot for one in propositions.values() for robot in getattr(one, "robots", ())}
    if mission.settings.onboard and (len(named) > 1 or (named and bare and len(robots) > 1)):
        entry.fail("with controller.onboard, a job is about the robot that takes it, and no other")
    if named and (mission.settings.onboard or not bare):
        robots = tuple(robot for robot in robots if robot in named)
    actions = [mission.actions[name] for name in bare if name in mission.actions]
    able = tuple(r for r in robots if all(map(mission.robots[r].can_face, actions)))
    if not (able or entry.problems.errors):
        cause = "can turn to its actions' yaw" if robots else "is named in its formula"
        entry.fail(f"none of the robots that may take it {cause}")
    return able
