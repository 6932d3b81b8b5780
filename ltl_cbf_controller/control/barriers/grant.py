"""The barrier of a robot that has a controller of its own: it stays in its cell.

Each side of a convex cell is a whole line, so its row is sound under noise with no memory.
"""

from __future__ import annotations

import numpy as np

from ltl_cbf_controller.control.barriers.rows import Rows
from ltl_cbf_controller.geometry.cell import Cell
from ltl_cbf_controller.geometry.solid import as_pairs
from ltl_cbf_controller.geometry.world import World


def cell_rows(world: World, cell: Cell, point: complex) -> Rows | None:
    """For the only robot of this world."""
    gaps = cell.depths(point) - world.inset[0]
    near = np.flatnonzero(gaps < world.longest_sight[0])
    return Rows(as_pairs(-cell.normals[near]), gaps[near]) if len(near) else None
