"""Gives each change of an input a step of its own."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection

MOST_WAITING = 8  # changes of one input; further ones merge, or a chatter would build up a lag


class Inputs:
    """`names` are all that are declared, and `true` those that hold now."""

    def __init__(self, names: Collection[str], true: Collection[str]) -> None:
        self._latest = {name: name in true for name in names}
        self._changes: deque[str] = deque()

    def set(self, name: str, value: bool) -> None:
        if name not in self._latest:
            known = ", ".join(self._latest) or "none"
            raise ValueError(f"{name!r} is no input; the mission has {known}")
        if value == self._latest[name]:
            return
        self._latest[name] = value
        if self._changes.count(name) < MOST_WAITING:
            self._changes.append(name)
        else:
            self._changes.remove(name)

    def take(self) -> frozenset[str]:
        """The inputs that change on this step: in their order, up to one that changes again."""
        changed: set[str] = set()
        while self._changes and self._changes[0] not in changed:
            changed.add(self._changes.popleft())
        return frozenset(changed)
