"""What sensed walls add to the roadmap's costs.

They close nothing. A way through one is only dearer than any way round, so a run and its routes
avoid them if they can, and otherwise lead to the place that is worth a look: the longer a wall has
not been seen, the less it costs.
"""

from __future__ import annotations

import numpy as np

from ltl_cbf_controller.arrays import Bools, Floats
from ltl_cbf_controller.geometry.world import WIDE_BERTH, World
from ltl_cbf_controller.planning.paths.roadmap import Roadmap
from ltl_cbf_controller.sensing.walls import Walls

THROUGH = 20.0  # sizes of the mission that one edge through a wall costs, at least
FRESH, STALE = 5.0, 300.0  # seconds since a wall was seen, between which that cost falls
BERTH_SECONDS = 0.3  # with part of the braking time, in which a person should not reach a route


class Blockage:
    """`version` rises when the costs may have changed."""

    def __init__(self, world: World, roadmap: Roadmap, walls: Walls) -> None:
        self._world, self._roadmap, self.walls = world, roadmap, walls
        seconds = BERTH_SECONDS + world.settings.delay + 0.6 * world.kinematics.ramp
        self.berth = world.settings.obstacle_speed * seconds
        liked = np.maximum(self.berth, max(world.size / 50, WIDE_BERTH)).max()
        self._reach = float(world.clearance.max() + max(liked, 3 * roadmap.coarse))
        self._reviews, self._t = 0, 0.0
        self._at_nodes: tuple[int, Floats, Floats] | None = None

    @property
    def version(self) -> int:
        return self.walls.version + self._reviews

    def review(self, t: float) -> None:
        """Prices the walls by their ages at this time."""
        self._reviews, self._t = self._reviews + 1, t

    def distance(self, points: Floats, robot: int) -> Floats:
        """Infinite where it is too far to matter."""
        return np.minimum(self.walls.nearest(points, self._reach)[0], self._hollow(points, robot))

    def is_near(self, points: Floats, gap: float) -> bool:
        distance = self.walls.nearest(points, self._reach)[0]
        return bool(distance.min() < self._world.clearance.max() + gap)

    def _hollow(self, points: Floats, robot: int) -> Floats | float:
        """The distance to solids that no lidar sees, less the pose error that they need besides."""
        world = self._world
        if not (self.walls.hollow.n and world.matching[robot]):
            return np.inf
        more = max(world.radius[robot] + world.reach[robot] - world.clearance[robot], 0)
        distance = self.walls.hollow.query(points, distance_upper_bound=self._reach + more)[0]
        return distance - more

    def edges(self, robot: int) -> tuple[Floats, Bools, Floats]:
        """Each node's distance from the walls, the edges that they cut, and what those cost."""
        roadmap, clearance = self._roadmap, float(self._world.clearance[robot])
        if self._at_nodes is None or self._at_nodes[0] != self.version:
            distance, seen = self.walls.nearest(roadmap.points, self._reach)
            age = np.clip(self._t - seen, FRESH, STALE)
            self._at_nodes = self.version, np.minimum(distance, self._reach), STALE / age
        _, distance, weight = self._at_nodes
        distance = np.minimum(distance, self._hollow(roadmap.points, robot))
        cut = ~roadmap.covered(distance, clearance)
        steps = np.maximum(roadmap.lengths[cut] / roadmap.coarse, 1)
        return distance, cut, THROUGH * self._world.size * weight[roadmap.heads[cut]] * steps
