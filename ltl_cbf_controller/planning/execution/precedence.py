"""A robot that may never leave its goal lets others through first, if it would close their way."""

from __future__ import annotations

from collections.abc import Collection, KeysView

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.planning.execution.executive import Executive
from ltl_cbf_controller.planning.paths.crowd import Crowd

CHECK_SECONDS = 1.0


class Precedence:
    """`waiting` are the parts that hold back their current transition."""

    def __init__(self, world: World) -> None:
        self._world, self._next_check = world, 0.0
        self._awaited: dict[Executive, Executive] = {}

    @property
    def waiting(self) -> KeysView[Executive]:
        return self._awaited.keys()

    def keep(self, executives: Collection[Executive]) -> None:
        self._awaited = {one: other for one, other in self._awaited.items() if one in executives}

    def check(
        self, t: float, positions: Floats, executives: list[Executive], changed: list[Executive]
    ) -> list[Executive]:
        """Returns the parts that begin or cease to wait."""
        due = t >= self._next_check
        self._next_check = t + CHECK_SECONDS if due else self._next_check
        if not (changed or (due and self.waiting)):
            return []
        before = set(self.waiting)
        for executive in [one for one in executives if due and one in before] + changed:
            self._awaited.pop(executive, None)
            if posts := executive.confinements():
                others = (one for one in executives if not self._waits_for(one, executive))
                blocked = (one for one in others if self._blocks(posts, one, positions))
                if awaited := next(blocked, None):
                    self._awaited[executive] = awaited
        switched = before ^ self.waiting
        return [executive for executive in executives if executive in switched]

    def _waits_for(self, one: Executive | None, other: Executive) -> bool:
        """Be it through others, so that waits form no circle."""
        while one is not None and one is not other:
            one = self._awaited.get(one)
        return one is other

    def _blocks(self, posts: dict[int, Floats], other: Executive, positions: Floats) -> bool:
        for robot, targets in other.targets_left().items():
            spacing = self._world.spacing[robot, list(posts)]
            crowd = Crowd(np.array(list(posts.values()))[spacing > 0], spacing[spacing > 0])
            if any(target.path(positions[robot], crowd) is None for target in targets):
                return True
        return False
