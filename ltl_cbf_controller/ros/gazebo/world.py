"""The mission as an SDF world. Solids are walls; other regions are paint on the floor."""

from __future__ import annotations

import cmath
import shlex
from collections.abc import Iterator
from xml.etree.ElementTree import Element, indent, tostring

from ltl_cbf_controller.geometry.solid import Solid
from ltl_cbf_controller.mission.colours import ROBOTS, SOLID, cycle, region_colours, rgb
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.mission.shapes import Box, Disc, Mask, Polygon
from ltl_cbf_controller.ros.gazebo import sdf
from ltl_cbf_controller.ros.gazebo.bridge import links, model_name
from ltl_cbf_controller.ros.gazebo.robots import FRAME, has_wheels, pose_publisher, robot_model
from ltl_cbf_controller.ros.gazebo.sdf import Colour, collision, element, system, visual
from ltl_cbf_controller.ros.launching.scene import square_around

SYSTEMS = ("physics", "user-commands", "scene-broadcaster")
POSES_PER_STEP = 2  # so that the controller never has a pose that is a whole step old
# Shares of the scene's side.
POINT_SIZE, WALL_HEIGHT, WALL_THICKNESS, PAINT = 1 / 80, 1 / 50, 1 / 200, 1 / 5000


def world_sdf(mission: Mission) -> str:
    centre, side = square_around(mission)
    height = max(WALL_HEIGHT * side, *(robot.radius for robot in mission.robots))
    # Older releases ignore a link's <gravity>, and robots of radius 0 would sink.
    gravity = -9.8 if any(map(has_wheels, mission.robots)) else 0
    world = element(
        "world",
        FRAME,  # the pose publisher takes the frame from here
        *map(system, SYSTEMS),
        _sun(),
        _fixed("floor", *_floor(centre, 2 * side)),
        _fixed("regions", *_regions(mission, height, PAINT * side)),
        _fixed("walls", *_walls(mission, height, WALL_THICKNESS * side)),
        *_robots(mission, POINT_SIZE * side),
        gravity=(0, 0, gravity),
    )
    root = element("sdf", None, world)
    root.set("version", "1.8")
    indent(root)
    return tostring(root, encoding="unicode") + "\n"


def gazebo_arguments(world_file: str, gui: bool) -> str:
    """For ros_gz_sim's `gz_args`, which goes through a shell."""
    return shlex.join(["-r", *([] if gui else ["-s"]), world_file])


def _robots(mission: Mission, point_size: float) -> Iterator[Element]:
    rate = POSES_PER_STEP * mission.settings.rate
    for index, (robot, link) in enumerate(zip(mission.robots, links(mission), strict=True)):
        name = model_name(robot)
        model = robot_model(name, robot, _colour(cycle(ROBOTS, index)), point_size)
        model.append(pose_publisher(name, link.pose_type, rate))
        yield model


def _regions(mission: Mission, wall_height: float, paint: float) -> Iterator[Element]:
    colours = region_colours(mission)
    for index, (name, shape) in enumerate(mission.regions.items()):
        pieces = shape.boxes() if isinstance(shape, Mask) else [shape]
        for number, piece in enumerate(pieces):
            label = f"region_{index}_{name}" + f"_{number}" * bool(number)
            if name in mission.obstacles:
                yield from _solid(label, *_extrude(piece, wall_height))
            else:  # each a little higher, or overlapping regions would flicker
                height = paint * (1 + index / len(mission.regions))
                yield visual(label, *_extrude(piece, height), _colour(colours[name]))


def _extrude(shape: Disc | Box | Polygon, height: float) -> tuple[Element, tuple[float, ...]]:
    if isinstance(shape, Disc):
        return element("cylinder", radius=shape.radius, length=height), (*shape.center, height / 2)
    if isinstance(shape, Box):
        (left, bottom), (right, top) = shape.low, shape.high
        centre = (left + right) / 2, (bottom + top) / 2, height / 2
        return element("box", size=(right - left, top - bottom, height)), centre
    return sdf.prism(shape.vertices, height), (0, 0, 0)


def _walls(mission: Mission, height: float, thickness: float) -> Iterator[Element]:
    """A slab behind each edge of the workspace and of the map's free cells."""
    if mission.map:
        thickness = mission.map.resolution  # any more could reach through to free cells
    area = mission.workspace.inner if mission.workspace else None
    edges = Solid(area, inverted=True, occupancy=mission.map).capsules
    for index, (start, span) in enumerate(zip(edges.start, edges.span, strict=True)):
        length, yaw = cmath.polar(span)
        centre = start + span / 2 + 1j * cmath.rect(thickness / 2, yaw)
        slab = element("box", size=(length, thickness, height))
        yield from _solid(f"wall_{index}", slab, (centre.real, centre.imag, height / 2, yaw))


def _solid(name: str, shape: Element, at: tuple[float, ...]) -> list[Element]:
    return [collision(name, shape, at), visual(f"{name}_look", shape, at, _colour(SOLID))]


def _floor(centre: tuple[float, float], side: float) -> list[Element]:
    plane, at = element("plane", normal=(0, 0, 1), size=(side, side)), (*centre, 0)
    return [collision("floor", plane, at), visual("look", plane, at, (0.9, 0.9, 0.9, 1))]


def _fixed(name: str, *parts: Element) -> Element:
    return element("model", name, element("link", "link", *parts), static=True)


def _sun() -> Element:
    sun = element("light", "sun", diffuse=(0.9, 0.9, 0.9, 1), direction=(-0.4, 0.2, -0.9))
    sun.set("type", "directional")
    return sun


def _colour(colour: str) -> Colour:
    red, green, blue = rgb(colour)
    return red / 255, green / 255, blue / 255, 1.0
