import numpy as np
import pytest

from ltl_cbf_controller import verify
from ltl_cbf_controller.mission.reading.reader import parse_mission
from ltl_cbf_controller.wire import messages

TIMES = np.arange(161) / 20
STAMPS, ARRIVAL = "the poses' stamps", "arrival at the recorder"


def pair(a="", b="", more=""):
    return parse_mission(f"""
robots:
  a: {{start: [0, 0], max_speed: 1, ros: {{{a}}}}}
  b: {{start: [0, 2], max_speed: 1, ros: {{{b}}}}}
regions: {{goal: {{min: [3.5, -1], max: [5, 1]}}}}
propositions: {{abreast: (a.x - b.x)^2 <= 0.01}}
formula: F a.goal & G abreast
{more}""")


def drive(robot, y, stamp=lambda t: 100 + t, arrival=lambda t: t, frame="map", times=TIMES):
    """Along x at 0.5 m/s, which reaches the goal after 7 s."""
    entries = []
    for t in times:
        nanos = round(stamp(t) * 1e9)
        message = messages.pose_message(messages.POSE_STAMPED, nanos, "", (t / 2, y, 0), (0, 0, 0))
        message.header.frame_id = frame(t) if callable(frame) else frame
        entries.append((f"/{robot}/pose", arrival(t), message))
    return entries


def both(**how):
    return drive("a", 0, **how) + drive("b", 2, **how)


@pytest.mark.parametrize("pace", [0.2, 1, 3.5])
@pytest.mark.parametrize("epoch", [0, 1.6e9])
def test_deadlines_follow_the_stamps(write_bag, pace, epoch):
    bag = write_bag(both(stamp=lambda t: epoch + t, arrival=lambda t: t / pace))
    assert verify(pair(more="deadlines: {a.goal: 6.9}"), bag).verdict.outcome == "late"
    result = verify(pair(more="deadlines: {a.goal: 7.1}"), bag)
    assert (result.verdict.outcome, result.warnings, result.clock) == ("met", (), STAMPS)
    assert str(result).startswith(f"smallest margins in 8.00 s (clock: {STAMPS}):")


def test_a_stall_of_one_robots_network_changes_nothing(write_bag):
    stalled = drive("b", 2, arrival=lambda t: 5 + (t - 5) / 1000 if 2 < t < 5 else t)
    result = verify(pair(), write_bag(drive("a", 0) + stalled))
    assert (result.verdict.outcome, result.warnings, result.clock) == ("met", (), STAMPS)


def test_steady_arrivals_do_not_hide_a_gap_in_the_stamps(write_bag):
    times = TIMES[(TIMES <= 2) | (TIMES > 5)]
    result = verify(pair(), write_bag(both(times=times, arrival=lambda t: t - 3 * (t > 5))))
    assert (result.verdict.outcome, result.clock) == ("unfinished", STAMPS)
    assert "a is not seen for 3.05 s from 2.00 s" in result.warnings[0]


def test_a_coarse_clock_is_sound(write_bag):
    result = verify(pair(), write_bag(both(stamp=lambda t: 100 + round(t * 20) // 2 / 10)))
    assert (result.verdict.outcome, result.warnings, result.clock) == ("met", (), STAMPS)


@pytest.mark.parametrize(
    ("stamp", "warning"),
    [
        (lambda t: 0, None),
        (lambda t: 100, "b stand still"),
        (lambda t: 100 + min(t, 3), "b stand still 3.00 s into"),
        (lambda t: 100 + t / 1000, "b stand still"),
        (lambda t: 100 + t % 5, "b jump back 5.00 s into"),
        (lambda t: 0 if t == 4 else 100 + t, "b jump back"),
        (lambda t: 100 + t + 900 * (t > 4), "b leap ahead by 900.05 s"),
        (lambda t: 97 + t, "b are from another clock, 3.00 s behind"),
        (lambda t: 1e9 + t, "a are from another clock"),
        (lambda t: 100 + t / 2, "b are from another clock"),
    ],
)
def test_unsound_stamps_give_way_to_arrivals(write_bag, stamp, warning):
    bag = write_bag(drive("a", 0) + drive("b", 2, stamp))
    result = verify(pair(more="deadlines: {a.goal: 7.1}"), bag)
    assert (result.verdict.outcome, result.clock, result.duration) == ("met", ARRIVAL, 8)
    assert [warning in text for text in result.warnings] == [True] * bool(warning)
    assert ("as far as recorded" in result.verdict.reason) == bool(warning)


def test_hasty_arrivals_meet_no_deadline_when_the_stamps_restart(write_bag):
    bag = write_bag(both(stamp=lambda t: 100 + t % 5, arrival=lambda t: t / 2))
    result = verify(pair(more="deadlines: {a.goal: 5}"), bag)
    assert result.verdict.outcome == "unfinished"
    assert "1.99 times as fast" in result.warnings[1]


def test_a_steady_delay_is_judged_by_the_stamps_and_named(write_bag):
    result = verify(pair(), write_bag(drive("a", 0) + drive("b", 2, arrival=lambda t: t + 0.32)))
    assert (result.verdict.outcome, result.clock) == ("met", STAMPS)
    assert "b trail the others' by 0.30 s" in result.warnings[0]


def test_our_bags_stay_on_mission_time(recorded, team):
    assert verify(team(), recorded[0]).clock == "mission time, from ltl_cbf/step"


@pytest.mark.parametrize(
    ("frames", "y", "origins", "outcome", "warning"),
    [
        (("map", "/map"), 5, ("", ""), "met", None),
        (("map", ""), 5, ("", ""), "met", None),
        (("a/odom", "b/odom"), 2, ("", ""), "met", None),
        (("a/odom", "b/odom"), 0, ("", "origin: [0, 2]"), "met", None),
        (("odom", "odom"), 0, ("", "origin: [0, 2]"), "met", None),
        (("a/odom", "map"), 5, ("origin: [0, 0.1]", ""), "met", None),
        (("a/odom", "b/odom"), 0, ("", ""), "unfinished", "b in 'b/odom'): set ros.origin of b"),
        (("map", "world"), 5, ("", ""), "unfinished", "ros.origin of b"),
        (("a/odom", "b/odom"), 0, ("origin: [0, 0.1]", ""), "unfinished", "ros.origin of b"),
        (("odom", "camera_init"), 0, ("origin: [0, 0.1]", ""), "unfinished", "ros.origin of b"),
        (("map", ""), 0, ("", ""), "met", "b in '' begins at zero"),
        (("odom", "odom"), 0, ("", ""), "unfinished", "b in 'odom' begins at zero"),
        (("map", lambda t: "map" if t < 4 else "odom"), 2, ("", ""), "unfinished", "to 'odom'"),
        (("map", "map"), 2, ("", "origin: [0, 2]"), "met", "remove the origin"),
    ],
)
def test_every_frame_must_be_placed(write_bag, frames, y, origins, outcome, warning):
    bag = write_bag(drive("a", 0, frame=frames[0]) + drive("b", y, frame=frames[1]))
    result = verify(pair(*origins), bag, allow_gaps=True)
    assert result.verdict.outcome == outcome
    assert [warning in text for text in result.warnings] == [True] * bool(warning)


@pytest.mark.parametrize("start", ["[1, 0]", "[0, 0, 1.5]"])
def test_lone_odometry_from_zero_is_no_plain_success(write_bag, start):
    mission = parse_mission(f"robots: {{a: {{start: {start}, max_speed: 1}}}}\nformula: G true")
    result = verify(mission, write_bag(drive("a", 0, frame="odom")))
    assert "as far as recorded" in result.verdict.reason
    assert "ros.origin" in result.warnings[0]
