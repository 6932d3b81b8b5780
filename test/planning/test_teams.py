"""Robots that must share space, links and tasks."""

import json

import numpy as np
import pytest

from benchmarks import fleet, teams
from benchmarks.driving import mission_of

each_model = pytest.mark.parametrize("unicycle", [False, True], ids=["holonomic", "unicycle"])
SWAP = "F G r1.east & F G r2.west"
DOOR = {"low": (4.8, 0, 5.2, 4.55), "high": (4.8, 5.45, 5.2, 10)}
DEAD_END = {"south": (4, 0, 10, 4.7), "north": (4, 5.3, 10, 10)}
BAY = {
    "south": (0, 0, 10, 4.7),
    "nw": (0, 5.3, 2.5, 10),
    "ne": (3.2, 5.3, 10, 10),
    "top": (2.5, 6, 3.2, 10),
}


def team(starts, solids=(), discs=(), unicycle=False, radius=0.2, **more):
    model = {"model": "unicycle", "max_turn_rate": 3} if unicycle else {}
    body = {"max_speed": 1.5, "radius": radius, **model}
    discs = {"east": (9, 5, 0.3), "west": (1, 5, 0.3), **dict(discs)}
    regions = {name: {"center": d[:2], "radius": d[2]} for name, d in discs.items()}
    regions |= {name: {"min": box[:2], "max": box[2:]} for name, box in dict(solids).items()}
    robots = {f"r{i + 1}": {"start": start, **body} for i, start in enumerate(starts)}
    return json.dumps({"robots": robots, "regions": regions, "obstacles": list(solids), **more})


def apart(trial, one=0, other=1):
    return np.hypot(*(trial.track(one) - trial.track(other)).T)


@each_model
def test_a_symmetric_swap(in_room, unicycle):
    assert in_room(SWAP, team([(1, 5), (9, 5)], unicycle=unicycle)).finish(12) == "met"


def test_a_swap_of_twenty(trial_of):
    assert trial_of(mission_of(fleet.swap(20))).finish(40) == "met"


@each_model
def test_one_robot_backs_into_a_bay(in_room, unicycle):
    trial = in_room(SWAP, team([(1, 5), (9, 5)], BAY, unicycle=unicycle))
    assert trial.finish(60) == "met"
    assert max(trial.track(robot)[:, 1].max() for robot in (0, 1)) > 5.3


@each_model
def test_robots_leave_a_dead_end_to_change_their_order(in_room, unicycle):
    changes = team([(3, 5), (1, 5)], DEAD_END, {"mid": (6, 5, 0.3)}, unicycle)
    assert in_room("F G r1.mid & F G r2.east", changes).finish(60) == "met"


@each_model
@pytest.mark.parametrize("duty", ["true", "F G r2.spot", "G r2.hall"])
def test_a_robot_in_the_door_makes_way_as_far_as_its_formula_allows(in_room, duty, unicycle):
    discs = {"spot": (5, 5, 0.1), "hall": (5, 5, 1.3)}
    trial = in_room(f"F r1.east & {duty}", team([(1, 5), (5, 5)], DOOR, discs, unicycle, 0.25))
    assert trial.finish(40) == "met"
    assert duty != "G r2.hall" or trial.mission.regions["hall"].depth(trial.track(1)).min() > 0


def test_a_stall_is_reported_within_seconds_with_who_is_involved(in_room):
    changes = team([(3, 5), (5, 5)], DOOR, {"spot": (5, 5, 0.1)}, radius=0.25)
    trial = in_room("F r1.east & G r2.spot", changes).run(15)
    assert trial.runner.status.state == "stalled"
    assert "by r1 towards r1.east: held up by r2" in trial.runner.status.reason
    assert trial.finish() == "stalled"


def test_a_robot_that_obeys_again_recovers_from_its_stall(in_room):
    trial = in_room("F b").run(9, obey=False)
    assert "are the commands obeyed" in trial.runner.status.reason
    assert trial.finish() == "met"


@pytest.mark.parametrize("pillar", [0.45, 1.5])
def test_linked_robots_pass_a_pillar_on_one_side(in_room, pillar):
    link = {"link": "distance(r1, r2) <= 1"}
    changes = team(
        [(1, 5.4), (1, 4.6)],
        discs={"p": (5, 5, pillar)},
        radius=0.1,
        propositions=link,
        obstacles=["p"],
    )
    trial = in_room("F r1.east & G link", changes)
    assert trial.finish(20) == "met"
    assert apart(trial).max() <= 1
    sides = [track[np.abs(track[:, 0] - 5).argmin(), 1] > 5 for track in map(trial.track, (0, 1))]
    assert sides[0] == sides[1]


def test_a_convoy_passes_a_door(in_room):
    links = {f"l{i}": f"distance(r{i}, r{i + 1}) <= 1" for i in (1, 2)}
    changes = team([(2, 1), (1.4, 1), (0.8, 1)], DOOR, {"b": (8, 8, 1.2)}, propositions=links)
    trial = in_room("F all.b & G(l1 & l2)", changes)
    assert trial.finish(20) == "met"
    assert max(apart(trial).max(), apart(trial, 1, 2).max()) <= 1


def test_linked_robots_with_one_deadline_travel_together(in_room):
    link, due = {"link": "distance(r1, r2) <= 3"}, {"r1.p": 6, "r2.q": 6}
    discs = {"p": (4, 9, 0.3), "q": (6, 9, 0.3)}
    changes = team([(4, 1), (6, 1)], discs=discs, propositions=link, deadlines=due)
    assert in_room("F G r1.p & F G r2.q & G link", changes).finish() == "met"


@pytest.mark.parametrize(
    ("formula", "inequality"),
    [
        ("F(r1.a & F(q & F r2.b))", "distance(r1, r2) <= 0.5"),
        ("F r1.b & G q", "r1.x + 1 <= r2.x"),
        ("F q", "(r1.x + r2.x + r3.x - 21)**2 + (r1.y + r2.y + r3.y - 21)**2 <= 1"),
        ("F G r1.c & F G r2.west & G q", "distance(r1, r2) >= 1.5"),
    ],
)
def test_inequalities_between_robots(in_room, formula, inequality):
    changes = team([(1, 1), (4, 1), (2, 4)], propositions={"q": inequality})
    assert in_room(formula, changes).finish(40) == "met"


def test_one_robot_holds_a_door_open_for_another(in_room):
    changes = team([(1, 5), (2, 2)], DOOR, {"door": (5, 5, 0.7)})
    trial = in_room("F r1.east & G(r1.door -> r2.a)", changes)
    assert trial.finish(30) == "met"
    assert trial.visits(1) == ["a"]


def test_robots_take_turns_on_a_bridge(in_room):
    changes = team([(1, 5), (9, 5)], DOOR, {"bridge": (5, 5, 1.2)})
    trial = in_room(f"{SWAP} & G !(r1.bridge & r2.bridge)", changes)
    assert trial.finish(30) == "met"
    depths = [trial.mission.regions["bridge"].depth(trial.track(robot)) for robot in (0, 1)]
    assert np.minimum(*depths).max() < 0


def test_any_tasks_go_to_the_best_placed_robots_and_run_at_once(in_room):
    trial = in_room("F any.a & F any.b & F any.c", team([(8, 4.5), (2, 5.5), (5.5, 8)])).run(1.8)
    assert trial.runner.status.state == "met"
    assert [trial.visits(robot) for robot in range(3)] == [["c"], ["a"], ["b"]]


def test_best_placed_goes_by_the_way_round_walls(in_room):
    trial = in_room("F any.b", team([(6.5, 8), (8, 4)], {"wall": (7, 3, 7.1, 10)}))
    assert trial.finish() == "met"
    assert (trial.visits(0), trial.visits(1)) == ([], ["b"])


@pytest.mark.parametrize("seed", [1, 6, pytest.param(9, marks=pytest.mark.slow)])
def test_generated_missions(trial_of, seed):
    spec = teams.generate(seed) | {"controller": {"rate": 10}}
    assert trial_of(mission_of(spec)).finish(600) == "met"
