"""The true world round simulated robots: surprises, people, and what the lidars see of it all."""

from __future__ import annotations

import math

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.route import arc_lengths, norms
from ltl_cbf_controller.geometry.solid import Capsules, Solid, as_complex
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.model import Mission, Person, Simulation
from ltl_cbf_controller.sensing.rays import cast
from ltl_cbf_controller.status import Verdict

RAYS, SCAN_PERIOD = 360, 0.1
SHYNESS, PATIENCE = 0.05, 3.0  # a person stops this far from a body, and turns back after that long
STRIDE = 0.005  # metres between the points of a step that are checked for contact
MOST_POINTS = 2000
ROUNDING = 1e-5  # seconds


class Walker:
    def __init__(self, person: Person) -> None:
        self._path, self._speed = np.array(person.path), person.speed
        self._arcs, self._along, self._waited = arc_lengths(self._path), 0.0, 0.0
        self.radius, self.point = person.radius, self._path[0]

    def advance(self, seconds: float, positions: Floats, radii: Floats) -> None:
        along = min(max(self._along + self._speed * seconds, 0), self._arcs[-1])
        point = np.array([np.interp(along, self._arcs, axis) for axis in self._path.T])
        before, after = (norms(positions - at) - radii - self.radius for at in (self.point, point))
        if (after < np.minimum(before, SHYNESS)).any():
            self._waited += seconds
        else:
            self._along, self.point, self._waited = along, point, 0.0
        at_an_end = self._along == (self._arcs[-1] if self._speed > 0 else 0)
        if at_an_end or self._waited > PATIENCE:
            self._speed, self._waited = -self._speed, 0.0


class Scene:
    """Follows from the robots' true poses alone, so whoever has those can tell where people were.

    `contact` describes the first contact with a surprise or a person.
    """

    def __init__(self, mission: Mission, simulation: Simulation | None = None) -> None:
        simulation = simulation or mission.simulation
        self._world, self._surprises = World.of(mission), simulation.surprises
        seen = set(self._world.visible_names).difference(simulation.unseen)
        self._seen = Solid.of_mission(mission, seen) if simulation.unseen else self._world.visible
        self.people = [Walker(person) for person in simulation.people]
        self._t = self._scan_due = 0.0
        self._positions: Floats | None = None
        self._there: list[int] = []
        self._solid = Solid()
        self._lay_out()
        self.contact = ""

    @property
    def is_changing(self) -> bool:
        """Whether a surprise has yet to go."""
        return any(self._t < surprise.end < math.inf for surprise in self._surprises)

    def advance(self, t: float, poses: Floats) -> None:
        if not (self._surprises or self.people) or not np.isfinite(poses).all():
            return
        seconds, self._t, positions = t - self._t, t, self._world.positions(poses)
        self._lay_out()
        self.contact = self.contact or self._touched(positions)
        self._positions = positions
        for person in self.people if seconds > 0 else ():
            person.advance(seconds, positions, self._world.radius)

    def judge(self, verdict: Verdict) -> Verdict:
        return (
            Verdict("broken", self.contact)
            if self.contact and verdict.outcome != "broken"
            else verdict
        )

    def scans(self, t: float, poses: Floats, rays: int = RAYS) -> dict[int, tuple[Floats, Floats]]:
        """Angles and ranges in each lidar's frame, if scans are due at this time."""
        if t < self._scan_due - ROUNDING:
            return {}
        self._scan_due = max(self._scan_due + SCAN_PERIOD, t + SCAN_PERIOD / 2)
        return {robot: self._scan(robot, poses, rays) for robot in self._world.lidars}

    def _scan(self, robot: int, poses: Floats, rays: int) -> tuple[Floats, Floats]:
        world, lidar, centres = self._world, self._world.lidars[robot], as_complex(poses[:, :2])
        x, y, yaw = lidar.mount or (0, 0, 0)
        origin = centres[robot] + complex(x, y) * np.exp(1j * poses[robot, 2])
        others = (world.radius > 0) & (np.arange(len(centres)) != robot)
        discs = np.append(centres[others], [complex(*one.point) for one in self.people])
        radii = np.append(world.radius[others], [one.radius for one in self.people])
        capsules = Capsules.join(
            [self._seen.capsules, self._solid.capsules, Capsules(discs, 0 * discs, radii)]
        )
        angles = lidar.fov * ((np.arange(rays) + 0.5) / rays - 0.5)
        ranges = cast(capsules, origin, angles + yaw + poses[robot, 2], lidar.range)
        if lidar.range_min:
            ranges[ranges < lidar.range_min] = float(lidar.too_near)
        return angles, ranges

    def _lay_out(self) -> None:
        there = [i for i, one in enumerate(self._surprises) if one.begin <= self._t < one.end]
        if there != self._there:
            self._there = there
            self._solid = Solid.of_shapes([self._surprises[i].shape for i in there])

    def _touched(self, positions: Floats) -> str:
        before = positions if self._positions is None else self._positions
        radii, travel = self._world.radius, norms(positions - before)
        for robot in np.flatnonzero(self._gaps(positions).min(axis=0) < radii + travel).tolist():
            count = min(int(travel[robot] / STRIDE), MOST_POINTS) + 2
            way = np.linspace(before[robot], positions[robot], count)[1:]
            if (gaps := self._gaps(way).min(axis=1)).min() < radii[robot]:
                thing = (
                    f"people[{gaps.argmin() - 1}]" if gaps.argmin() else self._surprise_near(way)
                )
                return (
                    f"{self._world.names[robot]} touches simulation.{thing} at t = {self._t:.2f} s"
                )
        return ""

    def _gaps(self, points: Floats) -> Floats:
        """From the surprises, and from each person."""
        people = (norms(points - one.point) - one.radius for one in self.people)
        return np.array([self._solid.distance(points), *people])

    def _surprise_near(self, way: Floats) -> str:
        depths = {i: self._surprises[i].shape.depth(way).max() for i in self._there}
        return f"surprises[{max(depths, key=depths.__getitem__)}]"
