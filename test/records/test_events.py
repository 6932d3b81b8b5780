"""Inputs that come before, between and after the poses, however they are spelt."""

import numpy as np
import pytest

from ltl_cbf_controller import RecordError, verify
from ltl_cbf_controller.geometry.events import Events
from ltl_cbf_controller.mission.reading.reader import parse_mission
from ltl_cbf_controller.wire import messages
from ltl_cbf_controller.wire.step import Step

PLACES = """
robots: {r: {start: [0, 0], max_speed: 1}}
inputs: {call: {}}
regions: {desk: {min: [1.9, -1], max: [3, 1]}, gate: {min: [0.9, -1], max: [1.1, 1]}}
"""
ANSWER = "formula: G(call -> F desk)\n"
STAY = [(k / 10, 0.0) for k in range(10, 31)]
WALK = [(k / 10, k / 10 - 1) for k in range(10, 31)]


@pytest.fixture
def table(tmp_path):
    def write(poses, calls):
        rows = [(t, f"{x},0,") for t, x in poses] + [(t, f",,{value}") for t, value in calls]
        lines = (f"{t},{cells}\n" for t, cells in sorted(rows))
        (tmp_path / "run.csv").write_text("t,r.x,r.y,call\n" + "".join(lines))
        return tmp_path / "run.csv"

    return write


@pytest.fixture
def bag(write_bag):
    def write(poses, calls, steps=()):
        entries = [("/ltl_cbf/input/call", t, messages.build(messages.BOOL, on)) for t, on in calls]
        for t, x in poses:
            pose = messages.pose_message(messages.POSE_STAMPED, 0, "", (x, 0, 0), (0, 0, 0))
            entries.append(("/r/pose", t, pose))
        for arrival, t, events in steps:
            step = Step(t, np.zeros((1, 3)), np.zeros((1, 2)), None, events=events).to_json()
            entries.append(("/ltl_cbf/step", arrival, messages.build(messages.STRING, step)))
        return write_bag(entries)

    return write


@pytest.fixture(params=["table", "bag"])
def record(request):
    return request.getfixturevalue(request.param)


def judge(path, more=ANSWER):
    return verify(parse_mission(PLACES + more), path)


@pytest.mark.parametrize("t", [0.8, 2.05, 3.1])
def test_an_unanswered_press_counts_whenever_it_came(record, t):
    result = judge(record(STAY, [(t, True), (t + 0.01, False)]))
    assert (result.verdict.outcome, result.warnings) == ("unfinished", ())


@pytest.mark.parametrize(("t", "outcome"), [(3.1, "met"), (6, "unfinished")])
def test_the_last_pose_answers_a_press_only_if_that_came_soon(record, t, outcome):
    assert judge(record(WALK, [(t, True)])).verdict.outcome == outcome


def test_a_deadline_that_began_before_the_poses_is_not_plainly_met(record):
    deadline = "deadlines: {desk: {after: call, within: 2}}"
    result = judge(record(WALK, [(0.7, True), (0.8, False)]), ANSWER + deadline)
    assert "as far as recorded" in result.verdict.reason
    assert result.warnings == ("call came 0.30 s before the first pose, and is timed from it",)


def test_a_press_between_two_poses_is_judged_where_the_robot_then_was(table):
    path = table([(0, 0.4), (0.4, 0.8), (0.8, 1.2)], [(0.59, True), (0.61, False)])
    assert "broken at t = 0.59" in judge(path, "formula: G(call -> !gate)").verdict.reason


@pytest.mark.parametrize("t", [2.45, 2.8, 3.1])
def test_a_press_that_no_step_tells_of_is_taken_from_its_topic(bag, t):
    steps = [(arrival, arrival - 1, Events()) for arrival, _ in STAY[:16]]
    assert judge(bag(STAY, [(t, True)], steps)).verdict.outcome == "unfinished"


def test_steps_that_end_early_leave_an_input_without_a_topic_unknown(bag):
    result = judge(bag(WALK, [], [(t, t - 1, Events()) for t, _ in WALK[:10]]))
    assert "as far as recorded" in result.verdict.reason
    assert result.warnings == ("inputs after t=0.90, where the steps end, were not recorded",)


def test_a_change_before_the_first_recorded_step_is_a_hole(bag):
    steps = [(t, t - 1, Events(frozenset({"call"}), serial=1)) for t, _ in WALK[10:]]
    result = judge(bag(WALK, [], steps))
    assert result.verdict.outcome == "unfinished"
    assert result.warnings == ("inputs or actions before t=1.00 were not recorded",)


def test_a_press_without_a_time_is_a_hole(table):
    path = table(STAY, [(1, False)])
    path.write_text(path.read_text() + ",,,0\n")
    assert judge(path).verdict.outcome == "met"
    path.write_text(path.read_text() + ",,,1\n")
    assert judge(path).verdict.outcome == "unfinished"


def test_an_input_whose_column_is_empty_is_no_plain_success(table):
    result = judge(table(STAY, []))
    assert "as far as recorded" in result.verdict.reason
    assert "no value of call in any row" in result.warnings[0]


@pytest.mark.parametrize(
    "words", ["True False", "TRUE FALSE", "T F", "yes no", "On Off", "WAHR FALSCH", "1.0 0.0"]
)
def test_the_spellings_of_true_and_false(table, words):
    true, false = words.split()
    result = judge(table(WALK, [(1.0, false), (1.5, true), (1.7, false)]))
    changes = [(round(t, 6), set(events.inputs)) for t, events in result.events]
    assert changes == [(0, set()), (0.5, {"call"}), (0.7, set())]


def test_another_word_is_refused_and_a_position_is_no_boolean(table):
    with pytest.raises(RecordError, match=r"csv:\d+: call is 'maybe', and not 0, 1, true or false"):
        judge(table(WALK, [(1.5, "maybe")]))
    with pytest.raises(RecordError, match=r"r\.x is 'True', not a number"):
        judge(table([(0, True)], []))
