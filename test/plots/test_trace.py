import numpy as np

from ltl_cbf_controller.plots.trace import MOST_POSES, Trace


def test_thinning_keeps_the_ends_and_the_deepest_dip():
    robots = MOST_POSES // 100
    trace, poses = Trace(robots), np.zeros((robots, 3))
    for t in range(5003):
        poses[0, 0] = t
        trace.add_point(t, poses, {"h": -1 if t == 1237 else 1})
    assert 50 <= len(trace.times) <= 101
    assert (trace.times[0], trace.times[-1]) == (0, 5002)
    np.testing.assert_array_equal(trace.poses[:, 0, 0], trace.times)
    assert trace.curves["h"].min() == -1
    assert np.diff(trace.times).max() <= 128


def test_values_may_come_and_go():
    trace = Trace(1)
    for t, values in enumerate([{}, {"a": 1, "never": np.inf}, {"b": 2}]):
        trace.add_point(t, np.zeros((1, 3)), values)
    np.testing.assert_equal(trace.curves, {"a": [np.nan, 1, np.nan], "b": [np.nan, np.nan, 2]})
