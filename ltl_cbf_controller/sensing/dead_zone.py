"""What lies nearer to a lidar than its `range_min`, where it measures nothing."""

from __future__ import annotations

from collections import deque
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ltl_cbf_controller.arrays import Bools, Floats
from ltl_cbf_controller.geometry.kinematics import wrapped
from ltl_cbf_controller.geometry.solid import Complexes, as_pairs
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.sensing.view import COMPARED, NOTHING, View, thinned

GRAIN = 0.015  # metres between the echoes that are kept
APPROACH = 0.6  # metres beyond the zone, within which echoes are kept while they are hidden
FOLLOWED = 0.2  # metres by which the echoes of one thing may move from scan to scan
ECHO = np.dtype([("point", complex), ("slack", float), ("moves", bool)])


class DeadZone:
    """Completes each view with what was seen from further off.

    The echo of a thing that stands stays until it is outside the zone and rays pass through it.
    Some drivers look past what is too near, so no ray clears the zone itself.

    Someone who has vanished into the zone may be on any ray that comes back with nothing, until
    there is no such ray, or someone is seen to leave.
    """

    def __init__(self, world: World, robot: int) -> None:
        self._radius, self._speed = float(world.radius[robot]), world.settings.obstacle_speed
        self._echoes = self._latest = np.zeros(0, ECHO)
        self._views: deque[View] = deque()
        self._t, self._is_occupied = 0.0, False

    def carry(self, before: Floats, after: Floats) -> None:
        """The pose has been corrected, and what was round the robot still is."""
        turn = np.exp(1j * (after[2] - before[2]))
        self._echoes, self._latest = self._echoes.copy(), self._latest.copy()
        for points in (self._echoes["point"], self._latest["point"]):
            points[:] = (points - complex(*before[:2])) * turn + complex(*after[:2])
        self._views.clear()

    def complete(self, view: View, centre: complex, mute: Floats) -> View:
        """The `mute` bearings are those of the rays that may have ended in the zone."""
        offsets = self._echoes["point"] - view.origin
        is_passed = view.sight_towards(np.angle(offsets)) > np.abs(offsets) - view.error
        hidden = self._echoes[~is_passed | (np.abs(offsets) < view.dead_zone)]
        is_inside = np.abs(hidden["point"] - view.origin) < view.dead_zone + view.error
        inside, outside = hidden[is_inside], hidden[~is_inside]
        blocking = inside["point"] - view.origin
        blocked_at = np.where(view.sight == 0, _first_met(blocking, view.bearings), np.inf)
        view = replace(view, free=np.minimum(view.free, blocked_at))
        latest = self._measured(view)
        if self._speed:
            mute = mute[(view.sight_towards(mute) == 0) & (_first_met(blocking, mute) == np.inf)]
            self._is_occupied = bool(len(mute)) and self._is_someone_inside(view, latest, mute)
        outside = outside[~view.sees_free(outside["point"])]
        echoes = np.concatenate((inside, latest[~latest["moves"]], outside))
        echoes = echoes[np.abs(echoes["point"] - view.origin) < view.dead_zone + APPROACH]
        self._echoes = echoes[thinned(echoes["point"], GRAIN)]
        self._latest, self._t = latest, view.t
        self._views.append(view)
        while len(self._views) > 1 and self._views[1].t <= view.t - COMPARED:
            self._views.popleft()
        return replace(
            view,
            echoes=np.append(view.echoes, inside["point"]),
            slack=np.append(view.slack, inside["slack"]),
            lurking=centre + self._radius * np.exp(1j * mute) if self._is_occupied else NOTHING,
        )

    def _is_someone_inside(self, view: View, latest: np.ndarray, mute: Floats) -> bool:
        edge, stride = view.dead_zone + view.error, self._speed * (view.t - self._t)
        before = self._latest[np.abs(self._latest["point"] - view.origin) < edge + stride]
        offsets = before["point"] - view.origin
        # What stands vanishes only as the zone comes over it.
        could_walk = before["moves"] | (np.abs(offsets) > edge)
        is_gone = could_walk & ~_is_near(before["point"], latest["point"])
        gaps = np.abs(wrapped(np.angle(offsets[is_gone])[:, None] - mute))
        if (gaps * np.abs(offsets[is_gone, None]) < 2 * GRAIN).any():
            return True
        movers = latest["point"][latest["moves"]]
        is_out = np.abs(movers - view.origin) > edge + FOLLOWED
        at_edge = self._latest["moves"] & (
            np.abs(self._latest["point"] - view.origin) <= edge + FOLLOWED
        )
        has_left = is_out.all() and _is_near(self._latest["point"][at_edge], movers).any()
        return self._is_occupied and not has_left

    def _measured(self, view: View) -> np.ndarray:
        echoes = np.zeros(len(view.echoes), ECHO)
        echoes["point"], echoes["slack"] = view.echoes, view.slack
        echoes = echoes[np.abs(view.echoes - view.origin) >= view.dead_zone - view.error]
        if self._speed and self._views:
            echoes["moves"] = self._views[0].sees_free(echoes["point"])
            if self._is_occupied:  # those who come out stand where no ray has passed
                is_new = ~_is_near(echoes["point"], self._echoes["point"], view.error)
                is_close = np.abs(echoes["point"] - view.origin) < view.dead_zone + APPROACH
                echoes["moves"] |= is_new & is_close
        return echoes


def _is_near(points: Complexes, others: Complexes, within: float = FOLLOWED) -> Bools:
    return cKDTree(as_pairs(others)).query(as_pairs(points))[0] < within


def _first_met(offsets: Complexes, bearings: Floats) -> Floats:
    """How far each ray goes before it meets one of these points; infinite if it meets none."""
    met = np.full(len(bearings), np.inf)
    offsets = offsets[np.argsort(np.angle(offsets))]
    after = np.searchsorted(np.angle(offsets), bearings)
    for nearest in (offsets[after - 1], offsets[after % len(offsets)]) if len(offsets) else ():
        is_met = np.abs(wrapped(np.angle(nearest) - bearings) * nearest) < 2 * GRAIN
        met = np.where(is_met, np.minimum(met, np.abs(nearest)), met)
    return met
