"""Inputs and actions in CSV files, bags and pictures."""

import csv
from dataclasses import replace

import pytest
from rosbags.rosbag2 import Reader, Writer

from ltl_cbf_controller import RecordError, load_mission, replay, verify
from ltl_cbf_controller.cli.main import main
from ltl_cbf_controller.mission.reading.reader import parse_mission
from ltl_cbf_controller.mission.signals import Response
from ltl_cbf_controller.wire.messages import typestore

ERRAND = """
robots: {r: {start: [0, 0], max_speed: 2}}
regions: {shelf: {center: [2, 0], radius: 0.4}}
inputs: {call: {}}
actions: {load: {in: shelf, seconds: 0.5, service: grip}}
formula: F load & (!shelf W call)
deadlines: {load: {after: call, within: 5}}
controller: {rate: 10}
simulation: {inputs: {call: {1: true, 1.1: false}}, failures: {load: 1}}
"""
NO_ACTION = ERRAND.replace("F load", "F shelf").replace("{load: {after", "{shelf: {after")


def record(folder, text, *more):
    (folder / "mission.yaml").write_text(text)
    outputs = ["--csv", str(folder / "run.csv"), "--bag", str(folder / "bag"), *more]
    assert main(["simulate", str(folder / "mission.yaml"), *outputs]) == 0
    return load_mission(folder / "mission.yaml")


@pytest.fixture(scope="module")
def errand(tmp_path_factory):
    folder = tmp_path_factory.mktemp("errand")
    return record(folder, ERRAND, "--plot", str(folder / "run.svg")), folder


def rewritten(folder, target, change):
    with (folder / "run.csv").open() as file:
        rows = [change(row) for row in csv.DictReader(file)]
    with target.open("w") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return target


def without(bag, target, *topics):
    with Reader(bag) as reader, Writer(target, version=8) as writer:
        kept = [one for one in reader.connections if one.topic not in topics]
        new = {c.id: writer.add_connection(c.topic, c.msgtype, typestore=typestore()) for c in kept}
        for connection, stamp, data in reader.messages(kept):
            writer.write(new[connection.id], stamp, data)
    return target


@pytest.mark.parametrize("name", ["run.csv", "bag"])
def test_a_record_is_judged_with_its_inputs_and_actions(errand, name):
    mission, folder = errand
    assert verify(mission, folder / name).verdict.outcome == "met"
    hurried = replace(mission, responses=(Response("r.load", "call", 1),))
    assert "after call, which came at t = 1.00" in verify(hurried, folder / name).verdict.reason


def test_a_bag_replays_and_the_picture_has_a_row_for_each(errand):
    mission, folder = errand
    assert replay(mission, folder / "bag").largest == 0
    picture = (folder / "run.svg").read_text()
    assert ">call<" in picture
    assert ">r.load<" in picture


@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        (lambda row: row | {"call": 0}, "broken: !r.shelf W call"),
        (lambda row: row | {"r.load": 0, "call": int(float(row["t"]) > 0.5)}, "unfinished"),
        (lambda row: row | {"r.load": row["call"]}, "broken: r.load ends outside its region"),
    ],
)
def test_the_columns_count(errand, tmp_path, change, verdict):
    mission, folder = errand
    table = rewritten(folder, tmp_path / "run.csv", change)
    assert str(verify(mission, table).verdict).startswith(verdict)


def test_a_record_that_lacks_them_says_so(errand, tmp_path):
    mission, folder = errand
    table = rewritten(folder, tmp_path / "run.csv", lambda row: dict(list(row.items())[:4]))
    with pytest.raises(RecordError, match=r"lacks call, r\.load"):
        verify(mission, table)
    bag = without(folder / "bag", tmp_path / "bag", "/ltl_cbf/step")
    for judge in (verify, replay):
        with pytest.raises(RecordError, match=r"lacks r\.load: only ltl_cbf/step"):
            judge(mission, bag)


def test_another_controllers_bag_gives_its_inputs_by_their_topics(tmp_path):
    mission = record(tmp_path, NO_ACTION)
    bag = without(tmp_path / "bag", tmp_path / "plain", "/ltl_cbf/step")
    assert verify(mission, bag).verdict.outcome == "met"
    assert (
        verify(parse_mission(NO_ACTION.replace("within: 5", "within: 0.05")), bag).verdict.outcome
        == "late"
    )
    assert replay(mission, bag, tolerance=1e-3).difference is None
    with pytest.raises(RecordError, match="lacks the input call"):
        verify(mission, without(bag, tmp_path / "bare", "/ltl_cbf/input/call"))
