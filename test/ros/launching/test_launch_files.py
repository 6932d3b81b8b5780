"""The launch files under the real `ros2 launch`."""

import os
import re
import shlex
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import yaml

from ltl_cbf_controller.mission.reading.examples import example_path
from ltl_cbf_controller.mission.reading.reader import load_mission, parse_mission
from ltl_cbf_controller.ros.launching.views import PLOTS_READY
from ltl_cbf_controller.ros.turtlesim.window import Window, remappings

pytest.importorskip("launch_ros", reason="needs launch_ros, from a ROS installation")

from ament_index_python import get_packages_with_prefixes
from launch import LaunchContext
from launch.actions import GroupAction, SetEnvironmentVariable
from launch.logging import launch_config
from launch_ros.actions import Node
from std_srvs.srv import Trigger

from ltl_cbf_controller.ros.gazebo import bridge
from ltl_cbf_controller.ros.gazebo.actions import simulator
from ltl_cbf_controller.ros.launching.actions import Run
from ltl_cbf_controller.ros.robots.messages import turtlesim_module

PACKAGES = get_packages_with_prefixes()
PARAMETERS = Path(__file__).parents[3] / "config/params.yaml"
ARGUMENTS = {
    "params_file": str(PARAMETERS),
    "namespace": "",
    "isolate": "true",
    "gui": "false",
    "partition": "",
    "gpu_lidar": "true",
}
ERRAND = """
robots:
  rover: {model: unicycle, start: [-20, 3, 2], max_speed: 2, max_turn_rate: 3, radius: 0.3}
regions:
  dock: {center: [-14, 3], radius: 1}
  rock: {center: [-17, 3], radius: 1}
obstacles: [rock]
formula: F dock
"""
INCLUDING = """
<launch>
  <push_ros_namespace namespace="site"/>
  <set_remap from="rover/cmd_vel" to="/lab/rover/cmd_vel"/>
  <include file="$(find-pkg-share ltl_cbf_controller)/launch/sim.launch.py"/>
</launch>
"""


def needs(package):
    return pytest.mark.skipif(package not in PACKAGES, reason=f"needs the ROS package {package}")


@pytest.fixture
def lab(new_lab):
    """Its robot moves only in `lab.tick`; with `lab.spin` it just listens."""
    return new_lab(ERRAND, sim_time=False)


@pytest.fixture
def launch(lab, installed):
    if not shutil.which("ros2"):
        pytest.skip("needs the ros2 command")
    processes = []

    def start(file, *arguments, isolate=False, **variables):
        """Without `isolate`, a simulation is where the lab listens."""
        where = [file] if isinstance(file, Path) else ["ltl_cbf_controller", file]
        command = ["ros2", "launch", *where, "namespace:=lab", *arguments]
        command += [] if isolate else ["isolate:=false"]
        variables.update(ROS_HOME=str(lab.folder / "ros"), QT_QPA_PLATFORM="offscreen")
        with (lab.folder / "log").open("a") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            environment = {**lab.environment, **installed[1], **variables, "PYTHONUNBUFFERED": "1"}
            options = {"cwd": lab.folder, "env": environment, "start_new_session": True}
            processes.append(subprocess.Popen(command, **streams, **options))
        return processes[-1]

    yield start
    for process in processes:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.fixture
def new_run(tmp_path, monkeypatch):
    """A simulation's `Run`, of which nothing is started, and its context."""
    logs = tmp_path / "log; $(x) 'y'"
    logs.mkdir()
    monkeypatch.setattr(launch_config, "_log_dir", str(logs))
    monkeypatch.setattr(os, "environ", dict(os.environ))

    def make(text, **arguments):
        (mission := tmp_path / "mission.yaml").write_text(text)
        context = LaunchContext()
        context.launch_configurations.update(ARGUMENTS, mission=str(mission), **arguments)
        return Run(context, simulated=True), context

    return make


def is_group_alive(leader):
    with suppress(ProcessLookupError):
        os.killpg(leader, 0)
        return True
    return False


def finish(lab, process, step=None):
    """Waits for success, and then presses Ctrl-C."""
    lab.until(lambda: lab.status["state"] == "met", step or lab.spin)
    os.killpg(process.pid, signal.SIGINT)
    assert process.wait(60) == 0
    assert lab.log.count("process started") == lab.log.count("finished cleanly"), lab.log


def test_it_begins_paused_and_keeps_the_jobs_whatever_the_params_file_says(lab, launch):
    arguments = f"mission:={lab.path}", "paused:=true", "state_file:=my jobs.db"
    process = launch("sim.launch.py", *arguments)
    lab.until(lambda: len(lab.steps) > 10, lab.spin)
    assert (lab.status["state"], (lab.folder / "my jobs.db").exists()) == ("paused", True)
    client = lab.node.create_client(Trigger, "ltl_cbf/resume")
    lab.until(client.service_is_ready, lab.spin)
    client.call_async(Trigger.Request())
    finish(lab, process)


def children(process):
    return Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()


def names_outside(lab, namespace):
    """The topics and services elsewhere that the nodes in a namespace use."""
    node = lab.node
    questions = (
        node.get_publisher_names_and_types_by_node,
        node.get_subscriber_names_and_types_by_node,
        node.get_service_names_and_types_by_node,
    )
    nodes = [pair for pair in node.get_node_names_and_namespaces() if pair[1].startswith(namespace)]
    names = {name for pair in nodes for ask in questions for name, _ in ask(*pair)}
    return {name for name in names if not name.startswith(f"{namespace}/")}


def turtle_trail(lab, topic):
    return lab.record(turtlesim_module("msg").Pose, topic, lambda pose: (pose.x, pose.y))


def test_sim_runs_the_case_study_and_keeps_to_this_machine(lab, launch):
    process = launch("sim.launch.py", ROS_STATIC_PEERS="127.0.0.1")
    lab.until(lambda: lab.phases, lab.spin)
    environments = [Path(f"/proc/{pid}/environ").read_bytes() for pid in children(process)]
    finish(lab, process)
    assert len(environments) == 3
    assert not any(b"ROS_STATIC_PEERS" in environment for environment in environments)
    assert "r2.O" in lab.phases[0]["formula"]


def test_a_simulation_and_real_robots_on_the_same_topics_never_hear_each_other(lab, launch):
    """The worst case: one mission, one namespace, and discovery that lets everything through."""
    from rcl_interfaces.srv import GetParameters

    lab.path.write_text(
        ERRAND.replace("radius: 0.3}", "radius: 0.3, ros: {cmd_topic: /lab/rover/cmd_vel}}")
    )
    (lab.folder / "params.yaml").write_text("/lab/planner_node: {ros__parameters: {frame_id: x}}")
    lab.start_both().until(lambda: lab.moving)
    assert lab.call("ltl_cbf/pause").success
    lab.until(lambda: not lab.moving)
    commands, place, inside = len(lab.commands[0]), lab.poses.copy(), "/ltl_cbf_sim/lab"
    simulated = lab.json(f"{inside}/ltl_cbf/status")

    launch("sim.launch.py", f"mission:={lab.path}", "params_file:=params.yaml", isolate=True)
    lab.until(lambda: simulated and simulated[-1]["state"] == "met")

    assert lab.call(f"{inside}/ltl_cbf/resume").success
    assert (lab.status["fault"], lab.status["progress"]) == ("paused", "running")
    assert {(c.linear.x, c.angular.z) for c in lab.commands[0][commands:]} == {(0, 0)}
    assert lab.steps[-1]["poses"] == pytest.approx(place)
    assert len({phase["run"] for phase in lab.phases}) == 1
    assert names_outside(lab, inside) == {"/diagnostics", "/parameter_events", "/rosout"}
    assert f"are in {inside}" in lab.log
    client = lab.node.create_client(GetParameters, f"{inside}/planner_node/get_parameters")
    lab.until(client.service_is_ready)
    answer = client.call_async(GetParameters.Request(names=["frame_id"]))
    lab.until(answer.done)
    assert answer.result().values[0].string_value == "x"


def test_an_including_launch_file_cannot_remap_a_simulation_onto_a_robot(lab, launch):
    file = lab.folder / "outer.launch.xml"
    file.write_text(INCLUDING)
    simulated = lab.json("/ltl_cbf_sim/site/lab/ltl_cbf/status")
    launch(file, f"mission:={lab.path}", isolate=True)
    lab.until(lambda: simulated and simulated[-1]["state"] == "met")
    assert not lab.commands
    assert lab.node.count_publishers("/ltl_cbf_sim/site/lab/lab/rover/cmd_vel") == 1


def test_the_missions_path_is_plain_text(lab, launch):
    name = "it's $(x): #1 & [ü].yaml"
    shutil.copy(lab.path, lab.folder / name)
    lab.node.destroy_publisher(lab.pose_outputs[0])
    finish(lab, launch("sim.launch.py", f"mission:={name}"))
    assert "rover.dock" in lab.phases[0]["formula"]


def test_sim_ends_when_a_node_dies(lab, launch):
    process = launch("sim.launch.py")
    lab.until(lambda: lab.phases, lab.spin)
    os.kill(int(children(process)[0]), signal.SIGKILL)
    process.wait(60)
    assert lab.log.count("finished cleanly") == 2


def test_robots_drives_robots_that_are_already_there(lab, launch):
    finish(lab, launch("robots.launch.py", f"mission:={lab.path}"), step=lab.tick)
    assert lab.mission.regions["dock"].depth(lab.poses[0, :2]) >= 0
    lab.until(lambda: not lab.moving, lab.spin)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["robots.launch.py"], "mission"),
        (["sim.launch.py", "mission:=missing.yaml"], "missing.yaml"),
        (["sim.launch.py", "params_file:=missing.yaml"], "params_file: there is no file"),
        (["sim.launch.py", "rqt:=yes"], "Valid options"),
        *[(["sim.launch.py", "rviz:=true"], "ROS_DISTRO-rviz2")] * ("rviz2" not in PACKAGES),
        *[(["gazebo.launch.py"], "ROS_DISTRO-ros-gz-sim")] * ("ros_gz_sim" not in PACKAGES),
    ],
)
def test_bad_arguments_start_nothing(lab, launch, arguments, message):
    assert launch(*arguments).wait(60) == 1
    assert message in lab.log
    assert "process started" not in lab.log


@needs("rqt_plot")
def test_the_plots_listen_from_the_start(lab, launch):
    process = launch("sim.launch.py", "rqt:=true")
    topics = [f"/lab/ltl_cbf/{name}" for name in ("barrier/margin", "barrier/C", "solve_time")]
    lab.until(lambda: all(map(lab.node.count_subscribers, topics)), lab.spin)
    finish(lab, process)
    assert lab.log.index(PLOTS_READY) < lab.log.index("[planner_node")


@needs("turtlesim")
def test_turtles_complete_the_case_study(lab, launch):
    trails = [turtle_trail(lab, f"{name}/pose") for name in ("r1", "r2")]
    finish(lab, launch("turtlesim.launch.py"))
    count = min(map(len, trails))
    one, two = (np.array(trail[-count:]) for trail in trails)
    regions = load_mission(example_path("turtlesim")).regions
    assert regions["A"].depth(one).max() >= 0
    assert regions["B"].depth(two).max() >= 0
    assert regions["O"].depth(np.array([one, two])).max() < 0
    assert "hit the wall" not in lab.log


@needs("turtlesim")
def test_a_turtle_plays_a_unicycle_from_outside_its_window(lab, launch):
    trail, window = turtle_trail(lab, "turtlesim/rover/pose"), Window.of(lab.mission)
    finish(lab, launch("turtlesim.launch.py", f"mission:={lab.path}"))
    path = (np.array(trail) - window.offset) / window.scale
    assert lab.mission.regions["dock"].depth(path).max() >= 0
    assert lab.mission.regions["rock"].depth(path).max() < -0.3


@needs("ros_gz_sim")
def test_gazebo_completes_a_mission_and_ends_when_a_node_dies(lab, launch):
    process = launch("gazebo.launch.py", f"mission:={lab.path}", "gui:=false")
    lab.until(lambda: lab.status["state"] == "met", lab.spin)
    assert lab.mission.regions["dock"].depth(np.array(lab.steps[-1]["poses"][0][:2])) >= 0
    os.kill(int(re.search(r"planner_node.*started with pid \[(\d+)", lab.log)[1]), signal.SIGKILL)
    process.wait(60)
    lab.until(lambda: not is_group_alive(process.pid), lab.spin)


def test_each_launch_has_its_own_partition_unless_one_is_named(new_run, tmp_path):
    def partitions(**arguments):
        run, context = new_run(ERRAND, **arguments)
        for action in simulator(run, tmp_path / "gz_sim.launch.py"):
            if isinstance(action, SetEnvironmentVariable):
                action.execute(context)
        return {context.environment[f"{name}_PARTITION"] for name in ("GZ", "IGN")}

    assert len(partitions() | partitions()) == 2
    assert partitions(partition="mine") == {"mine"}


@pytest.mark.parametrize(
    ("scene", "gpu_lidar", "renders"),
    [
        ("", "true", True),
        ("", "false", False),
        ("simulation: {people: [{path: [[0, 0], [1, 0]], speed: 1}]}", "true", False),
        ("unseen: rock", "true", False),
        ("simulation: {unseen: rock}", "true", False),
    ],
)
def test_scans_come_from_gazebo_or_else_from_a_node(new_run, tmp_path, scene, gpu_lidar, renders):
    text = ERRAND.replace("radius: 0.3}", "radius: 0.3, lidar: {range: 4}}")
    run, _ = new_run(text + scene, gpu_lidar=gpu_lidar)
    actions = simulator(run, tmp_path / "gz_sim.launch.py")
    assert sum(isinstance(action, Node) for action in actions) == 1 + (not renders)
    assert ("LaserScan" in next(tmp_path.glob("*/*/bridge.yaml")).read_text()) == renders


def test_gazebo_is_handed_the_world_and_the_bridge_its_settings(new_run, tmp_path):
    actions = simulator(new_run(ERRAND)[0], tmp_path / "gz_sim.launch.py")

    (group,) = (action for action in actions if isinstance(action, GroupAction))
    (include,) = (one for one in group.get_sub_entities() if hasattr(one, "launch_arguments"))
    *flags, world = shlex.split(dict(include.launch_arguments)["gz_args"])
    assert flags == ["-r", "-s"]
    assert "robot_rover" in Path(world).read_text()
    (settings,) = tmp_path.glob("*/*/bridge.yaml")
    assert yaml.safe_load(settings.read_text()) == bridge.settings(parse_mission(ERRAND))


def test_other_simulators_are_confined_whatever_names_they_are_given(new_run, tmp_path):
    link = "ros: {pose_type: turtlesim, cmd_topic: /real/cmd}"
    run, context = new_run(ERRAND.replace("[-20, 3, 2]", f"[2, 3, 2], {link}"))
    turtlesim = run.node(executable="turtlesim_node", remappings=remappings(run.mission))
    gz_bridge = next(a for a in simulator(run, tmp_path / "gz.launch.py") if isinstance(a, Node))

    for node in (turtlesim, gz_bridge):
        node._perform_substitutions(context)
        rules = dict(node.expanded_remapping_rules)
        assert rules["/clock"] == "/ltl_cbf_sim/clock"
        assert rules["/real/cmd"] == "/ltl_cbf_sim/real/cmd"
    assert dict(turtlesim.expanded_remapping_rules)["turtlesim/rover/cmd_vel"] == rules["/real/cmd"]
