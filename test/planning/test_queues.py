"""Robots that need one place, and robots that cannot move."""

import json

import numpy as np
import pytest

from ltl_cbf_controller import load_mission
from ltl_cbf_controller.mission.reading.examples import example_path

CART = {"model": "unicycle", "max_speed": 1, "max_turn_rate": 2, "max_accel": 1, "radius": 0.25}
TWO_DOORS = {
    "low": {"min": [4.9, 0], "max": [5.1, 1.55]},
    "high": {"min": [4.9, 2.45], "max": [5.1, 9]},
}


def scene(starts, sites, seconds=3, solids=(), **more):
    regions = {name: {"center": at, "radius": 0.3} for name, at in sites.items()}
    return json.dumps(
        {
            "robots": {f"r{i}": {"start": start, **CART} for i, start in enumerate(starts, 1)},
            "regions": regions | dict(solids),
            "obstacles": list(solids),
            "actions": {"load": {"in": list(sites), "seconds": seconds}},
            "controller": {"rate": 10},
        }
        | more
    )


def served(trial, seconds):
    """Who began to load, in order, and all that the status said."""
    order, said, acting = [], set(), {}
    while not trial.runner.finished and trial.t < seconds:
        trial.step()
        order += trial.runner.actions.keys() - acting
        acting = trial.runner.actions
        assert trial.runner.status.state in ("running", "met"), trial.runner.status
        said.update(trial.runner.status.reason.split("; "))
    trial.check_bodies()
    return order, said


def without_commands(trial, robot, seconds):
    while not trial.runner.finished and trial.t < seconds:
        pose = trial.plant.poses[robot].copy()
        trial.step()
        trial.plant.poses[robot] = pose
    return trial.runner.verdict().outcome


def test_robots_wait_outside_a_one_lane_bay_and_say_for_whom(trial_of):
    trial = trial_of(load_mission(example_path("loading_bay")))
    order, said = served(trial, 100)
    assert sorted(order) == ["r1", "r2", "r3", "r4"]
    assert trial.runner.verdict().outcome == "met"
    assert f"{order[2]} queues for {order[2]}.pick, behind {order[0]} and 1 more" in said
    x, y, _ = np.transpose(trial.poses)
    assert ((x < 2.3) & (np.abs(y - 3) < 0.5)).sum(axis=0).max() == 1


def test_patrols_are_served_in_turn(in_room):
    changes = scene([(3, 1), (4, 1), (5, 1), (6, 1)], {"pick": (0.5, 5)})
    trial = in_room([f"G F r{i}.load & G F r{i}.c" for i in range(1, 5)], changes)
    order, _ = served(trial, 100)
    assert len(order) >= 8
    assert all(len(set(order[k : k + 6])) == 4 for k in range(len(order) - 5))


def test_a_near_deadline_goes_first(in_room):
    starts, formula = [(2, 5), (3, 4), (3, 6), (6, 5)], [f"F r{i}.load" for i in range(1, 5)]
    trial = in_room(formula, scene(starts, {"pick": (0.5, 5)}, 6, deadlines={"r4.load": 28}))
    assert served(trial, 80)[0].index("r4") <= 1
    assert trial.runner.verdict().outcome == "met"


def test_each_takes_a_free_site(in_room):
    changes = scene([(3, 1), (4, 1), (2, 1)], {"d1": (4, 7), "d2": (6, 7), "d3": (8, 5)}, 30)
    trial = in_room([f"F r{i}.load" for i in (1, 2, 3)], changes).run(20)
    assert len(trial.runner.actions) == 3


def test_a_site_is_left_to_a_robot_that_cannot_move(in_room):
    changes = scene([(1, 1), (4, 7)], {"d1": (4, 7), "d2": (8, 5)})
    trial = in_room("F r1.load", changes)
    assert without_commands(trial, 1, 60) == "met"
    assert trial.visits(0)[-1] == "d2"


def test_a_robot_that_does_not_obey_is_a_solid(in_room):
    changes = scene([(1, 2), (5, 2)], {"d": (9, 2)}, solids=TWO_DOORS)
    trial = in_room("F r1.d", changes)
    assert without_commands(trial, 1, 70) == "met"
    assert trial.track(0)[:, 1].max() > 9


@pytest.mark.parametrize("formula", ["F any.d", "F r1.d | F r2.d | F r3.d", "F r1.d | F r2.d"])
def test_its_work_goes_to_another(in_room, formula):
    trial = in_room(formula, scene([(6, 5), (1, 5), (1, 1)], {"d": (9, 5)}))
    assert without_commands(trial, 0, 60) == "met"
    assert trial.visits(1) == ["d"]


def test_the_status_names_the_region_that_is_taken_in_turn(in_room):
    changes = json.loads(scene([(2, 4), (8, 6)], {"d": (9, 4), "e": (1, 6)}))
    changes["regions"]["bridge"] = {"min": [3, 0], "max": [7, 10]}
    trial = in_room("F r1.d & F r2.e & G !(r1.bridge & r2.bridge)", json.dumps(changes))
    assert any(line.endswith("to leave bridge") for line in served(trial, 40)[1])
    assert trial.runner.verdict().outcome == "met"


def test_a_robot_that_repeats_its_action_lets_the_queue_in(in_room):
    changes = scene([(1, 4), (5, 5)], {"pick": (0.5, 5)})
    order, _ = served(in_room("G F r1.load & F r2.load", changes), 35)
    assert order[0] == order[-1] == "r1"
    assert "r2" in order[:3]


def test_a_long_action_does_not_pass_for_a_breakdown(in_room):
    changes = scene([(8, 5), (2, 1)], {"pick": (5, 5)}, 15)
    assert served(in_room("G F any.load", changes), 60)[0] == ["r1"] * 4


def test_a_robot_that_cannot_move_loses_its_turn(in_room):
    trial = in_room("F r1.load & F r2.load", scene([(4, 5), (1, 1)], {"pick": (8, 5)}))
    assert without_commands(trial, 0, 30) == "stalled"
    assert trial.visits(1) == ["pick"]
    assert "r2" not in trial.runner.verdict().reason


def test_its_patrol_goes_to_another(in_room):
    trial = in_room("G F any.d & G F !any.d", scene([(6, 5), (1, 5)], {"d": (9, 5)}))
    assert without_commands(trial, 0, 70) == "met"
    assert len(trial.visits(1)) >= 3


def test_two_meetings_do_not_each_hold_a_place_that_the_other_needs(in_room):
    changes = scene([(2, 2), (1, 5), (9, 5), (8, 3)], {"d": (2, 3), "e": (8, 4)})
    trial = in_room("F(r1.d & r2.e) & F(r3.d & r4.e)", changes.replace("0.3}", "0.2}"))
    served(trial, 25)
    assert trial.runner.status.state == "met"


@pytest.mark.slow
def test_a_linked_pair_queues_for_a_one_lane_bay(in_room):
    bay = {"s": {"min": [0, 3], "max": [2.5, 4.55]}, "n": {"min": [0, 5.45], "max": [2.5, 7]}}
    link = {"near": "distance(r1, r2) <= 1.5"}
    changes = scene([(4, 1), (5, 1), (6, 1), (5, 5)], {"pick": (0.5, 5)}, 3, bay, propositions=link)
    patrols = [f"G F r{i}.load & G F r{i}.c" for i in (1, 3, 4)]
    order, _ = served(in_room([*patrols, "G near"], changes), 130)
    assert min(map(order.count, ("r1", "r3", "r4"))) >= 2


@pytest.mark.slow
def test_nobody_is_sent_from_queue_to_queue_at_a_bank_of_sites(in_room):
    starts = [(2 + i, 2 + i % 2) for i in range(7)]
    changes = scene(starts, {"d1": (0.5, 4), "d2": (0.5, 5.5)}, 12)
    trial = in_room([f"G F r{i}.load & G F r{i}.c" for i in range(1, 8)], changes)
    order, _ = served(trial, 170)
    for robot in (f"r{i}" for i in range(1, 8)):
        turns = np.flatnonzero(np.array(order) == robot)
        assert len(turns) >= 2
        assert np.diff([-1, *turns, len(order)]).max() <= 7 + 2  # a round, and one for each site


def test_robots_queue_for_a_goal_that_holds_some_of_them(in_room):
    robots = (f"r{i}: {{start: [{1 + i}, 1], max_speed: 2, radius: 0.2}}" for i in range(6))
    formula = " & ".join(f"F(r{i}.b & F r{i}.c)" for i in range(6))
    trial = in_room(formula, f"robots: {{{', '.join(robots)}}}\ncontroller: {{rate: 10}}")
    assert len(trial.runner.planner.fleet.queued) == 4
    assert trial.finish() == "met"


def test_a_robot_keeps_its_turn_from_its_arrival_to_its_action(in_room):
    robots = (f"r{i}: {{start: [{1 + i}, 1], max_speed: 1, radius: 0.2}}" for i in range(4))
    more = f"robots: {{{', '.join(robots)}}}\nactions: {{work: {{in: b, seconds: 2}}}}"
    trial = in_room(" & ".join(f"F r{i}.work" for i in range(4)), more)
    trial.run(11)
    assert trial.runner.events.done or trial.runner.actions
    assert trial.finish() == "met"
