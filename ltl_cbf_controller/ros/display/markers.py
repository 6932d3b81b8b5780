"""The picture for RViz. The planner draws it, which keeps the work off the controller's timer."""

from __future__ import annotations

import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Pose, Quaternion, Vector3
from nav_msgs.msg import OccupancyGrid
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.solid import Complexes, as_complex, as_pairs
from ltl_cbf_controller.mission.model import Mission, OccupancyMap
from ltl_cbf_controller.mission.shapes import rings
from ltl_cbf_controller.ros.base.node import MissionNode, latched
from ltl_cbf_controller.sensing.view import thinned
from ltl_cbf_controller.sensing.walls import Walls
from ltl_cbf_controller.wire.phase import Phase
from ltl_cbf_controller.wire.poses import quaternion

REGION, SOLID, TEXT = (0.3, 0.7, 0.4), (0.85, 0.25, 0.2), (0.6, 0.6, 0.6)
ROBOTS = ((0.12, 0.47, 0.71), (1.0, 0.5, 0.05), (0.58, 0.4, 0.74), (0.09, 0.75, 0.81))
GRANT_OPACITY = 0.2
TIME_SHARE = 0.1  # of the planner's time, at most


class Markers:
    def __init__(self, node: MissionNode) -> None:
        length = node.parameter(
            "trail_length", 200, "Points in each robot's trail marker. 0 draws no trails."
        )
        self._mission = mission = node.mission
        self._header = Header(frame_id=node.frame_id)  # a zero stamp: shown whatever the time
        self._line = _extent(mission) / 250
        self._trails: list[deque[Point]] = [deque(maxlen=max(length, 0)) for _ in mission.robots]
        self._scenery = list(self._draw_scenery())
        self._due, self._job_outlines = 0.0, 0
        self._output = node.publisher(MarkerArray, "ltl_cbf/markers", latched())
        self._output.publish(MarkerArray(markers=self._scenery))
        if mission.map is not None:
            grid = _grid(mission.map, self._header)
            node.publisher(OccupancyGrid, "ltl_cbf/map", latched()).publish(grid)

    def trace(self, poses: Floats) -> None:
        for trail, (x, y, _) in zip(self._trails, poses.tolist(), strict=True):
            if not trail or math.hypot(x - trail[-1].x, y - trail[-1].y) > 2 * self._line:
                trail.append(Point(x=x, y=y))

    def show(
        self,
        poses: Floats | None,
        phase: Phase | None,
        walls: Walls | None,
        held: Callable[[int], Floats] | None = None,
    ) -> None:
        """`held` gives the outline of the floor that a robot with its own controller holds."""
        begin, work = time.monotonic(), time.thread_time()
        if poses is None or begin < self._due or not self._output.get_subscription_count():
            return
        markers = list(self._scenery)
        for index, pose in enumerate(poses.tolist()):
            markers += self._draw_robot(index, pose, phase)
            if held:
                corners, colour = held(index).tolist(), ROBOTS[index % len(ROBOTS)]
                markers.append(self._strip("cells", index, colour, _points(corners + corners[:1])))
        markers += self._draw_jobs(phase)
        if walls:
            markers.append(self._dots("sensed walls", TEXT, as_complex(walls.points)))
            markers.append(self._dots("echoes", SOLID, walls.echoes))
        self._output.publish(MarkerArray(markers=markers))
        self._due = begin + (time.thread_time() - work) / TIME_SHARE

    def _draw_scenery(self) -> Iterator[Marker]:
        mission = self._mission
        if mission.workspace is not None:
            yield self._strip(
                "workspace", 0, TEXT, _points(mission.workspace.inner.exterior.coords)
            )
        outlines = itertools.count()
        for index, (name, shape) in enumerate(mission.regions.items()):
            colour = SOLID if name in mission.obstacles else REGION
            for ring in rings(shape):
                yield self._strip("regions", next(outlines), colour, _points(ring))
            yield self._label("region names", index, name, shape.inner.point_on_surface().coords[0])

    def _draw_jobs(self, phase: Phase | None) -> list[Marker]:
        """The regions that they bring. Those of jobs that have ended are taken away."""
        outlines = list(map(_points, job_outlines(self._mission, phase))) if phase else []
        self._job_outlines = max(self._job_outlines, len(outlines))
        outlines += [[]] * (self._job_outlines - len(outlines))
        return [self._strip("jobs", i, REGION, points) for i, points in enumerate(outlines)]

    def _draw_robot(self, index: int, pose: Sequence[float], phase: Phase | None) -> list[Marker]:
        robot, colour, line = self._mission.robots[index], ROBOTS[index % len(ROBOTS)], self._line
        width = max(2 * robot.radius, 5 * line)
        route = phase.routes.get(index) if phase else None
        target = pose if route is None else route.points[-1]
        granted = phase.granted(index, np.array(pose[:2])) if phase else None
        grant = self._strip("grants", index, colour, _points(() if granted is None else granted))
        grant.scale.x, grant.color.a = width, GRANT_OPACITY
        markers = [
            grant,
            self._marker("robots", index, Marker.CYLINDER, colour, (width, width, line), pose),
            self._marker("headings", index, Marker.ARROW, colour, (width, line, line), pose),
            self._label("robot names", index, robot.name, (pose[0], pose[1] + width)),
            self._strip("trails", index, colour, list(self._trails[index])),
            self._marker("targets", index, Marker.SPHERE, colour, (4 * line,) * 3, target),
        ]
        if route is None:
            markers[-1].action = Marker.DELETE
        return markers

    def _strip(
        self, space: str, index: int, colour: Sequence[float], points: list[Point]
    ) -> Marker:
        marker = self._marker(space, index, Marker.LINE_STRIP, colour, (self._line, 0, 0), (0, 0))
        marker.points = points
        if len(points) < 2:  # which RViz would report as an error
            marker.action = Marker.DELETE
        return marker

    def _dots(self, space: str, colour: Sequence[float], points: Complexes) -> Marker:
        size = 1.5 * self._line
        marker = self._marker(space, 0, Marker.POINTS, colour, (size, size, 0), (0, 0))
        marker.points = _points(as_pairs(points[thinned(points, size)]))
        if not marker.points:
            marker.action = Marker.DELETE
        return marker

    def _label(self, space: str, index: int, text: str, at: Sequence[float]) -> Marker:
        size = (0, 0, 8 * self._line)
        marker = self._marker(space, index, Marker.TEXT_VIEW_FACING, TEXT, size, at)
        marker.text = text
        return marker

    def _marker(
        self,
        space: str,
        index: int,
        kind: int,
        colour: Sequence[float],
        size: Sequence[float],
        at: Sequence[float],
    ) -> Marker:
        return Marker(
            header=self._header,
            ns=space,
            id=index,
            type=kind,
            pose=_pose(*at),
            scale=Vector3(x=float(size[0]), y=float(size[1]), z=float(size[2])),
            color=ColorRGBA(r=colour[0], g=colour[1], b=colour[2], a=1.0),
        )


def job_outlines(mission: Mission, phase: Phase) -> list[Floats]:
    sites = (job.mission.regions.items() for job in phase.roster.jobs)
    own = (shape for site in sites for name, shape in site if name not in mission.regions)
    return [ring for shape in own for ring in rings(shape)]


def _pose(x: float, y: float, yaw: float = 0.0) -> Pose:
    return Pose(position=Point(x=float(x), y=float(y)), orientation=Quaternion(**quaternion(yaw)))


def _points(coordinates: Iterable[Any]) -> list[Point]:
    return [Point(x=float(x), y=float(y)) for x, y in coordinates]


def _extent(mission: Mission) -> float:
    """The size of the scene, which line widths follow."""
    corners = [np.reshape(shape.inner.bounds, (2, 2)) for shape in mission.regions.values()]
    return float(np.ptp(np.vstack([mission.start_poses[:, :2], *corners]), axis=0).max()) or 1.0


def _grid(occupancy: OccupancyMap, header: Header) -> OccupancyGrid:
    grid = OccupancyGrid(header=header)
    grid.info.height, grid.info.width = occupancy.free.shape
    grid.info.resolution, grid.info.origin = float(occupancy.resolution), _pose(*occupancy.origin)
    grid.data.frombytes(np.where(occupancy.free, np.int8(0), np.int8(100)).tobytes())
    return grid
