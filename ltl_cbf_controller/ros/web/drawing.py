"""The floor and the fleet, as SVG."""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np
from PIL import Image

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission import colours
from ltl_cbf_controller.mission.model import Mission, OccupancyMap
from ltl_cbf_controller.mission.shapes import rings
from ltl_cbf_controller.ros.display.view import FleetView, RobotView

PIXELS = 1000  # along the longer side
PADDING = 0.03  # of that side, or ten times as much round a mission with no workspace or map
SMALLEST_BODY = 4.0  # pixels
MOST_REGIONS, MOST_ROBOTS = 40, 150  # with names; more would hide the floor
HELD_UP = ("stopped", "blocked", "stalled")


class Drawing:
    """It maps the mission's frame to pixels, whose y points down."""

    def __init__(self, mission: Mission) -> None:
        self._mission, (low, high) = mission, _bounds(mission)
        self._left, self._top = float(low[0]), float(high[1])
        self._scale = PIXELS / float(max(high - low))
        self.size = self._at((high[0], low[1]))

    def place(self, x: float, y: float) -> tuple[float, float]:
        """Of a pixel."""
        return round(self._left + x / self._scale, 2), round(self._top - y / self._scale, 2)

    def floor(self) -> str:
        mission, tones = self._mission, colours.region_colours(self._mission)
        parts = [self._map(mission.map)] if mission.map else []
        if mission.workspace:
            parts.append(self._line(rings(mission.workspace), colours.SOLID, 3))
        for name, shape in mission.regions.items():
            opacity = 0.9 if name in mission.obstacles else 0.2
            parts.append(
                self._line(
                    rings(shape), tones[name], 1, f'fill="{tones[name]}" fill-opacity="{opacity}"'
                )
            )
            if len(mission.regions) <= MOST_REGIONS and name not in mission.obstacles:
                parts.append(self._text(name, shape.inner.point_on_surface().coords[0], "#37474f"))
        return "".join(parts)

    def fleet(self, view: FleetView) -> str:
        tones = [colours.cycle(colours.ROBOTS, i) for i in range(len(view.robots))]
        parts = [self._line(view.places, colours.GREEN, 2, 'fill="none" stroke-dasharray="5"')]
        radii = [max(one.radius * self._scale, SMALLEST_BODY) for one in self._mission.robots]
        robots = list(zip(view.robots, tones, radii, strict=True))
        parts += [self._ways(*robot) for robot in robots]
        return "".join([*parts, *(self._body(*robot) for robot in robots)])

    def marker(self, place: Sequence[float]) -> str:
        x, y = self._at(place)
        return f'<path d="M{x - 12},{y}h24M{x},{y - 12}v24" stroke="black" stroke-width="3"/>'

    def _ways(self, robot: RobotView, tone: str, radius: float) -> str:
        dots = [[point, point] for point in robot.scan]
        cell = f'fill="{tone}" fill-opacity="0.08"'
        return (
            self._line([robot.cell + robot.cell[:1]], tone, 0.5, cell)
            + self._line([robot.grant], tone, 2 * radius, 'fill="none" stroke-opacity="0.15"')
            + self._line([robot.route], tone, 1.5)
            + self._line(dots, tone, 3)
        )

    def _body(self, robot: RobotView, tone: str, radius: float) -> str:
        (x, y), yaw = self._at(robot.pose), robot.pose[2]
        fill = "#9e9e9e" if robot.state == "out of service" else tone
        ring = f'r="{radius + 5:.1f}" fill="none" stroke="{colours.RED}" stroke-width="4"'
        rim = f'<circle cx="{x}" cy="{y}" {ring}/>' * (robot.state in HELD_UP)
        nose = f"M{x},{y}l{radius * math.cos(yaw):.1f},{-radius * math.sin(yaw):.1f}"
        above = robot.pose[0], robot.pose[1] + (radius + 16) / self._scale
        is_named = len(self._mission.robots) <= MOST_ROBOTS or rim
        return (
            f'<circle cx="{x}" cy="{y}" r="{radius:.1f}" fill="{fill}"/>{rim}'
            f'<path d="{nose}" stroke="white" stroke-width="2"/>'
            + (self._text(robot.name, above, tone) if is_named else "")
        )

    def _at(self, point: Sequence[float]) -> tuple[float, float]:
        x, y = point[0] - self._left, self._top - point[1]
        return round(float(x * self._scale), 1), round(float(y * self._scale), 1)

    def _line(
        self, lines: Iterable[Any], tone: str, width: float, style: str = 'fill="none"'
    ) -> str:
        each = (" ".join("{},{}".format(*self._at(point)) for point in line) for line in lines)
        if not (path := "".join(f"M{points}" for points in each if points)):
            return ""
        stroke = f'stroke="{tone}" stroke-width="{width:.1f}" stroke-linecap="round"'
        return f'<path d="{path}" {stroke} stroke-linejoin="round" fill-rule="evenodd" {style}/>'

    def _text(self, text: str, point: Sequence[float], tone: str) -> str:
        x, y = self._at(point)
        style = f'fill="{tone}" font-size="15" text-anchor="middle"'
        return f'<text x="{x}" y="{y + 5}" {style}>{escape(text)}</text>'

    def _map(self, occupancy: OccupancyMap) -> str:
        image, file = Image.fromarray(occupancy.free[::-1]).convert("P"), io.BytesIO()
        image.putpalette([*colours.rgb(colours.SOLID), *[255] * 765])
        image.save(file, "png")
        width, height = np.multiply(image.size, occupancy.resolution * self._scale)
        (x, y), degrees = self._at(occupancy.origin), -math.degrees(occupancy.origin[2])
        return (
            f'<image x="{x}" y="{y - height}" width="{width}" height="{height}" '
            f'transform="rotate({degrees} {x} {y})" style="image-rendering: pixelated" '
            f'href="data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"/>'
        )


def _bounds(mission: Mission) -> tuple[Floats, Floats]:
    if (corners := World.of(mission).bounds) is None:
        boxes = [np.reshape(shape.inner.bounds, (2, 2)) for shape in mission.regions.values()]
        corners = np.vstack([mission.start_poses[:, :2], *boxes])
    low, high = np.min(corners, axis=0), np.max(corners, axis=0)
    room = max(*(high - low), 1.0) * PADDING * (1 if mission.workspace or mission.map else 10)
    return low - room, high + room
