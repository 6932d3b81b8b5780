"""Where a mission lies in turtlesim's window, and which turtle plays which robot."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.mission.model import Mission, Robot, RosLink
from ltl_cbf_controller.ros.launching.scene import square_around

PIXEL = 1 / 45
SIDE = 499 * PIXEL
BORDER = 0.3
HIGHEST_RATE = 62.5  # turtlesim takes one command every 16 ms, and queues the rest
FIRST_TURTLE = "turtle1"  # turtlesim always starts with this one


@dataclass(frozen=True)
class Window:
    """A point p of the mission lies at scale * p + offset. `links` are the turtles' topics."""

    scale: float
    offset: tuple[float, float]
    links: tuple[RosLink, ...]

    @classmethod
    def of(cls, mission: Mission) -> Window:
        """A mission written for turtlesim keeps its coordinates; any other is made to fit."""
        if all(map(_is_turtle, mission.robots)):
            return cls(1.0, (0.0, 0.0), tuple(robot.ros for robot in mission.robots))
        (x, y), side = square_around(mission)
        scale = (SIDE - 2 * BORDER) / side
        offset = SIDE / 2 - scale * x, SIDE / 2 - scale * y
        origin = -offset[0], -offset[1], 0.0
        links = (replace(_own_link(turtle_name(robot)), origin=origin) for robot in mission.robots)
        return cls(scale, offset, tuple(links))

    def place(self, points: Floats) -> Floats:
        return self.scale * np.asarray(points) + self.offset


def turtle_name(robot: Robot) -> str:
    return f"turtlesim/{robot.name}"


def remappings(mission: Mission) -> list[tuple[str, str]]:
    """For turtlesim_node. The first turtle must not pass for a robot before it is removed."""
    moves = [(_own_link(FIRST_TURTLE), _own_link("turtlesim/_unused"))]
    turtles = [_own_link(turtle_name(robot)) for robot in mission.robots]
    moves += zip(turtles, Window.of(mission).links, strict=True)
    return [
        rule
        for old, new in moves
        for rule in ((old.pose_topic, new.pose_topic), (old.cmd_topic, new.cmd_topic))
        if rule[0] != rule[1]
    ]


def _own_link(turtle: str) -> RosLink:
    return RosLink(f"{turtle}/pose", f"{turtle}/cmd_vel", "turtlesim")


def _is_turtle(robot: Robot) -> bool:
    link, in_window = robot.ros, all(0 <= value <= SIDE for value in robot.start[:2])
    same_types = (link.pose_type, link.cmd_type) == ("turtlesim", "Twist")
    return same_types and in_window and not any(link.origin)
