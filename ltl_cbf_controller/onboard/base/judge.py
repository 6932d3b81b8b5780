"""The verdict on all that happened, which goes only as far as every robot has handed in."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from msgspec import Struct

from ltl_cbf_controller.geometry.events import Events
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.logic.judging.monitor import Monitor
from ltl_cbf_controller.logic.splitting import is_always_boolean
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.mission.reading.jobs import read_roster
from ltl_cbf_controller.onboard.base.playback import Playback
from ltl_cbf_controller.wire.phase import Phase
from ltl_cbf_controller.wire.radio import Fix, Terms
from ltl_cbf_controller.wire.step import Step

LONG_STILL = 60.0  # seconds with no fix at all, as when the base was off, which pass in one step
ROUNDING = 1e-4  # seconds


class Cue(Struct):
    """From time `t` of the base's clock on, these inputs are true, and these jobs run."""

    t: float
    inputs: frozenset[str] = frozenset()
    is_paused: bool = False
    roster: dict[str, Any] = {}  # `Roster.to_fields()`


class Bookmark(Struct):
    """How far a Judge has come."""

    t: float
    fixes: list[Fix]
    cue: Cue
    memory: dict[str, Any] | None = None  # `Monitor.snapshot()`


class Judge:
    """Steps at the mission's rate, each step with the latest pose of each robot by then.

    `phase` has what the barriers and the grants were keeping.
    """

    def __init__(self, mission: Mission, bookmark: Bookmark) -> None:
        self._mission, self._step = mission, mission.settings.step
        self.monitor = Monitor(mission, bookmark.memory)
        self.t, self._cue, self._has_begun = bookmark.t, bookmark.cue, False
        self.cues: deque[Cue] = deque()
        self.playback = Playback(bookmark.fixes, self.monitor.events.lasting())
        facts = World.of(mission).facts
        self._has_events = bool(facts.signals or mission.inputs or mission.actions)
        self._shared: Terms = tuple(
            facts.spell(term)
            for clause in self.monitor.clauses
            if is_always_boolean(clause.formula)
            if not (clause.signals or clause.option or clause.has_count)
            for term in clause.invariant(clause.automaton.initial, None)
            if len(facts.robots(term.facts)) > 1
        )
        self.phase = Phase(0, mission.fingerprint, "true", (0.0, None))
        self._gather_rules()

    def advance(self, until: float) -> Iterator[Step]:
        """Every track must have come up to that time."""
        if not self._has_begun:
            self._has_begun = True
            yield self._judge(0.0)
        while (later := self._next_time(until)) <= until + ROUNDING:
            seconds, self.t = (later - self.t) * (not self._cue.is_paused), later
            if self.cues and self.cues[0].t <= later + ROUNDING:
                self._cue = self.cues.popleft()
                self.monitor.assign(read_roster(self._cue.roster, self._mission))
            for robot, queue in enumerate(self.playback.queues):
                while queue and queue[0].t <= later + ROUNDING:
                    if self.playback.take(robot).news:  # it must hold for a step
                        break
            yield self._judge(seconds)

    def bookmark(self) -> Bookmark:
        return Bookmark(self.t, self.playback.fixes(), self._cue, self.monitor.snapshot())

    def forecast(self, until: float) -> Judge:
        """Another that has gone on, as if robots stood wherever their tracks end."""
        other = Judge(self._mission, self.bookmark())
        other.cues = self.cues.copy()
        other.playback.queues = [queue.copy() for queue in self.playback.queues]
        deque(other.advance(until), maxlen=0)
        return other

    def _next_time(self, until: float) -> float:
        if until < self.t + LONG_STILL:
            return self.t + self._step
        times = [queue[0].t for queue in self.playback.queues if queue]
        due = min([until, *times, *(cue.t for cue in self.cues)])
        return due if due > self.t + LONG_STILL else self.t + self._step

    def _judge(self, seconds: float) -> Step:
        playback, t = self.playback, round(self.monitor.time + seconds, 9)
        if playback.step(self._cue.inputs):
            self._gather_rules()
        poses, commands = playback.poses.copy(), playback.commands.copy()
        self._has_events |= bool(self.monitor.world.facts.signals)
        is_eventful = self._has_events or playback.events.unseen or self.monitor.events.unseen
        events: Events | None = playback.events if is_eventful else None
        self.monitor.update(t, poses, events)
        self.monitor.sent(commands, self.phase)
        return Step(t, poses, commands, self.phase.serial, events=events)

    def _gather_rules(self) -> None:
        news = self.playback.news
        self.phase = replace(
            self.phase,
            serial=self.phase.serial + 1,
            invariant=self._shared + tuple(term for one in news for term in one.invariant),
            one_way=tuple(term for one in news for term in one.one_way),
            orders=frozenset(name for one in news for name in one.orders),
        )
