"""Many robots that have work of their own are tied only for as long as a meeting takes.

A meeting is a part that shares robots with others, its hosts. While it is in session they keep
their invariants and lay down their work. Before it meets again, each of their clauses gets to
accept, so whatever recurs on either side does. One that an input calls goes first, unless its calls
keep cutting their work short, or they have a deadline to keep and it has none.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping, Sequence

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.bits import Label, members, only
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.logic.clause import conjoin
from ltl_cbf_controller.logic.judging.belief import Belief
from ltl_cbf_controller.logic.judging.monitor import Monitor
from ltl_cbf_controller.planning.execution.executive import Executive

Hosts = Mapping[Executive, Sequence[Executive]]  # by meeting
MOST_CALLS = 3  # of one meeting, between two acceptances of a host's clause


class Meetings:
    """`suspended` are the hosts of those in session. `wait` and `stall` say why these last."""

    def __init__(self, world: World, monitor: Monitor) -> None:
        self._world, self._monitor = world, monitor
        self._hosts: Hosts = {}
        self._sessions: dict[Executive, int] = {}  # with the laps that each had made before
        self._ended: dict[Executive, float] = {}
        self._calls: dict[object, deque[float]] = {}  # when each began, whichever part had it
        self.is_shut_out = False  # one has just been left without a plan by its hosts' new rules
        self.suspended: set[Executive] = set()
        self.wait = self.stall = ""

    @property
    def alternating(self) -> set[Executive]:
        """The meetings that are wanted again, and their hosts."""
        again = [one for one in self._ended if one in self._sessions or self._is_wanted(one)]
        return {part for one in again for part in (one, *self._hosts[one])}

    def is_adjourned(self, part: Executive) -> bool:
        return part in self._hosts and part not in self._sessions

    def update(self, t: float, positions: Floats, hosts: Hosts) -> list[Executive]:
        """Returns the parts whose robots have new tasks."""
        if not (hosts or self._hosts):
            return []
        before, self._hosts, self.is_shut_out = set(self._sessions), hosts, False
        self._ended = {one: when for one, when in self._ended.items() if one in hosts}
        in_session = set(map(_agenda, self._sessions))  # a new plan for one of these is no new call
        self._sessions = {one: laps for one, laps in self._sessions.items() if one in hosts}
        for meeting in [one for one in self._sessions if self._is_over(one)]:
            self._end(t, meeting)
        for meeting in [one for one in self._sessions if self._is_outranked(one)]:
            self._end(-math.inf, meeting)
        for meeting in sorted(hosts, key=lambda one: self._ended.get(one, -1.0)):
            if meeting not in self._sessions and self._is_due(meeting):
                self._convene(t, meeting, is_new=_agenda(meeting) not in in_session)
        changed = [one for one in self._sessions if self._brief(t, positions, one, before)]
        suspended = {host for one in self._sessions for host in hosts[one]}
        resumed, self.suspended = self.suspended - suspended, suspended
        for host in resumed:
            host.resume(t, positions)
        self._explain()
        return sorted(resumed, key=lambda one: one.part.robots) + changed

    def _brief(
        self, t: float, positions: Floats, meeting: Executive, before: set[Executive]
    ) -> bool:
        """Whether it sets out anew: to begin with, and when its hosts' rules have changed."""
        terms = conjoin(host.invariant for host in self._hosts[meeting])
        is_new = meeting not in before
        if terms != meeting.imposed or (is_new and meeting in self._ended):
            meeting.impose(terms)
            had_plan = not meeting.lost
            meeting.replan(t, positions)
            self.is_shut_out |= had_plan and bool(meeting.lost)
            return True
        return is_new

    def _convene(self, t: float, meeting: Executive, *, is_new: bool) -> None:
        """What an input has just called for goes before any other."""
        robots = set(meeting.part.robots).union(*(one.part.robots for one in self._hosts[meeting]))
        rivals = [one for one in self._sessions if not robots.isdisjoint(one.part.robots)]
        rivals += [one for one in self._sessions if {*self._hosts[one]} & {*self._hosts[meeting]}]
        is_called = meeting not in self._ended and self._has_inputs(meeting)
        if rivals and (not is_called or any(map(self._has_inputs, rivals))):
            return
        for rival in set(rivals):
            self._end(t, rival)
        self._sessions[meeting] = meeting.laps
        if is_new:
            self._calls.setdefault(_agenda(meeting), deque(maxlen=MOST_CALLS)).append(t)

    def _end(self, t: float, meeting: Executive) -> None:
        del self._sessions[meeting]
        self._ended[meeting] = t

    def _has_inputs(self, meeting: Executive) -> bool:
        return bool(meeting.facts & self._world.facts.inputs)

    def _is_wanted(self, meeting: Executive) -> bool:
        return not all(one.held.accepts and not one.must_stay for one in meeting.beliefs)

    def _is_due(self, meeting: Executive) -> bool:
        hosts, ended = self._hosts[meeting], self._ended.get(meeting)
        if not self._is_wanted(meeting) or any(host.is_crossing for host in hosts):
            return False
        if self._is_outranked(meeting):
            return False
        calls, accepted_at = (
            self._calls.get(_agenda(meeting), ()),
            self._monitor.acceptance.accepted_at,
        )
        if ended in (None, -math.inf):
            is_insistent = len(calls) == MOST_CALLS and not _owes(meeting)
            ended = min(calls) if is_insistent else None
        return ended is None or all(
            belief.held.accepts or accepted_at(belief) > ended or self._is_new_job(belief, ended)
            for host in hosts
            if not (host.lost or (host.transition and host.transition.motion.awaits.facts))
            for belief in host.beliefs
        )

    def _is_new_job(self, belief: Belief, since: float) -> bool:
        jobs = self._monitor.jobs.values()
        return any(job.assignment.began > since and belief in job.beliefs.values() for job in jobs)

    def _is_outranked(self, meeting: Executive) -> bool:
        hosts = (host for host in self._hosts[meeting] if not (host.lost or host.hopes))
        return not _owes(meeting) and any(map(_owes, hosts))

    def _is_over(self, meeting: Executive) -> bool:
        has_lapped = meeting.laps > self._sessions[meeting]
        return (
            bool(meeting.lost) or has_lapped or (meeting.content and not self._is_wanted(meeting))
        )

    def _explain(self) -> None:
        lost = [one.lost for one in self._hosts if one.lost and not self.is_shut_out]
        waits, stalls = [], [f"no plan from here: {why}" for why in lost]
        for meeting in self._sessions:
            if not meeting.content or all(host.content for host in self._hosts[meeting]):
                continue
            for belief in (one for one in meeting.beliefs if one.must_stay):
                kept = f"{belief.clause} keeps its robots from their other work"
                if inputs := self._releasing(belief):
                    waits.append(f"{kept}, until the input {inputs} changes")
                else:
                    stalls.append(f"{kept} for good")
        self.wait, self.stall = "; ".join(waits), "; ".join(stalls)

    def _releasing(self, belief: Belief) -> str:
        clause, label = belief.clause, self._monitor.seen.label
        for inputs in (*map(only, members(clause.inputs)), clause.inputs):
            changed = Label(label ^ inputs)
            if clause.is_dormant(clause.step(belief.state, changed).target, changed):
                return " and ".join(self._world.facts.names(inputs))
        return ""


def _agenda(meeting: Executive) -> object:
    return tuple(clause.formula for clause in meeting.part.clauses)


def _owes(part: Executive) -> bool:
    return any(belief.clause.owes(belief.state) for belief in part.beliefs)
