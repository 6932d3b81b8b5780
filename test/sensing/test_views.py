"""From the rays of real lidars to echoes in the world."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.sensing.viewer import Viewer
from ltl_cbf_controller.sensing.walls import Walls
from ltl_cbf_controller.simulation.scene import Scene
from ltl_cbf_controller.wire.scan import Scan
from ltl_cbf_controller.wire.transforms import planar

ANGLES = np.linspace(-np.pi, np.pi, 360, endpoint=False)
AHEAD, LEFT = 180, 270
HERE = np.array([[3.0, 2.0, 0.0]])
OPEN_AIR = "{workspace: null}"


def scan(rays, t=0.0, mount=None, otherwise=np.inf):
    ranges = np.full(360, otherwise)
    for ray, value in rays.items():
        ranges[ray] = value
    return Scan.of(0, t, np.eye(4) if mount is None else mount, ANGLES, ranges)


def view_of(mission, one):
    (view,) = Viewer(mission).update(0.0, HERE, [one])
    return view


def test_only_true_echoes_count(seeing):
    rays = {AHEAD: 1.0, LEFT: -np.inf, 10: 0.0, 20: np.nan, 30: 0.2, 40: 4.5, 50: -1.0}
    view = view_of(seeing(OPEN_AIR), scan(rays))
    assert view.echoes == pytest.approx([4 + 2j, 3 + 2.27j], abs=1e-6)
    assert view.covers(ANGLES).all()


@pytest.mark.parametrize(("no_echo", "seen"), [("inf", False), ("nan", True)])
def test_a_sector_of_nan_is_unseen_unless_that_means_no_echo(seeing, no_echo, seen):
    mission = seeing(f"{{workspace: null, robots: {{r1: {{lidar: {{no_echo: '{no_echo}'}}}}}}}}")
    view = view_of(mission, scan(dict.fromkeys(range(170, 191), np.nan)))
    assert view.covers(np.array([0.0, 1.0])).tolist() == [seen, True]
    assert view.sees_free(np.array([4 + 2j, 3 + 3j])).tolist() == [seen, True]


def test_turned_and_upside_down_mounts(seeing):
    turned = planar((-0.04, 0, np.pi / 2))
    flipped = turned @ np.diag([1, -1, -1, 1])
    echoes = [
        view_of(seeing(OPEN_AIR), scan({LEFT: 1.0}, mount=m)).echoes for m in (turned, flipped)
    ]
    assert np.concatenate(echoes) == pytest.approx([1.96 + 2j, 3.96 + 2j], abs=1e-6)


def test_each_ray_is_placed_by_the_pose_of_its_own_time(seeing):
    viewer = Viewer(seeing(OPEN_AIR))
    for t in (0.0, 0.1, 0.2, 0.3):
        viewer.update(t, np.array([[3 + t, 2, 2 * t]]), [])
    swept = replace(scan({AHEAD: 1.0}, t=0.1), sweep=0.2)
    (view,) = viewer.update(0.4, np.array([[3.4, 2, 0.8]]), [swept])
    assert view.echoes == pytest.approx([3.2 + 2j + np.exp(0.4j)], abs=1e-6)


def test_a_correction_of_the_pose_voids_earlier_scans(seeing):
    viewer = Viewer(seeing(OPEN_AIR))
    assert viewer.update(0.0, HERE, [scan({})])
    assert not viewer.update(0.3, HERE + np.array([2, 0, 0]), [scan({}, t=0.1)])
    assert viewer.lost == [0]
    assert not viewer.is_fresh(0, 0.3)


@pytest.mark.parametrize(
    ("value", "hint"),
    [(np.nan, "no_echo"), (0.1, "own body"), (np.inf, "may_see_nothing"), (0, "may_see_nothing")],
)
def test_a_lidar_that_sends_only_nonsense_has_a_fault(seeing, value, hint):
    viewer = Viewer(seeing())
    for t in np.arange(8) / 10:
        assert not viewer.update(t, HERE, [scan({}, t, otherwise=value)])
    name, reason = viewer.fault(0, 0.7)
    assert name == "invalid_scan"
    assert hint in reason


def test_a_thin_wall_too_must_echo(seeing):
    mission = seeing("""{workspace: null, obstacles: [wall],
        regions: {wall: {min: [0, 3.1], max: [6, 3.12]}}}""")
    assert not Viewer(mission).update(0.0, HERE, [scan({})])


def test_silence_is_free_only_as_far_as_the_scan_itself_reaches(seeing):
    view = view_of(seeing(OPEN_AIR), replace(scan({}), reach=2.0))
    assert not len(view.echoes)
    assert view.sees_free(np.array([4.5 + 2j, 5.5 + 2j])).tolist() == [True, False]


def test_a_lidar_may_be_allowed_to_see_nothing(seeing):
    mission = seeing("{robots: {r1: {lidar: {may_see_nothing: true}}}}")
    assert not len(view_of(mission, scan({})).echoes)


def test_walls_are_what_neither_the_map_nor_a_mate_explains_until_they_are_seen_to_go(seeing):
    mission = seeing("""{robots: {r2: {start: [2, 3]}}, formula: F r1.goal,
        simulation: {surprises: [{min: [2, 0.8], max: [2.5, 1.3], until: 1}]}}""")
    scene, viewer, walls = Scene(mission), Viewer(mission), Walls(World.of(mission))
    poses, known = mission.start_poses, []
    for t in (0.0, 1.0):
        scene.advance(t, poses)
        for view in viewer.update(t, poses, [Scan.of(0, t, np.eye(4), *scene.scans(t, poses)[0])]):
            walls.learn(view)
        known.append(walls.points)
    assert len(known[0]) > 10
    assert np.abs(mission.simulation.surprises[0].shape.depth(known[0])).max() < 1e-5
    assert not len(known[1])


def test_simulated_rays_end_where_shapely_says(seeing):
    mission = seeing("""{robots: {r1: {lidar: {range: 9, fov: 5, mount: [0.1, 0.05, 1]}}},
        simulation: {surprises: [{center: [2, 2], radius: 0.4},
                                 {polygon: [[1, 3], [3, 3], [3, 3.5], [2, 3.2], [1, 3.5]]}]}}""")
    angles, ranges = Scene(mission).scans(0.0, mission.start_poses)[0]
    origin = np.array([0.8, 2.05])
    ends = origin + 9 * np.c_[np.cos(angles + 1), np.sin(angles + 1)]
    shapes = [mission.workspace, *(one.shape for one in mission.simulation.surprises)]
    edges = shapely.union_all([shape.inner.boundary for shape in shapes])
    hits = [edges.intersection(shapely.LineString([origin, end])) for end in ends]
    assert ranges == pytest.approx(shapely.distance(shapely.Point(origin), hits), abs=0.004)
