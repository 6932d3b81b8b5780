"""A robot's lidar as a Gazebo sensor. It renders the world, so it sees whatever is drawn."""

from __future__ import annotations

from xml.etree.ElementTree import Element

from ltl_cbf_controller.mission.model import Robot
from ltl_cbf_controller.ros.gazebo.sdf import element, pose
from ltl_cbf_controller.simulation.scene import RAYS, SCAN_PERIOD
from ltl_cbf_controller.wire.scan import scan_frame

ABOVE_BODY = 0.75  # radii of the robot
PIXEL = 0.02  # radians by which a rendered ray may dip or rise, at most
NEAREST, FURTHEST = 0.002, 1.01  # of the range; rounded below it, silence would count as an echo


def beam_height(robot: Robot, point_size: float) -> float:
    """Clear of its own body, and of the floor all along its range."""
    assert robot.lidar is not None
    return max(ABOVE_BODY * (robot.radius or point_size), PIXEL * robot.lidar.range)


def lidar_sensor(robot: Robot, topic: str, height: float) -> Element:
    assert robot.lidar is not None
    lidar, (x, y, yaw) = robot.lidar, robot.lidar.mount or (0, 0, 0)
    last = lidar.fov / 2 * (1 - 1 / RAYS)
    fan = element("horizontal", samples=RAYS, resolution=1, min_angle=-last, max_angle=last)
    nearest = max(NEAREST * lidar.range, lidar.range_min)
    reach = element("range", min=nearest, max=FURTHEST * lidar.range)
    sensor = element(
        "sensor",
        "lidar",
        element("lidar", None, element("scan", None, fan), reach),
        pose=pose(x, y, height, yaw),
        topic=topic,
        gz_frame_id=scan_frame(robot),
        update_rate=1 / SCAN_PERIOD,
    )
    sensor.set("type", "gpu_lidar")
    return sensor
