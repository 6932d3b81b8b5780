from contextlib import closing

import numpy as np
import pytest

from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.mission.reading.reader import parse_mission
from ltl_cbf_controller.records.bags.writer import BagWriter
from ltl_cbf_controller.records.tables.writer import CsvWriter
from ltl_cbf_controller.records.verify import verify
from ltl_cbf_controller.status import Status
from ltl_cbf_controller.wire import messages, topics
from ltl_cbf_controller.wire.step import Sample, Step

PAIR = """
robots:
  a: {start: [9, 9], max_speed: 2, radius: 0.1}
  b: {start: [8, 8], max_speed: 2, radius: 0.1}
regions:
  goal: {min: [4, -1], max: [6, 1]}
  pond: {center: [2, 1], radius: 0.5}
formula: F a.goal & G !any.pond
"""
TIMES = np.arange(51) / 10


def judge_table(tmp_path, rows, more="", **options):
    path = tmp_path / "run.csv"
    np.savetxt(path, rows, delimiter=",", header="t,a.x,a.y,b.x,b.y", comments="")
    return verify(parse_mission(PAIR + more), path, **options)


def drive(y=0.0):
    """`a` drives along x at 1 m/s, and `b` stands aside."""
    return np.array([(t, t, y, 1, -3) for t in TIMES])


def pose(robot, arrival, x, y=0.0, stamp=0):
    message = messages.pose_message(messages.POSE_STAMPED, stamp, "", (x, y, 0), (0, 0, 0))
    return f"/{robot}/pose", arrival, message


def test_robots_need_not_begin_at_start_nor_time_at_zero(tmp_path):
    result = judge_table(
        tmp_path, drive() + np.array([1000, 0, 0, 0, 0]), "deadlines: {a.goal: 4.5}"
    )
    assert (result.verdict.outcome, result.warnings) == ("met", ())
    assert next(iter(result.margins.values())) == pytest.approx((0.5, 2))
    assert result.margins["a to robots"] == pytest.approx((2.8, 1))


def test_a_break_is_reported_with_clause_time_and_robot(tmp_path):
    verdict = judge_table(tmp_path, drive(y=1)).verdict
    assert verdict.outcome == "broken"
    assert all(word in verdict.reason for word in ("pond", "1.5", "by a"))


def test_late_and_unfinished_runs_fail(tmp_path):
    assert judge_table(tmp_path, drive(), "deadlines: {a.goal: 3.5}").verdict.outcome == "late"
    assert judge_table(tmp_path, drive()[:30]).verdict.outcome == "unfinished"


def test_a_short_gap_qualifies_the_success(tmp_path):
    result = judge_table(tmp_path, np.delete(drive(), slice(11, 20), axis=0))
    assert result.verdict.outcome == "met"
    assert "gaps" in result.verdict.reason
    assert "a is not seen for 1.00 s from 1.00 s" in result.warnings[0]


@pytest.mark.parametrize("fault", ["gap", "nan"])
def test_a_hole_is_no_success_unless_allowed(tmp_path, fault):
    rows = drive()
    if fault == "gap":
        rows = np.delete(rows, slice(5, 35), axis=0)
    else:
        rows[20, 4] = np.nan
    assert judge_table(tmp_path, rows).verdict.outcome == "unfinished"
    allowed = judge_table(tmp_path, rows, allow_gaps=True)
    assert allowed.verdict.outcome == "met"
    assert allowed.warnings


def test_a_gap_does_not_hide_a_break(tmp_path):
    assert judge_table(tmp_path, drive(y=1)[[0, -1]]).verdict.outcome == "broken"


def test_unusable_tables_are_refused(tmp_path):
    with pytest.raises(RecordError, match=r"csv:3: t falls"):
        judge_table(tmp_path, drive()[::-1])
    with pytest.raises(RecordError, match="no usable pose of b"):
        judge_table(tmp_path, drive() * [1, 1, 1, np.nan, 1])


def test_a_bag_of_ours_is_judged_as_it_ran(recorded, team):
    result = verify(team(), recorded[0])
    assert (result.verdict.outcome, result.warnings) == ("met", ())
    assert result.duration == pytest.approx(4)
    gaps = [np.linalg.norm(sample.poses[0, :2] - (1, 0.05)) - 0.4 for sample in recorded[1]]
    assert result.margins["drone to solids"][0] == pytest.approx(min(gaps), abs=1e-3)


def test_a_follower_does_not_hit_the_stale_pose_of_its_leader(write_bag):
    leader = [pose("a", t, t + 0.25) for t in TIMES[::4]]
    follower = [pose("b", t + 0.03, t + 0.03) for t in TIMES[:-3]]
    result = verify(parse_mission(PAIR), write_bag(leader + follower))
    assert result.verdict.outcome == "met"
    assert result.margins["a to robots"][0] == pytest.approx(0.05)


def test_a_robot_that_falls_silent_is_no_success(write_bag):
    bag = write_bag([pose("a", t, t) for t in TIMES] + [pose("b", 0, 1, -3)])
    result = verify(parse_mission(PAIR), bag)
    assert result.verdict.outcome == "unfinished"
    assert "b is not seen for 5.00 s" in result.warnings[0]


def test_an_overtaken_pose_is_dropped(write_bag):
    both = [pose(name, t, t, y, round(t * 1e9)) for t in TIMES for name, y in (("a", 0), ("b", -3))]
    bag = write_bag([*both, pose("a", 2.05, 2, 1, stamp=1_900_000_000)])
    assert verify(parse_mission(PAIR), bag).verdict.outcome == "met"


def test_planning_and_pauses_do_not_count_against_a_deadline(write_bag):
    entries = []
    for arrival in np.arange(101) / 10:
        t = np.interp(arrival, [2, 3, 6, 10], [0, 1, 1, 5])
        entries += [pose("a", arrival, t), pose("b", arrival, 1, -3)]
        if arrival >= 2:
            step = Step(t, np.zeros((2, 3)), np.zeros((2, 2)), None).to_json()
            entries.append((f"/{topics.STEP}", arrival, messages.build(messages.STRING, step)))
    bag = write_bag(entries)
    for deadline, outcome in ((4.1, "met"), (3.9, "late")):
        mission = parse_mission(PAIR + f"deadlines: {{a.goal: {deadline}}}")
        assert verify(mission, bag).verdict.outcome == outcome


def joined_late(first, subscribed, pace=1, poses_from=0, paused=0):
    """A bag of a run that begins 2 s into it. The steps from `first` on wait for the recorder."""
    entries = []
    for t in (np.arange(-100, 251) / 50).tolist():
        arrival, y = 2 + t / pace, 0.4 * max(0, 1 - abs(t - 2) / 0.2)
        if t >= poses_from:
            entries += [pose("a", arrival, max(t, 0), y), pose("b", arrival, 1, -3)]
        if t >= first:
            bookmark = {"sequence": round((t + paused) * 50) + 1}
            step = Step(t, np.zeros((2, 3)), np.zeros((2, 2)), None).to_json(bookmark=bookmark)
            arrival = max(arrival, 2 + subscribed / pace + t * 1e-4)
            entries.append((f"/{topics.STEP}", arrival, messages.build(messages.STRING, step)))
    return entries


@pytest.mark.parametrize("pace", [0.5, 1, 3])
@pytest.mark.parametrize(("first", "subscribed"), [(3, 3), (2.8, 3), (0, 3), (0, 4.5), (4.9, 4.9)])
def test_poses_from_before_the_steps_were_recorded_are_judged(write_bag, first, subscribed, pace):
    result = verify(parse_mission(PAIR), write_bag(joined_late(first, subscribed, pace, -2)))
    assert (result.verdict.outcome, result.warnings) == ("met", ())
    assert result.margins["G !a.pond"] == pytest.approx((0.1, 2), abs=5e-3)
    assert result.duration == pytest.approx(5)


def test_a_step_that_overtook_those_kept_for_the_recorder_is_put_in_its_place(write_bag):
    entries = joined_late(2.8, 3, poses_from=-2)
    steps = [entry for entry in entries if entry[0].endswith(topics.STEP)]
    entries[entries.index(steps[10])] = steps[10][0], steps[0][1] - 1e-3, steps[10][2]
    result = verify(parse_mission(PAIR), write_bag(sorted(entries, key=lambda entry: entry[1])))
    assert result.duration == pytest.approx(5, abs=0.021)


@pytest.mark.parametrize(
    ("entries", "warning"),
    [
        (joined_late(0, 0.6, poses_from=0.6), "the first 0.60 s are not judged"),
        (joined_late(1.4, 1.4, poses_from=1.2), "the first 1.20 s are not judged"),
        (joined_late(3, 3, poses_from=-2, paused=1), "paused at some time before t=3.00"),
    ],
)
def test_a_start_that_the_bag_does_not_show_is_no_plain_success(write_bag, entries, warning):
    result = verify(parse_mission(PAIR), write_bag(entries))
    assert "as far as recorded" in result.verdict.reason
    assert [warning in text for text in result.warnings] == [True]


@pytest.mark.parametrize("writer", [CsvWriter, lambda path, mission: BagWriter(path, mission, [])])
def test_our_records_do_not_pass_off_a_stale_pose_as_seen(tmp_path, writer):
    mission, path = parse_mission(PAIR), tmp_path / "record"
    with closing(writer(path, mission)) as record:
        for t in TIMES:
            status = Status("stopped" if 1 < t < 4 else "running")
            poses = np.array([[t, 0, 0], [1, -3, 0]])
            record.add(Sample(t, poses, np.zeros((2, 2)), None, status))
    result = verify(mission, path)
    assert result.verdict.outcome == "unfinished"
    assert all(warning.startswith("b ") for warning in result.warnings)


def judge_text(tmp_path, lines, more=""):
    (tmp_path / "run.csv").write_text("t,a.x,a.y,b.x,b.y,volts\n" + "".join(lines))
    return verify(parse_mission(PAIR + more), tmp_path / "run.csv")


def test_rows_with_one_time_are_all_judged(tmp_path):
    rows = drive()
    detour = np.insert(rows, 20, [2, 2, 0.6, 1, -3], axis=0)
    assert "pond" in judge_table(tmp_path, detour).verdict.reason
    twice = judge_table(tmp_path, np.repeat(rows, 2, axis=0))
    assert (twice.verdict.outcome, twice.warnings, twice.clock) == ("met", (), "the column t")


def test_a_time_that_never_moves_meets_no_deadline(tmp_path):
    result = judge_table(tmp_path, drive() * [0, 1, 1, 1, 1], "deadlines: {a.goal: 1}")
    assert result.verdict.outcome == "unfinished"
    assert "a moves 5.00 m while the time repeats" in result.warnings[0]


def test_empty_cells_from_other_topics_are_no_missing_poses(tmp_path):
    rows = [f"{t},{t},0,,,\n{t + 0.02},,,1,-3,\n{t + 0.04},,,,,12\n,,,,,12\n" for t in TIMES]
    result = judge_text(tmp_path, rows)
    assert (result.verdict.outcome, result.warnings) == ("met", ())


@pytest.mark.parametrize("blind", [(0, 3), (1, 4), (2, 9)])
def test_empty_cells_do_not_hide_a_gap(tmp_path, blind):
    rows = [f"{t},{t},0,{',' if blind[0] <= t < blind[1] else '1,-3'},12\n" for t in TIMES]
    result = judge_text(tmp_path, rows)
    assert result.verdict.outcome == "unfinished"
    assert "b is not seen for 3." in result.warnings[0]


@pytest.mark.parametrize(
    ("last", "warning"),
    [("5.1,,,,,\n", "empty"), ("5.1,5,,1,-3,\n", "empty"), ("5", "cut short in line 53")],
)
def test_a_lost_pose_is_still_a_hole(tmp_path, last, warning):
    result = judge_text(tmp_path, [*(f"{t},{t},0,1,-3,\n" for t in TIMES), last])
    assert result.verdict.outcome == "unfinished"
    assert warning in result.warnings[0]
