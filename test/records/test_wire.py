import json
import math
import re
import struct

import numpy as np
import pytest

from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.mission.model import RosLink
from ltl_cbf_controller.wire import messages, topics
from ltl_cbf_controller.wire.poses import NO_POSE, body_twist, local_pose, read_pose
from ltl_cbf_controller.wire.step import Step


def test_barrier_topics_are_valid_and_distinct():
    found = topics.barrier_topics(["r1.A", "r1_A", "r1_A_2", "2nd floor", "küche", "区", "__x"])
    assert found["r1.A"] == "ltl_cbf/barrier/r1_A"
    assert len(set(found.values())) == 7
    for topic in found.values():
        assert re.fullmatch("ltl_cbf/barrier/[A-Za-z](_?[A-Za-z0-9])*", topic)


@pytest.mark.parametrize("kind", messages.POSE_TYPES)
def test_a_pose_is_moved_by_its_origin(kind):
    origin = (10, 20, math.pi / 2)
    message = messages.pose_message(kind, 0, "body", (1, 0, 0.5), (0, 0, 0))
    pose = read_pose(message, origin)
    assert pose == pytest.approx((10, 21, math.pi / 2 + 0.5))
    assert local_pose(pose, origin) == pytest.approx((1, 0, 0.5))


def test_a_quaternion_need_not_be_unit_but_must_not_be_zero():
    message = messages.pose_message(messages.POSE_STAMPED, 0, "body", (1, 2, 0), (0, 0, 0))
    message.pose.orientation.z = message.pose.orientation.w = 3.0
    assert read_pose(message, (0, 0, 0)) == pytest.approx((1, 2, math.pi / 2))
    for useless in (0.0, math.inf, 1e200):
        message.pose.orientation.z = message.pose.orientation.w = useless
        assert read_pose(message, (0, 0, 0)) is NO_POSE


def test_commands_are_sent_in_the_body_frame(team):
    drone, rover = team().robots
    assert body_twist(drone, (1, 0), math.pi / 2) == pytest.approx((0, -1, 0))
    assert body_twist(drone, (0, 0), math.nan) == (0, 0, 0)
    assert body_twist(rover, (1, 2), 0.7) == (1, 0, 2)


def test_a_step_survives_json_to_the_last_bit():
    poses = np.array([[1 / 3, math.nan, 1e-17]])
    text = Step(0.1 + 0.2, poses, np.array([[math.pi, 0]]), 7).to_json(more=1)
    assert json.loads(text)["poses"][0][1] is None
    step = Step.from_json(text)
    assert (step.t, step.serial, step.commands[0, 0]) == (0.1 + 0.2, 7, math.pi)
    np.testing.assert_array_equal(step.poses, poses)


@pytest.mark.parametrize("text", ["", "[]", "{}", '{"t":0,"poses":[[1]],"commands":[],"phase":1}'])
def test_a_malformed_step_is_refused(text):
    with pytest.raises(RecordError, match="malformed"):
        Step.from_json(text)


def header(order, frame=b"world\0\0\0"):
    return struct.pack(order + "iII", 7, 8, 6) + frame


def sized(order, body):
    return struct.pack(order + "I", len(body)) + body


def stamped_pose(order, version):
    place, turn = struct.pack(order + "3d", 1, 2, 0), struct.pack(order + "4d", 0, 0, 0, 1)
    if version == 8:  # each struct begins with its size
        head = sized(order, sized(order, header(order)[:8]) + header(order)[8:-2]) + bytes(2)
        return sized(order, head + sized(order, sized(order, place) + sized(order, turn)))
    return header(order) + bytes(4 * (version == 0)) + place + turn


@pytest.mark.parametrize("padding", [b"", bytes(64), b"\xaa" * 7], ids=["exact", "zeros", "litter"])
@pytest.mark.parametrize("version", [0, 6, 8], ids=["cdr", "xcdr2", "delimited"])
@pytest.mark.parametrize("order", "<>")
def test_a_pose_in_each_encoding(order, version, padding):
    data = bytes([0, version + (order == "<"), 0, 0]) + stamped_pose(order, version)
    message = messages.decode(data + padding, messages.POSE_STAMPED)
    assert (message.header.stamp.nanosec, message.header.frame_id) == (8, "world")
    assert read_pose(message, (0, 0, 0)) == (1, 2, 0)
    assert not any(messages.decode(data[:end], messages.POSE_STAMPED) for end in range(len(data)))


@pytest.mark.parametrize("has_size", [False, True])
@pytest.mark.parametrize("count", [0, 1, 4])
def test_transforms_in_xcdr2(count, has_size):
    one = header("<") + sized("<", b"tag\0") + struct.pack("<7d", 1, 2, 0, 0, 0, 0, 1)
    body = struct.pack("<I", count) + one * count
    message = messages.decode(b"\0\7\0\0" + (sized("<", body) if has_size else body), messages.TF)
    found = [(one.child_frame_id, one.transform.translation.y) for one in message.transforms]
    assert found == [("tag", 2)] * count


@pytest.mark.parametrize("little_endian", [False, True])
def test_every_type_that_we_read_may_be_padded(little_endian):
    link, store = RosLink("", "", map_frame="map", base_frame="base"), messages.typestore()
    sent = [messages.report(link, kind, 5, (1, 2, 3), "odom") for kind in messages.POSE_TYPES]
    sent += [messages.command_message(kind, 5, "", (1, 2, 3)) for kind in messages.COMMAND_TYPES]
    sent += [
        messages.transform_message(5, link, (1, 2, 3)),
        messages.build(messages.SCAN, sent[0].header, *range(7), *np.float32([[1, 2], [3, 4]])),
        messages.build(messages.BOOL, True),
        messages.build(messages.STRING, "küche"),
    ]
    for message in sent:
        data = bytes(store.serialize_cdr(message, message.__msgtype__, little_endian=little_endian))
        read = messages.decode(data + bytes(32), message.__msgtype__)
        assert messages.encode(read) == messages.encode(message)
