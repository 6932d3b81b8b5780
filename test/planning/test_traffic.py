import numpy as np

from ltl_cbf_controller.geometry.route import Route, resample
from ltl_cbf_controller.planning.paths.crowd import Crowd
from ltl_cbf_controller.planning.traffic.fleet import LAST, Rank
from ltl_cbf_controller.planning.traffic.headway import Headway
from ltl_cbf_controller.planning.traffic.lanes import Lanes
from ltl_cbf_controller.planning.traffic.sidestep import sidestep
from ltl_cbf_controller.planning.traffic.task import Role

TRIO = """
robots:
  r1: {start: [1, 5], max_speed: 1, radius: 0.2}
  r2: {start: [1.5, 5], max_speed: 1, radius: 0.2}
  r3: {start: [0.5, 5], max_speed: 1, radius: 0.2}
"""
EAST = np.array([[1.0, 5], [9, 5]])


def test_the_right_of_way():
    urgent, older = Rank(Role.NEEDED, False, 9), Rank(Role.NEEDED, True, 1)
    younger, early = Rank(Role.NEEDED, True, 2), Rank(Role.EARLY, False, 0)
    assert urgent < older < younger.delegated() < younger < early < LAST


def test_only_a_robot_ahead_is_in_the_way_and_its_refuge_is_off_the_lane(bench):
    room = bench("true", TRIO)
    lanes = Lanes(room.terrain)
    assert lanes.in_the_way(0, EAST, room.positions) == [1]
    refuge = lanes.refuge(1, room.positions, 0, [lanes.lane(1, 0, EAST)], [0], None)
    assert 0.4 < abs(refuge.path(room.positions[1])[-1, 1] - 5) < 1


def test_a_sidestep_adds_one_corner_and_clears_the_body(bench):
    room = bench("true", TRIO)
    standing = Crowd.along(room.positions[[1]], 0.41)
    detour = sidestep(room.terrain.space(0), EAST, standing)
    assert len(detour) == 3
    assert standing.room(resample(detour, 0.01)).min() > -0.01


def test_a_robot_is_stuck_soon_and_stalled_only_later(bench):
    room = bench("true", TRIO)
    headway, seen = Headway(room.world), {}
    headway.begin(0, 0)
    headway.reroute(0, 0, Route(0, EAST, 0.1, (0, 10)), True, True)
    for t in np.arange(100) / 5:
        headway.measure(t, np.array([8 - min(t, 2), 0, 0]), room.positions)
        seen[t] = headway.stuck(t), headway.have_stalled([0], t, room.positions)
    assert (seen[2], seen[4], seen[10]) == (([], False), ([0], False), ([0], True))
