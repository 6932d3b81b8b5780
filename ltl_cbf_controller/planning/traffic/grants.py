"""The timetable with the clock taken out: an Action Dependency Graph.

A robot is granted its trip up to the first mark near which an earlier robot has yet to pass, by
measured positions. Waits only ever point to earlier times, so they cannot form a circle. A robot
that is slow or stands delays those behind it, and the forecast shows who then never arrives.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.geometry.solid import Complexes
from ltl_cbf_controller.planning.mapf.timetable import NEVER, Timetable, Trip

# A robot may go on to `mark` once `other` has reached `awaited`. The rest are the arcs of the
# mark before the first, and of the second.
WAIT = np.dtype(
    [(name, int) for name in ("robot", "mark", "other", "awaited")]
    + [(name, float) for name in ("stop", "passed")]
    + [("is_handover", bool)]
)
LEAST_ROOM = 1.15  # spacings


class Grants:
    """`arcs` says how far each robot has come on its trip. Within `slack` a mark is reached."""

    def __init__(self, positions: Floats, t: float, slack: float) -> None:
        self.trips = [Trip.standing(point, t) for point in positions]
        self.arcs, self.lengths = np.zeros((2, len(positions)))
        self.slack = slack
        self._seconds = [np.array([0, NEVER]) for _ in positions]  # to each mark, were it alone
        self._waits = np.zeros(0, WAIT)

    def enter(self, table: Timetable, robot: int, room: float, seconds: Floats) -> None:
        """Its trip in this table replaces its last. Where two clash, the later never goes on."""
        self.trips[robot] = trip = table.trips[robot]
        self._seconds[robot] = np.append(seconds, NEVER)
        self.arcs[robot], self.lengths[robot] = 0, trip.arcs[-1]
        (mark, first, last), is_over, is_later = table.order(robot, trip, room)
        if room < LEAST_ROOM:  # robots that may brush each other still keep clear where they can
            wider, *order = table.order(robot, trip, LEAST_ROOM)
            each = zip((mark, first, last, is_over, is_later), (*wider, *order), strict=True)
            mark, first, last, is_over, is_later = (
                np.append(a, b[order[0] | order[1]]) for a, b in each
            )
        other, own = table.owner[first], table.offsets[robot]
        yields = is_over | ~is_later & (table.begins[first] < trip.times[mark]) & (mark > 0)
        waiting = np.where(yields, own + mark, first)
        awaited = np.where(
            yields,
            np.where(is_over, last + 1, table.lasts[other]),
            np.where(is_later, own + mark + 1, table.lasts[robot]),
        )
        new = _waits(table, *_needed(table.owner, waiting, awaited))
        handovers = _waits(table, *table.handovers(room))
        handovers["is_handover"] = True  # one trip can change them all
        old = self._waits
        is_kept = (old["robot"] != robot) & (old["other"] != robot) & ~old["is_handover"]
        self._waits = np.concatenate((old[is_kept], new, handovers))

    def record(self, arcs: Floats) -> None:
        self.arcs = np.clip(arcs, self.arcs, self.lengths)
        if len(waits := self._waits):
            self._waits = waits[self.arcs[waits["other"]] + self.slack < waits["passed"]]

    def granted(self) -> Floats:
        """The arc up to which each robot may drive."""
        arcs = self.lengths.copy()
        np.minimum.at(arcs, self._waits["robot"], self._waits["stop"])
        return arcs

    @property
    def has_waits(self) -> bool:
        return bool(len(self._waits))

    def awaited(self) -> list[list[int]]:
        """For each robot, those for which its grant ends where it does."""
        waits = self._waits[self._waits["stop"] == self.granted()[self._waits["robot"]]]
        awaited: list[list[int]] = [[] for _ in self.trips]
        for robot, other in waits[["robot", "other"]].tolist():
            awaited[robot].append(other)
        return awaited

    def places(self) -> Complexes:
        each = zip(self.trips, self.arcs.tolist(), strict=True)
        return np.array([trip.marks.points[trip.mark_at(arc)] for trip, arc in each])

    def forecast(self, t: float, halted: Bools, to_stop: Floats, headways: Floats) -> int:
        """Times the trips from where the robots are, and returns the work that this took.

        `halted` robots get no further. The others need the way `to_stop`.
        """
        alone, firm = [], np.minimum(self.arcs + to_stop * ~halted, self.granted())
        for robot, (trip, seconds) in enumerate(zip(self.trips, self._seconds, strict=True)):
            trip.at = trip.mark_at(self.arcs[robot])
            trip.firm = max(trip.at, trip.mark_at(firm[robot]))
            alone.append(seconds - seconds[trip.at])
        counts = np.array([len(own) for own in alone])
        offsets, waits = counts.cumsum() - counts, self._waits
        times = unhindered = t + np.concatenate(alone)
        waiting = offsets[waits["robot"]] + waits["mark"]
        awaited, lag = offsets[waits["other"]] + waits["awaited"], headways[waits["robot"]]
        # A running maximum carries each delay on; the steps keep it from passing to the next robot.
        steps = 4 * NEVER * np.repeat(np.arange(len(counts)), counts)
        delays = steps.copy()
        delays[[offsets[robot] + self.trips[robot].at + 1 for robot in halted.nonzero()[0]]] += (
            NEVER
        )
        work = 0
        while True:
            times, work = unhindered + (np.maximum.accumulate(delays) - steps), work + len(times)
            earliest = np.minimum(times[awaited] + lag, 2 * NEVER)
            if not (is_held := earliest > times[waiting] + lag / 2).any():
                break
            held = waiting[is_held]
            np.maximum.at(delays, held, steps[held] + (earliest[is_held] - unhindered[held]))
        times[times > NEVER / 2] = NEVER
        for trip, own in zip(self.trips, np.split(times, offsets[1:]), strict=True):
            trip.times = own
        return work


def _waits(table: Timetable, waiting: Ints, awaited: Ints) -> NDArray[np.void]:
    """From pairs of the table's marks."""
    waits = np.zeros(len(waiting), WAIT)
    if len(waits):
        arcs = np.concatenate([part for one in table.trips for part in (one.arcs, [np.inf])])
        waits["robot"], waits["other"] = table.owner[waiting], table.owner[awaited]
        waits["mark"] = np.maximum(waiting - table.offsets[waits["robot"]], 1)
        waits["awaited"] = awaited - table.offsets[waits["other"]]
        waits["stop"] = arcs[table.offsets[waits["robot"]] + waits["mark"] - 1]
        waits["passed"] = arcs[awaited]
    return waits


def _needed(owner: Ints, waiting: Ints, awaited: Ints) -> tuple[Ints, Ints]:
    """Without the waits that an earlier mark's wait for the same robot covers."""
    pair = owner[waiting] * len(owner) + owner[awaited]
    order = np.lexsort((-awaited, waiting, pair))
    keys = (pair * len(owner) + awaited)[order]
    kept = order[np.diff(np.maximum.accumulate(keys), prepend=-1) > 0]
    return waiting[kept], awaited[kept]
