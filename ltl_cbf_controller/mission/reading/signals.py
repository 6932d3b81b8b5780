"""Reads the sections `inputs:` and `actions:`, and their parts of `simulation:`."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.document.fields import UNSIGNED_NUMBER, Field
from ltl_cbf_controller.mission.document.problems import nearest
from ltl_cbf_controller.mission.languages.names import ROS_NAME, declarations
from ltl_cbf_controller.mission.model import Robot
from ltl_cbf_controller.mission.reading.regions import region_name
from ltl_cbf_controller.mission.reading.robots import read_topic
from ltl_cbf_controller.mission.signals import Action, Cue, Input

INPUT_KEYS = ("initially", "topic")
ACTION_KEYS = ("in", "seconds", "yaw", "service", "retries", "timeout")
SHORTEST_TIMEOUT, TIMEOUT_PER_SECOND = 10.0, 5.0
# A record has columns of these names, and of ROBOT.NAME.
COLUMNS = {"inputs": ("t", "state"), "actions": ("x", "y", "yaw", "v", "omega", "vx", "vy")}


class Signals(NamedTuple):
    inputs: dict[str, Input]
    actions: dict[str, Action]
    entries: dict[str, Field]  # where each of them is declared


def read_signals(
    keys: dict[str, Field], robots: Sequence[Robot], regions: Collection[str]
) -> Signals:
    inputs = declarations(keys["inputs"], limits.INPUTS)
    actions = declarations(keys["actions"], limits.ACTIONS)
    for section, entries in (("inputs", inputs), ("actions", actions)):
        for name, entry in entries.items():
            if name in COLUMNS[section]:
                entry.fail(f"{name} is taken by a column of the CSV files; rename it")
            elif name in regions:
                entry.fail(f"{name} is also a region; rename one")
            elif section == "actions" and name in inputs:
                entry.fail(f"{name} is also an input; rename one")
    read = {name: _action(entry, regions) for name, entry in actions.items()}
    return Signals(_inputs(inputs, robots), read, inputs | actions)


def _inputs(entries: dict[str, Field], robots: Sequence[Robot]) -> dict[str, Input]:
    taken = {
        topic.lstrip("/"): f"a topic of {robot.name}"
        for robot in robots
        for topic in (robot.ros.pose_source, robot.ros.cmd_topic, robot.ros.scan_topic)
    }
    inputs = {}
    for name, entry in entries.items():
        keys = entry.section(INPUT_KEYS)
        if not (keys["topic"] or re.fullmatch(ROS_NAME, name)):
            entry.fail("this name cannot be part of a ROS topic, so give the input a topic")
        topic = read_topic(keys["topic"], f"ltl_cbf/input/{name}", taken)
        inputs[name] = Input(topic, keys["initially"].flag())
    return inputs


def read_cues(section: Field, inputs: Collection[str], actions: Collection[str]) -> Iterator[Cue]:
    for name, entry in section.entries().items():
        if name not in inputs:
            entry.fail(f"unknown input{nearest(name, inputs)}")
        for when, value in entry.entries().items():
            if when in actions:
                yield Cue(name, when, value.flag())
            elif re.fullmatch(UNSIGNED_NUMBER, when) and math.isfinite(float(when)):
                yield Cue(name, float(when), value.flag())
            else:
                value.fail(f"expected a time in seconds or an action{nearest(when, actions)}")


def read_failures(section: Field, actions: Mapping[str, Action]) -> dict[str, int]:
    failures = {}
    for name, entry in section.entries().items():
        if name not in actions:
            entry.fail(f"unknown action{nearest(name, actions)}")
        elif not actions[name].service:
            entry.fail(f"{name} has no service, so it cannot fail")
        failures[name] = _count(entry, 0)
    return failures


def _action(entry: Field, regions: Collection[str]) -> Action:
    keys = entry.section(ACTION_KEYS)
    places = keys["in"].items()
    if not places:
        entry.fail_if_first("an action is done in a region; name one or more, as in `in: dock`")
    names = [region_name(place, regions) for place in places]
    if not (keys["seconds"] or keys["service"]):
        entry.fail_if_first("needs seconds to stand for, or a service whose reply ends it")
    for key in ("retries", "timeout"):
        if keys[key] and not keys["service"]:
            keys[key].warn("has no effect, because this action has no service")
    seconds, yaw = keys["seconds"].number(Action.seconds, least=0), keys["yaw"].yaw()
    return Action(
        regions=tuple(sorted(set(names))),
        seconds=seconds,
        yaw=yaw if keys["yaw"] else None,
        service=read_topic(keys["service"], "", {}, kind="service"),
        retries=_count(keys["retries"], Action.retries),
        timeout=keys["timeout"].positive(max(SHORTEST_TIMEOUT, TIMEOUT_PER_SECOND * seconds)),
    )


def _count(field: Field, default: int) -> int:
    value = field.number(default, least=0)
    if value % 1 > 0:
        field.fail(f"expected a whole number, not {value:g}")
    return default if math.isnan(value) else int(value)
