"""What a simulator or a view has to show of a mission, and what it cannot."""

from __future__ import annotations

import math

import numpy as np

from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.mission.shapes import Shape

DETOUR = 0.25  # of the mission's size, beyond its landmarks where nothing bounds it


def square_around(mission: Mission) -> tuple[tuple[float, float], float]:
    """The centre and side of a square in which the robots will stay."""
    world = World.of(mission)
    low, high = world.landmarks.min(axis=0), world.landmarks.max(axis=0)
    room = 0 if world.bounds is not None else DETOUR * world.size + 4 * np.max(world.clearance)
    x, y = ((low + high) / 2).tolist()
    return (x, y), float(world.size + 2 * room)


def lasting_surprises(mission: Mission) -> list[Shape]:
    surprises = mission.simulation.surprises
    return [one.shape for one in surprises if one.begin <= 0 and one.end == math.inf]


def has_unseen(mission: Mission) -> bool:
    """Whether some solid must be kept out of the scans."""
    return bool(World.of(mission).unseen.count or mission.simulation.unseen)


def moving_parts(mission: Mission) -> str:
    """Names what Gazebo and turtlesim cannot play, if there is any."""
    simulation = mission.simulation
    parts = {
        "people": bool(simulation.people),
        "surprises that come or go": len(simulation.surprises) > len(lasting_surprises(mission)),
    }
    return " and ".join(name for name, is_there in parts.items() if is_there)
