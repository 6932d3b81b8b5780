import itertools

import numpy as np

from ltl_cbf_controller.records.streams.synchronise import BATCH, PATIENCE, synchronise


def test_every_reading_is_kept_and_the_others_are_interpolated():
    clocks = [np.arange(0, 100, 0.031), np.arange(0.5, 100, 0.017)]
    readings = [(i, t, ((i + 1) * t, 0, 0)) for i, clock in enumerate(clocks) for t in clock]
    assert len(readings) > 3 * BATCH
    times, values = zip(*synchronise(sorted(readings, key=lambda r: r[1]), 2), strict=True)
    np.testing.assert_array_equal(times, [t for t in np.union1d(*clocks) if t >= 0.5])
    np.testing.assert_allclose(np.array(values)[:-3, :, 0], np.outer(times[:-3], [1, 2]))


def test_angles_turn_the_short_way():
    readings = [(0, 0, (0, 0, 3)), (1, 0, (0, 0, 0)), (1, 1, (0, 0, 0)), (0, 2, (0, 0, -3))]
    assert np.isclose(dict(synchronise(readings, 2))[1][0, 2], np.pi)


def test_a_silent_stream_does_not_hold_up_the_others():
    ticks = itertools.count()
    endless = itertools.chain([(1, 0, (5, 5, 0))], ((0, tick / 50, (0, 0, 0)) for tick in ticks))
    t, values = next(itertools.islice(synchronise(endless, 2), 10 * BATCH, None))
    assert values[1].tolist() == [5, 5, 0]
    assert next(ticks) / 50 - t < PATIENCE + 2 * BATCH / 50


def test_readings_with_one_time_follow_each_other_across_batches():
    moving = [(0, k // 7, (k, 0, 0)) for k in range(3 * BATCH)]
    slow = [(1, t, (t, 0, 0)) for t in range(0, BATCH, 2)]
    joined = list(synchronise(sorted(moving + slow, key=lambda r: r[1]), 2))[: len(moving)]
    assert [(t, *values[:, 0]) for t, values in joined] == [(t, x, t) for _, t, (x, _, _) in moving]
