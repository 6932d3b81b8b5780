"""A coarse graph over any free space: vertices where robots can stand, and links between them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.planning.paths.space import Field, Space

PACKING = 0.15  # room that a vertex gives up for each metre that it is nearer to the others
LINE = np.linspace(0, 1, 9)[:, None, None]

Links = dict[tuple[int, int], Floats]  # paths, by the vertices that they lead from and to


def surroundings(points: Floats, way: Floats, cell: float, cells: int) -> float:
    """The `way` within which the points cover so many square cells."""
    nodes = np.flatnonzero(np.isfinite(way))
    nodes = nodes[np.argsort(way[nodes], kind="stable")]
    column, row = np.floor(points[nodes] / cell).T
    firsts = np.sort(np.unique(column + 1j * row, return_index=True)[1])
    return float(way[nodes[firsts[cells]]]) if len(firsts) > cells else np.inf


def spread(points: Floats, room: Floats, given: Sequence[int], apart: float) -> list[int]:
    """Adds vertices to those `given` until no more fit.

    The roomiest points come first, which are junctions and the middles of aisles.
    """
    chosen, gap = list(given), np.full(len(points), np.inf)
    for vertex in chosen:
        gap = np.minimum(gap, norms(points - points[vertex]))
    while len(free := np.flatnonzero(gap >= apart)):
        merit = room[free] - PACKING * np.minimum(gap[free], 2 * apart)
        chosen.append(int(free[merit.argmax()]))
        gap[free] = np.minimum(gap[free], norms(points[free] - points[chosen[-1]]))
    return chosen


def link(space: Space, vertices: Ints, within: Bools) -> tuple[Links, Field]:
    """Joins vertices whose geodesic Voronoi cells touch. The field leads to the nearest one."""
    points, field = space.roadmap.points, space.field(vertices, np.where(within, 1.0, np.inf))
    number = np.full(len(points), -1)
    number[vertices] = np.arange(len(vertices))
    cell = np.where(np.isfinite(field.cost), number[field.sources()], -1)
    crossing = (cell[space.tails] >= 0) & (cell[space.tails] < cell[space.heads])
    tails, heads = space.tails[crossing], space.heads[crossing]
    order = np.argsort(field.cost[tails] + field.cost[heads], kind="stable")
    pairs = cell[tails[order]] * len(vertices) + cell[heads[order]]
    best = order[np.unique(pairs, return_index=True)[1]]
    links: Links = {}
    if not len(best):
        return links, field
    tails, heads = tails[best], heads[best]
    ends = points[vertices[cell[tails]]], points[vertices[cell[heads]]]
    lines = ends[0] + LINE * (ends[1] - ends[0])
    room = space.room(lines.reshape(-1, 2)).reshape(len(LINE), -1)
    wanted = np.minimum(room[[0, -1]].min(axis=0), space.comfort) / 2
    straight = room.min(axis=0) >= np.maximum(wanted, norms(lines[1] - lines[0]) / 8)
    for i, (tail, head) in enumerate(zip(tails.tolist(), heads.tolist(), strict=True)):
        path = lines[[0, -1], i]
        if not straight[i]:
            path = space.straighten(points[field.path(tail)[::-1] + field.path(head)])
        one, other = int(cell[tail]), int(cell[head])
        links[one, other], links[other, one] = path, path[::-1]
    return links, field
