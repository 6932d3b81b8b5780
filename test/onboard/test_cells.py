import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from ltl_cbf_controller.geometry.cell import DIRECTIONS, OCTAGON, SIDES, Cell
from ltl_cbf_controller.geometry.solid import as_pairs
from ltl_cbf_controller.logic.judging.monitor import Monitor
from ltl_cbf_controller.onboard.cells.allotment import Allotment

TEAM = """
robots:
  r1: {start: [1, 1], max_speed: 1, radius: 0.2}
  r2: {start: [2, 1], max_speed: 1, radius: 0.3}
  r3: {start: [1, 2], max_speed: 1, radius: 0.2}
propositions: {near: "distance(r1, r2) <= 2"}
controller: {onboard: true}
"""


def polygon(cell):
    return shapely.MultiPoint(as_pairs(cell.corners)).convex_hull


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.dictionaries(st.integers(0, SIDES - 1), st.floats(0.05, 3)), st.floats(-1e5, 1e5))
def test_a_cell_is_all_that_its_bounds_allow(cuts, far):
    bounds, centre = np.full(SIDES, np.inf), complex(far, -far)
    bounds[OCTAGON] = 2
    bounds[list(cuts)] = np.minimum(bounds[list(cuts)], list(cuts.values()))
    bounds += (centre * DIRECTIONS.conj()).real
    cell = Cell.from_pairs(Cell.within(bounds).to_pairs())
    assert (cell.support <= bounds + 1e-4).all()
    assert cell.support[cell.sides] == pytest.approx(bounds[cell.sides], abs=1e-4)
    assert cell.depths(centre).min() > 0.04


def test_bounds_that_leave_nothing_give_no_cell():
    bounds = np.full(SIDES, np.inf)
    bounds[OCTAGON], bounds[0] = 1, -2
    assert Cell.within(bounds) is None


@pytest.mark.parametrize(
    "pairs", [[], [[0, 1], [64, 1]], [[0, 1], [10, 1], [20, 1]], [[0, -2], [43, -2], [86, -2]]]
)
def test_a_message_with_an_open_or_empty_cell_is_refused(pairs):
    with pytest.raises(ValueError, match="a cell"):
        Cell.from_pairs(pairs)


@pytest.mark.parametrize("seed", range(4))
def test_whatever_is_asked_and_confirmed_all_cells_that_are_held_keep_the_rules(room_mission, seed):
    mission, rng = room_mission("G near", TEAM), np.random.default_rng(seed)
    allotment, monitor, poses = Allotment(mission), Monitor(mission), mission.start_poses
    monitor.update(0, poses)
    allotment.interlocking.read(monitor, ())
    positions = poses[:, :2].copy()
    held = [{-1: Cell.around(complex(*point), 0)} for point in positions]
    allotment.claim({robot: own[-1] for robot, own in enumerate(held)}, positions)
    for serial in range(150):
        robot = int(rng.integers(3))
        way = positions[robot] + np.vstack(([0, 0], rng.normal(0, 0.7, (2, 2)).cumsum(axis=0)))
        if cell := allotment.allot(robot, serial, way, complex(*way[0]), frozenset(), positions):
            held[robot][serial] = cell
            if rng.random() < 0.5:
                positions[robot] = as_pairs(cell.corners.mean(keepdims=True))[0]
                held[robot] = {serial: cell}
                allotment.release(robot, serial, serial)
        floors = [shapely.union_all([*map(polygon, own.values())]) for own in held]
        assert min(floors[0].distance(floors[1]), floors[2].distance(floors[1])) > 0.5 - 1e-4
        assert floors[0].distance(floors[2]) > 0.4 - 1e-4
        one, other = (np.concatenate([cell.corners for cell in own.values()]) for own in held[:2])
        assert np.abs(one[:, None] - other).max() <= 2
    assert np.abs(positions - poses[:, :2]).max() > 1
