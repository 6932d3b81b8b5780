"""Many robots in narrows, once and for ever."""

import pytest

from benchmarks import crowds, lifelong
from benchmarks.driving import mission_of

COUNT = 12


@pytest.mark.parametrize(
    "body",
    [
        {},
        {"model": "unicycle", "max_turn_rate": 3},
        pytest.param({"max_accel": 2}, marks=pytest.mark.slow),
    ],
)
def test_a_crowd_changes_rooms(trial_of, body):
    spec = crowds.generate(0, COUNT, rooms=2)
    for robot in spec["robots"].values():
        robot.update(body)
    assert trial_of(mission_of(spec)).finish(80) == "met"


def test_a_mixed_crowd_keeps_out_of_what_the_formula_forbids(trial_of):
    spec = crowds.generate(1, COUNT, rooms=2)
    robots, regions = spec["robots"], spec["regions"]
    robots["r1"]["radius"], robots["r2"]["max_speed"] = 0.2, 0.7
    spec["formula"][3:5] = ["F r3.g3"]  # and r4 is idle
    regions["spill"] = {"center": [2, 2], "radius": 0.3}
    spec["formula"] += [f"G !r{i}.spill" for i in range(0, COUNT, 2)]
    trial = trial_of(mission_of(spec))
    assert trial.finish(80) == "met"
    assert not any("spill" in trial.visits(i) for i in range(0, COUNT, 2))


@pytest.mark.parametrize(
    "change",
    [{"formula": ["F r0.g1"]}, {"formula": ["G !(r0.g2 & r1.g2)"]}, {"deadlines": {"r0.g0": 20}}],
    ids=["two goals", "turns", "deadline"],
)
@pytest.mark.slow
def test_a_crowd_may_have_any_tasks(trial_of, change):
    spec = crowds.generate(0, COUNT, rooms=2)
    spec = spec | change | {"formula": spec["formula"] + change.get("formula", [])}
    assert trial_of(mission_of(spec)).finish(120) == "met"


@pytest.mark.slow
def test_a_crowd_that_halts_is_reported_and_then_drives_on(trial_of):
    trial = trial_of(mission_of(crowds.generate(0, 16, rooms=2)))
    while trial.runner.status.state != "stalled" and trial.t < 30:
        trial.step(obey=False)
    assert trial.runner.status.state == "stalled"
    assert trial.finish(120) == "met"


@pytest.mark.parametrize("model", ["ideal", pytest.param("unicycle", marks=pytest.mark.slow)])
def test_nobody_starves_in_a_busy_warehouse(model):
    found = lifelong.figures(lifelong.generate(0, 12, model, columns=2, rows=2), 90)
    assert found["least gap, m"] > 0
    assert found["longest wait, s"] < 50
    assert found["goals a minute"] > 30
