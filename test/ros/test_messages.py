"""The bytes that the nodes send and take, against rclpy's own."""

import struct

import pytest

from ltl_cbf_controller.mission.model import RosLink
from ltl_cbf_controller.wire import messages
from ltl_cbf_controller.wire.poses import read_pose

serialization = pytest.importorskip("rclpy.serialization")
from ltl_cbf_controller.ros.robots.messages import (  # noqa: E402
    command_class,
    decoder,
    pose_class,
    stamp_and_frame,
)

STAMP = 1_700_000_000_123_456_789


@pytest.mark.parametrize("name", ["PoseStamped", "PoseWithCovarianceStamped", "Odometry"])
@pytest.mark.parametrize("frame", ["", "map", "tb/odom"])
@pytest.mark.parametrize("padding", [b"", bytes(16)], ids=["exact", "padded"])
def test_a_pose_survives_the_way_through_rclpy(name, frame, padding):
    link = RosLink("pose", "cmd_vel", pose_type=name, origin=(1, 2, 0.5))
    sent = messages.report(link, messages.full_type(name), STAMP, (3, -4, 1), frame)
    theirs = serialization.deserialize_message(messages.encode(sent), pose_class(link))
    ours = decoder(pose_class(link), name)(serialization.serialize_message(theirs) + padding)
    for message in theirs, ours:
        assert read_pose(message, link.origin) == pytest.approx((3, -4, 1))
        assert stamp_and_frame(message) == (STAMP, frame)


@pytest.mark.parametrize(
    ("order", "encapsulation", "gap"), [(">", 0, 4), ("<", 1, 4), (">", 6, 0), ("<", 7, 0)]
)
def test_xcdr2_and_big_endian_are_read_as_rclpy_reads_them(order, encapsulation, gap):
    link, head = RosLink("pose", "cmd_vel"), struct.pack(order + "iII8s", 7, 8, 6, b"world")
    pose = struct.pack(order + "7d", 1, 2, 0, 0, 0, 0, 1)
    data = bytes([0, encapsulation, 0, 0]) + head + bytes(gap) + pose
    theirs = serialization.deserialize_message(data, pose_class(link))
    for message in theirs, decoder(pose_class(link), "PoseStamped")(data):
        assert read_pose(message, link.origin) == (1, 2, 0)
        assert stamp_and_frame(message) == (7_000_000_008, "world")


@pytest.mark.parametrize("name", ["Twist", "TwistStamped"])
def test_rclpy_reads_a_command(name):
    sent = messages.command_message(messages.full_type(name), STAMP, "", (0.1, -0.2, 0.3))
    kind = command_class(RosLink("pose", "cmd_vel", cmd_type=name))
    message = serialization.deserialize_message(messages.encode(sent), kind)
    twist = getattr(message, "twist", message)
    assert (twist.linear.x, twist.linear.y, twist.angular.z) == (0.1, -0.2, 0.3)


def test_the_live_nodes_take_poses_in_each_encoding(new_lab):
    lab = new_lab("robots: {r: {start: [0, 0], max_speed: 1}}\nformula: G true")
    lab.start_both().until(lambda: lab.steps)
    for x, (order, encapsulation, gap) in enumerate([(">", 0, 4), (">", 6, 0), ("<", 7, 0)], 1):
        body = bytes(gap) + struct.pack(order + "7d", x / 100, 0, 0, 0, 0, 0, 1) + bytes(16)
        data = bytes([0, encapsulation, 0, 0]) + struct.pack(order + "iII8s", 0, 0, 6, b"world")
        lab.edit = lambda *_, data=data + body: data
        lab.until(lambda x=x: lab.steps[-1]["poses"] == [[x / 100, 0, 0]])
    assert lab.status["fault"] == ""
