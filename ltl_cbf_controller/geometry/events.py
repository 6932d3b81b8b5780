"""The values of a mission's inputs and actions at one step."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ltl_cbf_controller.mission.model import Mission

NAMED = ("inputs", "acting", "done", "failed", "unserved", "unseen", "held")


@dataclass(frozen=True)
class Events:
    """Actions are named as in the formula: r1.load.

    `serial` rises on each step on which an input changes or an action ends, so that a phase can
    say how much it takes into account.
    """

    inputs: frozenset[str] = frozenset()  # that are true
    acting: frozenset[str] = frozenset()  # under way
    done: frozenset[str] = frozenset()  # succeeded on this step
    failed: frozenset[str] = frozenset()  # on this step
    serial: int = 0
    unserved: frozenset[str] = frozenset()  # ordered, but the service is not there
    unseen: frozenset[str] = frozenset()  # facts that may be changing, as a robot's track is lost
    held: frozenset[str] = frozenset()  # robots that stand until the planner has heard of an input

    @classmethod
    def initial(cls, mission: Mission) -> Events:
        return cls(frozenset(name for name, one in mission.inputs.items() if one.initially))

    def lasting(self) -> Events:
        """As on the next step, if nothing happens."""
        if not (self.done or self.failed):
            return self
        return replace(self, done=frozenset(), failed=frozenset())

    def followed_by(
        self, inputs: frozenset[str], states: Collection[Any], news: Collection[Any]
    ) -> Events:
        """Those of a fleet, from each robot's latest, and from those that came on this step."""

        def joined(key: str, each: Collection[Any]) -> frozenset[str]:
            return frozenset(name for one in each for name in getattr(one, key))

        ended = {key: joined(key, news) for key in ("done", "failed")}
        lasting = {key: joined(key, states) for key in ("acting", "unserved", "unseen")}
        serial = self.serial + (any(ended.values()) or inputs != self.inputs)
        events = Events(inputs, serial=serial, **ended, **lasting)
        return self if events == self else events

    def to_fields(self) -> dict[str, Any]:
        named = {key: sorted(names) for key in NAMED if (names := getattr(self, key))}
        return {"serial": self.serial, **named}

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> Events:
        """Raises KeyError, TypeError or ValueError."""
        named = {key: frozenset(map(str, fields.get(key, ()))) for key in NAMED}
        return cls(serial=int(fields["serial"]), **named)
