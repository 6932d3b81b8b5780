"""Pilot and Follower, with the messages between them carried by hand."""

import numpy as np
import pytest

from ltl_cbf_controller.mission.reader import parse_mission
from ltl_cbf_controller.ros import faults, handshake
from ltl_cbf_controller.ros.clock import SECOND
from ltl_cbf_controller.ros.follower import Follower
from ltl_cbf_controller.ros.pilot import Pilot

SEQUENCE = """
robots:
  r: {start: [0, 0], max_speed: 1.0}
regions:
  first: {center: [1, 0], radius: 0.2}
  second: {center: [2, 0], radius: 0.2}
formula: F(first & F second)
"""


@pytest.fixture
def follower_and_steps():
    """The steps of a drive through both regions, of which the planner has read none."""
    mission = parse_mission(SEQUENCE)
    follower, pilot = Follower(mission), Pilot(mission)
    follower.watch(SECOND, mission.start_poses)
    pilot.planner_alive = True
    pilot.hear_phase(follower.phase_json())
    pilot.hear_planner(handshake.to_json(follower.report(hand_over=True)))
    steps = []
    for i in range(101):
        step = pilot.step(SECOND + i * SECOND // 50, np.array([[i / 50, 0, 0]]), None)
        steps.append(pilot.describe(step, {}))
    return follower, steps


@pytest.mark.parametrize("lost", [range(0), range(30, 70)], ids=["queued", "lost"])
def test_a_busy_planner_misses_no_region(follower_and_steps, lost):
    follower, steps = follower_and_steps
    for i, text in enumerate(steps):
        if i not in lost:
            follower.follow(text)
    assert follower.status.state == "met"


def test_a_planner_that_lost_track_does_not_begin_again(follower_and_steps):
    follower, steps = follower_and_steps
    follower.follow(steps[70])
    follower.watch(3 * SECOND, np.zeros((1, 3)))
    assert follower.refusal == faults.STATE_LOST
