"""The faces of the mission's solids, and which of them a lidar has shown that it sees."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.geometry.solid import Capsules, Complexes, Solid, as_complex, as_pairs
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.sensing.view import View

PIECE = 0.25  # metres of a face that are trusted, or not, as one
NEIGHBOURS = 4  # samples among which a ray's own face is looked for
JUDGED = 3.0  # metres; further off, a small error of heading makes a wall seem open
MAP_ERROR = 0.02  # by which a map draws a face too far out, beyond the error of a view


class Surfaces:
    """Points with outward normals. Each solid has its own outline, as a lidar may see the wall
    behind a kerb. `solid` has the same outlines, cut into pieces.
    """

    def __init__(self, mission: Mission) -> None:
        world, obstacles = World.of(mission), set(mission.obstacles)
        outlines = [
            Solid.of_shapes([mission.regions[name]])
            if name in obstacles
            else Solid.of_mission(mission, [name])
            for name in world.visible_names
        ]
        pieces = Capsules.join([one.capsules for one in outlines]).cut(PIECE)
        self.solid = world.visible.outlined(pieces)
        self._tree, self.piece, self._spacing = self.solid.samples
        self.points, own = as_complex(self._tree.data), pieces.take(self.piece)
        outwards = np.where(own.radius > 0, self.points - own.start, -1j * own.span)
        self.normals = np.exp(1j * np.angle(outwards))

    def within(self, centre: complex, radius: float) -> Ints:
        return np.array(self._tree.query_ball_point((centre.real, centre.imag), radius), int)

    def nearest(self, points: Complexes, rays: Complexes, up_to: float) -> tuple[Floats, Complexes]:
        """Each echo's distance from a face that its ray can have met, and that distance's gradient.

        It is `up_to` if there is none so near.
        """
        which = self._tree.query(as_pairs(points), NEIGHBOURS, distance_upper_bound=up_to)[1]
        is_found = which < len(self.points)
        which *= is_found
        normals = self.normals[which]
        offsets = (points[:, None] - self.points[which]) * normals.conj()
        half = self._spacing / 2
        offsets.imag -= np.minimum(np.maximum(offsets.imag, -half), half)
        is_found &= (normals * rays.conj()[:, None]).real < 0
        distance = np.where(is_found, np.abs(offsets), up_to)
        best = np.arange(len(points)), distance.argmin(axis=1)
        gradient = np.exp(1j * np.angle(offsets[best])) * normals[best] * is_found[best]
        return distance[best], gradient


class Visibility:
    """What one robot's lidar makes of the surfaces.

    The robot keeps within the space that its rays have crossed. So it can only touch a face that
    they pass through, and all others are left to the echoes.

    doubts  for each piece, how many of its points have not been looked at or were seen through
    hollow  the points that were seen through, and have not echoed since
    """

    def __init__(self, surfaces: Surfaces, doubts: Ints) -> None:
        self._surfaces, self.doubts = surfaces, doubts
        self._trusted = np.zeros(len(surfaces.points), bool)
        self.hollow = self._trusted.copy()
        self.version = 0  # of `hollow`
        self.forget()

    def forget(self) -> None:
        self._trusted[:] = False
        self.doubts[:] = np.bincount(self._surfaces.piece, minlength=len(self.doubts))

    def see(self, view: View, pose: Floats, rivals: Sequence[Floats] | None) -> None:
        """The view was placed by `pose`. It fits the map as well from the `rivals`, or nowhere."""
        surfaces, view = self._surfaces, replace(view, error=view.error + MAP_ERROR)
        near = surfaces.within(view.origin, min(JUDGED, view.reach - view.error))
        near = near[_is_looked_at(view, surfaces.points[near])]
        if not len(near):
            return
        points = surfaces.points[near]
        offsets, is_open = points - view.origin, view.sees_free(points)
        is_facing = (offsets * surfaces.normals[near].conj()).real < 0
        is_reached = view.free_towards(np.angle(offsets)) > np.abs(offsets) - view.error
        hollow = np.where(is_facing & (is_open | is_reached), is_open, self.hollow[near])
        self.version += bool((hollow != self.hollow[near]).any())
        self.hollow[near] = hollow
        for rival in rivals or ():
            turn = np.exp(1j * (pose[2] - rival[2]))
            is_open |= view.sees_free(complex(*pose[:2]) + (points - complex(*rival[:2])) * turn)
        trusted = ~(is_open | hollow) & (rivals is not None)
        np.add.at(self.doubts, surfaces.piece[near], self._trusted[near].astype(int) - trusted)
        self._trusted[near] = trusted


def _is_looked_at(view: View, points: Complexes) -> Bools:
    offsets = points - view.origin
    aside = 1j * view.error * np.exp(1j * np.angle(offsets))
    is_covered = view.covers(np.angle(offsets + aside)) & view.covers(np.angle(offsets - aside))
    return is_covered & (np.abs(offsets) >= view.dead_zone)
