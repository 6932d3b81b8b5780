import json
from dataclasses import MISSING, fields

import pytest
import yaml
from jsonschema import Draft7Validator

from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.model import Lidar, Person, Robot, RosLink
from ltl_cbf_controller.mission.reading import reader, regions, robots, settings, simulation
from ltl_cbf_controller.mission.reading.examples import SCHEMA_PATH, example_names, example_path
from ltl_cbf_controller.mission.settings import Settings

SCHEMA = json.loads(SCHEMA_PATH.read_text())
KEYS = {name: part.get("properties") for name, part in SCHEMA["definitions"].items()}


@pytest.mark.parametrize("name", example_names())
def test_the_examples_are_valid(name):
    Draft7Validator.check_schema(SCHEMA)
    Draft7Validator(SCHEMA).validate(yaml.safe_load(example_path(name).read_text()))


def test_keys_choices_and_limits_are_the_readers():
    assert set(SCHEMA["properties"]) == set(reader.MISSION_KEYS)
    assert set(KEYS["robot"]) == set(robots.ROBOT_KEYS)
    assert set(KEYS["ros"]) == set(robots.ROS_KEYS)
    assert set(KEYS["controller"]) == set(settings.SETTING_KEYS)
    assert tuple(tuple(KEYS[shape]) for shape in ("disc", "box", "polygon")) == regions.SHAPES
    assert tuple(KEYS["lidar"]) == robots.LIDAR_KEYS
    assert tuple(KEYS["simulation"]) == simulation.SIMULATION_KEYS
    assert tuple(KEYS["surprise"]) == simulation.SURPRISE_KEYS
    assert tuple(KEYS["person"]) == simulation.PERSON_KEYS
    assert tuple(KEYS["robot"]["model"]["enum"]) == robots.MODELS
    assert tuple(KEYS["ros"]["pose_type"]["enum"]) == robots.POSE_TYPES
    assert tuple(KEYS["ros"]["cmd_type"]["enum"]) == robots.CMD_TYPES
    assert tuple(KEYS["controller"]["composition"]["enum"]) == settings.COMPOSITIONS
    assert tuple(KEYS["controller"]["solver"]["enum"]) == settings.SOLVERS
    assert SCHEMA["properties"]["robots"]["maxProperties"] == limits.ROBOTS
    assert SCHEMA["properties"]["regions"]["maxProperties"] == limits.REGIONS
    assert SCHEMA["properties"]["inputs"]["maxProperties"] == limits.INPUTS
    assert SCHEMA["properties"]["actions"]["maxProperties"] == limits.ACTIONS
    assert KEYS["simulation"]["surprises"]["maxItems"] == limits.SURPRISES
    assert KEYS["simulation"]["people"]["maxItems"] == limits.PEOPLE


@pytest.mark.parametrize(
    ("part", "kind"),
    [
        ("robot", Robot),
        ("ros", RosLink),
        ("controller", Settings),
        ("lidar", Lidar),
        ("person", Person),
    ],
)
def test_defaults_are_the_readers(part, kind):
    stated = {key: value["default"] for key, value in KEYS[part].items() if "default" in value}
    actual = {field.name: field.default for field in fields(kind) if field.default is not MISSING}
    assert stated
    assert stated.items() <= actual.items()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("radius: 0.2", "raduis: 0.2"),
        ("max_speed: 0.8", "max_speed: 0"),
        ("max_turn_rate: 2.0, ", ""),
        ("model: unicycle, ", ""),
        ("radius: 0.2", 'radius: 0.2, ros: {pose_type: TF, base_frame: "a\\x01"}'),
        ("courier:", "cou-rier:"),
        ("[8.5, 1.5]", "[8,5, 1,5]"),
        ("store: {", "store: {min: [0, 0], "),
        ("deadlines:", "controller: {rate: 5}\ndeadlines:"),
    ],
)
def test_schema_and_reader_refuse_the_same_mistakes(old, new):
    text = example_path("delivery").read_text().replace(old, new)
    assert not Draft7Validator(SCHEMA).is_valid(yaml.safe_load(text))
    with pytest.raises(MissionError):
        reader.parse_mission(text)
