"""Jobs on the live nodes."""

import json
import math
import signal
import subprocess
import sys

import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import PoseStamped
from std_msgs.msg import String

from ltl_cbf_controller.ros.jobs.client import JobClient
from ltl_cbf_controller.wire.jobs import Request

pytestmark = pytest.mark.slow  # each test starts its own nodes

SITE = """
workspace: {min: [-1, -1], max: [4, 3]}
robots:
  r1: {model: unicycle, start: [0, 0, 0], max_speed: 2.0, max_turn_rate: 6, radius: 0.1}
  r2: {start: [3.5, 2.5], max_speed: 2.0, radius: 0.1}
regions:
  shelf: {center: [1, 0], radius: 0.3}
  desk: {center: [3, 1], radius: 0.3}
  wet: {center: [1, 2], radius: 0.3}
inputs: {alarm: {}}
actions:
  load: {in: shelf, seconds: 0.3}
  unload: {in: desk, seconds: 0.3}
formula: G !any.wet
controller: {rate: 10}
"""
CARRY = {"formula": "F(load & F unload)", "robots": "r1"}


class Operator:
    def __init__(self, lab):
        self.lab, self.client = lab, JobClient(lab.node)

    def ask(self, **request):
        sent = self.client.send(Request(**request))
        self.lab.until(lambda: self.client.repeat() or sent in self.client.replies)
        return self.client.replies[sent]

    @property
    def states(self):
        return {job.name: job.state for job in self.client.board.jobs} if self.client.board else {}

    def wait_for(self, **states):
        self.lab.until(lambda: states.items() <= self.states.items())

    @property
    def done(self):
        return [name for step in self.lab.steps for name in step.get("events", {}).get("done", ())]

    def command(self, *words):
        """Runs `ltl-cbf job`, while the world goes on."""
        program = [sys.executable, "-m", "ltl_cbf_controller", "job", *words]
        process = subprocess.Popen(
            [*program, "--namespace", self.lab.namespace, "--timeout", "50"],
            env=self.lab.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        try:
            self.lab.until(lambda: process.poll() is not None)
        finally:
            process.kill()
        return process.returncode, process.communicate()[0]


@pytest.fixture
def operator(new_lab):
    lab = new_lab(SITE).start_both()
    lab.until_status(state="met")
    return Operator(lab)


def test_jobs_outlast_the_death_of_each_node_and_of_both(new_lab, tmp_path):
    lab = new_lab(SITE)
    operator, kept = Operator(lab), ["-p", f"state_file:={tmp_path / 'jobs.db'}"]

    def restart(*names):
        for name in (name for name in names if name in lab.processes):
            lab.end(name, signal.SIGKILL)
            lab.twists[:] = 0  # as a base's own watchdog would
        for name in names:
            lab.start(name, *kept)

    restart("planner_node", "controller_node")
    for name in ("first", "dropped", "second", "third"):
        assert operator.ask(add={"name": name, **CARRY}).ok
    assert operator.ask(cancel="dropped").job.state == "cancelled"
    for loads, nodes in enumerate([["planner"], ["controller"], ["planner", "controller"]], 1):
        lab.until(lambda loads=loads: operator.done.count("r1.load") == loads and lab.moving)
        restart(*(f"{name}_node" for name in nodes))
    assert operator.ask(add={"name": "first", **CARRY}).job.state == "met"
    operator.wait_for(first="met", dropped="cancelled", second="met", third="met")
    assert operator.done == ["r1.load", "r1.unload"] * 3


def test_the_command_line_gives_the_exit_statuses(operator):
    spot = "spot={center: [2, 0], radius: 0.2}"
    status, text = operator.command("add", "F spot", "--region", spot, "--name", "j", "--wait")
    assert (status, "j met (r1)" in text) == (0, True)
    assert operator.command("add", "F wet")[0] == 3
    assert operator.command("add", "F wett")[0] == 2
    assert operator.command("cancel", "j")[0] == 1
    assert len(json.loads(operator.command("list", "--json")[1])["jobs"]) == 2


def test_plain_json_that_is_repeated_counts_once_and_a_long_formula_holds_up_no_step(operator):
    lab, tour = (
        operator.lab,
        "F(shelf & F(desk & F(shelf & F(desk & F(shelf & F(desk & F load))))))",
    )
    output = lab.node.create_publisher(String, "ltl_cbf/request", 10)
    lab.until(output.get_subscription_count)
    for _ in range(3):
        output.publish(String(data=json.dumps({"add": {"name": "j", "formula": tour}})))
    operator.wait_for(j="met")
    assert len(operator.done) == 1


def test_a_goal_pose_replaces_the_last_and_is_reached_with_its_heading(operator):
    lab = operator.lab
    output = lab.node.create_publisher(PoseStamped, "r1/goal_pose", 10)
    lab.until(output.get_subscription_count)
    for frame, x in (("odom", 3.0), ("map", 3.5), ("map", 2.0), ("map", 2.0)):
        goal = PoseStamped()
        goal.header.frame_id, goal.pose.position.x = frame, x
        goal.pose.orientation.z = goal.pose.orientation.w = math.sqrt(0.5)
        output.publish(goal)
    lab.until(lambda: list(operator.states.values()) == ["cancelled", "met"])
    assert math.dist(lab.poses[0, :2], (2, 0)) <= 0.25
    assert math.sin(lab.poses[0, 2]) > 0.99


def test_a_robot_that_is_out_gets_no_commands_and_needs_no_pose(operator):
    lab = operator.lab
    lab.edit = lambda index, message: None if index else message
    lab.until_status(fault="stale_pose")
    assert operator.ask(in_service={"r2": False}).ok
    operator.ask(add={"name": "j", "formula": "F(load & F unload)"})
    operator.wait_for(j="met")
    count = len(lab.commands[1])
    lab.run(1)
    assert len(lab.commands[1]) == count


def test_a_broken_mission_is_begun_again_without_a_restart(operator):
    lab = operator.lab
    assert "not broken" in operator.ask(begin_again=True).error
    lab.poses[1, :2] = 1, 2
    lab.until_status(state="broken")
    lab.run(1)
    assert "in violation" in operator.ask(begin_again=True).error
    lab.poses[1, :2] = 1.6, 2
    lab.run(2)
    assert operator.ask(begin_again=True).ok
    operator.ask(add={"name": "j", **CARRY})
    operator.wait_for(j="met")
    assert "begun again" in lab.until_status(state="running")["reason"]


def test_the_nodes_can_begin_paused(new_lab):
    lab = new_lab(SITE.replace("G !any.wet", "F r1.desk"))
    lab.start("planner_node")
    lab.start("controller_node", "-p", "paused:=true")
    lab.until(lambda: len(lab.steps) > 10)
    assert (lab.status["state"], lab.poses[0, 0]) == ("paused", 0)
    lab.call("ltl_cbf/resume")
    lab.until_status(state="met")


def test_navigate_to_pose_has_feedback_results_and_cancelling(operator):
    kind = pytest.importorskip("nav2_msgs.action", reason="needs nav2_msgs").NavigateToPose
    from action_msgs.msg import GoalStatus
    from rclpy.action import ActionClient

    lab, feedback = operator.lab, []
    client = ActionClient(lab.node, kind, "r1/navigate_to_pose")
    lab.until(client.server_is_ready)

    def outcome(x, y, cancel=False):
        goal = kind.Goal()
        goal.pose.pose.position.x, goal.pose.pose.position.y = x, y
        sent = client.send_goal_async(goal, lambda message: feedback.append(message.feedback))
        lab.until(sent.done)
        result = sent.result().get_result_async()
        if cancel:
            sent.result().cancel_goal_async()
        lab.until(result.done)
        return result.result().status

    assert outcome(3.0, 0.0) == GoalStatus.STATUS_SUCCEEDED
    assert feedback[0].distance_remaining > 2 > feedback[-1].distance_remaining
    assert outcome(1.0, 2.0) == GoalStatus.STATUS_ABORTED
    assert outcome(-0.5, 2.5, cancel=True) == GoalStatus.STATUS_CANCELED


@pytest.mark.parametrize("onboard", ["false", "true"])
def test_run_plays_the_scripted_jobs_into_a_bag(ros_env, tmp_path, onboard):
    text = SITE.replace("{rate: 10}", f"{{rate: 10, onboard: {onboard}}}")
    script = {"jobs": [{"name": "j", "at": 0.5, **CARRY}], "in_service": {"r2": {"1": False}}}
    (mission := tmp_path / "m.yaml").write_text(f"{text}simulation: {json.dumps(script)}")
    for words in (["run", mission, "--sim", "--bag"], ["replay", mission], ["verify", mission]):
        command = [sys.executable, "-m", "ltl_cbf_controller", *words, tmp_path / "bag"]
        done = subprocess.run(command, env=ros_env, capture_output=True, text=True, timeout=100)
        assert done.returncode == 0, done.stdout + done.stderr
    assert "job j met" in done.stdout


def test_restarts_forget_neither_a_load_nor_where_a_robot_was_switched_off(new_lab, tmp_path):
    rules = "[G !any.wet, '!r1.unload W r1.load']"
    lab = new_lab(SITE.replace("G !any.wet", rules))
    operator, kept = Operator(lab), ["-p", f"state_file:={tmp_path / 'jobs.db'}"]
    lab.poses[1, :2] = 2.5, 2
    for name in ("planner_node", "controller_node"):
        lab.start(name, *kept)
    operator.ask(add={"name": "j", **CARRY})
    operator.ask(in_service={"r2": False})
    lab.until(lambda: operator.done and lab.moving)
    lab.edit = lambda index, message: None if index else message
    for name in ("planner_node", "controller_node"):
        lab.end(name, signal.SIGKILL)
    lab.twists[:] = 0
    for name in ("planner_node", "controller_node"):
        lab.start(name, *kept)
    operator.wait_for(j="met")
    assert operator.done == ["r1.load", "r1.unload"]
    assert lab.steps[-1]["poses"][1][:2] == pytest.approx([2.5, 2], abs=0.02)


def test_an_outage_of_the_poses_is_not_held_against_a_job(operator):
    lab = operator.lab
    operator.ask(add={"name": "j", "formula": "F desk", "robots": "r1"})
    lab.until(lambda: lab.moving)
    lab.edit = lambda index, message: None
    lab.run(30)
    assert (operator.states, lab.status["progress"]) == ({"j": "running"}, "running")
    lab.edit = lambda index, message: message
    operator.wait_for(j="met")
