"""Telling a busy node from a dead one, with no help from the middleware."""

import signal
from pathlib import Path

import pytest

CRAWL = """
robots:
  r: {start: [0, 0], max_speed: 0.01, ros: {pose_timeout: 60}}  # no zeros for a slow test
regions:
  goal: {center: [5, 0], radius: 0.3}
formula: F goal
"""
# The real node. As under rmw_zenoh, it is never told of liveliness; SIGUSR1 makes it hold the GIL.
NODE = """
import ctypes, signal, sys
from ltl_cbf_controller.ros.base.node import events
from ltl_cbf_controller.ros.%s import main
def work(*_):
    ctypes.PyDLL(None).sleep(2)
    print("worked", flush=True)
events.SubscriptionEventCallbacks.liveliness = property(lambda _: None, lambda *_: None)
signal.signal(signal.SIGUSR1, work)
sys.exit(main())
"""
PULSE = "/lab/ltl_cbf/planner/_pulse"


@pytest.fixture(scope="module")
def crawl(open_lab):
    with open_lab(CRAWL, sim_time=False) as lab:
        for name in ("planner_node", "controller_node"):
            lab.start(name, program=["-c", NODE % name])
        yield lab


@pytest.fixture
def lab(crawl):
    crawl.until(lambda: crawl.status["state"] == "running" and crawl.moving)
    return crawl


def test_a_planner_that_holds_the_gil_is_alive_and_sends_no_zeros(lab):
    statuses, commands = len(lab.statuses), len(lab.commands[0])
    lab.processes["planner_node"].send_signal(signal.SIGUSR1)
    lab.until(lambda: "worked" in lab.log)
    lab.run(0.5)
    assert {status["fault"] for status in lab.statuses[statuses:]} == {""}
    assert all(command.linear.x > 0 for command in lab.commands[0][commands:])
    assert "controller is gone" not in lab.log


def test_a_suspended_planner_is_lost_and_blames_nobody_when_it_wakes(lab):
    commands = len(lab.commands[0])
    lab.processes["planner_node"].send_signal(signal.SIGSTOP)
    lab.until_status(fault="planner_lost")
    lab.processes["planner_node"].send_signal(signal.SIGCONT)
    lab.until_status(fault="")
    lab.run(0.3)
    assert all(command.linear.x > 0 for command in lab.commands[0][commands:])
    assert "controller is gone" not in lab.log


def test_the_robots_of_a_controller_that_hangs_are_stopped_until_it_is_back(lab):
    lab.processes["controller_node"].send_signal(signal.SIGSTOP)
    lab.until_status(fault="controller_lost")
    lab.until(lambda: not lab.moving)
    lab.processes["controller_node"].send_signal(signal.SIGCONT)
    lab.until_status(state="running")
    lab.until(lambda: lab.node.count_publishers("/lab/r/cmd_vel") == 1)
    assert lab.status["fault"] != "controller_lost"


def test_the_pulse_ends_with_a_planner_that_is_killed_at_work(lab):
    pid = lab.processes["planner_node"].pid
    assert Path(f"/proc/{pid}/task/{pid}/children").read_text()
    lab.until(lambda: lab.node.count_publishers(PULSE))
    lab.processes["planner_node"].send_signal(signal.SIGUSR1)
    lab.end("planner_node", signal.SIGKILL)
    lab.until(lambda: lab.status["fault"] == "planner_lost")
    lab.until(lambda: not lab.node.count_publishers(PULSE))
