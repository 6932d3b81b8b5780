"""A network that fails as the mission's `simulation.network` says."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from itertools import count

import numpy as np

from ltl_cbf_controller.mission.model import BASE, Mission, Outage

ROUNDING = 1e-9  # seconds


class Network:
    """Between the base and each robot. Before time 0 it has no faults."""

    def __init__(self, mission: Mission) -> None:
        self._names, self._outages = (
            [one.name for one in mission.robots],
            mission.simulation.network,
        )
        self._rng, self._numbers = np.random.default_rng(mission.simulation.seed), count()
        # Upwards and downwards: when each message arrives, its number, its robot and its text.
        self._flying: dict[bool, list[tuple[float, int, int, str]]] = {True: [], False: []}
        self._t, self._now = -np.inf, list[Outage]()
        self.messages = self.characters = 0  # that were sent

    def advance(self, t: float) -> None:
        self._t, self._now = t, [one for one in self._outages if one.begin <= t < one.end]

    def is_down(self, host: str) -> bool:
        return any(one.down == host for one in self._now)

    def send(self, robot: int, text: str, *, upwards: bool) -> None:
        sender, receiver = (self._names[robot], BASE)[:: 1 if upwards else -1]
        self.messages, self.characters, copies = self.messages + 1, self.characters + len(text), 1
        for one in self._now:
            if {one.cut, one.mute} & {sender} or {one.cut, one.deaf} & {receiver}:
                return
            copies += self._rng.uniform(0, 100) < one.duplicates
        for _ in range(copies):
            if not any(self._rng.uniform(0, 100) < one.loss for one in self._now):
                delay = sum(one.delay + one.jitter * self._rng.random() for one in self._now)
                message = self._t + delay, next(self._numbers), robot, text
                heapq.heappush(self._flying[upwards], message)

    def arrivals(self, *, upwards: bool) -> Iterator[tuple[int, str]]:
        flying = self._flying[upwards]
        while flying and flying[0][0] <= self._t + ROUNDING:
            yield heapq.heappop(flying)[2:]
