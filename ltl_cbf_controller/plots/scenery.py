"""What a plot keeps of the things that are on no map."""

from __future__ import annotations

import bisect
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.solid import as_pairs
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.model import Mission, Simulation
from ltl_cbf_controller.sensing.view import thinned
from ltl_cbf_controller.sensing.viewer import Viewer
from ltl_cbf_controller.sensing.walls import Walls
from ltl_cbf_controller.simulation.scene import Scene
from ltl_cbf_controller.wire.step import Sample

MOST_FRAMES = 1000
DOTS = 300  # across the mission


class Frame(NamedTuple):
    t: float
    people: Floats
    echoes: Floats  # the latest that no known solid explains


class Scenery:
    """`simulation` is the world that the run had: the mission's, or none for real robots."""

    def __init__(self, mission: Mission, simulation: Simulation) -> None:
        self.simulation, self._world = simulation, World.of(mission)
        self._scene, self._viewer = Scene(mission, simulation), Viewer(mission)
        self.walls = Walls(self._world)
        self._frames: list[Frame] = []
        self._spacing = 0.0

    @classmethod
    def of(cls, mission: Mission, simulation: Simulation) -> Scenery | None:
        """None if there is nothing to show."""
        is_empty = not (World.of(mission).lidars or simulation.people or simulation.surprises)
        return None if is_empty else cls(mission, simulation)

    def add(self, sample: Sample) -> None:
        if self._world.lidars:
            for view in self._viewer.update(sample.t, sample.poses, sample.scans):
                self.walls.learn(view)
        self.add_point(sample.t, sample.true_poses)

    def add_point(self, t: float, poses: Floats) -> None:
        """The last frame is always the latest. When they are too many, every other one goes."""
        self._scene.advance(t, poses)
        frames = self._frames
        if len(frames) > 1 and frames[-1].t < frames[-2].t + self._spacing:
            frames.pop()
        if len(frames) > MOST_FRAMES:
            del frames[1::2]
            self._spacing = (t - frames[0].t) / len(frames)
        echoes = self.walls.echoes
        people = np.array([one.point for one in self._scene.people])
        frames.append(Frame(t, people, as_pairs(echoes[thinned(echoes, self._world.size / DOTS)])))

    def at(self, t: float) -> Frame:
        return self._frames[max(bisect.bisect_right(self._frames, t, key=lambda one: one.t) - 1, 0)]
