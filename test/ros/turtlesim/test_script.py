from dataclasses import replace

import numpy as np
import pytest
import shapely

from ltl_cbf_controller.mission.model import OccupancyMap
from ltl_cbf_controller.mission.reading.examples import example_names, example_path
from ltl_cbf_controller.mission.reading.reader import load_mission, parse_mission
from ltl_cbf_controller.mission.shapes import Box
from ltl_cbf_controller.ros.turtlesim.script import acts
from ltl_cbf_controller.ros.turtlesim.window import PIXEL, SIDE, Window, remappings

CASE_STUDY, SCALED = (load_mission(example_path(name)) for name in ("case_study", "turtlesim"))


def ink(mission):
    """The lines that the calls would leave."""
    lines = []
    for calls in acts(mission)[1]:
        assert (calls[0].kind, calls[-1].kind) == ("Spawn", "Kill")
        here, down = (calls[0].fields["x"], calls[0].fields["y"]), True
        for call in calls[1:-1]:
            if call.kind == "SetPen":
                down = not call.fields.get("off")
                continue
            before, here = here, (call.fields["x"], call.fields["y"])
            lines += [(before, here)] * down
    return shapely.MultiLineString(lines)


def assert_drawn(mission, outlines):
    wanted = shapely.transform(shapely.union_all(outlines), Window.of(mission).place)
    assert wanted.buffer(PIXEL).contains(ink(mission))
    assert ink(mission).buffer(PIXEL).contains(wanted)


def test_the_pen_draws_the_regions_and_nothing_else():
    assert_drawn(CASE_STUDY, [shape.inner.boundary for shape in CASE_STUDY.regions.values()])


def test_the_pen_draws_the_edge_of_a_map():
    free = np.random.default_rng(0).random((12, 9)) > 0.3
    mission = replace(CASE_STUDY, regions={}, propositions={}, formula=(), deadlines={})
    mission = replace(mission, map=OccupancyMap(free, 1.0, (0.0, 0.0, 0.0)))
    cells = shapely.union_all([shapely.box(x, y, x + 1, y + 1) for y, x in np.argwhere(free)])
    assert_drawn(mission, [cells.boundary])


def test_the_pen_stops_at_the_edge_of_the_window():
    mission = replace(SCALED, regions={**SCALED.regions, "far": Box((9, -5), (30, 4))})
    assert shapely.box(0, 0, SIDE, SIDE).contains(ink(mission))


@pytest.mark.parametrize("name", example_names())
def test_robots_appear_last_and_in_the_window(name):
    mission = load_mission(example_path(name))
    spawns = [call.fields for call in acts(mission)[-1][0] if call.kind == "Spawn"]
    window, points = Window.of(mission), np.array([(s["x"], s["y"]) for s in spawns])
    assert ((points > 0) & (points < SIDE)).all()
    assert (points - window.offset) / window.scale == pytest.approx(mission.start_poses[:, :2])
    assert [spawn["theta"] for spawn in spawns] == list(mission.start_poses[:, 2])


def test_a_goal_given_by_an_inequality_is_in_the_window():
    mission = parse_mission("""
    robots: {r: {start: [0, 0], max_speed: 1}}
    propositions: {far: r.x <= -40}
    formula: F far
    """)
    assert 0 < Window.of(mission).place(np.array([-42, 0]))[0] < SIDE


def test_a_mission_for_turtlesim_keeps_its_coordinates_and_topics():
    mission = parse_mission("""
    robots: {turtle1: {start: [2, 3], max_speed: 1, ros: {pose_type: turtlesim, cmd_topic: /go}}}
    propositions: {far: turtle1.x >= 9}
    formula: F far
    """)
    assert Window.of(mission) == Window(1, (0, 0), (mission.robots[0].ros,))
    rules = dict(remappings(mission))
    assert rules["turtlesim/turtle1/pose"] == "turtle1/pose" != rules["turtle1/pose"]
    assert rules["turtlesim/turtle1/cmd_vel"] == "/go"


def test_the_example_is_the_case_study_scaled():
    def scaled(points):
        return 7 * np.asarray(points) + (4, 6.2)

    assert SCALED.formula == CASE_STUDY.formula
    assert SCALED.start_poses[:, :2] == pytest.approx(scaled(CASE_STUDY.start_poses[:, :2]))
    points = np.random.default_rng(0).uniform(-0.38, 1, (2, 50, 2))
    for name, shape in CASE_STUDY.regions.items():
        assert SCALED.regions[name].depth(scaled(points)) == pytest.approx(7 * shape.depth(points))
    link, scaled_link = CASE_STUDY.propositions["C"], SCALED.propositions["C"]
    assert scaled_link.value(scaled(points)) == pytest.approx(7 * link.value(points))
