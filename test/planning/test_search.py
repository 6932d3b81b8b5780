import numpy as np
import pytest

from ltl_cbf_controller.logic.clause import connected
from ltl_cbf_controller.planning.search.beam import BeamSearch
from ltl_cbf_controller.planning.search.placement import Placer
from ltl_cbf_controller.planning.search.product import Product
from ltl_cbf_controller.planning.search.successors import Successors
from ltl_cbf_controller.planning.teams.allocation import allocate

PAIR = """
robots:
  r1: {start: [1, 1], max_speed: 1, radius: 0.2}
  r2: {start: [3, 1], max_speed: 1, radius: 0.2}
regions: {bridge: {min: [4, 4], max: [6, 6]}}
propositions: {near: "distance(r1, r2) <= 2.5", apart: "distance(r1, r2) >= 1"}
"""


def search(room, bans=frozenset()):
    return BeamSearch(room.world, Successors(room.terrain, room.parts[0]), 0).run(room.start, bans)


def goals(room, transitions):
    return [" ".join(room.facts.names(one.motion.goal.true)) for one in transitions]


def test_sets_that_share_a_member_are_merged():
    assert connected([[1], [2, 3], [4, 1], [3]]) == [({1, 4}, [0, 2]), ({2, 3}, [1, 3])]


@pytest.mark.parametrize(
    ("rule", "teams", "left_to_traffic"),
    [
        ("G apart", [(0,), (1,)], 1),
        ("G !(r1.bridge & r2.bridge)", [(0,), (1,)], 1),
        ("G !(r1.a & r2.bridge)", [(0, 1)], 0),
        ("G near", [(0, 1)], 0),
    ],
)
def test_only_a_rule_that_giving_way_cannot_keep_joins_parts(bench, rule, teams, left_to_traffic):
    room = bench(f"F r1.a & F r2.b & {rule}", PAIR)
    assert [part.robots for part in room.parts] == teams
    assert len(room.separations) == left_to_traffic


def test_each_goal_for_anyone_goes_to_the_robot_that_is_best_placed(bench):
    room = bench("F any.a & F any.c", PAIR)
    clauses = allocate(room.terrain, room.monitor.clauses, room.positions)
    assert [room.facts.names(clause.facts) for clause in clauses] == [["r1.a"], ["r2.c"]]


def test_a_label_advances_breaks_or_leaves_the_product(bench):
    room = bench("!b U a & G !c")
    product, start, unpaired = Product(room.facts, room.parts[0]), room.start, (None, None)
    assert product.outcome(start, room.label("r1.a"), unpaired).advances(start)
    assert not product.outcome(start, room.label(), unpaired).advances(start)
    assert product.outcome(start, room.label("r1.b"), unpaired) is None
    invariant = product.invariant_towards(start, unpaired, room.label("r1.a"))
    assert {room.facts.spell(term) for term in invariant} == {("r1.a", "!r1.b"), ("!r1.c",)}


def test_successors_are_the_useful_zones_that_can_be_driven_to(bench):
    room = bench("F a & F b & F c & G !wall", "regions: {wall: {min: [5, 0], max: [6, 10]}}")
    successors = Successors(room.terrain, room.parts[0])
    successors.begin(room.start)
    (found,) = successors.of(room.start, (None,) * 4, None)
    assert found.label == room.label("r1.a")
    assert found.time == pytest.approx((np.hypot(1, 7) - 0.6) / 2, rel=0.08)


def test_a_linked_partner_is_placed_in_range_and_clear(bench):
    room = bench("F r1.b & G near", PAIR)
    start, goal, link = room.start, room.facts.read(["r1.b"]), room.facts.read(["near"])
    placed = Placer(room.terrain).place(
        dict(enumerate(start.places)), (start.label, goal.imposed_on(start.label)), goal, (link,)
    )
    one, other = (placed[robot].place.point for robot in (0, 1))
    assert np.hypot(*(one - 8)) < 0.6
    assert 0.4 < np.hypot(*(one - other)) < 2.5


def test_the_search_rests_if_it_can_and_laps_if_it_must(bench):
    room = bench("F a & F b & F G c")
    run = search(room)
    assert (goals(room, run.prefix), run.lap) == (["r1.a", "r1.b", "r1.c"], [])
    room = bench("G F a & G F b")
    assert sorted(goals(room, search(room).lap)) == ["r1.a", "r1.b"]


def test_a_deadline_or_a_ban_changes_the_order(bench):
    room = bench("F a & F b", "deadlines: {b: 5.5}")
    assert goals(room, search(room).prefix) == ["r1.b", "r1.a"]
    room = bench("F a & F b")
    ban = room.start.states, search(room).prefix[0].motion.goal
    assert goals(room, search(room, frozenset([ban])).prefix) == ["r1.b", "r1.a"]
