"""The keys for lidars, TF and the simulated world."""

import pytest

from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission.reading.reader import parse_mission


def mission(first="", second=None, more=""):
    robots = [first] if second is None else [first, second]
    lines = [
        f"  r{i}: {{start: [{i}, 0], max_speed: 1, radius: 0.2, {keys}}}"
        for i, keys in enumerate(robots)
    ]
    return parse_mission("\n".join(["robots:", *lines, "formula: G true", more]))


@pytest.mark.parametrize(
    ("keys", "more", "message"),
    [
        ("lidar: {fov: 3}", "", "range is missing"),
        ("lidar: {range: 5, fov: 270}", "", "angles are in radians"),
        ("lidar: {range: 0.3}", "", "hardly reaches beyond"),
        ("lidar: {range: 5, fov: 3, mount: [0, 0, 3]}", "", "to each side of straight ahead"),
        ("lidar: {range: 0.8}", "controller: {obstacle_speed: 2}", "needs a range of 1 m"),
        ("lidar: {range: 5, may_see_nothing: maybe}", "", "expected true or false"),
        ("", "simulation: {surprises: [{min: [0, 0]}]}", "this has min"),
        ("", "simulation: {surprises: [{center: [0, 0], radius: 1, from: 5, until: 2}]}", "later"),
        ("", "simulation: {people: [{path: [], speed: 1}]}", "at least one point"),
    ],
)
def test_mistakes_are_named(keys, more, message):
    with pytest.raises(MissionError, match=message):
        mission(keys, more=more)


@pytest.mark.parametrize(
    ("keys", "more", "warning"),
    [
        ("ros: {scan_topic: scan}", "", "this robot has no lidar"),
        ("ros: {pose_type: TF, pose_topic: odom}", "", "come on tf_topic"),
        ("", "controller: {obstacle_speed: 1}", "does nothing for r0"),
        ("", "simulation: {people: [{path: [[0, 5]], speed: 1}]}", "above controller.obstacle"),
    ],
)
def test_what_has_no_effect_is_warned_of(keys, more, warning):
    (given,) = mission(keys, more=more).warnings
    assert warning in given


def test_robots_that_share_a_tree_have_frames_of_their_own():
    shared, own = "ros: {pose_type: TF}", "ros: {pose_type: TF, tf_topic: tb/tf}"
    frames = [[r.ros.base_frame for r in mission(shared, two).robots] for two in (shared, own)]
    assert frames == [["r0/base_link", "r1/base_link"], ["base_link", "base_link"]]
    with pytest.raises(MissionError, match="r0 and r1 are both r1/base_link"):
        mission("ros: {pose_type: TF, base_frame: r1/base_link}", shared)


def test_the_fingerprint_counts_lidars_and_not_the_simulation():
    plain, simulated = mission(), mission(more="simulation: {people: [{path: [[0, 5]], speed: 0}]}")
    seeing = [mission(f"lidar: {{range: {reach}}}").fingerprint for reach in (3, 4)]
    assert plain.fingerprint == simulated.fingerprint
    assert len({plain.fingerprint, *seeing}) == 3
