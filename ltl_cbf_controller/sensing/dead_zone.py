"""What lies nearer to a lidar than its `range_min`, where it measures nothing."""

from __future__ import annotations

from collections import deque
from dataclasses import replace

import numpy as np

from ltl_cbf_controller.arrays import Bools, Floats
from ltl_cbf_controller.geometry.kinematics import wrapped
from ltl_cbf_controller.geometry.solid import Complexes
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.sensing.view import COMPARED, View, thinned

GRAIN = 0.015  # metres between the echoes that are kept
APPROACH = 0.6  # metres beyond the zone, within which echoes are kept while they are hidden
ECHO = np.dtype([("point", complex), ("slack", float), ("moves", bool)])


class DeadZone:
    """Completes each view with the echoes that were seen from further off.

    An echo stays until it is outside the zone and rays pass through it. Some drivers look past what
    is too near, so no ray clears the zone itself. Only something that walked in is taken to have
    left when the lidar sees past it, and until then to stand at the rim of the body.
    """

    def __init__(self, world: World, robot: int) -> None:
        self._rim = float(world.radius[robot]) + world.lidars[robot].error
        self._speed = world.settings.obstacle_speed
        self._echoes = np.zeros(0, ECHO)
        self._views: deque[View] = deque()

    def carry(self, before: Floats, after: Floats) -> None:
        """The pose has been corrected, and what was round the robot still is."""
        turn = np.exp(1j * (after[2] - before[2]))
        self._echoes["point"] -= complex(*before[:2])
        self._echoes["point"] = self._echoes["point"] * turn + complex(*after[:2])
        self._views.clear()

    def complete(self, view: View, centre: complex) -> View:
        hidden = self._hidden(view, centre)
        is_inside = np.abs(hidden["point"] - view.origin) < view.dead_zone + view.error
        inside, outside = hidden[is_inside], hidden[~is_inside]
        view = replace(view, free=_cut_short(view, inside["point"]))
        outside = outside[~outside["moves"] & ~view.sees_free(outside["point"])]
        echoes = np.concatenate((inside, self._measured(view), outside))
        echoes = echoes[np.abs(echoes["point"] - view.origin) < view.dead_zone + APPROACH]
        self._echoes = echoes[thinned(echoes["point"], GRAIN)]
        self._views.append(view)
        while len(self._views) > 1 and self._views[1].t <= view.t - COMPARED:
            self._views.popleft()
        return replace(
            view,
            echoes=np.append(view.echoes, inside["point"]),
            slack=np.append(view.slack, inside["slack"]),
        )

    def _hidden(self, view: View, centre: complex) -> np.ndarray:
        """The earlier echoes that this view says nothing of, with those that walked in moved."""
        offsets = self._echoes["point"] - view.origin
        distance, moves = np.abs(offsets), self._echoes["moves"]
        is_measurable = moves | (distance >= view.dead_zone)
        is_passed = view.sight_towards(np.angle(offsets)) > distance - view.error
        hidden = self._echoes[~(is_measurable & is_passed)]
        stride = self._speed * (view.t - self._views[-1].t if self._views else 0.0)
        offsets = hidden["point"] - view.origin
        has_entered = hidden["moves"] & (view.sight_towards(np.angle(offsets)) == 0)
        has_entered &= np.abs(offsets) < view.dead_zone + view.error + stride
        away = hidden["point"][has_entered] - centre
        is_new = np.abs(offsets[has_entered]) >= view.dead_zone - view.error
        away = np.where(is_new, self._rim * np.exp(1j * np.angle(away)), away)
        hidden["point"][has_entered] = centre + away
        return hidden

    def _measured(self, view: View) -> np.ndarray:
        echoes = np.zeros(len(view.echoes), ECHO)
        echoes["point"], echoes["slack"] = view.echoes, view.slack
        echoes = echoes[np.abs(view.echoes - view.origin) >= view.dead_zone - view.error]
        if self._speed and self._views:
            echoes["moves"] = self._views[0].sees_free(echoes["point"])
        return echoes


def _cut_short(view: View, points: Complexes) -> Floats:
    """A ray with no echo is free only up to a thing that is too near to give one."""
    if not len(points):
        return view.free
    offsets = points - view.origin
    offsets = offsets[np.argsort(np.angle(offsets))]
    free, after = view.free.copy(), np.searchsorted(np.angle(offsets), view.bearings)
    for nearest in (offsets[after - 1], offsets[after % len(offsets)]):
        aside = np.abs(wrapped(np.angle(nearest) - view.bearings) * nearest)
        is_blocked: Bools = (aside < 2 * GRAIN) & (view.sight == 0)
        free[is_blocked] = np.minimum(free, np.abs(nearest))[is_blocked]
    return free
