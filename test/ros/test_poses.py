import pytest

from ltl_cbf_controller.mission.model import Robot, RosLink
from ltl_cbf_controller.records.topics import NO_POSE
from ltl_cbf_controller.ros.clock import SECOND
from ltl_cbf_controller.ros.poses import PoseBook

NOW = 1_800_000_000 * SECOND


@pytest.fixture
def book():
    return PoseBook([Robot("r", (0, 0, 0), 1.0, RosLink("r/pose", "r/cmd_vel"))])


def fault(book, seconds):
    found = book.fault(NOW + round(seconds * SECOND))
    return found and found.name


@pytest.mark.parametrize("stamp", [NOW, 0, 5 * SECOND], ids=["ours", "none", "another clock"])
def test_a_pose_is_good_until_its_timeout(book, stamp):
    assert fault(book, 0) == "no_pose"
    book.offer(0, (1, 2, 3), stamp, NOW)
    assert (fault(book, 0.5), fault(book, 0.501)) == (None, "stale_pose")
    assert book.tracks[0].on_other_clock == (stamp == 5 * SECOND)


def test_a_pose_that_was_long_on_its_way_is_stale_on_arrival(book):
    book.offer(0, (1, 2, 3), NOW - 2 * SECOND, NOW)
    assert "synchronise" in book.fault(NOW).reason


def test_a_repeated_stamp_does_not_make_a_pose_younger(book):
    book.offer(0, (1, 2, 3), SECOND, NOW)
    book.offer(0, (1, 2, 3), SECOND, NOW + SECOND)
    assert fault(book, 1) == "stale_pose"


def test_an_invalid_pose_counts_at_once_and_the_last_good_one_is_kept(book):
    book.offer(0, (1, 2, 3), 0, NOW)
    book.offer(0, NO_POSE, 0, NOW)
    assert fault(book, 0) == "invalid_pose"
    assert book.poses.tolist() == [[1, 2, 3]]
    book.offer(0, (2, 2, 3), 0, NOW)
    assert fault(book, 0) is None


@pytest.mark.parametrize("later", [0, 2 * SECOND])
def test_an_older_pose_is_dropped(book, later):
    book.offer(0, (1, 2, 3), NOW, NOW)
    book.offer(0, (9, 9, 9), NOW - 1, NOW + later)
    assert book.poses.tolist() == [[1, 2, 3]]


def test_one_stamp_from_the_future_does_not_lock_the_robot_out(book):
    book.offer(0, (1, 2, 3), NOW + 600 * SECOND, NOW)
    book.offer(0, (4, 5, 6), NOW + SECOND, NOW + SECOND)
    assert fault(book, 1) is None
    assert book.poses.tolist() == [[4, 5, 6]]
