"""What the planner gets in place of a scan: the free range by sector, and the strange echoes."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.solid import Complexes, as_complex, as_pairs
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.sensing.known import KnownSolids
from ltl_cbf_controller.sensing.surfaces import Surfaces
from ltl_cbf_controller.sensing.view import BEARINGS, NOTHING, SECTORS, View, thinned
from ltl_cbf_controller.sensing.viewer import LidarFault, Viewer
from ltl_cbf_controller.wire.radio import Sighting
from ltl_cbf_controller.wire.scan import Scan

PERIOD = 0.19  # seconds; every second report
CENTIMETRE = 0.01
GRAIN, MOST_ECHOES = 0.04, 80


class Spotter:
    """On the robot."""

    def __init__(self, world: World, viewer: Viewer) -> None:
        self._known, self._viewer, self._t = KnownSolids(world), viewer, -np.inf

    def sighting(self) -> Sighting | None:
        view = self._viewer.latest.get(0)
        if view is None or view.t < self._t + PERIOD:
            return None
        self._t = view.t
        known = self._known.distance(view.echoes) - self._known.error
        echoes, grain = view.echoes[known > view.error + view.slack], GRAIN
        while len(echoes := echoes[thinned(echoes, grain)]) > MOST_ECHOES:
            grain *= 1.5
        hollow = self._viewer.visibility[0].hollow if self._viewer.visibility else np.zeros(0, bool)
        return Sighting(
            round(view.t, 3),
            (round(view.origin.real, 3), round(view.origin.imag, 3)),
            round(view.error, 3),
            _by_sector(view, view.free, view.free_towards(BEARINGS)),
            _relative(echoes, view.origin),
            view.dead_zone,
            _by_sector(view, view.sight, view.sight_towards(BEARINGS)) if view.dead_zone else [],
            _relative(view.lurking, view.origin),
            np.flatnonzero(np.diff(hollow, prepend=False)).tolist(),
        )


class RemoteViewer:
    """At the base, the planner's `Sight`. `faults` are those that the robots report."""

    def __init__(self, mission: Mission) -> None:
        self._points = Surfaces(mission).points if World.of(mission).matching.any() else NOTHING
        self._views: list[View] = []
        self._changes: dict[int, list[int]] = {}
        self.faults: dict[int, LidarFault] = {}
        self.hollow_version = 0

    def offer(self, robot: int, t: float, sighting: Sighting, strangers: Complexes) -> None:
        """`strangers` are those of its `echoes` that are no team mate's."""
        if len(sighting.free) != SECTORS or len(sighting.sight) not in (0, SECTORS):
            return
        origin, free = complex(*sighting.origin), CENTIMETRE * np.array(sighting.free)
        view = View(
            robot,
            t,
            origin,
            BEARINGS,
            free,
            CENTIMETRE * np.array(sighting.sight) if sighting.sight else free,
            strangers,
            slack=np.zeros(len(strangers)),
            near_mates=NOTHING,
            error=sighting.error,
            reach=float(free.max()),
            dead_zone=sighting.dead_zone,
            lurking=placed(sighting.lurking, sighting),
        )
        self._views.append(view)
        self.hollow_version += sighting.hollow != self._changes.get(robot, [])
        self._changes[robot] = sighting.hollow

    def update(
        self, t: float, poses: Floats, scans: Sequence[Scan], unplaced: Collection[int] = ()
    ) -> list[View]:
        views, self._views = self._views, []
        return [view for view in views if view.robot not in unplaced]

    def sent(self, commands: Floats) -> None:
        """Each robot reckons for itself."""

    def fault(self, robot: int, t: float) -> LidarFault | None:
        return self.faults.get(robot)

    def hollow_points(self) -> Complexes:
        indices, is_hollow = np.arange(len(self._points)), np.zeros(len(self._points), bool)
        for changes in self._changes.values():
            is_hollow |= np.searchsorted(changes, indices, "right") % 2 == 1
        return self._points[is_hollow]


def placed(points: list[tuple[int, int]], sighting: Sighting) -> Complexes:
    offsets = as_complex(np.array(points, float).reshape(-1, 2))
    return complex(*sighting.origin) + CENTIMETRE * offsets


def _relative(points: Complexes, origin: complex) -> list[tuple[int, int]]:
    return np.rint(as_pairs(points - origin) / CENTIMETRE).astype(int).tolist()


def _by_sector(view: View, lengths: Floats, in_the_middle: Floats) -> list[int]:
    """The shortest ray of each."""
    sectors = ((view.bearings + np.pi) * (SECTORS / (2 * np.pi))).astype(int) % SECTORS
    np.minimum.at(in_the_middle, sectors, lengths)
    return (in_the_middle / CENTIMETRE).astype(int).tolist()
