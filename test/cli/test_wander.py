"""Records of a simulation whose measured poses are not the true ones."""

import csv
from pathlib import Path

import numpy as np
import pytest

# The robot has no lidar, and drives straight along a surprise.
MISSION = """
robots: {r: {model: unicycle, start: [0, 0], max_speed: 1, max_turn_rate: 2, radius: 0.1}}
regions: {goal: {center: [6, 0], radius: 1}}
formula: F goal
controller: {rate: 10, pose_error: 0.3, heading_error: 0.05}
simulation: {wander: true, seed: 1%s}
"""


def paths(table):
    with Path(table).open() as file:
        rows = list(csv.DictReader(file))
    return (
        np.array([[float(row[f"{prefix}.{axis}"]) for axis in "xy"] for row in rows])
        for prefix in ("r", "r.true")
    )


@pytest.fixture
def widest(cli):
    """The measured and the true position where they are furthest apart sideways."""
    Path("free.yaml").write_text(MISSION % "")
    assert cli("simulate free.yaml --csv free.csv")[0] == 0
    measured, true = paths("free.csv")
    step = np.abs(measured - true)[:, 1].argmax()
    assert 0.2 < abs(measured - true)[step, 1] <= np.hypot(*(measured - true).T).max() <= 0.3
    return measured[step].tolist(), true[step].tolist()


def test_what_only_the_measured_pose_touches_is_no_contact(cli, widest):
    Path("m.yaml").write_text(MISSION % f", surprises: [{{center: {widest[0]}, radius: 0.02}}]")
    assert cli("simulate m.yaml --csv run.csv --bag run --plot run.png")[0] == 0
    for record in ("run.csv", "run"):
        status, out, _ = cli(f"verify m.yaml {record}")
        assert status == 0 and "true poses" in out
    assert "agree to within 0.0e+00" in cli("replay m.yaml run")[1]

    lines = Path("run.csv").read_text().splitlines()
    Path("bare.csv").write_text("".join(line.rsplit(",", 3)[0] + "\n" for line in lines))
    status, out, err = cli("verify m.yaml bare.csv")
    assert status == 1 and "unfinished: as measured, r touches" in out and "no true poses" in err


def test_what_only_the_true_pose_touches_is_a_contact(cli, widest):
    Path("m.yaml").write_text(
        MISSION % f", people: [{{path: [{widest[1]}], speed: 0, radius: 0.02}}]"
    )
    for command in (
        "simulate m.yaml --csv run.csv --bag run",
        "verify m.yaml run",
        "verify m.yaml run.csv",
    ):
        status, out, _ = cli(command)
        assert status == 1 and "broken: r touches simulation.people[0]" in out
