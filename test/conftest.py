"""A closed loop for the core's tests, which measures safety without the package's monitor."""

import itertools
from collections import deque

import numpy as np
import pytest
import yaml

from ltl_cbf_controller import MissionRunner
from ltl_cbf_controller.mission.reading.reader import parse_mission
from ltl_cbf_controller.simulation.plant import Plant

ROOM = """
workspace: {min: [0, 0], max: [10, 10]}
robots: {r1: {start: [1, 1], max_speed: 2}}
regions:
  a: {center: [2, 8], radius: 0.6}
  b: {center: [8, 8], radius: 0.6}
  c: {center: [8, 2], radius: 0.6}
controller: {rate: 20}
"""


class Trial:
    def __init__(self, mission, noise=0.0):
        self.mission, self.runner, self.plant = mission, MissionRunner(mission), Plant(mission)
        self.poses, self.commands, self.t = [], [], 0.0
        self._noise, self._rng = noise, np.random.default_rng(0)
        late = round(mission.settings.delay * mission.settings.rate)
        self._pending = deque([np.zeros((len(mission.robots), 2))] * late)

    def step(self, obey=True):
        self.poses.append(self.plant.poses)
        error = self._noise / 1.5 * self._rng.uniform(-1, 1, self.plant.poses.shape)
        self.commands.append(self.runner.step(self.t, self.plant.poses + error))
        self._pending.append(self.commands[-1] * obey)
        self.plant.advance(self._pending.popleft(), self.mission.settings.step)
        self.t = len(self.poses) / self.mission.settings.rate

    def run(self, seconds, obey=True):
        for _ in range(round(seconds * self.mission.settings.rate)):
            self.step(obey)
        return self

    def finish(self, seconds=150):
        """Returns the outcome, after checking limits and contact."""
        while not self.runner.finished and self.t < seconds:
            self.step()
        self.check_bodies()
        return self.runner.verdict().outcome

    def carry(self, point, robot=0):
        """Moves a robot by force, at its top speed."""
        start, speed = self.plant.poses[robot, :2], self.mission.robots[robot].max_speed
        steps = int(np.hypot(*(point - start)) / speed * self.mission.settings.rate) + 2
        for position in np.linspace(start, point, steps):
            self.place(position, robot)
            self.step(obey=False)

    def place(self, point, robot=0):
        self.plant.poses = self.plant.poses.copy()
        self.plant.poses[robot, :2] = point

    def track(self, robot=0):
        """Positions, with points between the steps."""
        path = np.array(self.poses)[:, robot, :2]
        fine = np.arange(8 * len(path) - 7) / 8
        return np.stack([np.interp(fine, np.arange(len(path)), axis) for axis in path.T], axis=1)

    def visits(self, robot=0):
        """The names of the regions that the robot entered, in order."""
        track, entries = self.track(robot), []
        for name, shape in self.mission.regions.items():
            inside = np.r_[False, shape.depth(track) >= 0]
            entries += [(i, name) for i in np.flatnonzero(inside[1:] & ~inside[:-1])]
        return [name for _, name in sorted(entries)]

    def check_bodies(self):
        mission, commands = self.mission, np.array(self.commands)
        tracks = [self.track(i) for i in range(len(mission.robots))]
        for i, robot in enumerate(mission.robots):
            change = np.diff(commands[:, i], axis=0, prepend=0) * mission.settings.rate / (1 + 1e-6)
            if robot.model == "unicycle":
                assert (np.abs(change) <= [robot.max_accel, robot.max_turn_accel]).all()
                limits = np.array([robot.max_speed, robot.max_turn_rate])
                assert (np.abs(commands[:, i]) <= limits + 1e-9).all()
            else:
                assert np.hypot(*change.T).max() <= robot.max_accel
                assert np.hypot(*commands[:, i].T).max() <= robot.max_speed + 1e-9
            for name in mission.obstacles:
                assert -mission.regions[name].depth(tracks[i]).max() >= robot.radius, name
            if mission.workspace:
                assert mission.workspace.depth(tracks[i]).min() >= robot.radius
        for (i, one), (j, other) in itertools.combinations(enumerate(mission.robots), 2):
            assert np.hypot(*(tracks[i] - tracks[j]).T).min() >= one.radius + other.radius


@pytest.fixture(scope="session")
def room_mission():
    """A 10 m room with the regions a, b and c; `changes` is YAML that adds regions or sets keys."""

    def build(formula, changes="{}"):
        spec, changes = yaml.safe_load(ROOM), yaml.safe_load(changes)
        regions = spec["regions"] | changes.get("regions", {})
        merged = spec | changes | {"regions": regions, "formula": formula}
        return parse_mission(yaml.safe_dump(merged, sort_keys=False))

    return build


@pytest.fixture(scope="session")
def in_room(room_mission):
    return lambda formula, changes="{}", noise=0.0: Trial(room_mission(formula, changes), noise)


@pytest.fixture(scope="session")
def trial_of():
    return Trial
