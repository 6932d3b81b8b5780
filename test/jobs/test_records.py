"""Jobs in bags and pictures."""

from contextlib import closing
from dataclasses import replace

import pytest
from msgspec import structs

from ltl_cbf_controller import MissionRunner, replay, verify
from ltl_cbf_controller.control.controller import Controller
from ltl_cbf_controller.plots.picture import Picture
from ltl_cbf_controller.plots.trace import Trace
from ltl_cbf_controller.records.bags.writer import BagWriter
from ltl_cbf_controller.running.loop import simulate

SCRIPT = """
simulation:
  jobs:
    - {name: carry, at: 0.5, formula: F(a & load & F unload), robots: r1}
    - {name: round, at: 1, formula: "!pit U b", regions: {pit: {center: [8, 6.5], radius: 0.5}}}
    - {name: swim, at: 1, formula: F wet}
    - {name: dropped, at: 2, formula: F a, cancel_at: 3}
    - {name: park, at: 6, pose: [6, 9]}
"""
ENDS = {"carry": "met", "round": "met", "swim": "refused", "dropped": "cancelled", "park": "met"}


def record(mission, path, edit=lambda sample: sample, duration=None):
    samples = list(simulate(mission, MissionRunner(mission), duration, barriers=True))
    with closing(BagWriter(path, mission, Controller(mission).barrier_names)) as bag:
        for sample in samples:
            bag.add(edit(sample))
    return samples


@pytest.mark.parametrize("onboard", ["false", "true"])
def test_a_bag_holds_the_jobs_and_replays(site, tmp_path, onboard):
    mission = site(changes=f"{SCRIPT}controller: {{rate: 10, onboard: {onboard}}}")
    record(mission, tmp_path / "bag")
    result = verify(mission, tmp_path / "bag")
    assert {name: verdict.outcome for name, verdict in result.jobs.items()} == ENDS
    assert result.verdict.outcome == "met"
    assert "job carry met" in str(result)
    assert replay(mission, tmp_path / "bag").largest == 0


def test_a_job_is_judged_by_the_poses_and_not_by_the_list(site, tmp_path):
    def boast(sample):
        listed = sample.jobs.jobs if sample.jobs else []
        jobs = [structs.replace(job, state="met", ended=sample.t) for job in listed if job.robot]
        return replace(sample, jobs=sample.jobs and structs.replace(sample.jobs, jobs=jobs))

    record(mission := site(changes=SCRIPT), tmp_path / "bag", boast, duration=3)
    assert "carry is listed as met" in verify(mission, tmp_path / "bag").verdict.reason


def test_a_record_that_ends_with_open_jobs_is_unfinished(site, tmp_path):
    record(mission := site(changes=SCRIPT), tmp_path / "bag", duration=3)
    assert "jobs are still open: carry" in verify(mission, tmp_path / "bag").verdict.reason


def test_the_picture_shows_the_jobs_and_their_regions(site):
    runner, trace = MissionRunner(mission := site(changes=SCRIPT)), Trace(2)
    for sample in simulate(mission, runner, barriers=True):
        trace.add(sample)
    figure = Picture(mission, trace, runner.verdict(), runner.planner.plan).figure
    assert {"carry", "pit", "park"} <= {
        text.get_text() for axes in figure.axes for text in axes.texts
    }
