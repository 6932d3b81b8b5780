"""What rqt_plot and RViz show of a mission."""

from __future__ import annotations

from collections.abc import Sequence

import yaml

from ltl_cbf_controller.control.controller import Controller
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.onboard.pilot import GRANT
from ltl_cbf_controller.ros.launching.scene import square_around
from ltl_cbf_controller.wire.topics import BARRIER, SOLVE_TIME, barrier_topics, of_robot

PLOTS_READY = "the plots are ready"
CURVES_PER_PANEL = 10  # rqt_plot has no more colours
MOST_CURVES = 2 * CURVES_PER_PANEL
RVIZ_PIXELS = 700  # that the scene fills
RVIZ_STATIC_TF = "ltl_cbf/rviz/tf_static"


def barrier_curves(mission: Mission) -> dict[str, str]:
    """The topic of each, with the smallest safety margin first."""
    if not mission.settings.onboard:
        return barrier_topics(Controller(mission).barrier_names)
    return {
        f"{kind}.{robot.name}": of_robot(f"{BARRIER}/{kind}", robot.name)
        for kind in ("margin", GRANT)
        for robot in mission.robots
    }


def plotted_topics(mission: Mission) -> list[str]:
    """As many as can be told apart."""
    return list(barrier_curves(mission).values())[:MOST_CURVES]


def solve_time_topics(mission: Mission) -> list[str]:
    names = [robot.name for robot in mission.robots] if mission.settings.onboard else [""]
    return [of_robot(SOLVE_TIME, name) for name in names[:CURVES_PER_PANEL]]


def panels(barriers: list[str], solve_times: Sequence[str] = (SOLVE_TIME,)) -> list[list[str]]:
    """The topics of each panel."""
    half = len(barriers) if len(barriers) <= CURVES_PER_PANEL else (len(barriers) + 1) // 2
    return list(filter(None, [barriers[:half], barriers[half:], [*solve_times]]))


def aimed_rviz_config(template: str, mission: Mission) -> str:
    """The configuration, with its camera above the mission, and the scans."""
    config = yaml.safe_load(template)
    (x, y), side = square_around(mission)
    config["Visualization Manager"]["Views"]["Current"].update(X=x, Y=y, Scale=RVIZ_PIXELS / side)
    scans = {robot.name: robot.ros.scan_topic for robot in mission.robots if robot.lidar}
    config["Visualization Manager"]["Displays"] += [
        {
            "Class": "rviz_default_plugins/LaserScan",
            "Name": f"Scan of {name}",
            "Enabled": True,
            "Size (m)": 0.03,
            "Topic": {"Value": topic, "Reliability Policy": "Best Effort"},
        }
        for name, topic in list(scans.items())[:MOST_CURVES]
    ]
    return yaml.safe_dump(config, sort_keys=False)


def shown_tree(mission: Mission) -> str:
    """RViz reads one TF topic: that of the first robot that has one."""
    return next(filter(None, (robot.ros.tf_topic for robot in mission.robots)), "/tf")
