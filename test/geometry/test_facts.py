import numpy as np
import pytest

from ltl_cbf_controller.geometry.bits import members, only, union
from ltl_cbf_controller.geometry.facts import Literals
from ltl_cbf_controller.geometry.labelling import Labeller
from ltl_cbf_controller.geometry.world import World

PAIR = """
robots:
  r1: {start: [1, 1], max_speed: 1, radius: 0.2}
  r2: {start: [3, 1], max_speed: 2, radius: 0.3}
regions:
  left: {min: [0, 4], max: [5, 6]}
  right: {min: [5, 4], max: [10, 6]}
  wedge: {polygon: [[4, 8], [6, 8], [5, 9]]}
propositions: {near: "distance(r1, r2) <= 3", east: r1.x > 5}
"""


@pytest.fixture(scope="module")
def world(room_mission):
    return World.of(room_mission("F(any.a | r1.left | r1.right | r2.wedge | near | east)", PAIR))


def at(*points):
    return np.array(points, float)


def test_sets_of_facts():
    assert list(members(union(map(only, [70, 3, 0, 3])))) == [0, 3, 70]


def test_literals_read_as_a_goal_and_as_a_term():
    literals = Literals(true=0b001, false=0b010)
    assert [literals.all_hold(label) for label in range(4)] == [False, True, False, False]
    assert [literals.any_hold(label) for label in range(4)] == [True, True, False, True]
    assert not literals.negated().any_hold(0b001)
    assert literals.imposed_on(0b110) == 0b101


def test_any_gives_a_fact_for_each_robot_and_each_fact_knows_its_robots(world):
    facts = world.facts
    assert facts.names(facts.of_proposition["any.a"]) == ["r1.a", "r2.a"]
    assert facts.names(facts.joint) == ["near"]
    assert set(facts.names(facts.own[0])) == {"r1.a", "r1.left", "r1.right", "east"}
    assert facts.spell(facts.read(["r1.a", "!near"])) == ("r1.a", "!near")


@pytest.mark.parametrize(
    ("positions", "true"),
    [
        (at([2, 8], [5, 8.5]), {"r1.a", "r2.wedge"}),
        (at([5, 4], [8, 4]), {"r1.left", "r1.right", "near"}),  # on every edge; east is strict
        (at([6, 1], [2, 8]), {"east", "r2.a"}),
    ],
)
def test_labels(world, positions, true):
    assert set(world.facts.names(world.facts.label(positions))) == true


def test_a_depth_is_how_far_each_robot_can_move(world):
    (near,) = (fact for fact in world.facts.all if fact.name == "near")
    assert near.depth(at([0, 0], [2, 0])) == pytest.approx(0.5)
    assert near.depth(at([0, 0], [4, 0])) == pytest.approx(-0.5)


def test_a_term_is_safe_on_an_edge_that_its_regions_share(world):
    term = world.facts.read(["r1.left", "r1.right"])
    assert world.facts.term_depth(term, {0: at([5, 5], [5, 3])}) == pytest.approx([1, -1])


def test_a_step_right_across_a_region_gives_both_its_edges(world):
    labeller = Labeller(world, at([1, 8], [9, 1]))
    (enters, inside), (leaves, outside) = labeller.move(at([3, 8], [9, 1]))
    assert (enters, leaves) == pytest.approx((0.2, 0.8), abs=0.02)
    assert (world.facts.names(inside.label), outside.label) == (["r1.a"], 0)


@pytest.mark.parametrize("error", [0, 0.01])
@pytest.mark.parametrize("step", [0.3, 1, 30])
@pytest.mark.parametrize(
    "within",
    [
        "r1.pond",
        "(r1.x - 5)**2 + (r1.y - 5)**2 <= 0.04",
        "exp(-((r1.x - 5)**2 + (r1.y - 5)**2) / 0.04) >= exp(-1)",
        "distance(r1, r2) <= 0.2 + ERROR",
    ],
)
def test_a_graze_between_two_poses_is_seen_and_a_near_miss_is_not(
    room_mission, within, step, error
):
    within = within.replace("ERROR", str(error))  # both robots have it
    formula, within = ("G !r1.pond", "r1.x > 0") if within == "r1.pond" else ("G !wet", within)
    changes = f"""
        workspace: {{min: [-20, 0], max: [30, 10]}}
        robots: {{r1: {{start: [1, 1], max_speed: 1}}, r2: {{start: [5, 5], max_speed: 1}}}}
        regions: {{pond: {{center: [5, 5], radius: 0.2}}}}
        propositions: {{wet: "{within}"}}
        controller: {{pose_error: {error}}}"""
    world = World.of(room_mission(formula, changes))
    for inside, y in ((True, 5.198 - error), (False, 5.202)):
        labeller = Labeller(world, at([5 - 0.53 * step, y], [5, 5]))
        seen = labeller.move(at([5 + 0.47 * step, y], [5, 5]))
        assert any(observation.label for _, observation in seen) == inside


@pytest.mark.parametrize("step", [1.5, 4, 20])
@pytest.mark.parametrize("gap", [-0.001, 0.001])
def test_a_contact_is_found_on_a_step_of_any_length(room_mission, step, gap):
    changes = """
        workspace: {min: [-20, 0], max: [30, 10]}
        robots:
          r1: {start: [1, 1], max_speed: 1, radius: 0.01}
          r2: {start: [5, 5], max_speed: 1, radius: 0.01}
        regions: {post: {center: [5, 7], radius: 0.01}}
        obstacles: [post]"""
    world = World.of(room_mission("true", changes))
    for y, other in ((5.02 + gap, 1), (7.02 + gap, None)):
        labeller = Labeller(world, at([5 - 0.537 * step, y], [5, 5]))
        labeller.move(at([5 + 0.463 * step, y], [5, 5]))
        assert (labeller.contact and labeller.contact[1:]) == ((0, other) if gap < 0 else None)


def test_the_lazy_labeller_agrees_with_labelling_every_point(world):
    walk = 5 + np.random.default_rng(0).normal(0, 0.2, (600, 2, 2)).cumsum(axis=0)
    labeller, seen = Labeller(world, walk[0]), set()
    for positions in walk:
        labeller.move(positions)
        assert labeller.seen.label == world.facts.label(positions)
        seen.add(labeller.seen.label)
    assert len(seen) > 4


def test_gaps_count_the_bodies(world):
    positions = at([0.5, 3], [2, 3])
    assert world.solid_gaps(positions) == pytest.approx([0.3, 1.7])
    assert world.body_gaps(positions).min() == pytest.approx(1)


def test_pose_error_widens_every_margin(room_mission):
    world = World.of(room_mission("true", PAIR + "controller: {pose_error: 0.05}"))
    assert world.reach == pytest.approx([0.06, 0.06])
    assert world.clearance == pytest.approx([0.26, 0.36])
    assert world.spacing[0, 1] == pytest.approx(0.61)
