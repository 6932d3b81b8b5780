"""The outline of a grid's cells as polygons, traced in time linear in its corners.

Each corner ends one horizontal and one vertical edge. So corners pair up into the horizontal edges
when sorted by rows, and into the vertical ones when sorted by columns. Where two cells touch only
diagonally, there are two corners.
"""

from __future__ import annotations

import numpy as np
import shapely
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from ltl_cbf_controller.arrays import Bools, Ints


def corner_counts(cells: Bools) -> Ints:
    """How many corners the outline has at each point of the grid: 0, 1 or 2."""
    padded = np.pad(cells, 1).astype(np.int8)
    return np.abs(np.diff(np.diff(padded, axis=0), axis=1))


def outline(cells: Bools, side: float, origin: tuple[float, float]) -> shapely.Geometry:
    """The union of the true cells, of which there must be one. Rows count upwards from `origin`."""
    pieces = ndimage.label(np.pad(cells, 1))[0]
    counts = corner_counts(cells)
    y, x = counts.nonzero()
    y, x = (np.repeat(axis, counts[y, x]) for axis in (y, x))
    lefts = np.arange(0, len(x), 2)
    above, below = pieces[y[lefts] + 1, x[lefts] + 1], pieces[y[lefts], x[lefts] + 1]
    starts = lefts + (above == 0)  # each horizontal edge has its piece on the left
    following = _vertical_partners(pieces, y, x)[starts ^ 1] // 2
    edges, sizes, owners = _rings(following, above + below)
    corners = np.column_stack([starts[edges], starts[edges] ^ 1]).ravel()
    ring_of_corner = np.repeat(np.arange(len(owners)), 2 * sizes)
    points = np.column_stack([x, y])[corners] * side + origin
    rings = shapely.linearrings(points, indices=ring_of_corner)
    polygons = shapely.polygons(rings, indices=owners - 1)
    return polygons[0] if len(polygons) == 1 else shapely.multipolygons(polygons)


def _vertical_partners(pieces: Ints, y: Ints, x: Ints) -> Ints:
    """No valid ring touches itself, so one passes only between cells of different pieces."""
    rank = np.arange(len(x))
    twins = np.flatnonzero((np.diff(x) == 0) & (np.diff(y) == 0))
    row, column = y[twins], x[twins]
    is_rising = pieces[row, column] > 0
    lower, upper = pieces[row, column + ~is_rising], pieces[row + 1, column + is_rising]
    turns_up = twins[is_rising == (lower == upper)]  # the edge from the left does
    rank[turns_up], rank[turns_up + 1] = turns_up + 1, turns_up
    by_columns = np.lexsort((rank, x))
    partners = np.empty_like(rank)
    partners[by_columns] = by_columns.reshape(-1, 2)[:, ::-1].ravel()
    return partners


def _rings(following: Ints, owners: Ints) -> tuple[Ints, Ints, Ints]:
    """All edges in order, and each ring's size and piece. A shell precedes its holes."""
    ring = csgraph.connected_components(_graph(following), directed=False)[1]
    firsts = np.unique(ring, return_index=True)[1]
    firsts = firsts[np.lexsort((firsts, owners[firsts]))]
    # Each ring is led on into the next, so that one walk covers them all.
    onward = np.arange(len(following))
    onward[firsts] = np.roll(firsts, -1)
    edges = csgraph.breadth_first_order(_graph(onward[following]), firsts[0])[0]
    return edges, np.bincount(ring)[ring[firsts]], owners[firsts]


def _graph(following: Ints) -> sparse.csr_matrix:
    count = len(following)
    return sparse.csr_matrix((np.ones(count), following, np.arange(count + 1)), (count, count))
