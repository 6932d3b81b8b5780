"""Planner and controller as processes, driving robots of the test's own through the topics."""

import signal

import numpy as np
import pytest

from ltl_cbf_controller.mission.reading.examples import example_path
from ltl_cbf_controller.wire.topics import barrier_topics

MIXED_TEAM = """
workspace: {min: [-4, -4], max: [4, 4]}
robots:
  cart:
    model: unicycle
    start: [-2, 1, 0.5]
    max_speed: 1.0
    max_turn_rate: 3.0
    radius: 0.1
    ros:
      pose_topic: /cart/odom
      pose_type: Odometry
      cmd_topic: /cart/drive
      cmd_type: TwistStamped
      origin: [-2, 1, 0.5]
  puck:
    start: [-2, -1, 2.0]
    max_speed: 1.0
    radius: 0.1
    ros: {pose_type: PoseWithCovarianceStamped}
regions:
  north: {center: [0, 2], radius: 0.4}
  south: {center: [0, -2], radius: 0.4}
  rock: {center: [2.5, 0], radius: 0.5}
obstacles: [rock]
formula: [F G cart.north, F G puck.south]
"""
LONER = """
robots:
  r: {start: [0, 0], max_speed: 0.5, radius: 0.1}
regions:
  goal: {center: [1, 0], radius: 0.3}
  rock: {center: [0, 3], radius: 1.0}
obstacles: [rock]
formula: F goal
"""


def depth(lab, region, robot):
    return lab.mission.regions[region].depth(np.array(lab.trail)[:, robot, :2])


def test_the_case_study_is_met_and_can_be_watched(new_lab):
    from std_msgs.msg import Float64
    from visualization_msgs.msg import MarkerArray

    from ltl_cbf_controller.control.controller import Controller

    lab = new_lab(example_path("case_study").read_text())
    topics = [*barrier_topics(Controller(lab.mission).barrier_names).values(), "ltl_cbf/solve_time"]
    curves = {topic: lab.record(Float64, topic, lambda message: message.data) for topic in topics}
    pictures = lab.record(MarkerArray, "ltl_cbf/markers", lambda message: message.markers)
    watched = [f"{lab.namespace}/{topic}" for topic in (*topics, "ltl_cbf/markers")]
    lab.start_both()
    lab.until(lambda: all(map(lab.node.count_publishers, watched)), lab.spin)
    lab.until_status(state="met")
    lab.until(lambda: all(curves.values()), lab.spin)

    assert depth(lab, "A", 0).max() > 0
    assert depth(lab, "B", 1).max() > 0
    assert max(depth(lab, "O", 0).max(), depth(lab, "O", 1).max()) < 0
    one, two = np.array(lab.trail)[:, :, :2].transpose(1, 0, 2)
    assert (np.linalg.norm(one - two, axis=1) <= np.sqrt(two[:, 0] + 0.39)).all()
    assert len({phase["formula"] for phase in lab.phases}) > 1
    assert lab.phases[0]["window"][0] == lab.steps[0]["t"] == 0

    assert all(values and np.isfinite(values).all() for values in curves.values())
    assert min(curves["ltl_cbf/barrier/margin"]) > 0
    lab.until(
        lambda: any(m.ns == "trails" and m.action == m.ADD for p in pictures for m in p), lab.spin
    )
    drawn = {marker.ns for markers in pictures for marker in markers if marker.action == marker.ADD}
    assert drawn >= {"regions", "robots", "trails", "targets", "grants"}
    values = {name: [v.key for v in status.values] for name, status in lab.diagnostics.items()}
    assert "solver" in values["controller_node: solver"]
    assert "rate" in values["controller_node: loop"]
    assert values["controller_node: poses"] == ["r1 age", "r2 age"]
    assert "state" in values["controller_node: mission"]


def test_other_topics_types_and_origins_in_wall_time(new_lab):
    lab = new_lab(MIXED_TEAM, sim_time=False)
    remapped = lab.node.create_publisher(lab.pose_outputs[1].msg_type, "/mocap/puck", 1)
    lab.pose_outputs[1] = remapped
    for name in ("planner_node", "controller_node"):
        lab.start(name, "-r", "puck/pose:=/mocap/puck")
    lab.until_status(state="met")
    assert min(depth(lab, "north", 0)[-1], depth(lab, "south", 1)[-1]) > 0
    stamp = lab.commands[0][-1].header.stamp
    assert abs(stamp.sec - lab.node.get_clock().now().nanoseconds / 1e9) < 60
    assert {message.twist.linear.y for message in lab.commands[0]} == {0}
    assert lab.end("planner_node", signal.SIGINT) == 0


def test_a_pose_in_an_obstacle_is_a_fault_that_ends_with_a_good_one(new_lab):
    lab = new_lab(LONER)
    lab.poses[0, :2] = 0, 3
    assert "rock" in lab.start_both().until_status(state="waiting", fault="lost_pose")["reason"]
    lab.poses[0, :2] = 0, 0
    lab.until(lambda: lab.moving)
    lab.poses[0, :2] = 0, 2.3
    assert "r is lost" in lab.until_status(fault="lost_pose", progress="waiting")["reason"]
    lab.run(0.3)
    assert not lab.moving and depth(lab, "rock", 0)[-1] > 0.2
    lab.poses[0, :2] = 0, 0
    lab.until_status(state="met", fault="")


def test_wrong_wiring_gets_warnings_that_say_what_to_change(new_lab):
    lab = new_lab(MIXED_TEAM.replace("      origin: [-2, 1, 0.5]\n", ""))
    believed = lab.folder / "believed.yaml"
    text = lab.path.read_text().replace("cmd_type: TwistStamped", "cmd_type: Twist")
    ghost = "  ghost: {start: [3, 3], max_speed: 1.0}\nregions:"
    believed.write_text(text.replace("regions:", ghost))

    def own_frame(index, message):
        message.header.frame_id = f"odom{index}"
        return message

    lab.edit = own_frame
    lab.start("controller_node", mission=believed)
    expected = [
        "/lab/ghost/pose has no publisher",
        "takes TwistStamped, not Twist: change ros.cmd_type of cart",
        "different frames (cart in 'odom0', puck in 'odom1')",
    ]
    lab.until(lambda: all(text in str(lab.status["warnings"]) for text in expected))
    lab.until(lambda: expected[0] in lab.diagnostics["controller_node: connections"].message)
    assert all(text in lab.log for text in expected)
    assert lab.status["fault"] == "no_pose"


@pytest.mark.parametrize("name", ["planner_node", "controller_node"])
def test_every_parameter_is_described_and_stands_in_the_parameter_file(new_lab, name, pytestconfig):
    from rcl_interfaces.srv import DescribeParameters, ListParameters

    def ask(kind, service, **fields):
        client = lab.node.create_client(kind, f"{name}/{service}")
        lab.until(client.service_is_ready)
        future = client.call_async(kind.Request(**fields))
        lab.until(future.done)
        return future.result()

    file = pytestconfig.rootpath / "config" / "params.yaml"
    lab = new_lab(LONER)
    lab.start(name, "--params-file", str(file))
    names = set(ask(ListParameters, "list_parameters").result.names)
    names -= {"use_sim_time", "start_type_description_service"}
    assert "mission" in names
    for parameter in ask(DescribeParameters, "describe_parameters", names=list(names)).descriptors:
        assert parameter.description
        assert f" {parameter.name}: " in file.read_text()
