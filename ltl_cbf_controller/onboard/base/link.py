"""The base's end of the line to one robot: whose word counts, what time it was, what is open."""

from __future__ import annotations

import math

from msgspec import Struct
from msgspec.structs import replace

from ltl_cbf_controller.wire.radio import PERIOD, SILENCE, Fix, News, Report

DRIFT = 5e-4  # of one clock against another, at most
NO_NEWS = News()
UNKNOWN = -math.inf, math.inf


class Link(Struct):
    """All of it outlasts a restart of the base. Times are the base's unless they are `own`.

    offsets    the least and the most from the robot's clock to ours, by the quickest messages
    ordered    actions that it may yet begin, with the last leg that ordered each
    unsettled  actions that an earlier boot may have begun
    free       facts that its legs let it change
    """

    boot: str = ""
    heard_at: float = -math.inf
    answered_at: float = -math.inf  # when it last echoed something new
    echo: float = -1.0
    own_time: float = -1.0  # of its latest report
    own_frontier: float = -1.0  # up to which its track has come
    offsets: tuple[float, float] = UNKNOWN
    last: Fix | None = None
    news: News = NO_NEWS
    legs: int = 0
    first_leg: int = 0  # of this boot
    ordered: dict[str, int] = {}
    unsettled: frozenset[str] = frozenset()
    free: frozenset[str] = frozenset()
    has_gap: bool = False  # after `last`
    may_move: bool = False  # it has been in service since it last said that it was parked

    def accepts(self, report: Report, now: float) -> bool:
        """Only the newest report counts. A new boot must show that it has outlived the old one."""
        if report.boot != self.boot:
            if report.echo <= self.heard_at:
                return False
            self._reboot(report, now)
        elif report.t <= self.own_time:
            return False
        least, most, drift = (
            report.echo - report.echoed_at,
            now - report.t,
            DRIFT * (now - self.heard_at),
        )
        narrowed = max(least, self.offsets[0] - drift), min(most, self.offsets[1] + drift)
        has_slipped = narrowed[0] > narrowed[1] + SILENCE / 10
        self.offsets = (min(least, most), most) if has_slipped else (min(narrowed), narrowed[1])
        if report.echo > self.echo:
            self.echo, self.answered_at = report.echo, now
        self.heard_at, self.own_time = now, report.t
        self.has_gap |= report.since > self.own_frontier
        return True

    def hand_in(self, report: Report) -> list[Fix]:
        """The part of an accepted report's track that is new, by our clock."""
        fixes = []
        if report.after > self.own_frontier:  # a page before it is missing
            report.track, report.has_more = [], True
        for fix in (fix for fix in report.track if fix.t > self.own_frontier):
            # A better offset is taken up little by little, or the robot would seem to jump.
            seconds = min(fix.t - self.own_frontier, PERIOD) / 2
            t = max(
                fix.t + self.offsets[1] - self.skew,
                self.last.t + seconds if self.last else -math.inf,
            )
            self.own_frontier, self.last = fix.t, replace(fix, t=t)
            fixes.append(self.last)
            if fix.news:
                self._note(fix.news)
        if not report.has_more:
            self.ordered = {
                name: serial
                for name, serial in self.ordered.items()
                if serial >= report.heard or name in self.news.orders or report.serial < serial
            }
        return fixes

    @property
    def skew(self) -> float:
        """By how much a time of its track may be off."""
        return (self.offsets[1] - self.offsets[0]) / 2

    def is_silent(self, now: float) -> bool:
        return now - self.answered_at > SILENCE

    @property
    def open_actions(self) -> frozenset[str]:
        """Those that may end before we hear of it."""
        return self.news.acting.union(self.ordered, self.unsettled)

    def _note(self, news: News) -> None:
        if news.serial != self.news.serial:  # the legs so far name another, so they begin nothing
            self.ordered = {}
        self.unsettled -= news.acting | news.done | news.failed
        self.news = news

    def _reboot(self, report: Report, now: float) -> None:
        self.unsettled, self.ordered, self.news = self.open_actions, {}, NO_NEWS
        self.boot, self.first_leg, self.has_gap = report.boot, self.legs, self.last is not None
        self.offsets, self.heard_at, self.own_frontier = UNKNOWN, now, -1.0
