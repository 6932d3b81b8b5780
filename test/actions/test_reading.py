"""The keys for inputs, actions and recurring deadlines."""

import json

import pytest
import yaml
from jsonschema import Draft7Validator

from ltl_cbf_controller import MissionError
from ltl_cbf_controller.mission.reading import signals, specification
from ltl_cbf_controller.mission.reading.examples import SCHEMA_PATH, example_path
from ltl_cbf_controller.mission.reading.reader import parse_mission
from ltl_cbf_controller.ros.session.isolation import confinement

TEXT = example_path("pick_and_place").read_text()
SCHEMA = json.loads(SCHEMA_PATH.read_text())


def changed(old, new):
    assert old in TEXT
    return TEXT.replace(old, new)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("in: shelf, ", "", "actions.load: an action is done in a region"),
        ("in: shelf", "in: [shelf, shlef]", "unknown region 'shlef'; did you mean shelf"),
        ("seconds: 1, service: gripper/open", "yaw: 0", "needs seconds"),
        ("gripper/open", "gripper open", "is no ROS service"),
        ("yaw: 1.57", "retries: 1.5", "expected a whole number"),
        ("  load: {", "  desk: {", "desk is also a region"),
        ("  load: {", "  call: {", "call is also an input"),
        ("  load: {", "  yaw: {", "taken by a column"),
        ("inputs:\n", "propositions: {call: r1.x > 1}\ninputs:\n", "call is also an inequality"),
        ("inputs:\n", "inputs:\n  tür: {}\n", "give the input a topic"),
        ("initially: false", "topic: r1/pose", "is already a topic of r1"),
        ("F home", "F all.load", "never end on the same step"),
        ("F home", "F r1.call", "call is an input"),
        ("after: call", "after: cal", "unknown name 'cal'; did you mean call"),
        ("after: call", "after: unload", "cannot be its own answer"),
        (", within: 30", "", "within is missing"),
        ("2: true", "lod: true", "a time in seconds or an action; did you mean load"),
        ("{call: {2", "{bell: {2", "unknown input"),
        (", service: gripper/close", "", "has no service, so it cannot fail"),
    ],
)
def test_a_mistake_is_named(old, new, message):
    with pytest.raises(MissionError, match=message):
        parse_mission(changed(old, new))


def test_only_a_unicycle_can_face_a_yaw():
    two = changed("regions:", "  r2: {start: [3, 1], max_speed: 1}\nregions:")
    two = two.partition("formula:")[0]
    assert parse_mission(two + "formula: F any.load").propositions["any.load"].robots == (0,)
    with pytest.raises(MissionError, match="r2 cannot turn to its yaw"):
        parse_mission(two + "formula: F r2.load")


def test_what_the_formula_does_not_use_gives_a_warning():
    (warning,) = parse_mission(changed("actions:\n", "  spare: {}\nactions:\n")).warnings
    assert "inputs.spare: has no effect" in warning


@pytest.mark.parametrize(
    ("old", "new", "counts"),
    [
        ("within: 30", "within: 31", True),
        ("seconds: 2", "seconds: 3", True),
        ("initially: false", "initially: true", True),
        ("{load: 1}", "{load: 2}", False),
    ],
)
def test_the_fingerprint_has_all_but_the_script(old, new, counts):
    before, after = parse_mission(TEXT), parse_mission(changed(old, new))
    assert (before.fingerprint != after.fingerprint) == counts


def test_the_schema_has_the_readers_keys():
    keys = {name: tuple(part.get("properties", ())) for name, part in SCHEMA["definitions"].items()}
    assert (keys["input"], keys["action"]) == (signals.INPUT_KEYS, signals.ACTION_KEYS)
    assert keys["response"] == specification.RESPONSE_KEYS
    assert not Draft7Validator(SCHEMA).is_valid(yaml.safe_load(changed("in: shelf, ", "")))


def test_a_simulation_reaches_no_real_button_or_gripper():
    text = changed("gripper/open", "/arm/open").replace("initially: false", "topic: /button")
    moved = dict(confinement(parse_mission(text), "/sim"))
    assert (moved["/arm/open"], moved["/button"]) == ("/sim/arm/open", "/sim/button")
