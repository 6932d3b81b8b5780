"""Places for many bodies in a goal that has little room to spare."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.solid import as_pairs
from ltl_cbf_controller.mission.shapes import Shape
from ltl_cbf_controller.planning.paths.space import Space

SLANT = np.exp(1j * np.pi / 3)
# In pitches from a spot: the spot itself, the middle of three, and the middle of two.
ANCHORS = (0, (1 + SLANT) / 3, 0.5, SLANT / 2)


def honeycomb(
    space: Space, goal: Sequence[Shape], near: Floats, pitch: float, count: int
) -> Floats:
    """The deepest spots of a hexagonal lattice, laid so that the last is as deep as can be.

    `near` are points that cover the goal. Spots may lie outside it, if there is no room for all.
    """
    steps = np.arange(-count, count + 1)
    lattice = (steps[:, None] + SLANT * steps).ravel()
    centre, extent = near.mean(axis=0), np.hypot(*np.ptp(near, axis=0)) + pitch
    lattice = lattice[np.argsort(np.abs(lattice))[: max(count, int(4 * (extent / pitch) ** 2))]]
    layouts = []
    for anchor, turn in itertools.product(ANCHORS, (1, 1j)):
        spots = centre + as_pairs((lattice - anchor) * turn * pitch)
        depths = np.min([space.room(spots), *(shape.depth(spots) for shape in goal)], axis=0)
        deepest = np.argsort(-depths, kind="stable")[:count]
        layouts.append((depths[deepest[-1]], spots[deepest]))
    return max(layouts, key=lambda layout: layout[0])[1]
