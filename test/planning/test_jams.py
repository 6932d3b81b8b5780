"""Robots in each other's way: the complete search, and what is said when nothing helps."""

import json

import numpy as np
import pytest

from benchmarks import aisles, heavy
from benchmarks.driving import mission_of
from ltl_cbf_controller.planning.mapf.pebbles import Move, Pebble, shorten, solve
from ltl_cbf_controller.planning.mapf.puzzle import Puzzle
from ltl_cbf_controller.planning.mapf.timetable import Separation
from ltl_cbf_controller.planning.traffic.rules import Rules

LINE = [(0, 1), (1, 2), (2, 3), (3, 4)]
SPUR = [*LINE, (3, 5)]
DEAD_END = {"south": (0, 0, 10, 4.7), "nw": (0, 5.3, 4, 10), "ne": (4.6, 5.3, 10, 10)}


def pebbles_on(edges, starts, goals, stays=True):
    size, count = np.max(edges).item() + 1, len(starts)
    pebbles = []
    for robot, (start, goal) in enumerate(zip(starts, goals, strict=True)):
        moves = [[] for _ in range(size)]
        for tail, head in edges + [edge[::-1] for edge in edges]:
            taken = sum(1 << other * size + head for other in range(count) if other != robot)
            moves[tail].append(Move(robot, tail, head, 1.0, taken))
        pebbles.append(Pebble(start, frozenset({goal}), stays, moves))
    return pebbles


def played(starts, plan):
    places = list(starts)
    for move in plan:
        assert places[move.robot] == move.tail
        assert move.head not in places
        places[move.robot] = move.head
    return places


def layout(starts, goals, solids, obstacles=None, **body):
    body = {"max_speed": 1.5, "radius": 0.2, **body}
    regions = {name: {"center": point, "radius": 0.2} for name, point in goals.items()}
    regions |= {name: {"min": box[:2], "max": box[2:]} for name, box in solids.items()}
    robots = {f"r{i + 1}": {"start": start, **body} for i, start in enumerate(starts)}
    obstacles = list(solids) if obstacles is None else obstacles
    return json.dumps({"robots": robots, "regions": regions, "obstacles": obstacles})


@pytest.mark.parametrize("bias", [1, 3])
def test_pebbles_change_order_at_a_distant_spur_and_no_move_is_wasted(result, bias):
    pebbles = pebbles_on(SPUR, [0, 1], [1, 0])
    plan = result(shorten(pebbles, result(solve(pebbles, 5, bias))))
    assert played([0, 1], plan) == [1, 0]
    assert len(plan) == 14


def test_pebbles_on_a_line_cannot_change_order(result):
    assert result(solve(pebbles_on(LINE, [0, 1], [1, 0]), 5)) is None


def test_pebbles_that_need_not_stay_can_share_a_goal(result):
    plan = result(solve(pebbles_on(SPUR, [1, 2], [0, 0], stays=False), 5))
    assert {move.robot for move in plan if move.head == 0} == {0, 1}


def test_a_move_into_a_region_for_one_comes_after_the_other_has_left(result, bench):
    bridge = {"bridge": (4, 0, 6, 10)}
    room = bench("G !(r1.bridge & r2.bridge)", layout([(3, 3), (7, 7)], {}, bridge, []))
    members = [room.member(0, (7, 3)), room.member(1, (3, 7))]
    rules = Rules(room.terrain, (room.facts.read(["!r1.bridge", "!r2.bridge"]),))
    puzzle = Puzzle(
        members, Separation(rules.spacing, rules.exclusions, 0.3), members[0].target.space.open
    )
    trips = result(puzzle.solve(1.0, 20, 1)).values()
    first, second = sorted(
        (trip.times[:-1][np.abs(trip.marks.points.real - 5) <= 1] for trip in trips), key=min
    )
    assert first.max() < second.min()


@pytest.mark.parametrize("body", [{}, {"model": "unicycle", "max_turn_rate": 3}, {"max_accel": 1}])
@pytest.mark.parametrize(
    "obstacles", [None, pytest.param([], marks=pytest.mark.slow)], ids=["solid", "forbidden"]
)
def test_three_robots_reverse_their_order_in_a_dead_end(in_room, body, obstacles):
    starts = [(0.4, 5), (1.1, 5), (1.8, 5)]
    goals = dict(zip("cba", starts, strict=True))
    walls = DEAD_END
    formula = "F G r1.a & F G r2.b & F G r3.c"
    if obstacles is not None:  # only centres keep out of these, so they reach further
        walls = {"south": (0, 0, 10, 4.88), "nw": (0, 5.12, 4.2, 10), "ne": (4.44, 5.12, 10, 10)}
        formula += " & G !any.south & G !any.nw & G !any.ne"
    trial = in_room(formula, layout(starts, goals, walls, obstacles, **body))
    while not trial.runner.finished and trial.t < 120:
        trial.step()
        assert trial.runner.status.state != "stalled"
    assert trial.finish(0) == "met"


def test_ideal_unicycles_follow_each_other_down_an_aisle_without_swinging(in_room):
    walls = {"west": (0, 0.6, 1.65, 1.4), "east": (2.35, 0.6, 10, 1.4)}
    starts = [(7, 0.3), (9.5, 0.3)]
    goals = {"a": starts[1], "b": starts[0]}
    scene = json.loads(layout(starts, goals, walls, max_speed=1, model="unicycle", max_turn_rate=2))
    scene |= {"workspace": {"min": [0, 0], "max": [10, 1.4]}, "controller": {"rate": 10}}
    assert in_room("F G r1.a & F G r2.b", json.dumps(scene)).finish(55) == "met"


@pytest.mark.slow
def test_heavy_robots_keep_their_order_round_a_corner_with_a_queue_beyond(in_room):
    starts = [(0.5 + 0.7 * i, 0.3) for i in range(6)]
    goals = {f"g{i}": start for i, start in enumerate(starts[::-1], 1)}
    walls = {"west": (0, 0.6, 5, 6), "east": (5.6, 0.6, 10, 6)}
    scene = json.loads(layout(starts, goals, walls, max_speed=1, max_accel=1))
    scene |= {"workspace": {"min": [0, 0], "max": [10, 6]}, "controller": {"rate": 10}}
    assert in_room([f"F G r{i}.g{i}" for i in range(1, 7)], json.dumps(scene)).finish(240) == "met"


@pytest.mark.parametrize("seed", [12, 27])
@pytest.mark.slow
def test_generated_aisles(trial_of, seed):
    spec = aisles.generate(seed)
    assert spec == aisles.generate(seed)
    assert (
        trial_of(mission_of(heavy.weigh_down(spec, seed) if seed % 2 else spec)).finish() == "met"
    )


def test_robots_that_cannot_pass_are_reported_with_each_other_s_names(in_room):
    walls = {"south": (0, 0, 10, 4.7), "north": (0, 5.3, 10, 10)}
    scene = layout([(1, 5), (9, 5)], {"a": (9, 5), "b": (1, 5)}, walls)
    trial = in_room("F G r1.a & F G r2.b", scene)
    while trial.runner.status.state != "stalled" and trial.t < 40:
        trial.step()
    assert "held up by r" in trial.runner.status.reason
    assert trial.finish(120) == "stalled"


@pytest.mark.slow
def test_a_stall_does_not_end_the_run_while_another_robot_gets_on(in_room):
    walls = {"south": (0, 0, 10, 0.7), "north": (0, 1.3, 10, 7)}
    goals = {"a": (9, 1), "b": (1, 1), "c": (9, 9)}
    scene = json.loads(layout([(1, 1), (9, 1), (1, 9)], goals, walls))
    scene["robots"]["r3"]["max_speed"], scene["controller"] = 0.12, {"rate": 10}
    trial = in_room("F G r1.a & F G r2.b & F G r3.c", json.dumps(scene))
    assert trial.finish(150) == "stalled"
    assert trial.visits(2) == ["c"]
    assert trial.runner.finished


def patrol_past_a_parked_robot(in_room, top):
    walls = {"low": (4, 0, 6, 1.7), "high": (4, 2.3, 6, top)}
    scene = layout([(1, 2), (5, 2)], {"a": (1, 2), "b": (9, 2), "c": (5, 2)}, walls)
    return in_room("G F r1.a & G F r1.b & F G r2.c", scene)


def test_a_patrol_goes_a_long_way_round_a_parked_robot(in_room):
    trial = patrol_past_a_parked_robot(in_room, top=9)
    assert trial.finish() == "met"
    assert trial.visits(1) == ["c"]


def test_a_robot_that_a_patrol_keeps_turning_out_is_reported(in_room):
    trial = patrol_past_a_parked_robot(in_room, top=10)
    assert trial.finish(100) == "stalled"
    assert "r2 cannot rest" in trial.runner.verdict().reason
    assert trial.t < 100
