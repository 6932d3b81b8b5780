"""Barriers between a robot and the echoes round it.

Each row is a line that parts some echoes from the straight way that the robot is about to brake
along. Together they enclose a convex space that holds no echo, so the lidar has seen all of it.
Echoes beside that way share one line on each side, so a robot keeps its speed in a corridor.
"""

from __future__ import annotations

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.solid import Complexes

SECTORS = 24  # of the normals' directions; none may straddle a right angle to the way


def echo_lines(
    echoes: Complexes, keep: Floats, course: complex, way: float, horizon: float
) -> tuple[Complexes, Floats]:
    """Normals and gaps, for echoes that are given from the robot's centre."""
    near = np.flatnonzero(np.abs(echoes) - keep < horizon)
    if not len(near):
        return echoes[near], keep[near]
    echoes, keep = echoes[near] * course.conjugate(), keep[near]
    ahead, chord = echoes.real, keep * keep - echoes.imag * echoes.imag
    if len(in_the_way := np.flatnonzero((chord > 0) & (ahead > 0))):
        way = max(min(way, float((ahead[in_the_way] - np.sqrt(chord[in_the_way])).min())), 0)
    offsets = np.minimum(np.maximum(ahead, 0), way) - echoes
    distance = np.abs(offsets) + 1e-300
    sector = ((np.angle(offsets) + np.pi) * (SECTORS / (2 * np.pi))).astype(int) % SECTORS
    beside = offsets.real == 0
    sector[beside] = SECTORS + (offsets.imag[beside] > 0)
    # A sector's line has the normal of its nearest echo, and lies before all its echoes.
    order = np.lexsort((distance - keep, sector))
    sector, is_first = sector[order], np.ones(len(order), bool)
    is_first[1:] = sector[1:] != sector[:-1]
    nearest = order[is_first]
    normals = offsets[nearest] / distance[nearest]
    gaps = -(echoes[order] * normals.conj()[is_first.cumsum() - 1]).real - keep[order]
    return normals * course, np.minimum.reduceat(gaps, is_first.nonzero()[0])
