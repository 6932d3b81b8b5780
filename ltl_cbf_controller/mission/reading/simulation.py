"""Reads the `simulation:` section."""

from __future__ import annotations

from dataclasses import fields

from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.document.fields import Field
from ltl_cbf_controller.mission.model import Mission, Person, Simulation, Surprise
from ltl_cbf_controller.mission.reading.jobs import read_cues, read_failures
from ltl_cbf_controller.mission.reading.regions import SHAPE_KEYS, read_unseen, shape
from ltl_cbf_controller.mission.settings import Settings

SIMULATION_KEYS = tuple(field.name for field in fields(Simulation))
SURPRISE_KEYS = (*SHAPE_KEYS, "from", "until")
PERSON_KEYS = tuple(field.name for field in fields(Person))


def read_simulation(section: Field, mission: Mission) -> Simulation:
    keys, settings = section.section(SIMULATION_KEYS), mission.settings
    surprises, people = keys["surprises"].items(), keys["people"].items()
    keys["surprises"].limit(len(surprises), limits.SURPRISES)
    keys["people"].limit(len(people), limits.PEOPLE)
    return Simulation(
        surprises=tuple(map(_surprise, surprises)),
        people=tuple(_person(entry, settings) for entry in people),
        inputs=tuple(read_cues(keys["inputs"], mission.inputs, mission.actions)),
        failures=read_failures(keys["failures"], mission.actions),
        unseen=read_unseen(keys["unseen"], mission.solids),
        wander=_wander(keys["wander"], settings),
        seed=_seed(keys["seed"]),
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


def _surprise(entry: Field) -> Surprise:
    keys = entry.section(SURPRISE_KEYS)
    begin, end = keys["from"].number(Surprise.begin, least=0), keys["until"].positive(Surprise.end)
    if end <= begin:
        keys["until"].fail(f"must be later than from, {begin:g} s")
    return Surprise(shape(entry, keys), begin, end)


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
