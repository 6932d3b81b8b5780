"""Robots that can never come to rest, because patrols keep turning them out of their goals."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field

from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.planning.execution.executive import Executive
from ltl_cbf_controller.planning.traffic.coordinator import Coordinator

MOST_EVICTIONS = 2  # each on a different leg of the patrols
LAPS_IN_PEACE = 2  # of every patrol, after which a rest is taken to last


@dataclass
class _Record:
    """Of a part that has rested. `arrivals` and `laps` are the patrols' when it last left."""

    is_resting: bool = True
    count: int = 0
    arrivals: int = -1
    laps: dict[Executive, int] = field(default_factory=dict)
    culprits: set[int] = field(default_factory=set)


class Evictions:
    def __init__(self, world: World, traffic: Coordinator) -> None:
        self._world, self._traffic = world, traffic
        self._records: dict[Executive, _Record] = {}

    def keep(self, executives: Collection[Executive]) -> None:
        self._records = {
            one: record
            for one, record in self._records.items()
            if all(part in executives for part in (one, *record.laps))
        }

    def reasons(self, executives: list[Executive]) -> list[str]:
        """One for each part that has been turned out too often."""
        patrols = [executive for executive in executives if executive.endless]
        if not patrols:
            return []
        for executive in executives:
            is_for_good = executive.content and any(one.must_stay for one in executive.beliefs)
            if is_for_good or executive in self._records:
                self._watch(executive, self._records.setdefault(executive, _Record()), patrols)
        return [
            f"{self._names(set(executive.tasks))} cannot rest: turned out of "
            f"{next(iter(executive.tasks.values())).goal} again and again "
            f"by the laps of {self._names(record.culprits)}"
            for executive, record in self._records.items()
            if record.count > MOST_EVICTIONS and executive.tasks
        ]

    def _watch(self, executive: Executive, record: _Record, patrols: list[Executive]) -> None:
        arrivals = sum(patrol.arrivals for patrol in patrols)
        if not executive.content and record.is_resting:
            patrolling = {robot for patrol in patrols for robot in patrol.part.robots}
            culprits = patrolling & {
                r for own in executive.tasks for r in self._traffic.blockers()[own]
            }
            if culprits and arrivals != record.arrivals:
                record.count, record.arrivals = record.count + 1, arrivals
                record.culprits |= culprits
                record.laps = {p: p.laps for p in patrols if record.culprits & set(p.part.robots)}
        elif all(patrol.laps >= laps + LAPS_IN_PEACE for patrol, laps in record.laps.items()):
            record.count = 0
        record.is_resting = executive.content

    def _names(self, robots: set[int]) -> str:
        return ", ".join(self._world.names[robot] for robot in sorted(robots))
