"""What a job may say."""

import numpy as np
import pytest

from ltl_cbf_controller import MissionError, MissionRunner
from ltl_cbf_controller.mission.reading.jobs import parse_job

SPOT = {"spot": {"center": [3, 3], "radius": 0.4}}


@pytest.mark.parametrize(
    ("job", "message"),
    [
        ({"formula": "F wett"}, "did you mean wet"),
        ({"formula": "F (a"}, "formula"),
        ({"formula": "F any.a"}, "one robot takes a job"),
        ({"formula": "F r2.spot", "regions": SPOT}, "the job's own region"),
        ({"formula": "F a", "regions": {"a": SPOT["spot"]}}, "also a name in the mission"),
        ({"formula": "F spot", "regions": {"spot": {"mask": "x.yaml"}}}, "unknown key"),
        ({"formula": "F a", "robots": "west"}, "unknown group"),
        ({"formula": "F a", "robots": ["r3"]}, "unknown robot"),
        ({"formula": "F a", "robots": []}, "names no robot"),
        ({"formula": "F r1.a", "robots": "east"}, "is named in its formula"),
        ({"formula": "F a", "within": -1}, "must be positive"),
        ({"formula": "F a", "priority": float("nan")}, "finite number"),
        ({"formula": "F a", "pose": [1, 2]}, "or else a pose"),
        ({}, "or else a pose"),
        ({"formula": object()}, "text, numbers"),
        ({"formula": "F a | " * 4000 + "a"}, "longer than the limit"),
        ({"formula": "F a", "name": "two\nlines"}, "printable"),
    ],
)
def test_a_malformed_job_is_named_and_changes_nothing(site, job, message):
    runner = MissionRunner(site())
    with pytest.raises(MissionError, match=message):
        runner.add_job(**job)
    assert not runner.jobs


def test_a_request_reads_back_as_the_same_job(site):
    request = {"name": "j", "formula": ["F spot", "!b U r2.a"], "regions": SPOT, "robots": "east"}
    job = parse_job(request | {"within": np.float64(30), "priority": 2}, mission := site())
    assert parse_job(job.request, mission) == job
    assert (job.robots, job.within, job.priority) == ((1,), 30, 2)


def test_a_job_that_is_sent_twice_counts_once(site):
    runner = MissionRunner(site())
    assert runner.add_job("F a", name="j") == runner.add_job("F  a", name="j") == "j"
    with pytest.raises(MissionError, match="another job j"):
        runner.add_job("F b", name="j")
    assert [runner.add_job("F a") for _ in range(2)] == ["job1", "job2"]
    assert list(runner.jobs) == ["j", "job1", "job2"]


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("jobs: [{formula: F nowhere}]", r"jobs\[0\].formula: unknown name"),
        ("jobs: [{formula: F a, at: 5, cancel_at: 2}]", "at least 5"),
        ("jobs: [{formula: F a, name: j}, {formula: F b, name: j}]", "another job j"),
        ("in_service: {r3: {1: false}}", "unknown robot"),
        ("in_service: {r1: {soon: false}}", "a time in seconds"),
    ],
)
def test_a_scripted_job_is_checked_with_its_mission(site, script, message):
    with pytest.raises(MissionError, match=message):
        site(changes=f"simulation: {{{script}}}")


def test_a_mission_of_rules_is_not_warned_of_the_actions_that_jobs_will_use(site):
    assert site().warnings == ()
    assert site("F r1.a").warnings
