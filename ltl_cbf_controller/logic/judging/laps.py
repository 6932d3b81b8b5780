"""Finding accepting laps in a run as it goes by, in bounded memory."""

from __future__ import annotations

from collections import deque

from ltl_cbf_controller.geometry.bits import Label

MOST_PLACES = 256
RECENT_LAPS = 8
OVERDUE = 2.0  # times the longest recent wait for a lap


class Laps:
    """A lap returns to the same state and label, and the lowest colour on it is odd."""

    def __init__(self) -> None:
        # For each (state, label): the lowest colour since a visit, and when that visit ended.
        self._visits: dict[tuple[int, int], dict[float, float]] = {}
        self._here: tuple[int, int] | None = None
        self._arrived: dict[tuple[int, int], float] = {}  # the latest visits, once there are laps
        self._length = 0.0  # of the latest lap, with its wait on its first label
        self.began = -1.0  # when the latest lap left its first label
        self.colour = 0  # the lowest on it
        self._recent: deque[tuple[float, float]] = deque(maxlen=RECENT_LAPS)  # from and to

    def arrive(self, t: float, state: int, label: Label, colour: int) -> None:
        if self._here is not None:
            self._visits[self._here] = self._visits.pop(self._here, {}) | {float("inf"): t}
        if len(self._visits) > MOST_PLACES:
            oldest = next(iter(self._visits))
            del self._visits[oldest]
            self._arrived.pop(oldest, None)
        for visits in self._visits.values():
            if higher := [visits.pop(lowest) for lowest in list(visits) if lowest >= colour]:
                visits[colour] = max(higher)
        self._here = state, label
        laps = [(left, k) for k, left in self._visits.get(self._here, {}).items() if k % 2]
        if laps and max(laps)[0] > self.began:
            self.began, self.colour = max(laps)[0], int(max(laps)[1])
            self._recent.append((min(self.began, self._recent[-1][1] if self._recent else t), t))
            self._length = t - self._arrived.get(self._here, t)
        if self._recent:
            self._arrived[self._here] = t

    @property
    def repeated(self) -> bool:
        """One pass through a goal closes one lap, so only a second shows a habit."""
        return len(self._recent) > 1

    def go_on(self, t: float) -> bool:
        """Whether a lap lies in the second half of the run, and the next is not overdue."""
        if not self.repeated or self.began < t / 2:
            return False
        usual = max((end - begin for begin, end in self._recent if begin >= t / 3), default=0.0)
        return t - self._recent[-1][1] <= OVERDUE * max(usual, self._length)
