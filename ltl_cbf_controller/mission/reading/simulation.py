"""Reads the `simulation:` section."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.document.fields import Field
from ltl_cbf_controller.mission.model import BASE, Mission, Outage, Person, Simulation, Surprise
from ltl_cbf_controller.mission.reading.jobs import read_orders
from ltl_cbf_controller.mission.reading.regions import SHAPE_KEYS, read_unseen, shape
from ltl_cbf_controller.mission.reading.signals import read_cues, read_failures
from ltl_cbf_controller.mission.settings import Settings

SIMULATION_KEYS = (
    *(field.name for field in fields(Simulation) if field.name != "orders"),
    *("jobs", "in_service"),
)
SURPRISE_KEYS = (*SHAPE_KEYS, "from", "until")
HOST_KEYS, SHARE_KEYS = ("cut", "deaf", "mute", "down"), ("loss", "duplicates")
FAULT_KEYS = (*HOST_KEYS, *SHARE_KEYS, "delay", "jitter")
PERSON_KEYS = tuple(field.name for field in fields(Person))


def read_simulation(section: Field, mission: Mission) -> Simulation:
    keys, settings = section.section(SIMULATION_KEYS), mission.settings
    surprises, people = keys["surprises"].items(), keys["people"].items()
    keys["surprises"].limit(len(surprises), limits.SURPRISES)
    keys["people"].limit(len(people), limits.PEOPLE)
    outages = keys["network"].items()
    keys["network"].limit(len(outages), limits.SURPRISES)
    if outages and not settings.onboard:
        keys["network"].warn("does nothing without controller.onboard")
    return Simulation(
        surprises=tuple(map(_surprise, surprises)),
        people=tuple(_person(entry, settings) for entry in people),
        inputs=tuple(read_cues(keys["inputs"], mission.inputs, mission.actions)),
        failures=read_failures(keys["failures"], mission.actions),
        unseen=read_unseen(keys["unseen"], mission.solids),
        wander=_wander(keys["wander"], settings),
        seed=_seed(keys["seed"]),
        network=tuple(_outage(entry, mission) for entry in outages),
        orders=read_orders(keys["jobs"], keys["in_service"], mission),
    )


def _wander(entry: Field, settings: Settings) -> bool:
    wander = entry.flag()
    if wander and not (settings.pose_error or settings.yaw_error):
        entry.warn("adds no error, as controller.pose_error and heading_error are 0")
    return wander


def _seed(entry: Field) -> int:
    seed = entry.number(Simulation.seed, least=0)
    if seed % 1 > 0:
        entry.fail(f"must be a whole number, not {seed:g}")
    return int(seed) if seed >= 0 else Simulation.seed


def _span(keys: Mapping[str, Field]) -> tuple[float, float]:
    begin, end = keys["from"].number(0.0, least=0), keys["until"].positive(math.inf)
    if end <= begin:
        keys["until"].fail(f"must be later than from, {begin:g} s")
    return begin, end


def _surprise(entry: Field) -> Surprise:
    keys = entry.section(SURPRISE_KEYS)
    begin, end = _span(keys)
    return Surprise(shape(entry, keys), begin, end)


def _outage(entry: Field, mission: Mission) -> Outage:
    keys = entry.section((*FAULT_KEYS, "from", "until"))
    if not any(keys[key] for key in FAULT_KEYS):
        entry.fail_if_first(f"needs one of {', '.join(FAULT_KEYS)}")
    hosts = [*(robot.name for robot in mission.robots), BASE]
    faults: dict[str, Any] = {}
    for key in FAULT_KEYS:
        faults[key] = keys[key].choice(hosts, "") if key in HOST_KEYS else keys[key].number(0, 0)
        if key in SHARE_KEYS and faults[key] > 100:
            keys[key].fail("is in per cent, so 100 at most")
    return Outage(*_span(keys), **faults)


def _person(entry: Field, settings: Settings) -> Person:
    keys = entry.section(PERSON_KEYS, required=("path", "speed"))
    path, speed = (
        tuple(item.point() for item in keys["path"].items()),
        keys["speed"].number(least=0),
    )
    if keys["path"] and not path:
        keys["path"].fail_if_first("needs at least one point, as in [[1, 2], [3, 2]]")
    if speed > settings.obstacle_speed:
        keys["speed"].warn(
            f"is above controller.obstacle_speed, {settings.obstacle_speed:g} m/s, so the robots "
            "may not stop in time for this person"
        )
    return Person(path, speed, keys["radius"].positive(Person.radius))
