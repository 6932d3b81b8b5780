import json
import math
import re

import numpy as np
import pytest

from ltl_cbf_controller.errors import RecordError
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
