from pathlib import Path

import yaml

from ltl_cbf_controller.mission.reader import parse_mission
from ltl_cbf_controller.ros.launching import views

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


def test_rviz_looks_down_on_the_mission():
    config = yaml.safe_load(views.aimed_rviz_config(TEMPLATE.read_text(), fleet(1)))
    camera = config["Visualization Manager"]["Views"]["Current"]
    assert (camera["X"], camera["Y"]) == (20, 20)
    assert 40 * camera["Scale"] < config["Window Geometry"]["Height"]
