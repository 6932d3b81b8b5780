import csv
import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from ltl_cbf_controller.mission.reading.examples import example_names, example_path
from ltl_cbf_controller.mission.reading.reader import load_mission


def edit(old, new):
    path = Path("errand.yaml")
    path.write_text(path.read_text().replace(old, new))


def test_plan_prints_text_or_json(cli):
    status, out, _ = cli("plan case_study")
    assert status == 0
    assert "r1.A" in out
    assert "r1.A" in str(json.loads(cli("plan case_study --json")[1]))


def test_simulate_writes_a_row_for_each_step(cli):
    status, out, err = cli("simulate errand.yaml --duration 3 --csv run.csv")
    assert (status, out.split(":")[0]) == (0, "met")
    assert "phase" in err
    assert "\r" not in err
    header, *rows = csv.reader(Path("run.csv").read_text().splitlines())
    assert header == ["t", "r.x", "r.y", "r.yaw", "r.vx", "r.vy", "state"]
    assert (len(rows), rows[-1][0], rows[-1][-1]) == (151, "3.000000000", "met")


def test_an_unfinished_run_exits_1_and_so_does_its_record(cli):
    assert cli("simulate errand.yaml --duration 0.2 --csv run.csv")[0] == 1
    status, out, _ = cli("verify errand.yaml run.csv")
    assert (status, out.split(":")[0]) == (1, "unfinished")


def test_no_plan_exits_3_and_leaves_older_results(cli):
    edit("F goal", "F goal & G !goal")
    Path("run.csv").write_text("yesterday")
    status, _, err = cli("simulate errand.yaml --csv run.csv --bag bag")
    assert status == 3
    assert "goal" in err
    assert Path("run.csv").read_text() == "yesterday"
    assert not Path("bag").exists()


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("", "COMMAND"),
        ("plan lost.yaml", "lost.yaml"),
        ("plan case_stud", "case_study"),
        *(
            (f"simulate errand.yaml --duration={s}", "positive")
            for s in (0, -1, "nan", "inf", "1,5")
        ),
        ("simulate errand.yaml --csv no/run.csv", "no folder no"),
        ("simulate errand.yaml --csv .", "is a folder"),
        ("simulate errand.yaml --csv ./errand.yaml", "an input"),
        ("simulate errand.yaml --csv other.yaml", ".csv"),
        ("simulate errand.yaml --csv a.png --plot a.png", "also given to --csv"),
        (f"simulate errand.yaml --csv {'x' * 300}", "too long"),
        ("simulate errand.yaml --plot run.doc", ".png"),
        ("simulate errand.yaml --bag .", "never overwritten"),
        ("verify errand.yaml lost.csv", "lost.csv"),
        ("verify errand.yaml lost.mcap", "lost.mcap"),
        ("verify errand.yaml errand.yaml", "no header"),
        ("replay errand.yaml errand.yaml", "not a bag"),
        ("examples nothing", "nothing"),
        ("examples case_study errand.yaml", "exists"),
    ],
)
def test_bad_input_exits_2_and_touches_nothing(cli, command, cause):
    before = Path("errand.yaml").read_text()
    status, out, err = cli(command)
    assert (status, out) == (2, "")
    assert cause in err
    assert [path.read_text() for path in Path().iterdir()] == [before]


def test_a_map_warns_and_is_never_drawn_over(cli):
    Image.fromarray(np.full((40, 40), 205, np.uint8)).save("floor.png")
    Path("floor.yaml").write_text(
        "{image: floor.png, resolution: 0.1, origin: [-2, -2, 0], negate: 0,"
        " free_thresh: 0.25, occupied_thresh: 0.65}"
    )
    edit("formula", "map: floor.yaml\nformula")
    status, _, err = cli("simulate errand.yaml --plot floor.png")
    assert status == 2
    assert "warning:" in err
    assert "an input" in err


@pytest.mark.skipif(not os.access("/dev/full", os.W_OK), reason="needs /dev/full")
def test_a_full_disk_is_reported(cli):
    status, _, err = cli("simulate errand.yaml --csv /dev/full")
    assert status == 2
    assert "No space" in err


def test_run_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "rclpy", None)  # Python's way to say that it is absent
    status, _, err = cli("run errand.yaml --sim")
    assert status == 2
    assert "extra `ros`" in err


def test_examples_are_listed_printed_and_copied(cli):
    assert [line.split()[0] for line in cli("examples")[1].splitlines()] == example_names()
    assert cli("examples case_study")[1] == example_path("case_study").read_text()
    assert cli("examples case_study .")[0] == 0
    assert Path("case_study.yaml").read_text() == example_path("case_study").read_text()


def test_a_copied_example_brings_its_map(cli):
    for name in ("first.yaml", "second.yaml"):
        assert cli(f"examples inspection {name}")[0] == 0
        assert load_mission(name).map is not None


def test_the_schema_is_printed(cli):
    assert "robots" in json.loads(cli("schema")[1])["properties"]
