"""The planner's parts, set up without the planner."""

import numpy as np
import pytest

from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.logic.judging.monitor import Monitor
from ltl_cbf_controller.planning.mapf.search import Member
from ltl_cbf_controller.planning.paths.crowd import Crowd
from ltl_cbf_controller.planning.paths.target import Target
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.search.run import ProductState
from ltl_cbf_controller.planning.teams.parts import divide


class Bench:
    def __init__(self, mission):
        self.world = World.of(mission)
        self.facts, self.positions = self.world.facts, self.world.positions(mission.start_poses)
        self.terrain, self.monitor = Terrain(self.world, self.positions), Monitor(mission)
        self.monitor.update(0, mission.start_poses)
        self.parts, self.separations = divide(self.facts, self.monitor.clauses)

    @property
    def start(self):
        """Of the first part's search."""
        robots, origins = self.parts[0].robots, self.parts[0].origins
        states, label = tuple(self.monitor.states[i] for i in origins), self.monitor.seen.label
        places = tuple(self.terrain.locate(r, self.positions[r], label, ()) for r in robots)
        return ProductState(states, label, places, (0.0,) * len(robots))

    def member(self, robot, goal=None):
        """For the solvers. Without a goal it is idle."""
        space, here = self.terrain.space(robot), self.positions[[robot]]
        nodes = self.terrain.roadmap.nearest(np.array(goal or (0, 0)), int(goal is not None))
        target = Target(space, nodes, 0.1)
        path, nobody = target.path(here[0]) if goal else here, Crowd.along(here[:0], 0)
        return Member(robot, here, 0.0, path, target, 1.0, 0.2, nobody, is_idle=goal is None)

    def label(self, *names):
        return self.facts.read(names).true

    def zone(self, *names, robot=0):
        zones = self.terrain.zones(robot).usable.values()
        (found,) = (zone for zone in zones if zone.label == self.label(*names))
        return found


@pytest.fixture(scope="session")
def bench(room_mission):
    return lambda formula, changes="{}": Bench(room_mission(formula, changes))


@pytest.fixture(scope="session")
def result():
    """Runs a search, which yields its work as it goes, to its end."""

    def run(search):
        try:
            while True:
                next(search)
        except StopIteration as end:
            return end.value

    return run
