"""A base and a pilot, with messages that no network of ours would bring in this order."""

import json
from functools import partial

import numpy as np
import pytest

from ltl_cbf_controller.errors import PhaseError, RecordError
from ltl_cbf_controller.jobs.book import Book
from ltl_cbf_controller.onboard.base.base import Base
from ltl_cbf_controller.onboard.base.journal import Journal
from ltl_cbf_controller.onboard.own import own_mission
from ltl_cbf_controller.onboard.pilot import Pilot
from ltl_cbf_controller.planning.planner import Planner

ONBOARD = "controller: {rate: 10, onboard: true}"


class Pair:
    """The robot does not move. Its clock is ahead, and may be set."""

    def __init__(self, mission, journal=None):
        self.mission, self.journal, self.now, self.ahead = (
            mission,
            journal or Journal(),
            50.0,
            700.0,
        )
        self.reports, self.grants, self.poses = [], [], mission.start_poses
        self.new_base()
        self.new_pilot()

    def new_base(self, **options):
        plan = partial(Planner, self.mission)
        self.base = Base(self.mission, self.journal, Book(self.mission), plan, **options)

    def new_pilot(self, mission=None):
        self.pilot = Pilot(own_mission(mission or self.mission, "r1"))

    def run(self, seconds):
        for _ in range(round(10 * seconds)):
            self.now += 0.1
            self.step = self.pilot.step(self.now + self.ahead, self.poses)
            if report := self.pilot.report():
                self.reports.append(report)
                self.base.hear(0, report, self.now)
            for grant in self.base.tick(self.now).values():
                self.grants.append(grant)
                self.pilot.hear(grant)
        return self


@pytest.fixture
def pair(room_mission):
    pair = Pair(room_mission("F a", ONBOARD)).run(2)
    assert pair.step.commands.any()
    return pair


def test_a_new_boot_takes_no_grant_that_was_meant_for_the_old_one(pair):
    pair.new_pilot()
    for k, grant in enumerate(pair.grants):
        pair.pilot.hear(grant)
        assert not pair.pilot.step(k, pair.mission.start_poses).commands.any()
    assert pair.run(2).step.commands.any()


def test_reports_of_a_dead_boot_do_not_displace_the_living_one(pair):
    old = pair.reports[:]
    pair.new_pilot()
    boot = pair.run(1).base.ledger.links[0].boot
    for report in old:
        pair.base.hear(0, report, pair.now)
    assert pair.base.ledger.links[0].boot == boot != json.loads(old[0])["boot"]


def test_a_robot_that_follows_a_new_base_takes_nothing_from_the_old(pair):
    old, run = pair.base, pair.base.ledger.run
    pair.new_base()
    pair.run(2)
    old.set_paused(True)
    pair.pilot.hear(old.tick(pair.now + 9)[0])
    assert pair.pilot.fault is None
    assert pair.base.ledger.run == run


def test_a_base_without_the_record_of_the_run_refuses_unless_it_is_to_begin_anew(pair):
    pair.journal = Journal()
    pair.new_base()
    assert pair.run(2).base.fault.name == "state_lost"
    pair.new_base(anew=True)
    assert pair.run(2).base.fault is None
    assert pair.base.mission_time < 2


def test_the_journal_outlasts_its_process_and_stays_small(room_mission, tmp_path):
    path = tmp_path / "new" / "state.sqlite"
    pair = Pair(room_mission("F a", ONBOARD), Journal(path)).run(4)
    pair.journal.close()
    pair.journal, pair.now = Journal(path), pair.now + 3600
    pair.new_base()
    assert 3603 < pair.run(3).base.run.judge.monitor.time < 3607
    assert len(pair.journal.fixes(0, 0)) < 15


def test_a_file_that_is_no_journal_is_left_alone(tmp_path):
    (path := tmp_path / "mission.yaml").write_text("robots: {}\n" * 50)
    with pytest.raises(RecordError, match="cannot keep the base's state in"):
        Journal(path)
    assert path.read_text() == "robots: {}\n" * 50


def test_a_robots_clock_that_is_set_forward_does_not_move_the_missions_time(pair):
    pair.ahead += 5000
    judge = pair.run(3).base.run.judge
    assert judge.monitor.time == pytest.approx(pair.base.mission_time, abs=0.3)
    assert pair.step.commands.any()


def test_a_pause_stops_the_robot_and_the_time(pair):
    pair.base.set_paused(True)
    t = pair.run(0.5).base.mission_time
    assert (pair.run(2).pilot.fault.name, pair.base.mission_time) == ("paused", t)
    assert not pair.step.commands.any()
    pair.base.set_paused(False)
    assert pair.run(0.5).step.commands.any()
    assert pair.base.run.judge.monitor.time < t + 0.6


def test_another_mission_or_version_is_refused_by_name(pair, room_mission):
    pair.base.hear(0, pair.reports[-1].replace('"version":"', '"version":"9'), pair.now)
    assert "r1 has version 9" in pair.base.roll.fault(()).reason
    pair.new_pilot(room_mission("F b", ONBOARD))
    assert not pair.run(2).step.commands.any()
    assert "the base has another mission" in pair.pilot.fault.reason
    assert "r1 has another mission" in pair.base.trouble.reason


@pytest.mark.parametrize("key", ["t", "epoch", "boot", "track", "cell", "leg"])
def test_a_malformed_message_changes_nothing(pair, key):
    hearers = partial(pair.base.hear, 0, now=pair.now), pair.pilot.hear
    for hear, text in zip(hearers, (pair.reports[-1], pair.grants[-1]), strict=True):
        if key in (fields := json.loads(text)) or (key == "leg" and "mission_time" in fields):
            with pytest.raises(PhaseError, match="malformed message from"):
                hear(json.dumps(fields | {key: [[1.5]]}))
    assert np.any(pair.run(0.5).step.commands)


@pytest.mark.parametrize(("is_shut_down", "is_same_run"), [(False, True), (True, False)])
def test_new_nodes_go_on_with_a_run_unless_it_was_shut_down(
    room_mission, tmp_path, is_shut_down, is_same_run
):
    pair = Pair(room_mission("F a", ONBOARD), Journal(tmp_path / "state"))
    pair.poses = pair.poses + 1
    run = pair.run(2).base.ledger.run
    if is_shut_down:
        pair.base.close()
    pair.journal = Journal(tmp_path / "state")
    pair.new_base()
    pair.new_pilot()
    assert (pair.run(2).base.ledger.run == run) == is_same_run
