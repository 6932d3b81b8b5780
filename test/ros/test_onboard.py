"""The base's node and a robot's, on robots that keep their last command for ever."""

import os
import signal
import subprocess
import sys

import pytest

from ltl_cbf_controller import load_mission, replay, verify

pytestmark = pytest.mark.slow  # each test starts its own nodes

MISSION = """
workspace: {min: [0, 0], max: [30, 4]}
robots: {r1: {start: [1, 2], max_speed: 0.5, max_accel: 2, radius: 0.2}}
regions: {goal: {center: [29, 2], radius: 0.5}}
formula: F goal
controller: {rate: 10, onboard: true}
"""
PAIR = """
workspace: {min: [0, 0], max: [3, 2]}
robots:
  r1: {start: [0.5, 1], max_speed: 1.5, radius: 0.1, lidar: {range: 3}}
  r2: {start: [2.5, 1], max_speed: 1.5, radius: 0.1}
regions: {west: {center: [0.5, 1], radius: 0.3}, east: {center: [2.5, 1], radius: 0.3}}
actions: {load: {in: east, seconds: 0.3, service: load}}
formula: F r1.load & F r2.west
controller: {rate: 20, onboard: true}
"""
COMMAND = [sys.executable, "-m", "ltl_cbf_controller"]


@pytest.fixture
def lab(new_lab):
    lab = new_lab(MISSION, sim_time=False)
    lab.environment["ROS_HOME"] = str(lab.folder / "ros")
    lab.own = lab.json("ltl_cbf/robot/r1/status")
    return lab


def start_robot(lab, *arguments):
    return lab.start("onboard.robot_node", "-p", "robot:=r1", *arguments)


def stands(lab):
    lab.until(lambda: not lab.moving)
    lab.run(0.5)
    return not lab.moving


def test_the_robot_is_stopped_and_goes_on_whichever_node_dies_or_hangs(lab):
    robot = start_robot(lab)
    lab.start("onboard.base_node")
    lab.until(lambda: lab.moving)
    robot.send_signal(signal.SIGSTOP)
    assert stands(lab)
    robot.send_signal(signal.SIGCONT)
    lab.until(lambda: lab.moving)
    robot.kill()
    assert stands(lab)
    lab.until_status(fault="cut_off", reason="r1 is cut off")
    start_robot(lab, "-p", f"bag:={lab.folder / 'bag'}")
    lab.until(lambda: lab.moving)
    before, place = lab.status["time"], lab.poses[0, 0]
    lab.processes["onboard.base_node"].kill()
    lab.until(lambda: (lab.own[-1]["state"], lab.own[-1]["fault"]) == ("stopped", "cut_off"))
    assert lab.poses[0, 0] < place + 3
    assert "radio" in " ".join(lab.diagnostics)
    lab.start("onboard.base_node")
    assert lab.until_status(state="running")["time"] > before
    lab.until(lambda: lab.moving)
    assert lab.call("ltl_cbf/pause").success
    assert stands(lab)
    assert lab.end("onboard.robot_node", signal.SIGTERM) == 0
    result = replay(lab.mission, lab.folder / "bag")
    assert (result.largest, result.warnings) == (0, ())
    assert verify(lab.mission, lab.folder / "bag", robot="r1").verdict.outcome == "unfinished"


def test_a_robot_needs_no_spot_and_says_what_it_waits_for(lab):
    (lab.folder / "spot.py").write_text("raise ImportError('wrong ELF class')")
    paths = [str(lab.folder), lab.environment.get("PYTHONPATH", "")]
    lab.environment["PYTHONPATH"] = os.pathsep.join(paths)
    own = lab.json("/ltl_cbf/robot/r1/status")
    command = [*COMMAND, "robot", lab.path, "r1", "--bag", lab.folder / "bag"]
    lab.processes["robot"] = subprocess.Popen(command, env=lab.environment)
    lab.until(lambda: own)
    assert own[-1]["fault"] == "no_pose"
    assert lab.end("robot", signal.SIGINT) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (" robot onboard adda", "no robot adda"),
        (" robot patrol r1", "set controller.onboard"),
        (".ros.base.start controller_node --ros-args -p mission:=onboard", "start base_node"),
    ],
)
def test_the_wrong_node_for_a_mission_says_so(ros_env, arguments, message):
    command = [*COMMAND[:2], *f"{COMMAND[2]}{arguments}".split()]
    result = subprocess.run(command, env=ros_env, capture_output=True, text=True)
    assert result.returncode == 2
    assert message in result.stderr


def test_a_simulation_starts_each_robots_node_and_records_them_all(ros_env, tmp_path):
    (path := tmp_path / "pair.yaml").write_text(PAIR)
    command = [*COMMAND, "run", path, "--sim", "--bag", tmp_path / "bag"]
    result = subprocess.run(command, env=ros_env, capture_output=True, text=True, timeout=120)
    assert result.stdout.startswith("met"), result.stderr
    mission = load_mission(path)
    assert verify(mission, tmp_path / "bag").verdict.outcome == "met"
    assert (replay(mission, tmp_path / "bag").largest, result.returncode) == (0, 0)
