import numpy as np
import pytest
import shapely
from shapely import affinity

from ltl_cbf_controller.geometry.solid import Solid, as_complex, as_pairs
from ltl_cbf_controller.mission.model import OccupancyMap

FREE = np.random.default_rng(0).random((30, 40)) > 0.05
GRID = Solid(occupancy=OccupancyMap(FREE, 0.05, (1.0, -2.0, 0.7)))


def free_area():
    cells = [shapely.box(x, y, x + 1, y + 1) for y, x in np.argwhere(FREE)]
    area = affinity.scale(shapely.union_all(cells), 0.05, 0.05, origin=(0, 0))
    return affinity.translate(affinity.rotate(area, 0.7, (0, 0), use_radians=True), 1, -2)


POINTS = np.random.default_rng(1).uniform([-0.5, -2.5], [3, 1], (2000, 2))


def test_a_rotated_maps_signed_distance_matches_shapely():
    area = free_area()
    unsigned = shapely.distance(area.boundary, shapely.points(POINTS))
    expected = np.where(shapely.contains_xy(area, *POINTS.T), unsigned, -unsigned)
    assert GRID.distance(POINTS) == pytest.approx(expected, abs=2e-3)


def test_near_misses_no_edge_within_reach():
    points = as_complex(POINTS[:200])
    listed = set(zip(*GRID.near(points, np.full(len(points), 0.2)), strict=True))
    within = np.abs(GRID.capsules.offsets(points[:, None])) <= 0.2
    assert within.any()
    assert set(zip(*np.nonzero(within), strict=True)) <= listed


@pytest.mark.parametrize(
    "solid", [GRID, Solid(shapely.box(0, 0, 1, 1)), Solid(shapely.box(0, 0, 1, 1), inverted=True)]
)
def test_from_a_point_on_an_edge_the_way_out_leads_to_free_space(solid):
    edges = solid.capsules
    each = np.arange(solid.count)
    outside = edges.start + edges.span / 2 + 1e-3 * edges.outward(each, 0 * edges.span)
    assert (solid.distance(as_pairs(outside)) > 0).all()
