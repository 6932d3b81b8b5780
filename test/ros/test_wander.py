"""Wandering poses from a simulator that runs by its own clock."""

import numpy as np
import pytest

MISSION = """
robots:
  r:
    start: [0, 0, 1]
    max_speed: 0.5
    ros: {pose_type: Odometry, origin: [1, -1, 0.5]}
regions: {goal: {center: [2, 0], radius: 0.5}}
formula: F goal
controller: {rate: 10, delay: 0.2, pose_error: 0.1, heading_error: 0.1}
simulation: {wander: true}
"""


@pytest.mark.slow
def test_each_step_is_answered_with_the_poses_that_it_measured(new_lab):
    lab = new_lab(MISSION, sim_time=False)
    steps, truths = lab.json("ltl_cbf/step"), lab.json("ltl_cbf/ground_truth")
    lab.start_both().start("simulator_node")
    lab.until_status(lab.spin, state="met")
    measured = {step["t"]: step["poses"][0] for step in steps}
    pairs = [(measured[one["t"]], one["poses"][0]) for one in truths if one["t"] in measured]
    errors = np.subtract(*np.swapaxes(pairs, 0, 1))
    assert pairs[0][1] == pytest.approx([0, 0, 1]) and pairs[-1][1][0] > 1.4
    assert 0.05 < np.hypot(*errors[:, :2].T).max() <= 0.1
    assert 0 < np.abs(errors[:, 2]).max() <= 0.1
