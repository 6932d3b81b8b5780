"""The panel with the robots' paths among the regions."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Circle, PathPatch, Rectangle
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.mission.colours import ECHO, ROBOTS, SOLID, UNMAPPED, cycle, region_colours
from ltl_cbf_controller.mission.model import Mission, OccupancyMap
from ltl_cbf_controller.mission.shapes import Shape, rings
from ltl_cbf_controller.plots import style
from ltl_cbf_controller.plots.scenery import Scenery
from ltl_cbf_controller.wire.phase import Phase

MOST_NAMED_ROBOTS = 8
MOST_NAMED_REGIONS = 30
STANDING = 0.01  # of its longest move between two points of the trace
PADDING = 0.05  # of the view's size


class WorldPanel:
    def __init__(
        self, axes: Axes, mission: Mission, poses: Floats, measured: Floats | None = None
    ) -> None:
        self._robots, self._poses, self._measured = mission.robots, poses, measured
        self._size = _frame(axes, mission, poses)
        if mission.map:
            _draw_map(axes, mission.map)
        if mission.workspace:
            low, size = (
                mission.workspace.low,
                np.subtract(mission.workspace.high, mission.workspace.low),
            )
            axes.add_patch(Rectangle((low[0], low[1]), *size, fill=False, color=SOLID, lw=1.5))
        _draw_regions(axes, mission)
        self._trails, self._bodies, self._dots, self._headings = [], [], [], []
        self._measured_trails = []
        for index, robot in enumerate(mission.robots):
            colour = cycle(ROBOTS, index)
            axes.plot(*poses[0, index, :2], "o", mfc="white", color=colour, ms=5, zorder=3)
            width = 2 if len(mission.robots) <= MOST_NAMED_ROBOTS else 1
            self._trails += axes.plot([], [], color=colour, lw=width, zorder=4)
            if measured is not None:
                self._measured_trails += axes.plot([], [], ":", color=colour, lw=1, zorder=3.8)
            self._bodies.append(
                Circle((0, 0), robot.radius, color=colour, alpha=0.4, lw=0, zorder=5)
            )
            axes.add_patch(self._bodies[-1])
            self._dots += axes.plot([], [], "o", color=colour, mec="white", ms=4 * width, zorder=6)
            self._headings += axes.plot([], [], color=style.INK, lw=1.2, zorder=7)
        if len(mission.robots) <= MOST_NAMED_ROBOTS:
            names = [style.plain(robot.name, 16) for robot in mission.robots]
            axes.legend(
                self._dots,
                names,
                loc="lower left",
                bbox_to_anchor=(0, 1),
                ncol=4,
                borderaxespad=0.1,
                handletextpad=0,
                columnspacing=0.8,
            )

    def show(self, point: int) -> list[Artist]:
        """Moves the robots to a point of the trace, and returns all that moves."""
        for index, robot in enumerate(self._robots):
            x, y, yaw = self._poses[point, index]
            self._trails[index].set_data(*self._poses[: point + 1, index, :2].T)
            if self._measured is not None:
                self._measured_trails[index].set_data(*self._measured[: point + 1, index, :2].T)
            self._bodies[index].set_center((x, y))
            self._dots[index].set_data([x], [y])
            if robot.model == "unicycle":
                length = max(robot.radius, 0.025 * self._size)
                tip = x + length * np.cos(yaw), y + length * np.sin(yaw)
                self._headings[index].set_data([x, tip[0]], [y, tip[1]])
        return [*self._measured_trails, *self._trails, *self._bodies, *self._dots, *self._headings]


class GrantsPanel:
    """What is left of each robot's grant, and a cross wherever one has waited for more."""

    def __init__(self, axes: Axes, poses: Floats, phases: list[Phase | None]) -> None:
        self._poses, self._phases, robots = poses, phases, range(poses.shape[1])
        colours = [cycle(ROBOTS, robot) for robot in robots]
        self._bands = [axes.plot([], [], color=c, lw=7, alpha=0.25, zorder=3.9)[0] for c in colours]
        self._crosses = [axes.plot([], [], "x", color=c, ms=7, zorder=4.2)[0] for c in colours]
        is_held = np.array([[bool(one and r in one.grants) for r in robots] for one in phases])
        moves = np.hypot(*np.diff(poses[..., :2], axis=0, prepend=np.inf).T).T
        self._waits = is_held & (moves < STANDING * moves[1:].max(axis=0, initial=0))

    def show(self, point: int) -> list[Artist]:
        phase = self._phases[point]
        for robot, (band, cross) in enumerate(zip(self._bands, self._crosses, strict=True)):
            track = self._poses[: point + 1, robot, :2]
            granted = phase.granted(robot, track[-1]) if phase else None
            band.set_data(*(track[:0] if granted is None else granted).T)
            cross.set_data(*track[self._waits[: point + 1, robot]].T)
        return [*self._bands, *self._crosses]


class SceneryPanel:
    """Surprises, people and what was sensed, on the world's axes."""

    def __init__(self, axes: Axes, scenery: Scenery, times: Floats) -> None:
        self._scenery, self._times, simulation = scenery, times, scenery.simulation
        look: dict[str, Any] = {"facecolor": UNMAPPED, "lw": 0, "zorder": 2.5}
        self._surprises = [patch(surprise.shape, **look) for surprise in simulation.surprises]
        self._people = [Circle((0, 0), person.radius, **look) for person in simulation.people]
        for shape in (*self._surprises, *self._people):
            axes.add_patch(shape)
        (self._walls,) = axes.plot([], [], ".", color=style.INK, ms=1.5, mew=0, zorder=3)
        (self._echoes,) = axes.plot([], [], ".", color=ECHO, ms=3.5, mew=0, zorder=3.5)

    def show(self, point: int) -> list[Artist]:
        t, scenery = float(self._times[point]), self._scenery
        frame = scenery.at(t)
        for shape, surprise in zip(self._surprises, scenery.simulation.surprises, strict=True):
            shape.set_visible(surprise.begin <= t < surprise.end)
        for body, (x, y) in zip(self._people, frame.people, strict=True):
            body.set_center((x, y))
        self._walls.set_data(*scenery.walls.known_at(t).T)
        self._echoes.set_data(*frame.echoes.T)
        return [*self._surprises, *self._people, self._walls, self._echoes]


def patch(shape: Shape, **look: Any) -> PathPatch:
    outlines = (Path(ring, closed=True) for ring in rings(shape))
    return PathPatch(Path.make_compound_path(*outlines), **look)


def _frame(axes: Axes, mission: Mission, poses: Floats) -> float:
    """Fits the view round all that matters, and returns its size."""
    points = poses[..., :2].reshape(-1, 2)
    body = max(robot.radius for robot in mission.robots)
    corners = [points.min(axis=0) - body, points.max(axis=0) + body]
    if mission.workspace:
        corners += [mission.workspace.low, mission.workspace.high]
    else:
        for shape in mission.regions.values():
            corners += list(np.reshape(shape.outer.bounds, (2, 2)))
        if mission.map:
            corners += list(_free_corners(mission.map))
    low, high = np.min(corners, axis=0), np.max(corners, axis=0)
    size = float((high - low).max()) or 1.0
    half = np.maximum((high - low) / 2, size / 6) + PADDING * size
    (left, bottom), (right, top) = (low + high) / 2 - half, (low + high) / 2 + half
    axes.set(xlim=(left, right), ylim=(bottom, top), xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.set_autoscale_on(False)
    return size


def _cells_to_world(grid: OccupancyMap) -> Affine2D:
    x, y, yaw = grid.origin
    return Affine2D().scale(grid.resolution).rotate(yaw).translate(x, y)


def _free_corners(grid: OccupancyMap) -> Floats:
    """Saved maps have wide unexplored borders, which are not worth showing."""
    columns, rows = (np.flatnonzero(grid.free.any(axis=axis)) for axis in (0, 1))
    if not len(rows):
        return np.empty((0, 2))
    cells = [(x, y) for x in (columns[0], columns[-1] + 1) for y in (rows[0], rows[-1] + 1)]
    return _cells_to_world(grid).transform(cells)


def _draw_map(axes: Axes, grid: OccupancyMap) -> None:
    height, width = grid.free.shape
    axes.set_facecolor(SOLID)  # beyond the map is solid too
    axes.imshow(
        grid.free.astype(np.uint8),
        cmap=ListedColormap([SOLID, "white"]),
        vmin=0,
        vmax=1,
        origin="lower",
        extent=(0, width, 0, height),
        transform=_cells_to_world(grid) + axes.transData,
    )


def _draw_regions(axes: Axes, mission: Mission) -> None:
    unseen = {*mission.unseen, *mission.simulation.unseen}
    for name, edge in region_colours(mission).items():
        shape = mission.regions[name]
        fill, hatch = ("white", "////") if name in unseen else (style.FILLS[edge], None)
        axes.add_patch(patch(shape, facecolor=fill, edgecolor=edge, hatch=hatch, lw=0.8, zorder=2))
        if name not in mission.obstacles and len(mission.regions) <= MOST_NAMED_REGIONS:
            left, _, right, top = shape.inner.bounds
            axes.annotate(
                style.plain(name, 20),
                ((left + right) / 2, top),
                xytext=(0, 2),
                textcoords="offset points",
                ha="center",
                va="bottom",
                color=edge,
                weight="bold",
                zorder=4.5,
                bbox={"boxstyle": "round,pad=0.1", "fc": "white", "alpha": 0.75, "lw": 0},
            )
