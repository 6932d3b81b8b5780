"""The edges of the workspace and of the map's free cells, as one mesh.

A SLAM map has thousands of edges. Gazebo crawls with a box for each, but searches a mesh by a tree.
"""

from __future__ import annotations

import numpy as np

from ltl_cbf_controller.geometry.solid import Solid
from ltl_cbf_controller.mission.model import Mission


def has_walls(mission: Mission) -> bool:
    return bool(mission.workspace or mission.map)


def mesh_origin(mission: Mission) -> tuple[float, float]:
    """Meshes are read in single precision, which is too coarse far from zero."""
    x, y, _ = mission.robots[0].start
    return x, y


def walls_obj(mission: Mission, height: float, thickness: float) -> str:
    """A Wavefront OBJ file: a face on each edge, and a strip behind it that shows it from above."""
    if mission.map:
        thickness = mission.map.resolution  # any more could reach through to free cells
    area = mission.workspace.inner if mission.workspace else None
    edges = Solid(area, inverted=True, occupancy=mission.map).capsules
    starts = edges.start - complex(*mesh_origin(mission))
    lines = ["o walls", "vn 0 0 1"]
    for index, (start, span) in enumerate(zip(starts, edges.span, strict=True)):
        end, outward = start + span, -1j * span / np.abs(span)
        front, back = (start, end), (start - thickness * outward, end - thickness * outward)
        for points, z in ((front, 0), (front, height), (back, height)):
            lines += [f"v {point.real:.5f} {point.imag:.5f} {z:.5f}" for point in points]
        lines.append(f"vn {outward.real:.5f} {outward.imag:.5f} 0")
        for first, normal in ((6 * index + 1, index + 2), (6 * index + 3, 1)):
            for corners in ((0, 1, 3), (0, 3, 2)):
                lines.append("f " + " ".join(f"{first + corner}//{normal}" for corner in corners))
    return "\n".join(lines) + "\n"
