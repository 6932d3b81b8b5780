"""When and where each robot will be free, and so which would finish a job soonest."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ltl_cbf_controller.arrays import Floats, Ints
from ltl_cbf_controller.geometry.facts import Invariant
from ltl_cbf_controller.planning.jobs.sketch import Sketch
from ltl_cbf_controller.planning.paths.space import Space
from ltl_cbf_controller.planning.paths.terrain import Terrain

NEIGHBOURS = 6  # nodes round a point, of which some are open to its robot
MOST_FIELDS = 32
NO_WAY = 1e6  # seconds; the estimate may be wrong, so such a robot only comes last


class Ways:
    """The lengths of ways, for robots under their standing `rules`."""

    def __init__(self, terrain: Terrain, rules: dict[int, Invariant]) -> None:
        self._terrain, self._rules = terrain, rules
        self._cost = lru_cache(MOST_FIELDS)(self._field)

    def space(self, robot: int) -> Space:
        return self._terrain.space(robot, self._rules.get(robot, ()))

    def nodes_at(self, points: Floats) -> Ints:
        return self._terrain.roadmap.tree.query(points, k=NEIGHBOURS)[1]

    def seconds(self, sketch: Sketch, robots: Sequence[int], nodes: Ints) -> Floats:
        """For each of these robots to do the job, from its row of `nodes`."""
        terrain, goal, metres = self._terrain, sketch.nodes.astype(np.int32).tobytes(), []
        for robot in robots:
            space = self.space(robot)
            metres.append(self._cost(space, space.version, goal).take(nodes[robot], mode="clip"))
        driving = (np.min(metres, axis=1) + sketch.metres) / terrain.world.speed[list(robots)]
        return np.minimum(driving, NO_WAY) + sketch.standing

    @staticmethod
    def _field(space: Space, _version: int, goal: bytes) -> Floats:
        return space.field(np.frombuffer(goal, np.int32)).cost.astype(np.float32)


class Forecast:
    """Each robot is free in `seconds`, at its `point`. Jobs are booked in their order."""

    def __init__(self, ways: Ways, seconds: Floats, points: Floats) -> None:
        self._ways, self.seconds, self._nodes = ways, seconds.copy(), ways.nodes_at(points)

    def ranking(self, sketch: Sketch, robots: Sequence[int]) -> list[tuple[float, int]]:
        """In how many seconds each robot would have finished the job, the soonest first."""
        if not robots:
            return []
        finish = self.seconds[list(robots)] + self._ways.seconds(sketch, robots, self._nodes)
        return sorted(zip(finish.tolist(), robots, strict=True))

    def book(self, sketch: Sketch, finish: float, robot: int) -> None:
        self.seconds[robot] = max(finish, 1e-3)
        self._nodes[robot] = self._ways.nodes_at(sketch.end)
