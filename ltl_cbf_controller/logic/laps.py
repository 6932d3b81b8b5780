"""Finding accepting laps in a run as it goes by, in bounded memory."""

from __future__ import annotations

from ltl_cbf_controller.geometry.bits import Label

MOST_PLACES = 256


class Laps:
    """A lap returns to the same state and label, and the lowest colour on it is odd."""

    def __init__(self) -> None:
        # For each (state, label): the lowest colour since a visit, and when that visit ended.
        self._visits: dict[tuple[int, int], dict[float, float]] = {}
        self._here: tuple[int, int] | None = None
        self.began = -1.0  # when the latest lap left its first label
        self.ended = 0.0
        self.longest_wait = 0.0  # for a lap to end

    def arrive(self, t: float, state: int, label: Label, colour: int) -> None:
        if self._here is not None:
            self._visits[self._here] = self._visits.pop(self._here, {}) | {float("inf"): t}
        if len(self._visits) > MOST_PLACES:
            del self._visits[next(iter(self._visits))]
        for visits in self._visits.values():
            if higher := [visits.pop(lowest) for lowest in list(visits) if lowest >= colour]:
                visits[colour] = max(higher)
        self._here = state, label
        laps = [left for lowest, left in self._visits.get(self._here, {}).items() if lowest % 2]
        if laps and max(laps) > self.began:
            self.longest_wait = max(self.longest_wait, t - self.ended)
            self.began, self.ended = max(laps), t

    def go_on(self, t: float) -> bool:
        """Whether a lap lies in the second half of the run, and the next is not long overdue."""
        return self.began >= t / 2 and t - self.ended <= 3 * self.longest_wait
