"""The robots' tracks, joined into the poses and events of the fleet."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np

from ltl_cbf_controller.geometry.events import Events
from ltl_cbf_controller.wire.radio import Fix, News


class Playback:
    """Each robot is where its latest fix that was taken says. `queues` have those still to come."""

    def __init__(self, fixes: Sequence[Fix], events: Events) -> None:
        self.queues: list[deque[Fix]] = [deque() for _ in fixes]
        self.times = [fix.t for fix in fixes]
        self.poses = np.array([fix.pose for fix in fixes])
        self.commands = np.array([fix.command for fix in fixes])
        self.news = [fix.news or News() for fix in fixes]
        self.events = events
        self._fresh: list[News] = []

    def fixes(self) -> list[Fix]:
        """From which an equal one can be made."""
        each = zip(self.times, self.poses.tolist(), self.commands.tolist(), self.news, strict=True)
        return [Fix(*fields) for fields in each]

    def take(self, robot: int) -> Fix:
        fix = self.queues[robot].popleft()
        self.times[robot], self.poses[robot], self.commands[robot] = fix.t, fix.pose, fix.command
        if fix.news:
            self.news[robot] = fix.news
            self._fresh.append(fix.news)
        return fix

    def step(self, inputs: frozenset[str]) -> bool:
        """Brings `events` up to date with what was taken. Returns whether that had any news."""
        before, fresh, self._fresh = self.events, self._fresh, []
        if not fresh and inputs == before.inputs:
            self.events = before.lasting()
            return False
        self.events = before.followed_by(inputs, self.news, fresh)
        return bool(fresh)
