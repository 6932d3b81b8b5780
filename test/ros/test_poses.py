import pytest

from ltl_cbf_controller.mission.model import Robot, RosLink
from ltl_cbf_controller.ros.robots.poses import PoseBuffer
from ltl_cbf_controller.wire.poses import NO_POSE
from ltl_cbf_controller.wire.transforms import SECOND

NOW = 1_800_000_000 * SECOND


@pytest.fixture
def buffer():
    return PoseBuffer([Robot("r", (0, 0, 0), 1.0, RosLink("r/pose", "r/cmd_vel"))])


def fault(buffer, seconds):
    found = buffer.fault(NOW + round(seconds * SECOND))
    return found and found.name


@pytest.mark.parametrize("stamp", [NOW, 0, 5 * SECOND], ids=["ours", "none", "another clock"])
def test_a_pose_is_good_until_its_timeout(buffer, stamp):
    assert fault(buffer, 0) == "no_pose"
    buffer.offer(0, (1, 2, 3), stamp, NOW)
    assert (fault(buffer, 0.5), fault(buffer, 0.501)) == (None, "stale_pose")
    assert buffer.tracks[0].on_other_clock == (stamp == 5 * SECOND)


def test_a_pose_that_was_long_on_its_way_is_stale_on_arrival(buffer):
    buffer.offer(0, (1, 2, 3), NOW - 2 * SECOND, NOW)
    assert "synchronise" in buffer.fault(NOW).reason


def test_a_repeated_stamp_does_not_make_a_pose_younger(buffer):
    buffer.offer(0, (1, 2, 3), SECOND, NOW)
    buffer.offer(0, (1, 2, 3), SECOND, NOW + SECOND)
    assert fault(buffer, 1) == "stale_pose"


def test_an_invalid_pose_counts_at_once_and_the_last_good_one_is_kept(buffer):
    buffer.offer(0, (1, 2, 3), 0, NOW)
    buffer.offer(0, NO_POSE, 0, NOW)
    assert fault(buffer, 0) == "invalid_pose"
    assert buffer.poses.tolist() == [[1, 2, 3]]
    buffer.offer(0, (2, 2, 3), 0, NOW)
    assert fault(buffer, 0) is None


@pytest.mark.parametrize("later", [0, 2 * SECOND])
def test_an_older_pose_is_dropped(buffer, later):
    buffer.offer(0, (1, 2, 3), NOW, NOW)
    buffer.offer(0, (9, 9, 9), NOW - 1, NOW + later)
    assert buffer.poses.tolist() == [[1, 2, 3]]


def test_one_stamp_from_the_future_does_not_lock_the_robot_out(buffer):
    buffer.offer(0, (1, 2, 3), NOW + 600 * SECOND, NOW)
    buffer.offer(0, (4, 5, 6), NOW + SECOND, NOW + SECOND)
    assert fault(buffer, 1) is None
    assert buffer.poses.tolist() == [[4, 5, 6]]
