"""The snippets and tables of docs/reference/missions.md, and the example missions."""

import re
from pathlib import Path

import pytest
import yaml

from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.reading import reader, robots, settings
from ltl_cbf_controller.mission.reading.examples import example_names, example_path, find_mission
from ltl_cbf_controller.mission.reading.reader import load_mission, parse_mission
from ltl_cbf_controller.running.loop import simulate
from ltl_cbf_controller.running.runner import MissionRunner

PAGE = (Path(__file__).parents[2] / "docs/reference/missions.md").read_text(encoding="utf-8")
FIRST, *FRAGMENTS, FAULTY = re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL)
SIGNALS = FRAGMENTS.pop(next(i for i, text in enumerate(FRAGMENTS) if "actions:" in text))


def section(title):
    return PAGE.partition(f"# {title}\n")[2].partition("\n#")[0]


RECIPES = [f.replace("\\|", "|") for f in re.findall(r"\. \| `(.*)` \|", section("Cookbook"))]

SIGNAL_RECIPES = re.findall(
    r"\. \| `(.*?)` \| `?(.*?)`? ?\|$", section("Cookbook for inputs and actions"), re.M
)


def first_with(**changes):
    return parse_mission(yaml.safe_dump(yaml.safe_load(FIRST) | {"deadlines": {}} | changes))


@pytest.mark.parametrize("fragment", FRAGMENTS)
def test_fragments_fit_into_the_first_mission(fragment):
    mission = first_with(**yaml.safe_load(fragment))
    assert mission.fingerprint != first_with().fingerprint
    assert not mission.warnings


def test_the_error_message_is_as_shown():
    with pytest.raises(MissionError) as caught:
        parse_mission(FAULTY)
    assert f"```text\n{caught.value}\n```".replace("<mission>", "mission.yaml") in PAGE


def test_every_key_and_example_has_a_row():
    keys = (*reader.MISSION_KEYS, *robots.ROBOT_KEYS, *robots.ROS_KEYS, *settings.SETTING_KEYS)
    assert [name for name in (*keys, *example_names()) if f"\n| `{name}` |" not in PAGE] == []


def test_the_limits_are_as_stated():
    stated = [float(n.replace(",", "")) for n in re.findall(r"\| ([\d,.]+) \|", section("Limits"))]
    names = [name for name in dir(limits) if name.isupper()]
    actual = [getattr(limits, n) for n in names if n not in ("PROBLEMS", "SMALLEST_POSITIVE")]
    assert sorted(stated) == sorted(actual)


@pytest.mark.parametrize("name", example_names())
def test_examples_load_without_warnings(name):
    assert load_mission(example_path(name)).warnings == ()


def test_a_file_wins_over_an_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "patrol").touch()
    (tmp_path / "convoy").mkdir()  # as a bag would be
    assert find_mission("patrol") == Path("patrol")
    assert find_mission("convoy") == example_path("convoy")
    assert find_mission("~/a.yaml") == tmp_path / "a.yaml"
    with pytest.raises(MissionError, match=r"no file or example 'convoi'.*convoy"):
        find_mission("convoi")
    with pytest.raises(MissionError, match="did you mean convoy"):
        example_path("convoi")


def assert_met(mission):
    runner = MissionRunner(mission)
    for sample in simulate(mission, runner):
        assert sample.t < 600, sample.status
    assert runner.verdict().outcome == "met", runner.verdict()


@pytest.mark.parametrize("name", example_names())
def test_every_example_is_met(name):
    assert_met(load_mission(example_path(name)))


def test_the_first_mission_is_met():
    assert_met(parse_mission(FIRST))


@pytest.mark.parametrize("formula", RECIPES)
def test_every_recipe_is_met(formula):
    assert_met(first_with(formula=formula, controller={"rate": 10}))


@pytest.mark.parametrize(("formula", "deadlines"), SIGNAL_RECIPES)
def test_every_recipe_for_inputs_and_actions_is_met(formula, deadlines):
    changes = yaml.safe_load(f"{SIGNALS}deadlines: {deadlines or {}}\ncontroller: {{rate: 10}}")
    assert_met(first_with(formula=formula.replace("\\|", "|"), **changes))


def test_the_mission_in_the_manual_of_actions_is_met():
    page = (Path(__file__).parents[2] / "docs/concepts/actions.md").read_text(encoding="utf-8")
    assert_met(parse_mission(re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1]))
