"""The mission as an SDF world. Solids are walls; other regions are paint on the floor."""

from __future__ import annotations

import math
import shlex
from collections.abc import Callable, Iterator, Mapping
from xml.etree.ElementTree import Element, indent, tostring

from ltl_cbf_controller.mission.colours import ROBOTS, SOLID, UNMAPPED, cycle, region_colours, rgb
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.mission.shapes import Box, Disc, Mask, Polygon, Shape
from ltl_cbf_controller.ros.gazebo import sdf
from ltl_cbf_controller.ros.gazebo.bridge import links, model_name, scan_topic
from ltl_cbf_controller.ros.gazebo.lidar import beam_height, lidar_sensor
from ltl_cbf_controller.ros.gazebo.robots import FRAME, has_wheels, pose_publisher, robot_model
from ltl_cbf_controller.ros.gazebo.sdf import Colour, collision, element, system, visual
from ltl_cbf_controller.ros.gazebo.walls import has_walls, mesh_origin, walls_obj
from ltl_cbf_controller.ros.launching.scene import lasting_surprises, square_around

SYSTEMS = ("physics", "user-commands", "scene-broadcaster")
POSES_PER_STEP = 2  # so that the controller never has a pose that is a whole step old
LONGEST_TICK = 0.005  # seconds; every tick of /clock wakes each node
# Shares of the scene's side.
POINT_SIZE, WALL_HEIGHT, WALL_THICKNESS, PAINT = 1 / 80, 1 / 50, 1 / 200, 1 / 5000


def world_sdf(mission: Mission, save: Callable[[str, str], str], lidars: bool = False) -> str:
    """`save(name, text)` writes a file that the world needs, and returns its path."""
    centre, side = square_around(mission)
    robots, point_size = mission.robots, POINT_SIZE * side
    beams = {r.name: beam_height(r, point_size) for r in robots if lidars and r.lidar}
    height = max(WALL_HEIGHT * side, *(r.radius for r in robots), *(2 * z for z in beams.values()))
    paint = min([PAINT * side, *(z / 20 for z in beams.values())])
    # Older releases ignore a link's <gravity>, and robots of radius 0 would sink.
    gravity = -9.8 if any(map(has_wheels, robots)) else 0
    world = element(
        "world",
        FRAME,  # the pose publisher takes the frame from here
        _physics(mission.settings.step),
        *map(system, SYSTEMS),
        *([system("sensors")] if beams else []),
        _sun(),
        _fixed("floor", *_floor(centre, 2 * side)),
        _fixed("regions", *_regions(mission, height, paint)),
        _fixed("surprises", *_surprises(mission, height)),
        _fixed("walls", *_walls(mission, height, WALL_THICKNESS * side, save)),
        *_robots(mission, point_size, beams),
        gravity=(0, 0, gravity),
    )
    root = element("sdf", None, world)
    root.set("version", "1.8")
    indent(root)
    return tostring(root, encoding="unicode") + "\n"


def gazebo_arguments(world_file: str, gui: bool, offscreen: bool = False) -> str:
    """For ros_gz_sim's `gz_args`, which goes through a shell."""
    flags = {"-r": True, "-s": not gui, "--headless-rendering": offscreen}
    return shlex.join([*(flag for flag, is_on in flags.items() if is_on), world_file])


def _physics(control_step: float) -> Element:
    """A control step is a whole number of ticks, or the loop would run unevenly."""
    ticks = POSES_PER_STEP * math.ceil(round(control_step / POSES_PER_STEP / LONGEST_TICK, 6))
    physics = element("physics", "physics", max_step_size=control_step / ticks, real_time_factor=1)
    physics.set("type", "ignored")  # SDF requires it, and Gazebo chooses its engine otherwise
    return physics


def _robots(mission: Mission, point_size: float, beams: Mapping[str, float]) -> Iterator[Element]:
    rate = POSES_PER_STEP * mission.settings.rate
    for index, (robot, link) in enumerate(zip(mission.robots, links(mission), strict=True)):
        name, beam = model_name(robot), beams.get(robot.name)
        sensors = [lidar_sensor(robot, scan_topic(robot), beam)] if beam else []
        model = robot_model(name, robot, _colour(cycle(ROBOTS, index)), point_size, *sensors)
        model.append(pose_publisher(name, link.pose_type, rate))
        yield model


def _regions(mission: Mission, wall_height: float, paint: float) -> Iterator[Element]:
    colours = region_colours(mission)
    for index, (name, shape) in enumerate(mission.regions.items()):
        for label, piece in _pieces(f"region_{index}_{name}", shape):
            if name in mission.obstacles:
                yield from _solid(label, *_extrude(piece, wall_height))
            else:  # each a little higher, or overlapping regions would flicker
                height = paint * (1 + index / len(mission.regions))
                yield visual(label, *_extrude(piece, height), _colour(colours[name]))


def _surprises(mission: Mission, height: float) -> Iterator[Element]:
    for index, shape in enumerate(lasting_surprises(mission)):
        for label, piece in _pieces(f"surprise_{index}", shape):
            yield from _solid(label, *_extrude(piece, height), UNMAPPED)


def _pieces(label: str, shape: Shape) -> Iterator[tuple[str, Disc | Box | Polygon]]:
    for number, piece in enumerate(shape.boxes() if isinstance(shape, Mask) else [shape]):
        yield label + f"_{number}" * bool(number), piece


def _extrude(shape: Disc | Box | Polygon, height: float) -> tuple[Element, tuple[float, ...]]:
    if isinstance(shape, Disc):
        return element("cylinder", radius=shape.radius, length=height), (*shape.center, height / 2)
    if isinstance(shape, Box):
        (left, bottom), (right, top) = shape.low, shape.high
        centre = (left + right) / 2, (bottom + top) / 2, height / 2
        return element("box", size=(right - left, top - bottom, height)), centre
    return sdf.prism(shape.vertices, height), (0, 0, 0)


def _walls(
    mission: Mission, height: float, thickness: float, save: Callable[[str, str], str]
) -> list[Element]:
    if not has_walls(mission):
        return []
    mesh = element("mesh", uri=save("walls.obj", walls_obj(mission, height, thickness)))
    return _solid("walls", mesh, (*mesh_origin(mission), 0))


def _solid(name: str, shape: Element, at: tuple[float, ...], colour: str = SOLID) -> list[Element]:
    return [collision(name, shape, at), visual(f"{name}_look", shape, at, _colour(colour))]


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
