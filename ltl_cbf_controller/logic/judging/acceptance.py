"""Whether a run that has gone on for a finite time counts as accepting.

A clause is met by a rest that has lasted, or by laps that go on. Clauses that share a robot must
be met on one stretch of the run.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from ltl_cbf_controller.geometry.facts import Facts, Observation
from ltl_cbf_controller.logic.automaton import Edge
from ltl_cbf_controller.logic.clause import Option, connected
from ltl_cbf_controller.logic.judging.laps import Laps
from ltl_cbf_controller.logic.judging.tracker import Tracker
from ltl_cbf_controller.logic.splitting import is_always_boolean

AT_REST = 0.9  # a rest has lasted once it began before this share of the run
OUTLASTS = 1.25  # times the longest rest that was given up before
WAVERING_SECONDS = 1.0  # for which a rest may go unconfirmed, within the pose error of an edge
BANKED = 0.1  # of a period may be carried over from a quick lap to the next
NEVER = math.inf


class _History:
    """Of one clause. A relapse from the Rabin pair k is a rejecting colour below k."""

    def __init__(self, tracker: Tracker, t: float) -> None:
        self.tracker, self._automaton = tracker, tracker.clause.automaton
        self.laps = Laps()
        self.held = Edge(-1, 0)
        self._place: object = None
        self.accepting_since = NEVER
        self.wavering_since = NEVER
        pairs = sorted({k for own in self._automaton.pairs for k in own})
        self.clean_since = dict.fromkeys(pairs, t)  # the last relapse, by pair
        self.longest_left = dict.fromkeys(pairs, 0.0)  # the longest stretch that a relapse ended
        self.last_seen: dict[int, float] = {}  # by colour
        self.accepted_at: dict[int, float] = {}  # by state, when an accepting colour last began
        self.first_accepted = NEVER
        self.due = NEVER  # for the next, under a period

    @property
    def can_accept(self) -> bool:
        return bool(self._automaton.pairs[self.tracker.state])

    def accepts_anew(self, edge: Edge) -> bool:
        """For an edge that the tracker took, before it is noted."""
        return (edge.accepts or self.tracker.held.accepts) and not self.held.accepts

    def note(self, t: float, edge: Edge, seen: Observation, begun_at: Callable[[], float]) -> None:
        before, held = self.held, self.tracker.held
        wavers = held.accepts and self.tracker.wavers(seen)
        self.wavering_since = min(self.wavering_since, t) if wavers else NEVER
        place = held, seen.label & self.tracker.clause.facts
        if place != self._place:
            self._place = place
            self.laps.arrive(t, held.target, place[1], edge.colour)
        if held == before:
            return
        if self.accepts_anew(edge):
            self.accepted_at[held.target], self.first_accepted = t, min(self.first_accepted, t)
        self.held = held
        if before.target >= 0:
            self.last_seen[before.colour] = t
            self.last_seen[edge.colour] = math.nextafter(t, NEVER)
        goes_on = before.accepts and edge.accepts
        self.accepting_since = (
            (min(self.accepting_since, t) if goes_on else t) if held.accepts else NEVER
        )
        for k, since in self.clean_since.items():
            if _relapses(edge, k) or _relapses(held, k):
                lasted = t - max(since, begun_at()) if since < t else 0.0
                self.longest_left[k] = max(self.longest_left[k], lasted)
                self.clean_since[k] = NEVER if _relapses(held, k) else t
            else:
                self.clean_since[k] = min(since, t)

    def rest_since(self, t: float) -> float:
        """From when on the present label meets the clause, if that has lasted."""
        if not self.held.accepts or t - self.wavering_since > WAVERING_SECONDS:
            return NEVER
        since = self._unspoilt_since(t, self.held.colour)
        if self.tracker.clause.needs_rest(self.tracker.state):
            return (
                max(since, self.accepting_since) if self.accepting_since <= AT_REST * t else NEVER
            )
        return since

    def laps_since(self, t: float) -> float:
        """From when on nothing has spoilt its laps, if they go on."""
        if not (self.can_accept and self.laps.go_on(t)):
            return NEVER
        since = self._unspoilt_since(t, self.laps.colour)
        return since if since <= self.laps.began else NEVER

    def accepts_since(self, begin: float) -> bool:
        """Whether the lowest colour after that time is an accepting one."""
        colours = [colour for colour, t in self.last_seen.items() if t > begin]
        return min([self.held.colour, *colours]) % 2 == 1

    def snapshot(self) -> list[Any]:
        clean = [[k, _finite(at), self.longest_left[k]] for k, at in self.clean_since.items()]
        return [_finite(self.accepting_since), _finite(self.due), clean]

    def recall(self, accepting_since: float | None, due: float | None, clean: list[Any]) -> None:
        if self.held.accepts and accepting_since is not None:
            self.accepting_since = float(accepting_since)
        self.due = self.due if due is None else float(due)
        for k, since, longest in clean:
            self.longest_left[k] = float(longest)
            if self.clean_since[k] < NEVER and since is not None:
                self.clean_since[k] = float(since)

    def _unspoilt_since(self, t: float, pair: int) -> float:
        if self._automaton.worst_relapse[self.tracker.state] > pair:
            return 0.0
        since = self.clean_since.get(pair, NEVER)
        lasted = since <= AT_REST * t and t - since >= OUTLASTS * self.longest_left[pair]
        return since if lasted else NEVER


def _relapses(edge: Edge, pair: int) -> bool:
    return edge.colour < pair and not edge.accepts


class Team:
    """The clauses that share robots. `laps` counts the rounds in which each of them accepted.

    Each option of a choice is a team too, with the other clauses of its robots.
    """

    def __init__(
        self, robots: set[int], histories: dict[int, _History], t: float, option: Option | None
    ) -> None:
        self.robots, self.histories, self.option = sorted(robots), histories, option
        self.laps = 0
        self.ready_since = NEVER  # from when on no clause has had a duty that is done only once
        self.lap_ended = t

    @property
    def begun_at(self) -> float:
        """When all its clauses had accepted once, with nothing left that is done only once."""
        return max([self.ready_since, *(one.first_accepted for one in self.histories.values())])

    def is_at_rest(self, t: float) -> bool:
        return all(one.rest_since(t) < NEVER for one in self.histories.values())

    def is_overdue(self, t: float) -> bool:
        return any(t > one.due and not one.held.accepts for one in self.histories.values())

    def begin_anew(self, t: float) -> None:
        """What came before such a duty was done is no lap, and no rest that was given up."""
        ready = all(history.can_accept for history in self.histories.values())
        self.ready_since, self.lap_ended = t if ready else NEVER, t
        for history in self.histories.values():
            history.longest_left, history.due = dict.fromkeys(history.longest_left, 0.0), NEVER

    def count_lap(self, t: float) -> None:
        """A lap runs from one new accepting colour up to this one, and all clauses accept on it."""
        histories = self.histories.values()
        for begin in {one.accepted_at.get(one.tracker.state, -NEVER) for one in histories}:
            if self.lap_ended <= begin < t and all(one.accepts_since(begin) for one in histories):
                self.laps, self.lap_ended = self.laps + 1, t
                return

    def unmet(self, t: float) -> list[int]:
        ways = {i: (one.rest_since(t), one.laps_since(t)) for i, one in self.histories.items()}
        stretch = max((min(both) for both in ways.values() if min(both) < NEVER), default=0.0)
        return [
            i
            for i, (rest, laps) in ways.items()
            if rest > stretch and (laps > stretch or self.histories[i].laps.began < stretch)
        ]


class Acceptance:
    def __init__(
        self, facts: Facts, trackers: Sequence[Tracker], period: float | None, t: float
    ) -> None:
        self._period, self._numbers = period, {tracker: i for i, tracker in enumerate(trackers)}
        clauses = [tracker.clause for tracker in trackers]
        judged = [i for i, clause in enumerate(clauses) if not is_always_boolean(clause.formula)]
        robots = [set(facts.robots(clause.facts)) for clause in clauses]

        def team(members: list[int], option: Option | None = None) -> Team:
            histories = {i: _History(trackers[i], t) for i in members}
            return Team(set().union(*(robots[i] for i in members)), histories, t, option)

        binding = [i for i in judged if clauses[i].option is None]
        groups = connected(robots[i] for i in binding)
        self._binding = [team([binding[k] for k in own]) for _, own in groups]
        self._choices: dict[int, list[Team]] = {}
        for option in dict.fromkeys(filter(None, (clause.option for clause in clauses))):
            own = [i for i in judged if clauses[i].option == option]
            theirs = set().union(*(robots[i] for i in own))
            shared = [i for one in self._binding if theirs & set(one.robots) for i in one.histories]
            self._choices.setdefault(option.choice, []).append(team(own + shared, option))
        self.teams = [*self._binding, *(one for own in self._choices.values() for one in own)]
        self._teams_of: dict[int, list[Team]] = {}
        for one in self.teams:
            for i in one.histories:
                self._teams_of.setdefault(i, []).append(one)
        self.broken_options: set[Option] = set()
        self.in_doubt: dict[int, Option | None] = {}  # by clause
        self._next_due = NEVER

    def note(self, t: float, edges: dict[int, Edge], seen: Observation) -> None:
        """Takes the edges that one observation made the trackers take, by clause."""
        judged = [(team, i, e) for i, e in edges.items() for team in self._teams_of.get(i, ())]
        for team in {team for team, i, edge in judged if team.histories[i].accepts_anew(edge)}:
            team.count_lap(t)
        for team, i, edge in judged:
            history = team.histories[i]
            before, accepted = history.held, history.accepts_anew(edge)
            history.note(t, edge, seen, partial(self._begun_at, team))
            component = history.tracker.clause.automaton.component
            if before.target < 0 or component[before.target] != component[edge.target]:
                team.begin_anew(t)
            if self._period and team.ready_since <= t:
                self._keep_period(t, history, before, accepted, self._period)

    def due(self, tracker: Tracker) -> float:
        """When its clause must next accept, to keep the period."""
        histories = self._histories(tracker)
        return min((one.due for one in histories if not one.held.accepts), default=NEVER)

    def accepted_at(self, tracker: Tracker) -> float:
        """When its clause last began to accept."""
        times = (t for one in self._histories(tracker) for t in one.accepted_at.values())
        return max(times, default=-NEVER)

    def _histories(self, tracker: Tracker) -> list[_History]:
        i = self._numbers.get(tracker, -1)  # a job has no history
        return [team.histories[i] for team in self._teams_of.get(i, ())]

    def options(self, choice: int) -> list[Team]:
        """Those that are not broken."""
        return [team for team in self._choices[choice] if team.option not in self.broken_options]

    def nearest(self, t: float) -> list[Team]:
        """The teams that count: all that bind, and of each choice the nearest to being met."""

        def distance(team: Team) -> tuple[int, int]:
            return len(team.unmet(t)) + (team.option in self.in_doubt.values()), -team.laps

        chosen = (min(self.options(k) or own, key=distance) for k, own in self._choices.items())
        return [*self._binding, *chosen]

    def doubted(self, t: float) -> list[int]:
        """The clauses in doubt that count."""
        options = {None, *(team.option for team in self.nearest(t))} if self.in_doubt else ()
        return [i for i, option in self.in_doubt.items() if option in options]

    def unmet(self, t: float) -> list[int]:
        return sorted({i for team in self.nearest(t) for i in team.unmet(t)})

    def at_rest(self, t: float) -> bool:
        return all(team.is_at_rest(t) for team in self.nearest(t))

    def overdue(self, t: float) -> Team | None:
        """A team in which some clause has gone without accepting for longer than the period."""
        if t <= self._next_due:
            return None
        histories = (one for team in self.teams for one in team.histories.values())
        self._next_due = min((one.due for one in histories if not one.held.accepts), default=NEVER)
        lapping = (team for team in self.nearest(t) if team.option is None or team.laps)
        return next((team for team in lapping if team.is_overdue(t)), None)

    def snapshot(self) -> list[list[Any]]:
        """The rests of the clauses that could still be spoilt."""
        return [
            [number, i, *one.snapshot()]
            for number, team in enumerate(self.teams)
            for i, one in team.histories.items()
            if one.tracker.state not in one.tracker.clause.automaton.fulfilled
        ]

    def recall(self, rests: list[list[Any]]) -> None:
        """After the first observation, which may have ended some of them."""
        for number, i, *remembered in rests:
            self.teams[number].histories[i].recall(*remembered)
        self._next_due = 0.0

    def _begun_at(self, team: Team) -> float:
        """Until every robot has got there once, one that makes way has given up no rest."""
        return max(one.begun_at for one in (team, *self._binding))

    def _keep_period(
        self, t: float, history: _History, before: Edge, accepted: bool, period: float
    ) -> None:
        """Visits are due on a grid, as in the paper. A triggered duty has a whole period."""
        visits = before.target >= 0 and history.tracker.clause.needs_rest(history.held.target)
        left = before.accepts and not history.held.accepts
        if history.clean_since and min(history.clean_since.values()) == NEVER:
            history.due = NEVER  # a relapse is no lap, however long it takes
        elif accepted and visits:
            first = history.due == NEVER
            history.due = t + period if first else min(history.due, t + BANKED * period) + period
        elif left and history.tracker.clause.needs_rest(before.target):
            history.due = history.due if t < history.due < NEVER else t + period
        elif left and history.laps.repeated:
            history.due = t + period
        self._next_due = min(self._next_due, history.due)


def _finite(t: float) -> float | None:
    return t if t < NEVER else None
