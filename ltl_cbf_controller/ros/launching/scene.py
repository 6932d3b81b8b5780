"""How much of the plane a simulator or a view has to show."""

from __future__ import annotations

import numpy as np

from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.model import Mission

DETOUR = 0.25  # of the mission's size, beyond its landmarks where nothing bounds it


def square_around(mission: Mission) -> tuple[tuple[float, float], float]:
    """The centre and side of a square in which the robots will stay."""
    world = World.of(mission)
    low, high = world.landmarks.min(axis=0), world.landmarks.max(axis=0)
    room = 0 if world.bounds is not None else DETOUR * world.size + 4 * np.max(world.clearance)
    x, y = ((low + high) / 2).tolist()
    return (x, y), float(world.size + 2 * room)
