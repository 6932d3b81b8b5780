"""Bags with TF and scans."""

import math
from contextlib import closing

import numpy as np
import pytest

from ltl_cbf_controller import MissionRunner, RecordError, replay, verify
from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.model import RosLink
from ltl_cbf_controller.mission.reading.reader import parse_mission
from ltl_cbf_controller.records.bags.writer import BagWriter
from ltl_cbf_controller.ros.robots.poses import PoseBuffer
from ltl_cbf_controller.running.loop import simulate
from ltl_cbf_controller.wire import messages
from ltl_cbf_controller.wire.scan import UNSEEN, read_scan
from ltl_cbf_controller.wire.transforms import NoTransformError, Transforms

FLEET = """
robots:
  a: {start: [1, 1], max_speed: 1.5, ros: {pose_type: TF, tf_topic: /a/tf}}
  b: {start: [1, 3], max_speed: 1.5, ros: {pose_type: TF, tf_topic: /b/tf}}
regions: {east: {min: [3.5, 0], max: [5, 4]}, pit: {center: [2.5, 2], radius: 0.3}}
formula: F a.east & F b.east & G !any.pit
"""
WATCHFUL = """
workspace: {min: [0, 0], max: [5, 3]}
robots:
  r1: {start: [0.6, 1.5], max_speed: 1, max_accel: 2, radius: 0.3, ros: {pose_type: TF},
       lidar: {range: 4, mount: [0.05, 0, 1.571]}}
regions: {goal: {center: [4.3, 1.5], radius: 0.3}}
formula: F goal
controller: {rate: 20}
simulation: {surprises: [{center: [2.5, 1.5], radius: 0.2}]}
"""
EPOCH = 1_700_000_000


def link(parent, child, t, pose):
    frames = RosLink("", "", map_frame=parent, base_frame=child)
    return messages.transform_message(round((EPOCH + t) * 1e9), frames, pose)


def nav2(name, y, until=9.0, correction=0.0):
    """The odometry is turned by a right angle, and AMCL stamps its link a second ahead."""
    entries = [(f"/{name}/tf_static", 0.0, link("base_footprint", "/base_link", 0, (0, -0.1, 0)))]
    for t in np.arange(0, 3, 0.05).tolist():
        entries.append((f"/{name}/tf", t + 0.01, link("odom", "base_footprint", t, (0, -t, 0))))
        if round(t * 20) % 4 == 0 and t < until:
            origin = 0.9, y + correction * (t > 1.1), math.pi / 2
            entries.append((f"/{name}/tf", t, link("map", "odom", t + 1, origin)))
    return entries


def test_each_namespace_has_a_tree_of_its_own(write_bag):
    seen = []
    bag = write_bag(nav2("a", 1) + nav2("b", 3))
    result = verify(parse_mission(FLEET), bag, observer=lambda t, poses, _: seen.append(poses))
    assert (result.verdict.outcome, result.warnings) == ("met", ())
    assert seen[-1] == pytest.approx(np.array([[3.95, 1, math.pi / 2], [3.95, 3, math.pi / 2]]))


def test_a_correction_counts_at_once(write_bag):
    bag = write_bag(nav2("a", 1, correction=1) + nav2("b", 3))
    verdict = verify(parse_mission(FLEET), bag).verdict
    assert verdict.outcome == "broken"
    assert "at t = 1.20" in verdict.reason


def test_a_link_that_stops_ends_the_poses(write_bag):
    result = verify(parse_mission(FLEET), write_bag(nav2("a", 1, until=0.5) + nav2("b", 3)))
    assert result.verdict.outcome == "unfinished"
    assert "TF does not place a: the link from map to odom has stopped" in result.warnings


def test_a_static_link_holds_however_late_it_was_recorded(write_bag):
    entries = nav2("a", 1, correction=1) + nav2("b", 3)
    late = [(topic, t + 2.5 * topic.endswith("static"), message) for topic, t, message in entries]
    assert verify(parse_mission(FLEET), write_bag(late)).verdict.outcome == "broken"


@pytest.mark.parametrize(
    ("t", "x", "outcome"), [(1.52, math.nan, "unfinished"), (0.3, 0.0, "as far as recorded")]
)
def test_no_transform_is_left_out_in_silence(write_bag, t, x, outcome):
    stray = "/a/tf", 1.53, link("odom", "base_footprint", t, (x, -1.5, 0))
    result = verify(parse_mission(FLEET), write_bag([*nav2("a", 1), *nav2("b", 3), stray]))
    assert outcome in str(result.verdict)
    assert len(result.warnings) == 1


def test_a_tree_that_never_reaches_the_map_is_named(write_bag):
    with pytest.raises(RecordError, match="nothing joins map to base_link: its tree ends at odom"):
        verify(parse_mission(FLEET), write_bag(nav2("a", 1, until=0) + nav2("b", 3)))


def test_what_tf2_refuses_is_dropped_and_a_loop_is_named():
    tree, bad = Transforms(), link("map", "base", 0, (1, 2, 0))
    bad.transforms[0].transform.rotation.w = 0.9
    for message in (
        bad,
        link("map", "base", 0, (math.nan, 0, 0)),
        link("base", "base", 0, (0,) * 3),
    ):
        assert not tree.add(message, 0)
    tree.add(link("a", "b", 0, (0, 0, 0)), None)
    tree.add(link("b", "a", 0, (0, 0, 0)), None)
    with pytest.raises(NoTransformError, match="loop"):
        tree.between("map", "a")


SWERVE = """
robots: {r: {start: [0, 0], max_speed: 1.5, ros: {pose_type: TF}}}
regions: {goal: {center: [3, 0], radius: 0.3}, pit: {min: [1.05, %s], max: [1.2, 1]}}
formula: F goal & G !pit
"""


def swerve(t):
    """Stands for a second, and is 0.25 m to the left at t = 3.24."""
    return float(np.clip((t - 1) / 2, 0, 3)), 0.25 * max(0, 1 - abs(t - 3.24) / 0.2), 0


def fixed(_):
    return 0, 0, 0


def wobble(t):
    return 0, 1e-5 * math.sin(t), 0


def chain(*links):
    """From the map down: each link's rate, its pose by time, and how far ahead it is stamped."""
    frames = ["map", *(f"frame{i}" for i in range(1, len(links))), "base_link"]
    return [
        ("/tf", t + i / 1000, link(frames[i], frames[i + 1], t + ahead, pose(t)))
        for i, (rate, pose, ahead) in enumerate(links)
        for t in np.arange(0, 8, 1 / rate).tolist()
    ]


AMCL, ODOMETRY = (10, wobble, 1), (50, swerve, 0)
CHAINS = {
    "slow fixed base": [AMCL, ODOMETRY, (2, fixed, 0)],
    "very slow fixed base": [AMCL, ODOMETRY, (0.3, fixed, 0)],
    "postdated fixed base": [AMCL, ODOMETRY, (2, fixed, 0.5)],
    "fast fixed base": [AMCL, ODOMETRY, (200, fixed, 0)],
    "slow moving base": [AMCL, ODOMETRY, (4, wobble, 0)],
    "two fixed links": [AMCL, ODOMETRY, (1, fixed, 0), (5, fixed, 0)],
    "fixed in the middle": [AMCL, (1, fixed, 0), ODOMETRY],
    "slow localiser": [(0.5, wobble, 1), ODOMETRY],
    "fast localiser": [(200, wobble, 0.2), ODOMETRY],
    "motion capture": [ODOMETRY, (2, fixed, 0)],
    "postdated motion capture": [(50, swerve, 1), (4, fixed, 0)],
}


@pytest.mark.parametrize("name", CHAINS)
def test_no_link_hides_what_another_shows(write_bag, name):
    bag = write_bag(chain(*CHAINS[name]))
    verdict = verify(parse_mission(SWERVE % 0.24), bag).verdict
    assert verdict.outcome == "broken"
    assert "at t = 3.2" in verdict.reason
    result = verify(parse_mission(SWERVE % 0.26), bag)
    assert (result.verdict.outcome, result.warnings) == ("met", ())
    assert result.margins["G !r.pit"][0] == pytest.approx(0.01, abs=1e-4)


@pytest.mark.parametrize(("first", "is_plain"), [(0.9, True), (1.9, False)])
def test_a_way_that_was_driven_before_the_tree_came_together_is_named(write_bag, first, is_plain):
    entries = [
        (topic, t, message)
        for topic, t, message in chain(AMCL, ODOMETRY, (1, fixed, 0))
        if t > first or message.transforms[0].child_frame_id != "base_link"
    ]
    result = verify(parse_mission(SWERVE % 0.26), write_bag(entries))
    assert ("as far as recorded" not in result.verdict.reason) == is_plain


def test_a_link_that_comes_only_once_has_stopped(write_bag):
    result = verify(parse_mission(SWERVE % 0.26), write_bag(chain((0.1, fixed, 1), ODOMETRY)))
    assert result.verdict.outcome == "unfinished"
    assert result.warnings == ("TF does not place r: the link from map to frame1 has stopped",)


def live(entries):
    """What a node holds after each message: the time, the pose and the fault."""
    buffer, tree = PoseBuffer(parse_mission(SWERVE % 0).robots), Transforms()
    for topic, t, message in sorted(entries, key=lambda entry: entry[1]):
        now = round((EPOCH + t + 0.001) * 1e9)
        buffer.offer_links(topic, tree, message, now)
        yield t, buffer.poses[0].copy(), buffer.fault(now)


@pytest.mark.parametrize("name", CHAINS)
def test_the_live_nodes_have_each_pose_of_the_odometry(name):
    seen = [one for one in live(chain(*CHAINS[name])) if one[0] > 3.4]
    assert [fault for _, _, fault in seen if fault] == []
    assert max(math.dist(pose, swerve(t)) for t, pose, _ in seen) < 0.03


@pytest.mark.parametrize("name", ["fast fixed base", "fast localiser", "slow fixed base"])
def test_other_links_do_not_keep_a_dead_odometry_fresh(name):
    entries = chain(*CHAINS[name])
    kept = [
        one for one in entries if one[1] < 2 or one[2].transforms[0].header.frame_id != "frame1"
    ]
    t, _, fault = next(one for one in live(kept) if one[0] > 0.1 and one[2])
    assert t == pytest.approx(2.5, abs=0.03)
    assert "the link from frame1 to" in fault.reason


@pytest.mark.parametrize("t", [-1, 1])
def test_frames_beyond_the_limit_are_refused_aloud(write_bag, t):
    tags = [link("camera", f"tag{i}", t, (0, 0, 0)).transforms[0] for i in range(limits.TF_FRAMES)]
    bag = write_bag([*chain(ODOMETRY), ("/tf", t, messages.build(messages.TF, tags))])
    if t < 0:
        with pytest.raises(RecordError, match="more frames than the limit of 10,000"):
            verify(parse_mission(SWERVE % 0.26), bag)
    else:
        result = verify(parse_mission(SWERVE % 0.26), bag)
        assert result.verdict.outcome == "met"
        assert ["limit of 10,000" in warning for warning in result.warnings] == [True]


def test_the_limits_of_a_laser_scan():
    robot = parse_mission(WATCHFUL).robots[0]
    ranges = np.float32([0.2, -np.inf, 1, 3.6, np.inf, np.nan])
    message = messages.build(messages.SCAN, None, 1, 0, -0.2, 0.01, 0.1, 0.35, 3.5, ranges, None)
    scan = read_scan(0, robot, message, np.eye(4))
    assert scan.angles == pytest.approx([1, 0.8, 0.6, 0.4, 0.2, 0], abs=1e-6)
    assert scan.ranges == pytest.approx([UNSEEN, -np.inf, 1, 3.6, np.inf, np.nan], nan_ok=True)
    assert (scan.sweep, scan.range_min, scan.reach) == pytest.approx((0.05, 0.35, 3.5))
    message.range_min = 0.25  # within the body
    assert (read_scan(0, robot, message, np.eye(4)).ranges[:2] == UNSEEN).all()


@pytest.fixture(scope="module")
def watchful(tmp_path_factory):
    mission, path = parse_mission(WATCHFUL), tmp_path_factory.mktemp("watchful") / "bag"
    with closing(BagWriter(path, mission, [])) as writer:
        for sample in simulate(mission, MissionRunner(mission), 7):
            writer.add(sample)
    return path


def test_a_bag_with_scans_and_tf_replays_exactly_and_is_met(watchful):
    mission = parse_mission(WATCHFUL)
    result = replay(mission, watchful)
    assert (result.steps, result.largest, result.warnings) == (141, 0, ())
    assert verify(mission, watchful).verdict.outcome == "met"


@pytest.mark.parametrize(
    ("thing", "named"),
    [
        ("surprises: [{min: [2.4, 0], max: [2.5, 3]}]", "surprises[0]"),
        ("people: [{path: [[4, 1.5]], speed: 0}]", "people[0]"),
    ],
)
def test_verify_counts_a_contact_with_what_the_mission_simulates(watchful, thing, named):
    mission = parse_mission(WATCHFUL.rpartition("simulation")[0] + f"simulation: {{{thing}}}")
    verdict = verify(mission, watchful).verdict
    assert verdict.outcome == "broken"
    assert verdict.reason.startswith(f"r1 touches simulation.{named} at t = ")
