"""What a release offered keeps working. The files beside this were made by the commit they name."""

import json
import runpy
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from ltl_cbf_controller import load_mission, replay, verify
from ltl_cbf_controller.cli.main import main
from ltl_cbf_controller.records.bags.reader import Bag

HERE = Path(__file__).parent
FILES = HERE / "1bcfd1f"
BAGS = {  # and their steps
    "1bcfd1f/team_simulated": 86,
    "1bcfd1f/patrol_simulated": 128,
    "1bcfd1f/linked_live": 126,
    "5cbc68d/errand_simulated": 126,
    "5cbc68d/blind_live": 48,
}


def mission_of(record):
    path = HERE / record
    return load_mission(path.with_name(f"{path.stem.partition('_')[0]}.yaml"))


@pytest.fixture(scope="module")
def program():
    return SimpleNamespace(**runpy.run_path(str(HERE / "program.py")))


@pytest.mark.parametrize(
    ("record", "duration"),
    [
        ("1bcfd1f/team.csv", 8.5),
        ("1bcfd1f/team_simulated", 8.5),
        ("1bcfd1f/patrol_simulated", 12.7),
        ("1bcfd1f/linked_live", 2.5),
        ("5cbc68d/errand.csv", 12.5),
        ("5cbc68d/errand_simulated", 12.5),
        ("5cbc68d/blind_live", 4.8),
    ],
)
def test_a_record_is_read_whole_and_met(record, duration):
    result = verify(mission_of(record), HERE / record)
    assert (result.verdict.outcome, result.warnings) == ("met", ())
    assert result.duration == pytest.approx(duration, abs=1e-3)


@pytest.mark.parametrize(("bag", "steps"), BAGS.items())
def test_a_bag_replays_and_its_mission_is_recognised(bag, steps):
    result = replay(mission_of(bag), HERE / bag)
    assert (result.difference, result.steps, result.warnings) == (None, steps, ())


def test_a_program_drives_a_mission(program):
    seen = program.drive()
    barriers = seen.pop("barriers")
    assert seen == {
        "first phase": ("(!r1.O & !r2.O & C) U G(r2.B & !r1.O & !r2.O & C)", (0, 2)),
        "opening": ("unfinished", 1),
        "status": ("met", True, 0),
        "verdict": ("met", True, 0),
        "report": (str, True, ""),
    }
    assert set(barriers) >= {"margin", "hold", "reach.r1", "clearance.r2", "r1.A", "C"}
    assert barriers["r1.A"] > 0 > barriers["r1.O"]


def test_a_program_drives_its_own_system(program):
    assert program.sail() == ("met", (1, 2))


def test_a_program_judges_a_bag(program, tmp_path):
    seen = program.judge(FILES / "team.yaml")
    assert seen["verify"] == ("met", pytest.approx(8.5), ())
    assert seen["replay"] == (86, pytest.approx(0, abs=1e-6), ())
    assert seen["margins"]["cart to solids"][0] > 0
    slower = shutil.copytree(FILES, tmp_path / "copy") / "team.yaml"
    slower.write_text(slower.read_text().replace("1.1], max_speed: 1.5", "1.1], max_speed: 1"))
    t, robot, recorded, replayed = program.judge(slower)["difference"]
    assert (t, robot, len(recorded)) == (0, "puck", 2)
    assert abs(complex(*replayed)) == pytest.approx(1)


def test_a_program_catches_each_error(program):
    assert program.mistakes() == [["MissionError"], ["NoPlanError"], ["RecordError"]]


def test_a_program_senses_and_serves_an_action():
    program = SimpleNamespace(**runpy.run_path(str(HERE / "program_5cbc68d.py")))
    assert program.run_an_errand() == (["load", "hand_over"], "met")
    assert program.clock_of("errand.csv") == "the column t"


def keys(value, path=""):
    """Every key of a JSON value, with the way to it."""
    if isinstance(value, list):
        return set().union(*(keys(item, path) for item in value))
    if isinstance(value, dict):
        return {path}.union(*(keys(item, f"{path}/{key}") for key, item in value.items()))
    return {path}


def test_what_is_written_today_has_every_released_column_topic_and_key(tmp_path, capsys):
    team, table, bag = str(FILES / "team.yaml"), tmp_path / "run.csv", tmp_path / "bag"
    assert main(["plan", team, "--json"]) == 0
    plan = json.loads((FILES / "team_plan.json").read_text())
    assert keys(json.loads(capsys.readouterr().out)) >= keys(plan)

    assert main(["simulate", team, "--csv", str(table), "--bag", str(bag)]) == 0
    assert table.read_text().split()[0] == (FILES / "team.csv").read_text().split()[0]
    old, new = (Bag(path, load_mission(team)) for path in (FILES / "team_simulated", bag))
    assert (new.pose_topics(), new.command_topics()) == (old.pose_topics(), old.command_topics())
    assert new.has("ltl_cbf/barrier/hold")
    for topic in ("ltl_cbf/phase", "ltl_cbf/status", "ltl_cbf/step"):
        was, now = (keys([json.loads(text) for text in one.texts(topic)]) for one in (old, new))
        assert now >= was


def test_scans_inputs_and_actions_are_written_with_every_released_column_and_key(tmp_path, capsys):
    files, table, bag = HERE / "5cbc68d", tmp_path / "run.csv", tmp_path / "bag"
    assert main(["plan", str(files / "blind.yaml"), "--json"]) == 0
    plan = json.loads((files / "blind_plan.json").read_text())
    assert keys(json.loads(capsys.readouterr().out)) >= keys(plan)

    errand = str(files / "errand.yaml")
    assert main(["simulate", errand, "--csv", str(table), "--bag", str(bag)]) == 0
    assert table.read_text().split()[0] == (files / "errand.csv").read_text().split()[0]
    old, new = (Bag(path, load_mission(errand)) for path in (files / "errand_simulated", bag))
    assert new.has("r1/scan") and new.has("ltl_cbf/input/call")
    for topic in ("ltl_cbf/phase", "ltl_cbf/step"):
        was, now = (keys([json.loads(text) for text in one.texts(topic)]) for one in (old, new))
        assert now >= was
