"""Joins the controller's steps with the simulator's true poses, which come on another topic."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

from ltl_cbf_controller.wire.truth import GroundTruth


class Pairing:
    """The simulator answers every step once and in order, but either may be heard first."""

    def __init__(self, robots: int, on_pair: Callable[[str, GroundTruth], None]) -> None:
        self._robots, self._on_pair = robots, on_pair
        self._steps, self._truths = deque[str](), deque[GroundTruth]()

    def step(self, text: str) -> None:
        self._steps.append(text)
        self._pass_on()

    def truth(self, text: str) -> None:
        self._truths.append(GroundTruth.from_json(text, self._robots))
        self._pass_on()

    def _pass_on(self) -> None:
        if self._steps and self._truths:
            self._on_pair(self._steps.popleft(), self._truths.popleft())
