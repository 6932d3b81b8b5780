"""Bad poses, bad times and bad phases."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import ltl_cbf_controller
from ltl_cbf_controller import MissionRunner, load_mission
from ltl_cbf_controller.errors import PhaseError
from ltl_cbf_controller.mission.reading.examples import example_path
from ltl_cbf_controller.mission.reading.reader import parse_mission
from ltl_cbf_controller.wire.phase import Phase

ROOT = Path(__file__).parents[1]
PAIR = """
robots:
  r1: {start: [1, 1], max_speed: 1, radius: 0.2, %s}
  r2: {start: [5, 1], max_speed: 1, radius: 0.2}
regions: {box: {min: [4, 4], max: [6, 7]}}
obstacles: [box, c]
"""


@pytest.mark.parametrize("model", ["", "model: unicycle, max_turn_rate: 2"])
@pytest.mark.parametrize("point", [(4.6, 5.5), (4, 5), (8, 2), (5, 1), (5.1, 1.1), (-1, 3)])
def test_a_robot_that_is_pushed_into_something_is_led_out_and_never_met(in_room, model, point):
    trial = in_room("F r1.a", PAIR % model).run(0.5)
    trial.carry(point)
    trial.run(10)
    assert np.abs(trial.commands).max() <= 2
    assert trial.runner.barriers()["margin"] > 0
    assert not trial.commands[-1].any()
    assert re.match("broken: r1 touches", str(trial.runner.verdict()))


def test_a_robot_that_is_pushed_into_a_maps_wall_is_led_out(trial_of):
    mission = next(
        m for m in map(load_mission, (ROOT / "ltl_cbf_controller/examples").glob("*.yaml")) if m.map
    )
    trial = trial_of(mission).run(0.2)
    trial.carry(np.add(mission.map.origin[:2], [2, mission.map.resolution / 2]))
    assert trial.run(15).runner.barriers()["margin"] > 0
    assert "touches the map" in trial.runner.verdict().reason


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e200])
def test_an_unusable_pose_or_time_gives_zeros_and_the_mission_goes_on(in_room, bad):
    trial = in_room("F a").run(1)
    assert not trial.runner.step(trial.t, [[bad, 1, 0]]).any()
    assert "not finite" in trial.runner.controller.report.fault
    assert not trial.runner.step(bad, trial.plant.poses).any()
    assert trial.finish() == "met"


def test_mission_time_starts_at_the_first_step_and_never_runs_back(room_mission):
    runner, times = MissionRunner(room_mission("F a")), []
    for t in (1e9, 1e9 + 1, 5.0, 5.5):
        runner.step(t, [[1, 1, 0]])
        times.append(runner.planner.monitor.time)
    assert times == [0, 1, 1, 1.5]


def test_robots_start_from_their_measured_poses(room_mission):
    runner = MissionRunner(room_mission("F a | F c"))
    assert runner.step(0, [[6, 2, 0]])[0] == pytest.approx([2, 0], abs=0.1)
    with pytest.raises(ValueError, match=r"shape \(1, 3\)"):
        runner.step(0, [[6, 2]])


def test_a_phase_survives_its_json(room_mission):
    mission = room_mission("F a & G !c")
    text = MissionRunner(mission).phase.to_json()
    assert json.loads(text)["formula"] == "(!r1.c) U G(r1.a & !r1.c)"
    assert Phase.from_json(text, mission).to_json() == text


@pytest.mark.parametrize(
    "change",
    [
        {"fingerprint": "other"},
        {"format": 2},
        {"window": [0, "soon"]},
        {"window": [float("nan"), 1]},
        {"hold": [["r1.nowhere"]]},
        {"hold": ["!r1.c"]},
        {"routes": [{"robot": 0}]},
        {"routes": None},
    ],
)
def test_a_malformed_phase_is_refused(room_mission, change):
    mission = room_mission("F a & G !c")
    fields = json.loads(MissionRunner(mission).phase.to_json())
    with pytest.raises(PhaseError):
        Phase.from_json(json.dumps(fields | change), mission)


def test_the_python_manual_runs_and_names_all_that_is_public(capsys):
    page = (ROOT / "docs/reference/python.md").read_text(encoding="utf-8")
    for snippet in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(snippet.replace("mission.yaml", str(example_path("case_study"))), {})
    assert [line[:4] for line in capsys.readouterr().out.splitlines()] == ["met:", "met:"]
    assert [name for name in ltl_cbf_controller.__all__ if f"`{name}" not in page] == []


def test_the_readmes_mission_is_the_case_study():
    text, courier = re.findall(
        r"```yaml\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL
    )
    assert courier in example_path("courier").read_text("utf-8")
    assert parse_mission(text).fingerprint == load_mission(example_path("case_study")).fingerprint
