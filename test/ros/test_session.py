"""`ltl-cbf run`."""

import csv
import signal
import subprocess
import sys

import numpy as np
import pytest
import yaml

from ltl_cbf_controller.cli.main import main
from ltl_cbf_controller.ros.session.isolation import (
    local_discovery,
    private_names,
    simulation_parameters,
)

pytestmark = pytest.mark.slow  # each test starts its own nodes

LAB_ROBOT = """
robots:
  r:
    start: [0, 0]
    max_speed: 1.0
    ros: {pose_topic: /lab/r/pose, cmd_topic: /lab/r/cmd_vel}
regions:
  goal: {center: [1, 0], radius: 0.3}
formula: F goal
"""


def start_run(environment, *arguments):
    command = [sys.executable, "-m", "ltl_cbf_controller", "run", *map(str, arguments)]
    return subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )


def finish(process):
    try:
        output = process.communicate(timeout=120)[0]
    finally:
        process.kill()
    assert "Traceback" not in output
    return process.returncode, output


def columns(path, *names):
    with path.open() as file:
        return np.array([[float(row[name]) for name in names] for row in csv.DictReader(file)])


def test_the_simulated_case_study_has_a_row_for_every_period_and_replays(ros_env, tmp_path):
    table, bag = tmp_path / "run.csv", tmp_path / "bag"
    status, output = finish(start_run(ros_env, "case_study", "--sim", "--csv", table, "--bag", bag))
    assert status == 0, output
    rows = columns(table, "t", "r1.x", "r1.y")
    assert rows[0].tolist() == [0, -0.38, 0.1]
    change = np.diff(rows, axis=0)
    assert change[:, 0].min() > 0
    assert change[:, 0].max() <= 0.1
    assert (np.hypot(change[:, 1], change[:, 2]) <= change[:, 0] + 1e-5).all()
    assert main(["verify", "case_study", str(table)]) == 0
    assert main(["replay", "case_study", str(bag)]) == 0


def test_a_simulation_lasts_its_duration_and_cannot_reach_a_robot_on_this_machine(new_lab):
    lab = new_lab(LAB_ROBOT, sim_time=False)
    table = lab.folder / "run.csv"
    process = start_run(lab.environment, lab.path, "--sim", "--duration", 0.5, "--csv", table)
    lab.until(lambda: process.poll() is not None)
    status, output = finish(process)
    assert (status, "unfinished" in output) == (1, True)
    assert columns(table, "t", "r.x")[-1, 0] == 0.5
    assert columns(table, "t", "r.x")[-1, 1] > 0
    assert not lab.commands


def test_an_interrupted_run_stops_the_robots_and_leaves_its_records(new_lab):
    lab = new_lab(LAB_ROBOT.replace("max_speed: 1.0", "max_speed: 0.02"), sim_time=False)
    table, bag = lab.folder / "run.csv", lab.folder / "bag"
    process = lab.processes["run"] = start_run(
        lab.environment, lab.path, "--csv", table, "--bag", bag
    )
    steps = lab.json("/ltl_cbf/step")
    lab.until(lambda: lab.moving and steps and table.exists())
    process.send_signal(signal.SIGSTOP)  # so that steps queue up
    lab.run(0.5)
    driven = steps[-1]["t"]
    process.send_signal(signal.SIGINT)
    lab.end("run", signal.SIGCONT)
    lab.spin(0.1)
    assert not lab.moving
    assert finish(process)[0] == 1
    assert columns(table, "t")[0] == 0
    assert columns(table, "t")[-1] > driven - 1e-5
    assert main(["replay", str(lab.path), str(bag)]) == 0


def test_the_nodes_do_not_outlive_a_killed_run(new_lab):
    lab = new_lab(LAB_ROBOT.replace("max_speed: 1.0", "max_speed: 0.02"), sim_time=False)
    process = lab.processes["run"] = start_run(lab.environment, lab.path)
    lab.until(lambda: lab.moving)
    lab.end("run", signal.SIGKILL)
    finish(process)  # the pipe closes with the last node
    lab.spin(0.1)
    assert not lab.moving


def test_a_verdict_on_doubtful_poses_names_origin(new_lab):
    text = LAB_ROBOT.replace("start: [0, 0]", "start: [-1, 2]").replace("[1, 0]", "[0, 0]")
    lab = new_lab(text, sim_time=False)
    lab.poses[:] = 0
    process = lab.processes["run"] = start_run(lab.environment, lab.path, "--duration", 1)
    lab.until(lambda: process.poll() is not None)
    status, output = finish(process)
    (verdict,) = (line for line in output.splitlines() if line.startswith("met: "))
    assert (status, "ros.origin" in verdict) == (0, True)


def test_a_mission_without_a_plan_exits_with_3(ros_env, tmp_path):
    path = tmp_path / "a mission: #1.yaml"
    path.write_text(LAB_ROBOT.replace("F goal", "F goal & G !goal"))
    status, output = finish(start_run(ros_env, path, "--sim"))
    assert status == 3
    assert "goal" in output


def test_a_simulations_clock_is_its_own(new_lab):
    lab = new_lab(LAB_ROBOT)
    names = private_names(lab.mission)
    namespace = lab.namespace = names[1].removeprefix("__ns:=")
    lab.start("controller_node", *names)
    lab.until(lambda: lab.node.count_subscribers(f"{namespace}/clock"), lab.spin)
    assert lab.node.count_subscribers("/clock") == 0


def test_a_parameter_file_follows_its_nodes_into_a_simulation():
    names = ["/**", "/**/a", "a", "/lab/a", "/*/b", "/ltl_cbf_sim/c"]
    text = "".join(f"{name}: {{ros__parameters: {{p: '1e-3', q: 1e-3}}}}\n" for name in names)
    moved = simulation_parameters(text)
    inside = [f"/ltl_cbf_sim/{name}" for name in ("a", "lab/a", "*/b", "c")]
    assert list(yaml.safe_load(moved)) == ["/**", "/**/a", *inside]
    assert moved.count("{p: '1e-3', q: 1e-3}") == len(names)


def test_local_discovery_closes_every_way_out():
    wide = {"ROS_STATIC_PEERS": "peer", "ROS_DISCOVERY_SERVER": "server", "ROS_DISTRO": "humble"}
    assert local_discovery(wide) == {
        "ROS_DISTRO": "humble",
        "ROS_LOCALHOST_ONLY": "1",
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
    }


def test_a_simulation_ends_when_a_blind_robot_drives_into_a_surprise(ros_env, tmp_path):
    mission, table = tmp_path / "mission.yaml", tmp_path / "run.csv"
    mission.write_text(LAB_ROBOT + "simulation: {surprises: [{min: [0.2, -1], max: [0.4, 1]}]}")
    status, output = finish(start_run(ros_env, mission, "--sim", "--csv", table))
    assert status == 1 and "touches simulation.surprises[0]" in output, output
    assert 0.2 <= columns(table, "r.x").max() < 0.25


def test_the_nodes_wander_as_simulate_does_and_record_the_truth(ros_env, tmp_path, capsys):
    mission, bag, live, offline = (tmp_path / name for name in ("m.yaml", "bag", "a.csv", "b.csv"))
    tuning = "controller: {rate: 20, pose_error: 0.1, heading_error: 0.1}\n"
    mission.write_text(LAB_ROBOT + tuning + "simulation: {wander: true, seed: 2}")
    status, output = finish(start_run(ros_env, mission, "--sim", "--csv", live, "--bag", bag))
    assert status == 0, output
    assert main(["simulate", str(mission), "--csv", str(offline)]) == 0
    names = "r.x", "r.y", "r.true.x", "r.true.y"
    found = columns(live, *names)
    assert found[0] == pytest.approx(columns(offline, *names)[0])
    errors = np.hypot(*(found[:, :2] - found[:, 2:]).T)
    assert errors.min() < errors.max() <= 0.1
    assert np.hypot(*np.diff(found[:, 2:], axis=0).T).max() <= 0.05 + 1e-6  # the truth never jumps
    assert main(["replay", str(mission), str(bag), "--tolerance", "1e-15"]) == 0
    assert main(["verify", str(mission), str(bag)]) == 0
    assert "true poses" in capsys.readouterr().out
