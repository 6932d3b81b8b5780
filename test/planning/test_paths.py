import numpy as np
import pytest

from ltl_cbf_controller import MissionRunner, NoPlanError
from ltl_cbf_controller.geometry.route import length, resample
from ltl_cbf_controller.planning.paths import roadmap
from ltl_cbf_controller.planning.paths.crowd import Crowd
from ltl_cbf_controller.planning.paths.target import Target

DOOR = """
robots: {r1: {start: [1, 2], max_speed: 1, radius: %s}}
regions: {low: {min: [4.8, 0], max: [5.2, 4.7]}, high: {min: [4.8, 5.3], max: [5.2, 10]}}
obstacles: [low, high]
"""


def path_to(room, name, invariant=(), crowd=None):
    zone = room.zone(name)
    target = Target(room.terrain.space(0, invariant), zone.core, zone.tolerance)
    return target.path(room.positions[0], crowd)


def test_the_lattice_is_fine_only_where_it_must_be(bench):
    lattice = bench("F c", DOOR % 0.25).terrain.roadmap
    in_door, in_open = (len(lattice.tree.query_ball_point(p, 0.2)) for p in ([5, 5], [2, 5]))
    assert in_door > 2 * in_open > 0
    assert lattice.solid_distance.min() >= 0.25


def test_a_path_in_the_open_is_one_straight_line(bench):
    path = path_to(bench("F c"), "r1.c")
    assert len(path) == 2
    assert length(path) == pytest.approx(np.hypot(7, 1) - 0.6, abs=0.3)


def test_a_path_takes_a_door_that_fits_and_no_other(bench):
    room = bench("F c", DOOR % 0.25)
    assert room.world.solid.distance(resample(path_to(room, "r1.c"), 0.01)).min() >= 0.25
    assert path_to(bench("F c", DOOR % 0.31), "r1.c") is None


def test_a_path_keeps_the_invariant_and_avoids_a_crowd(bench):
    room = bench("F b & G !pond", "regions: {pond: {center: [4.5, 4.5], radius: 1}}")
    kept_out = path_to(room, "r1.b", (room.facts.read(["!r1.pond"]),))
    avoided = path_to(room, "r1.b", crowd=Crowd.along(np.array([[4.5, 4.5]]), 1))
    for path in kept_out, avoided:
        assert 1 <= np.hypot(*(resample(path, 0.01) - 4.5).T).min() < 1.4


@pytest.mark.parametrize("blocker", [[5, 5], [3, 5]], ids=["in the door", "beside it"])
def test_short_searches_agree_with_the_whole_field(bench, blocker):
    room = bench("F c", DOOR % 0.25)
    space, sources = room.terrain.space(0), room.zone("r1.c").core
    crowd = Crowd.along(np.array([blocker], float), 0.5)
    short, whole = space.fields(sources, [3.0], crowd=crowd)
    assert np.array_equal(short.cost, np.where(whole.cost <= 3, whole.cost, np.inf))
    is_reached = np.isfinite(whole.cost[space.entries(room.positions[0])]).any()
    assert is_reached == (blocker == [3, 5])


def test_a_way_round_may_be_far_longer_than_the_straight_line(bench):
    room = bench("F c", "robots: {r1: {start: [6.5, 2], max_speed: 1}}")
    fence = Crowd.along(resample(np.array([[7, 0], [7, 8.0]]), 0.1), 0.3)
    assert 12 < length(path_to(room, "r1.c", crowd=fence)) < 14


def test_a_zone_is_connected_and_has_one_label(bench):
    room = bench("F(a & band)", "regions: {band: {min: [0, 7.9], max: [10, 9]}}")
    zones = room.terrain.zones(0).usable.values()
    names = sorted(" ".join(room.facts.names(zone.label)) for zone in zones)
    assert names == ["", "", "r1.a", "r1.a r1.band", "r1.band"]
    for zone in zones:
        cores = room.terrain.roadmap.points[zone.core[::20]]
        assert {room.facts.label(point[None]) for point in cores} == {zone.label}


@pytest.mark.parametrize("count", [3, 10, 300])
def test_the_room_beside_a_crowd(count):
    rng = np.random.default_rng(0)
    crowd = Crowd(rng.uniform(0, 10, (count, 2)), rng.choice([0.1, 0.2], count))
    points = rng.uniform(0, 10, (2500, 2))
    exact = (np.linalg.norm(points[:, None] - crowd.centers, axis=2) - crowd.radii).min(axis=1)
    assert np.minimum(crowd.room(points, 0.5), 0.5) == pytest.approx(np.minimum(exact, 0.5))


def test_a_gap_that_the_usual_lattice_misses_is_looked_for_again(in_room):
    assert in_room("F c", DOOR % 0.283 + "controller: {rate: 20, delay: 0.2}").finish(40) == "met"


def test_zones_from_a_window_are_those_of_the_whole_map(bench):
    room = bench("F a")
    zones, depth = room.terrain.zones(0), room.facts.all[0].depth({0: room.terrain.roadmap.points})
    is_open = room.terrain.space(0).open
    assert len(zones.usable) == len(set(zones.of_node[is_open])) == 2
    assert (np.array(zones.labels)[zones.label_index] == (depth >= 0)).all()
    outside = room.zone()
    assert outside.core.tolist() == np.flatnonzero(is_open & (depth <= -outside.depth)).tolist()


def test_many_forbidden_regions_are_kept_out_of_as_one_solid(in_room):
    shapes = "{{center: [{0}, {1}], radius: 0.2}}", "{{min: [{0}, {1}], max: [{0}.3, {1}.3]}}"
    spots = {f"z{x}{y}": shapes[x % 2].format(x, y) for x in range(2, 8) for y in range(2, 8)}
    regions = "regions: {" + ", ".join(f"{name}: {shape}" for name, shape in spots.items()) + "}"
    trial = in_room(f"F b & G !({' | '.join(spots)})", regions)
    assert trial.finish(30) == "met"
    assert trial.visits() == ["b"]


def test_running_out_of_memory_is_a_refusal(room_mission, monkeypatch):
    monkeypatch.setattr(roadmap, "COARSE_NODES", 10**15)
    with pytest.raises(NoPlanError, match="ran out of memory"):
        MissionRunner(room_mission("F a"))
