"""What the controller knows of the space round one robot."""

from __future__ import annotations

import cmath
from collections import deque

import numpy as np

from ltl_cbf_controller.arrays import Ints
from ltl_cbf_controller.geometry.solid import Complexes
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.settings import USUAL_LATENCY
from ltl_cbf_controller.sensing.footing import Footing
from ltl_cbf_controller.sensing.known import KnownSolids
from ltl_cbf_controller.sensing.view import BEARINGS, COMPARED, NOTHING, SECTORS, View, thinned

ASIDE = (-1, 0, 1)
SEEN_FOR = 2.5  # scans, in which a direction must have been looked in
USUAL_INTERVAL = 0.1  # seconds between scans, until that is known
THINNEST_MOVER = 0.1  # metres; what lies nearer to a known solid is part of it
HIDING_PLACE = 0.4  # metres across
GRAIN = 0.04  # metres between the echoes that stand for one thing


class Surroundings:
    """`echoes` and their `slack` are the near ones, and those that have gone out of sight.

    With an `obstacle_speed`, the near echoes that no known solid explains are `moving` if they
    stand where it was free a moment ago, and else `standing`. Somebody may step out of `shadows`.
    """

    def __init__(self, world: World, known: KnownSolids, robot: int, timeout: float) -> None:
        self._known, self._robot = known, robot
        self._world, settings, speed = world, world.settings, float(world.speed[robot])
        self._near = world.clearance[robot] + world.longest_sight[robot]
        self._near += speed * timeout + world.radius[robot]
        stopping = timeout + settings.delay + settings.longest_step + USUAL_LATENCY
        self._wary = self._near + settings.obstacle_speed * (
            stopping + world.kinematics.ramp[robot]
        )
        self.forget()

    def forget(self) -> None:
        self._views: deque[View] = deque()
        self._looked_at, self._all_round_at = np.full(SECTORS, -np.inf), -np.inf
        self._footing: Footing | None = None
        self._unseen, self.interval = set(range(SECTORS)), USUAL_INTERVAL
        self.echoes, self.slack, self._seen_at = NOTHING, np.zeros(0), np.zeros(0)
        self.moving = self.standing = self.shadows = self.near_mates = NOTHING

    @property
    def view(self) -> View:
        return self._views[-1]

    def see(self, view: View, centre: complex) -> None:
        """`centre` is where the robot now is."""
        views = self._views
        if views and view.t > views[-1].t:
            self.interval = view.t - views[-1].t
        views.append(view)
        while len(views) > 1 and views[1].t <= view.t - COMPARED:
            views.popleft()
        self._looked_at[view.covers(BEARINGS)] = view.t
        is_unseen = self._looked_at < view.t - SEEN_FOR * self.interval
        self._unseen = set(np.flatnonzero(is_unseen).tolist())
        distance = np.abs(view.echoes - view.origin)
        near = distance < self._near
        latest = view.echoes[near], view.slack[near], np.full(np.count_nonzero(near), view.t)
        kept = np.zeros(0, int)
        if view.free.all() and not view.dead_zone:
            self._all_round_at = view.t
        else:
            self._footing = self._footing or Footing(
                self._world, self._robot, self._near, view, centre
            )
            self._footing.see(view, centre)
            kept = self._out_of_sight(view, self._footing.trusted)
        old = self.echoes, self.slack, self._seen_at
        self.echoes, self.slack, self._seen_at = (
            np.append(new, earlier[kept]) for new, earlier in zip(latest, old, strict=True)
        )
        self.near_mates = view.near_mates[np.abs(view.near_mates - view.origin) < self._near]
        if self._world.settings.obstacle_speed:
            echoes = np.append(view.echoes, view.near_mates)
            self._find_movers(view, echoes[np.abs(echoes - view.origin) < self._wary])

    @property
    def footing(self) -> Footing | None:
        """None while the lidar sees all round."""
        is_blind = self._views and self._all_round_at < self.view.t - SEEN_FOR * self.interval
        return self._footing if is_blind else None

    def has_seen(self, direction: complex) -> bool:
        """Whether it has lately looked that way."""
        middle = int((cmath.phase(direction) + np.pi) / (2 * np.pi) * SECTORS)
        return self._unseen.isdisjoint((middle + aside) % SECTORS for aside in ASIDE)

    def _out_of_sight(self, view: View, seconds: float) -> Ints:
        """The echoes to keep. They last as long as the floor under them counts as seen."""
        old, is_recent = self.echoes - view.origin, self._seen_at > view.t - seconds
        kept = np.flatnonzero(is_recent & (np.abs(old) < self._near) & ~view.covers(np.angle(old)))
        return kept[thinned(self.echoes[kept], self._world.margin)]

    def _find_movers(self, view: View, echoes: Complexes) -> None:
        echoes = echoes[thinned(echoes, GRAIN)]
        distance = np.abs(self._known.distance(echoes))
        strangers = echoes[distance > view.error + THINNEST_MOVER]
        has_come = self._views[0].sees_free(strangers) if len(strangers) else np.zeros(0, bool)
        self.moving = np.append(strangers[has_come], view.lurking)
        self.standing = strangers[~has_come]
        shadows = view.shadows(HIDING_PLACE)
        self.shadows = shadows[np.abs(shadows - view.origin) < self._wary]
