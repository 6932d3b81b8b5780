import numpy as np
import pytest

from ltl_cbf_controller.geometry.route import Progress, Route, length, points_at, resample

CORNER = np.array([[0.0, 0], [3, 0], [3, 4]])


def test_points_along_a_path():
    assert length(CORNER) == 7
    assert points_at(CORNER, np.array([1.5, 5, 9])).tolist() == [[1.5, 0], [3, 2], [3, 4]]
    assert np.hypot(*np.diff(resample(CORNER, 0.5), axis=0).T).max() <= 0.5


def test_progress_passes_a_corner_once_and_for_good():
    progress = Progress(1, 2)
    progress.assign({0: Route(0, CORNER, 0.1, (0, 10))})
    assert progress.advance(np.array([[2.0, 0]])).tolist() == [[1, 0]]
    assert progress.beyond == pytest.approx([4])
    assert progress.advance(np.array([[3.0, 1]])).tolist() == [[0, 3]]
    assert progress.advance(np.array([[2.0, 0]])).tolist() == [[1, 4]]
    assert progress.ahead(0, np.array([2.0, 0])).tolist() == [[2, 0], [3, 4]]


def test_a_route_that_is_sent_again_keeps_its_progress():
    progress = Progress(2, 2)
    assert progress.assign({1: Route(0, CORNER, 0.1, (0, 10))}) == [1]
    assert progress.assign({1: Route(0, CORNER.copy(), 0.1, (0, 10))}) == []
    assert progress.assign({0: Route(1, CORNER, 0.1, (0, 10))}) == [1, 0]
