"""The inputs' topics, whatever quality of service their publishers offer."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Bool

from ltl_cbf_controller.ros.base.node import MissionNode, latched

QUEUE = 100
ECHO_SECONDS = 0.5  # within which all subscriptions have got one message
# The first hears a latched value, the second loses nothing, and the third hears every publisher.
PROFILES = (
    latched(QUEUE),
    QoSProfile(depth=QUEUE),
    QoSProfile(depth=QUEUE, reliability=ReliabilityPolicy.BEST_EFFORT),
)


class _Heard(NamedTuple):
    number: int
    at: float
    value: bool


class Echoes:
    """Tells the first copy of a message from those that other subscriptions bring after it."""

    def __init__(self) -> None:
        self._recent: deque[_Heard] = deque(maxlen=QUEUE)
        self._count = 0
        self._reached: dict[int, int] = {}  # by subscription, the last message that it brought

    def is_new(self, subscription: int, value: bool, now: float) -> bool:
        reached = self._reached.get(subscription, 0)
        for heard in self._recent:
            if heard.number > reached and heard.value == value and now - heard.at < ECHO_SECONDS:
                self._reached[subscription] = heard.number
                return False
        self._reached[subscription] = self._count = self._count + 1
        self._recent.append(_Heard(self._count, now, value))
        return True


def subscribe_to_inputs(node: MissionNode, hear: Callable[[str, bool], None]) -> None:
    def take(name: str, echoes: Echoes, subscription: int, message: Bool) -> None:
        if echoes.is_new(subscription, message.data, time.monotonic()):
            hear(name, message.data)

    for name, declared in node.mission.inputs.items():
        echoes = Echoes()
        for subscription, profile in enumerate(PROFILES):
            node.subscribe(Bool, declared.topic, partial(take, name, echoes, subscription), profile)
