"""Nodes that die, come back, start in any order or disagree."""

import json
import signal

import numpy as np
import pytest
from rosbags.rosbag2 import Writer

from ltl_cbf_controller import replay
from ltl_cbf_controller.wire import messages

pytestmark = pytest.mark.slow  # each test starts its own nodes

ERRAND = """
robots:
  r: {start: [0, 0], max_speed: 1.0}
regions:
  first: {center: [1, 0], radius: 0.3}
  second: {center: [1, 3], radius: 0.3}
  third: {center: [-3, 3], radius: 0.3}
  trap: {center: [4, -4], radius: 0.5}
formula: [F(first & F(second & F third)), G !trap]
controller: {rate: 20}
"""
FAILS_ON_SIGUSR1 = """
import signal, sys
from ltl_cbf_controller.ros.controller_node import main
signal.signal(signal.SIGUSR1, lambda *_: 1 / 0)
sys.exit(main())
"""


def inside(lab, region, poses=None):
    poses = lab.poses if poses is None else np.array(poses)
    return lab.mission.regions[region].depth(poses[..., 0, :2]) >= 0


def visits(lab, region):
    return int((np.diff(inside(lab, region, lab.trail).astype(int)) == 1).sum())


def carry(lab, *places):
    """Moves the robot by hand, whatever it is told."""
    for place in places:
        for point in np.linspace(lab.poses[0, :2], place, 40):
            lab.poses[0, :2], lab.twists[:] = point, 0
            lab.tick()


def test_a_new_planner_goes_on_from_what_happened_while_there_was_none(new_lab):
    lab = new_lab(ERRAND)
    lab.start("controller_node")
    lab.until_status(lab.spin, fault="no_clock", state="waiting")
    lab.until_status(fault="no_planner")
    assert not lab.moving
    lab.start("planner_node")
    lab.until(lambda: lab.moving)
    lab.end("planner_node", signal.SIGKILL)
    lab.until_status(fault="planner_lost", state="degraded")
    lab.until(lambda: "planner is gone" in lab.diagnostics["controller_node: mission"].message)
    carry(lab, (1, 0), (1, 3), (1, 0))
    lab.start("planner_node")
    lab.until_status(state="met")
    assert (visits(lab, "second"), visits(lab, "third")) == (1, 1)
    serials = [step["phase"] for step in lab.steps if step["phase"] is not None]
    assert serials == sorted(serials)
    assert {step["bookmark"]["run"] for step in lab.steps} == {lab.phases[-1]["run"]}


def test_a_violation_while_the_planner_is_dead_is_not_forgotten(new_lab):
    lab = new_lab(ERRAND).start_both()
    lab.until(lambda: lab.moving)
    lab.end("planner_node", signal.SIGTERM)
    carry(lab, (4, -4), (2, -2))
    assert "trap" in lab.until_status(state="broken")["reason"]
    lab.start("planner_node")
    lab.until(lambda: lab.status["fault"] != "planner_lost")
    lab.run(0.5)
    assert lab.status["state"] == "broken"
    assert not lab.moving


def test_the_planner_stops_the_robots_of_a_killed_controller_and_hands_the_run_on(new_lab):
    lab = new_lab(ERRAND)
    lab.start("planner_node")
    lab.until(lambda: lab.phases)
    assert lab.phases[0]["window"][0] == 0
    lab.start("controller_node")
    lab.until(lambda: inside(lab, "first"))
    lab.until(lambda: lab.poses[0, 1] > 0.5)
    assert lab.steps[0]["t"] == 0
    lab.end("controller_node", signal.SIGKILL)
    assert lab.moving
    lab.until_status(lab.spin, fault="controller_lost")
    lab.until(lambda: not lab.moving, lab.spin)
    carry(lab, (1, 3), (0, 2))
    lab.start("controller_node")
    lab.until_status(state="met")
    assert [visits(lab, region) for region in ("first", "second", "third")] == [1, 1, 1]
    times = np.array([(s["t"], s["bookmark"]["clock"]["stamp"] / 1e9) for s in lab.steps])
    assert np.ptp(times[:, 1] - times[:, 0]) < 1e-6  # one mission clock throughout
    late_comer = lab.json("ltl_cbf/status")
    lab.until(lambda: len(late_comer) > 1)
    assert {status["state"] for status in late_comer} == {"met"}


def bag_of(lab, steps, name):
    """As a recorder of the steps would leave it."""
    with Writer(lab.folder / name, version=8) as bag:
        topic = bag.add_connection("/ltl_cbf/step", messages.STRING, typestore=messages.typestore())
        for count, step in enumerate(steps):
            bag.write(
                topic, count, messages.encode(messages.build(messages.STRING, json.dumps(step)))
            )
    return lab.folder / name


def test_a_bag_with_restarts_of_either_node_or_both_replays(new_lab):
    lab = new_lab(ERRAND.replace("max_speed: 1.0", "max_speed: 1.0, max_accel: 1.0")).start_both()
    for names in (["controller_node"], ["planner_node"], ["planner_node", "controller_node"]):
        lab.until(lambda: lab.moving)
        lab.run(0.5)
        for name in names:
            lab.end(name, signal.SIGTERM)
        lab.spin(0.1)
        lab.twists[:] = 0
        for name in names:
            lab.start(name)
        lab.until_status(state="running", fault="")
    lab.until(lambda: lab.moving)
    lab.run(0.5)
    assert len({step["bookmark"]["run"] for step in lab.steps}) == 2
    result = replay(lab.mission, bag_of(lab, lab.steps, "whole"))
    assert (result.difference, result.largest, result.warnings) == (None, 0, ())
    assert result.steps == sum(step["phase"] is not None for step in lab.steps)
    holed = replay(lab.mission, bag_of(lab, lab.steps[:3] + lab.steps[6:], "holed"))
    assert "missed some steps" in holed.warnings[0]


def test_the_last_command_is_zero_however_the_controller_ends(new_lab):
    lab = new_lab(ERRAND.replace("max_speed: 1.0", "max_speed: 0.05"))
    lab.start("planner_node")
    endings = [(signal.SIGINT, 0, "shutdown"), (signal.SIGTERM, 0, "shutdown")]
    for number, exit_status, fault in [*endings, (signal.SIGUSR1, 1, "exception")]:
        lab.start("controller_node", program=["-c", FAILS_ON_SIGUSR1])
        lab.until(lambda: lab.moving)
        first = len(lab.statuses)
        assert lab.end("controller_node", number) == exit_status
        lab.spin(0.1)
        assert not lab.moving
        assert fault in [status["fault"] for status in lab.statuses[first:]]
    assert "ZeroDivisionError" in lab.log


def test_nodes_with_different_missions_refuse_each_other(new_lab):
    lab = new_lab(ERRAND)
    other = lab.folder / "other.yaml"
    other.write_text(ERRAND.replace("G !trap", "F trap"))
    lab.start("planner_node", mission=other)
    lab.start("controller_node")
    status = lab.until_status(state="refused", fault="wrong_mission")
    assert "different missions" in status["reason"]
    lab.until(lambda: lab.phases)
    lab.run(0.3)
    assert lab.status["fault"] == "wrong_mission"
    assert np.ptp(lab.trail, axis=0).max() == 0


def test_without_a_plan_nothing_moves_and_the_status_says_why(new_lab):
    lab = new_lab(ERRAND)
    lab.poses[0, :2] = 4, -4  # the measured pose counts, not `start`
    status = lab.start_both().until_status(state="refused", fault="no_plan")
    assert "trap" in status["reason"]
    lab.run(0.3)
    assert lab.poses[0].tolist() == [4, -4, 0]


@pytest.mark.parametrize("argument", ["mission:=missing.yaml", "frame_id:=7"])
def test_a_bad_parameter_ends_the_node_with_a_message(new_lab, argument):
    lab = new_lab(ERRAND)
    name, value = argument.split(":=")
    node = lab.start("simulator_node", "-p", argument, mission=value if name == "mission" else None)
    assert node.wait(60) == 2
    assert (value if name == "mission" else name) in lab.log
