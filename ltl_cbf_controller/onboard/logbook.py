"""A robot's track, kept until the base has it."""

from __future__ import annotations

import math
from collections import deque
from itertools import islice, takewhile

from ltl_cbf_controller.geometry.cell import DECIMALS
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.wire.radio import Fix, News

SHORTEST_STEP = 0.015  # seconds; a faster loop would only fill the radio
MOST_SENT = 64  # fixes in a report: over a second's worth, and a few packets


class Logbook:
    """Of a rest only the ends are kept, so a robot may be cut off for any time."""

    def __init__(self, world: World) -> None:
        self._jitter = 2 * world.settings.pose_error + world.margin / 10
        self._fixes: deque[Fix] = deque()
        self._news: News | None = None
        self._rest: Fix | None = None  # where the present one began
        self._t = self._paged = -math.inf
        self.acknowledged = -1.0

    def add(self, t: float, pose: list[float], command: list[float], news: News) -> None:
        is_news = news != self._news
        if t < self._t + (1e-5 if is_news else SHORTEST_STEP):
            return
        x, y, yaw, first, second = (round(number, DECIMALS) for number in (*pose, *command))
        fix = Fix(round(t, 6), (x, y, yaw), (first, second), news if is_news else None)
        self._t, self._news, rest = t, news, self._rest
        if any(command):
            self._rest = None
        elif is_news or rest is None or math.dist(rest.pose[:2], (x, y)) > self._jitter:
            self._rest = fix
        elif self._fixes and self._fixes[-1] is not rest:
            self._fixes.pop()
        self._fixes.append(fix)

    def repeat_news(self) -> None:
        """For a base that begins a new run."""
        self._news = None

    def acknowledge(self, t: float) -> None:
        self.acknowledged = max(t, self.acknowledged)
        while self._fixes and self._fixes[0].t <= t:
            self._fixes.popleft()

    def page(self) -> tuple[list[Fix], bool, float]:
        """As many as fit a report, whether there are more, and the time of the fix before them.

        The pages go out in turn, since a round trip may take longer than one takes to fill.
        """
        sent = list(takewhile(lambda fix: fix.t <= self._paged, self._fixes))
        page = list(islice(self._fixes, len(sent), len(sent) + MOST_SENT))
        has_more = len(self._fixes) > len(sent) + MOST_SENT
        self._paged = page[-1].t if has_more else -math.inf
        return page, has_more, sent[-1].t if sent else -1.0
