from itertools import chain
from pathlib import Path

import yaml

from ltl_cbf_controller.control.controller import Controller
from ltl_cbf_controller.mission.reading.examples import example_path
from ltl_cbf_controller.mission.reading.reader import load_mission, parse_mission
from ltl_cbf_controller.ros.launching import views
from ltl_cbf_controller.wire.topics import barrier_topics

TEMPLATE = Path(__file__).parents[3] / "config/mission.rviz"


def fleet(count):
    robots = {f"r{i}": {"start": [11, i + 1], "max_speed": 1, "radius": 0.2} for i in range(count)}
    mission = {
        "workspace": {"min": [10, 0], "max": [30, 40]},
        "robots": robots,
        "regions": {"dock": {"center": [20, 20], "radius": 5}},
        "formula": "F all.dock",
    }
    return parse_mission(yaml.safe_dump(mission))


def test_a_large_fleet_plots_the_margin_and_a_few_barriers():
    topics = views.plotted_topics(fleet(30))
    assert topics[0] == "ltl_cbf/barrier/margin"
    assert len(set(topics)) == views.MOST_CURVES


def test_every_barrier_of_the_case_study_has_a_colour_of_its_own():
    mission = load_mission(example_path("case_study"))
    panels = views.panels(views.plotted_topics(mission))
    barriers = barrier_topics(Controller(mission).barrier_names).values()
    assert sorted(chain(*panels)) == sorted([*barriers, "ltl_cbf/solve_time"])
    assert max(map(len, panels)) <= views.CURVES_PER_PANEL


def test_rviz_looks_down_on_the_mission():
    config = yaml.safe_load(views.aimed_rviz_config(TEMPLATE.read_text(), fleet(1)))
    camera = config["Visualization Manager"]["Views"]["Current"]
    assert (camera["X"], camera["Y"]) == (20, 20)
    assert 40 * camera["Scale"] < config["Window Geometry"]["Height"]
