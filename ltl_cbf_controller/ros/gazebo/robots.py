"""Robots as SDF models. Each fits in its disc, and has its origin at its centre on the floor."""

from __future__ import annotations

import math
from xml.etree.ElementTree import Element

from ltl_cbf_controller.mission.model import Robot
from ltl_cbf_controller.ros.gazebo.sdf import Colour, collision, element, pose, system, visual

FRAME = "map"
DARK = (0.1, 0.1, 0.1, 1.0)
MASS_PER_SQUARED_RADIUS = 100.0
# A puck's velocity is in its own frame, so one that a wall could tilt would take off.
PUCK_SPREAD = 1e6

# In radii of the robot.
BODY_CENTRE, BODY_HEIGHT = 0.4, 0.4
WHEEL_RADIUS, WHEEL_OFFSET = 0.3, 0.65
CASTER_RADIUS, CASTER_OFFSET = 0.15, 0.8
# With its weight behind the axle it stands on three points, and the wheels never lose their grip.
WEIGHT_OFFSET, FRONT_CASTER_LIFT = -0.2, 0.005


def has_wheels(robot: Robot) -> bool:
    return robot.model == "unicycle" and robot.radius > 0


def robot_model(
    name: str, robot: Robot, colour: Colour, point_size: float, *sensors: Element
) -> Element:
    """A differential drive, or a puck that takes its velocity as told.

    A robot of radius 0 is drawn with the radius `point_size`, and touches nothing.
    """
    x, y, yaw = robot.start
    radius = robot.radius or point_size
    body = element("cylinder", radius=radius, length=BODY_HEIGHT * radius)
    centre = (0, 0, BODY_CENTRE * radius)
    nose = element("box", size=(0.8 * radius, 0.2 * radius, 0.1 * radius))
    top = (BODY_CENTRE + BODY_HEIGHT / 2) * radius
    parts = [visual("look", body, centre, colour), visual("nose", nose, (radius / 2, 0, top), DARK)]
    parts += sensors
    if robot.radius:
        parts += [collision("body", body, centre, friction=0), *_casters(radius)]
    drive = _differential_drive(name, robot, parts) if has_wheels(robot) else _puck(radius, parts)
    return element("model", name, *drive, pose=pose(x, y, 0, yaw))


def pose_publisher(name: str, pose_type: str, rate: float) -> Element:
    """Both plugins give the true pose in the world, unlike the wheels' odometry."""
    if pose_type == "Odometry":
        return system(
            "odometry-publisher",
            odom_frame=FRAME,
            robot_base_frame=name,
            odom_publish_frequency=rate,
        )
    return system(
        "pose-publisher",
        publish_link_pose=False,
        publish_model_pose=True,
        publish_nested_model_pose=True,  # without it Fortress leaves out the model too
        update_frequency=rate,
    )


def _puck(radius: float, parts: list[Element]) -> list[Element]:
    base = element("link", "base", _inertial(radius, spread=PUCK_SPREAD), *parts, gravity=False)
    return [base, system("velocity-control")]


def _differential_drive(name: str, robot: Robot, parts: list[Element]) -> list[Element]:
    radius, accels = robot.radius, {"linear": robot.max_accel, "angular": robot.max_turn_accel}
    limits = {
        f"{end}_{axis}_acceleration": sign * accel
        for axis, accel in accels.items()
        for end, sign in (("min", -1), ("max", 1))
        if accel < math.inf
    }
    weight = _inertial(radius, WEIGHT_OFFSET * radius, WHEEL_RADIUS * radius)
    return [
        element("link", "base", weight, *parts),
        *_wheel("left", WHEEL_OFFSET * radius, WHEEL_RADIUS * radius),
        *_wheel("right", -WHEEL_OFFSET * radius, WHEEL_RADIUS * radius),
        system(
            "diff-drive",
            left_joint="left_axle",
            right_joint="right_axle",
            wheel_separation=2 * WHEEL_OFFSET * radius,
            wheel_radius=WHEEL_RADIUS * radius,
            odom_topic=f"/model/{name}/wheel_odometry",  # by default it takes the true pose's topic
            **limits,
        ),
    ]


def _wheel(side: str, y: float, radius: float) -> list[Element]:
    ball = element("sphere", radius=radius)  # touches in one point, so the track is exact
    parts = [collision("tyre", ball, (0, 0, 0)), visual("look", ball, (0, 0, 0), DARK)]
    link = element("link", f"{side}_wheel", _inertial(radius), *parts, pose=pose(0, y, radius))
    axis = element("axis", xyz=(0, 1, 0))
    joint = element("joint", f"{side}_axle", axis, parent="base", child=f"{side}_wheel")
    joint.set("type", "revolute")
    return [link, joint]


def _casters(radius: float) -> list[Element]:
    ball = element("sphere", radius=CASTER_RADIUS * radius)
    x, z = CASTER_OFFSET * radius, CASTER_RADIUS * radius
    return [
        collision("back_caster", ball, (-x, 0, z), friction=0),
        collision("front_caster", ball, (x, 0, z + FRONT_CASTER_LIFT * radius), friction=0),
    ]


def _inertial(radius: float, x: float = 0.0, z: float = 0.0, spread: float = 1.0) -> Element:
    """That of a ball, with its moments times `spread`."""
    mass = MASS_PER_SQUARED_RADIUS * radius**2
    moment = spread * 0.4 * mass * radius**2
    inertia = element("inertia", ixx=moment, iyy=moment, izz=moment)
    return element("inertial", None, inertia, mass=mass, pose=pose(x, 0, z))
