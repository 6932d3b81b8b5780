"""The planner's memory of solids that are on no map."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ltl_cbf_controller.arrays import Bools, Floats
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.solid import Complexes, as_complex, as_pairs
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.sensing.known import KnownSolids
from ltl_cbf_controller.sensing.view import View, cells

CELLS_PER_CLEARANCE = 8
SMALLEST_CELL, LARGEST_CELL = 0.01, 0.05
STANDING = 1.5  # seconds after which something that could move is a wall
FLEETING = 1.0  # seconds without an echo after which it is forgotten, if it has not stood so long
PART_OF_A_WALL = 0.1  # metres
# Out of sight, a wall is trusted for so many times as long as it has stood, within these seconds.
TRUST, LEAST_TRUST, MOST_TRUST = 4.0, 30.0, 600.0
MOST_CELLS = 200_000
CELL = np.dtype(
    [("key", np.int64), ("point", complex), ("is_doubted", bool)]
    + [(time, float) for time in ("first", "last", "kept")]
)


class Walls:
    """A sparse grid, with one echo in each cell. A cell is emptied when rays pass through it.

    version    rises whenever a wall comes or goes
    cleared    counts the cells of walls that have gone
    hollow     points of known solids that rays have passed through
    strangers  by robot, the echoes of its latest view that no known solid explains
    """

    def __init__(self, world: World) -> None:
        self._known = KnownSolids(world)
        size = world.clearance.min() / CELLS_PER_CLEARANCE
        self._size = float(np.clip(size, SMALLEST_CELL, LARGEST_CELL))
        self._standing = STANDING * bool(world.settings.obstacle_speed)
        self._cells = np.zeros(0, CELL)  # sorted by key
        self._tree: cKDTree | None = None
        self.version = self.cleared = 0
        self._viewed_at: dict[int, float] = {}
        self.strangers: dict[int, Complexes] = {}
        self.hollow = cKDTree(np.zeros((0, 2)))

    @property
    def points(self) -> Floats:
        return as_pairs(self._cells["point"][self._are_walls()])

    @property
    def echoes(self) -> Complexes:
        """All robots' strangers."""
        return np.concatenate([np.zeros(0, complex), *self.strangers.values()])

    def known_at(self, t: float) -> Floats:
        """Those of the present walls that were walls by then."""
        is_known = self._are_walls() & (self._cells["first"] + self._standing <= t)
        return as_pairs(self._cells["point"][is_known])

    def learn(self, view: View) -> None:
        known = self._known.distance(view.echoes) - self._known.error
        echoes = self.strangers[view.robot] = view.echoes[known > view.error + view.slack]
        count, gone = self._count(), self._empty(view)
        self._viewed_at[view.robot] = view.t
        self._fill(echoes, view.t)
        if len(self._cells) > MOST_CELLS:
            self._cells = self._cells[self._cells["last"] > np.quantile(self._cells["last"], 0.1)]
        if gone or count != self._count():
            self.version, self.cleared, self._tree = self.version + 1, self.cleared + gone, None

    def see_through(self, points: Complexes) -> None:
        """Takes the place of the earlier hollow points."""
        self.cleared += max(self.hollow.n - len(points), 0)
        self.hollow, self.version = cKDTree(as_pairs(points)), self.version + 1

    def keep(self, echoes: Complexes, t: float, until: float) -> None:
        """Makes walls of these echoes, which no ray clears before that time."""
        self._fill(echoes, t)
        at = np.searchsorted(self._cells["key"], cells(echoes, self._size))
        self._cells["first"][at], self._cells["kept"][at] = t - 2 * self._standing, until
        self.version, self._tree = self.version + 1, None

    def doubt(self, t: float, unseen_since: float) -> None:
        """Walls that may well have gone count for nothing, until they are seen again."""
        first, last = self._cells["first"], self._cells["last"]
        trust = np.clip(TRUST * (last - first), LEAST_TRUST, MOST_TRUST)
        stale = self._are_walls() & (last < np.minimum(t - trust, unseen_since))
        if count := int(np.count_nonzero(stale)):
            self._cells["is_doubted"] |= stale
            self.version, self.cleared, self._tree = self.version + 1, self.cleared + count, None

    def nearest(self, points: Floats, up_to: float) -> tuple[Floats, Floats]:
        """The distance to the nearest wall, infinite beyond `up_to`, and when it was last seen."""
        if self._tree is None:
            self._tree = cKDTree(self.points, balanced_tree=False, compact_nodes=False)
        distance, which = self._tree.query(points, distance_upper_bound=up_to)
        return distance, np.append(self._cells["last"][self._are_walls()], -np.inf)[which]

    def has_stood(self, points: Floats, within: float, t: float) -> Bools:
        """Whether each point is that near a wall which is one by standing, not by being kept."""
        walls = self._cells[self._are_walls() & (self._cells["kept"] <= t)]["point"]
        if not len(points):
            return np.zeros(0, bool)
        centre = complex(*points[0])
        walls = walls[np.abs(walls - centre) < norms(points - points[0]).max() + within]
        return (np.abs(as_complex(points)[:, None] - walls) < within).any(axis=1)

    def nearest_to(self, point: Floats) -> Floats:
        """The point of a wall, or a hollow one, or that very point if there is neither."""
        walls = np.vstack((self.points, self.hollow.data))
        return walls[norms(walls - point).argmin()] if len(walls) else point

    def _fill(self, echoes: Complexes, t: float) -> None:
        keys, first = np.unique(cells(echoes, self._size), return_index=True)
        at = np.searchsorted(self._cells["key"], keys)
        is_old = at < len(self._cells)
        is_old[is_old] = self._cells["key"][at[is_old]] == keys[is_old]
        self._cells["last"][at[is_old]], self._cells["is_doubted"][at[is_old]] = t, False
        if not is_old.all():
            new = np.zeros(len(keys), CELL)
            new["key"], new["point"], new["first"], new["last"] = keys, echoes[first], t, t
            self._cells = np.insert(self._cells, at[~is_old], new[~is_old])

    def _are_walls(self) -> Bools:
        has_stood = self._cells["last"] - self._cells["first"] >= self._standing
        return has_stood & ~self._cells["is_doubted"]

    def _count(self) -> int:
        return int(np.count_nonzero(self._are_walls()))

    def _empty(self, view: View) -> int:
        """Returns how many cells of walls have gone."""
        points, are_walls = self._cells["point"], self._are_walls()
        before = min(view.t - FLEETING, self._viewed_at.get(view.robot, view.t))
        gone = ~(are_walls | self._cells["is_doubted"]) & (self._cells["last"] < before)
        if len(near := np.flatnonzero(np.abs(points - view.origin) < view.free.max())):
            gone[near] |= view.sees_free(points[near]) & (self._cells["kept"][near] <= view.t)
        if gone.any():
            self._cells = self._cells[~gone]
        return int(np.count_nonzero(gone & are_walls))
