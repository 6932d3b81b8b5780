"""When and where each robot will be free, and so which would finish a job soonest."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.spatial.distance import cdist

from ltl_cbf_controller.arrays import Floats, Ints
from ltl_cbf_controller.geometry.facts import Invariant
from ltl_cbf_controller.logic.clause import conjoin
from ltl_cbf_controller.logic.judging.monitor import Monitor
from ltl_cbf_controller.planning.jobs.sketch import Sketch
from ltl_cbf_controller.planning.paths.space import Space
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.teams.casting import standing_rules

NEIGHBOURS = 6  # nodes round a point, of which some are open to its robot
MOST_FIELDS = 32
NO_WAY = 1e6  # seconds; the estimate may be wrong, so such a robot only comes last
DOOR_WAIT = 60.0  # seconds that a way counts for more, if an input must first open it


class Ways:
    """The lengths of ways, for robots under their standing rules and the present inputs."""

    def __init__(self, terrain: Terrain, monitor: Monitor) -> None:
        self._terrain, self._monitor = terrain, monitor
        self._rules = standing_rules(terrain.world.facts, monitor.clauses)
        self._doors = [
            one
            for one in monitor.beliefs
            if one.clause.inputs and one.clause.can_break and not one.clause.option
        ]
        self._cost = lru_cache(MOST_FIELDS)(self._field)

    def space(self, robot: int, shut: Invariant = ()) -> Space:
        return self._terrain.space(robot, conjoin([self._rules.get(robot, ()), shut]))

    def nodes_at(self, points: Floats) -> Ints:
        return self._terrain.roadmap.tree.query(points, k=NEIGHBOURS)[1]

    def least_seconds(self, sketch: Sketch, robots: Sequence[int], nodes: Ints) -> Floats:
        """As `seconds`, were the way to the job straight. That takes no search."""
        points, chosen = self._terrain.roadmap.points, list(robots)
        metres = cdist(points[nodes[chosen, 0]], points[sketch.nodes]).min(axis=1) + sketch.metres
        return metres / self._terrain.world.speed[chosen] + sketch.standing

    def seconds(self, sketch: Sketch, robots: Sequence[int], nodes: Ints, doors: float) -> Floats:
        """For each robot to do the job from its row of `nodes`, if shut `doors` open so soon."""
        goal, shut, seconds = sketch.nodes.astype(np.int32).tobytes(), self._shut(), []
        for robot in robots:
            spaces = self.space(robot, shut.get(robot, ())), self.space(robot)
            costs = (self._cost(space, space.version, goal) for space in spaces)
            now, later = (cost.take(nodes[robot], mode="clip").min() for cost in costs)
            speed = self._terrain.world.speed[robot]
            driving = min(now / speed, later / speed + doors, NO_WAY) + sketch.metres / speed
            seconds.append(driving + sketch.standing)
        return np.array(seconds)

    def _shut(self) -> dict[int, Invariant]:
        """By robot, the regions that the inputs keep it out of."""
        facts, shut = self._terrain.world.facts, dict[int, Invariant]()
        for belief in self._doors:
            terms = belief.clause.invariant(belief.state, None)
            for term in facts.given(terms, self._monitor.seen.label):
                if not term.true and len(robots := facts.robots(term.facts)) == 1:
                    shut[robots[0]] = (*shut.get(robots[0], ()), term)
        return shut

    @staticmethod
    def _field(space: Space, _version: int, goal: bytes) -> Floats:
        return space.field(np.frombuffer(goal, np.int32)).cost.astype(np.float32)


class Forecast:
    """Each robot is free in `seconds`, at its `point`. Jobs are booked in their order."""

    def __init__(self, ways: Ways, seconds: Floats, points: Floats, unknown: float) -> None:
        self._doors = min(unknown, DOOR_WAIT)
        self._ways, self.seconds, self._nodes = ways, seconds.copy(), ways.nodes_at(points)

    def ranking(self, sketch: Sketch, robots: Sequence[int]) -> list[tuple[float, int]]:
        """In how many seconds each robot would have finished the job, the soonest first."""
        if not robots:
            return []
        own = self._ways.seconds(sketch, robots, self._nodes, self._doors)
        finish = self.seconds[list(robots)] + own
        return sorted(zip(finish.tolist(), robots, strict=True))

    def book_roughly(self, sketch: Sketch, robots: Sequence[int]) -> None:
        """For a job that only matters as work ahead of another. A queue may hold a thousand."""
        if robots:
            own = self._ways.least_seconds(sketch, robots, self._nodes)
            finish = self.seconds[list(robots)] + own
            self.book(sketch, float(finish.min()), robots[int(finish.argmin())])

    def book(self, sketch: Sketch, finish: float, robot: int) -> None:
        self.seconds[robot] = max(finish, 1e-3)
        self._nodes[robot] = self._ways.nodes_at(sketch.end)
