"""The service calls that set the stage: first the scenery is drawn, then the robots appear."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import shapely

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.solid import Solid, as_pairs
from ltl_cbf_controller.mission.colours import ROBOTS, SOLID, UNMAPPED, cycle, region_colours, rgb
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.ros.launching.scene import lasting_surprises
from ltl_cbf_controller.ros.turtlesim.window import FIRST_TURTLE, PIXEL, SIDE, Window, turtle_name

PENS = 8  # a turtle makes one move every 16 ms, so a map takes several
OUTLINE_WIDTH, TRAIL_WIDTH = 2, 3


class Call(NamedTuple):
    service: str
    kind: str
    fields: dict[str, Any]


class Stroke(NamedTuple):
    colour: str
    points: Floats


def acts(mission: Mission) -> list[list[list[Call]]]:
    """Acts follow each other. The lists of calls within an act run side by side."""
    window = Window.of(mission)
    strokes = sorted(_strokes(mission, window), key=lambda stroke: -len(stroke.points))
    shares = [strokes[pen::PENS] for pen in range(min(PENS, len(strokes)))]
    drawing = [list(_draw(f"turtlesim/_pen{pen}", share)) for pen, share in enumerate(shares)]
    return [[[_kill(FIRST_TURTLE)]], drawing, [list(_enter(mission, window))]]


def _enter(mission: Mission, window: Window) -> Iterator[Call]:
    starts = window.place(mission.start_poses[:, :2])
    for index, (robot, start) in enumerate(zip(mission.robots, starts, strict=True)):
        yield _spawn(turtle_name(robot), start, robot.start[2])
        yield _pen(turtle_name(robot), cycle(ROBOTS, index), TRAIL_WIDTH)


def _draw(turtle: str, strokes: list[Stroke]) -> Iterator[Call]:
    yield _spawn(turtle, strokes[0].points[0], 0.0)
    for colour, points in strokes:
        moves = [
            Call(f"{turtle}/teleport_absolute", "TeleportAbsolute", {"x": x, "y": y})
            for x, y in points.tolist()
        ]
        yield Call(f"{turtle}/set_pen", "SetPen", {"off": 1})
        yield moves[0]
        yield _pen(turtle, colour, OUTLINE_WIDTH)
        yield from moves[1:]
    yield _kill(turtle)


def _strokes(mission: Mission, window: Window) -> Iterator[Stroke]:
    visible = shapely.box(0, 0, SIDE - PIXEL / 10, SIDE - PIXEL / 10)  # beyond, turtlesim warns
    for colour, outline in _outlines(mission):
        lines = shapely.transform(outline, window.place).simplify(PIXEL / 2).intersection(visible)
        for line in shapely.get_parts(lines):
            if line.length >= PIXEL:
                yield Stroke(colour, shapely.get_coordinates(line))


def _outlines(mission: Mission) -> Iterator[tuple[str, shapely.Geometry]]:
    for name, colour in region_colours(mission).items():
        yield colour, mission.regions[name].inner.boundary
    for shape in lasting_surprises(mission):
        yield UNMAPPED, shape.inner.boundary
    if mission.workspace:
        yield SOLID, mission.workspace.inner.boundary
    if mission.map:
        edges = Solid(occupancy=mission.map).capsules
        ends = as_pairs(np.stack([edges.start, edges.start + edges.span], axis=1))
        joined = shapely.line_merge(shapely.multilinestrings(shapely.linestrings(ends.round(6))))
        yield from ((SOLID, line) for line in shapely.get_parts(joined))


def _spawn(turtle: str, point: Floats, yaw: float) -> Call:
    x, y = point.tolist()
    return Call("spawn", "Spawn", {"name": turtle, "x": x, "y": y, "theta": float(yaw)})


def _kill(turtle: str) -> Call:
    return Call("kill", "Kill", {"name": turtle})


def _pen(turtle: str, colour: str, width: int) -> Call:
    fields = dict(zip("rgb", rgb(colour), strict=True), width=width)
    return Call(f"{turtle}/set_pen", "SetPen", fields)
