"""Following one part's run on measured letters, and planning again when the robots leave it."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.errors import NoPlanError
from ltl_cbf_controller.geometry.facts import Hold
from ltl_cbf_controller.planning.dispatch import Dispatcher
from ltl_cbf_controller.planning.errand import Errand
from ltl_cbf_controller.planning.moves import Moves
from ltl_cbf_controller.planning.refusal import explain
from ltl_cbf_controller.planning.run import Leg, Part, Run, Stop, resting_hold
from ltl_cbf_controller.planning.schedule import (
    always,
    lap_shares,
    rest_formula,
    until_formula,
    window_end,
)
from ltl_cbf_controller.planning.search import Ban, Search
from ltl_cbf_controller.planning.terrain import Terrain

RETRY_SECONDS = 5.0
MOST_RESTARTS = 8  # from one state within one lap; more means that the plans go round in circles


class Pursuit:
    """After each `update`: `hold`, `formula`, `window` and `errands` describe the current leg."""

    def __init__(
        self, terrain: Terrain, part: Part, states: list[int], period: float | None
    ) -> None:
        self._terrain, self._world, self.part = terrain, terrain.world, part
        self._moves, self._dispatcher = Moves(terrain, part), Dispatcher(terrain, part)
        self._period, self.facts = period, self._moves.facts
        self.states = self._true_states = tuple(states)
        self._letter = 0
        self._restarts: Counter[tuple[int, ...]] = Counter()
        self.run: Run | None = None
        self._index, self._lap_began, self._retry_at = 0, 0.0, 0.0
        self.arrivals, self.laps, self.lost = 0, 0, ""
        # A new plan does not restart the period: this count of arrivals is still due by then.
        self._interrupted_lap = 0, np.inf
        self.hold: Hold = ()
        self.formula = ""
        self.window: tuple[float, float | None] = (0.0, None)
        self.errands: dict[int, Errand] = {}
        self.content = False  # at rest, with nobody pushed out of a goal
        self.watchful = True  # whether `update` has anything to do before the next letter

    @property
    def leg(self) -> Leg | None:
        if self.run is None or self._index >= len(self.run.prefix) + len(self.run.lap):
            return None
        return self.run.legs[self._index]

    @property
    def endless(self) -> bool:
        return self.run is not None and bool(self.run.lap)

    def overdue(self) -> str:
        who = ", ".join(self._world.names[robot] for robot in self.part.robots)
        return f"lap {self.laps + 1} of {who} took longer than the period of {self._period:g} s"

    @property
    def due(self) -> float:
        """When the current lap must end to keep the mission's period."""
        if self.arrivals < self._interrupted_lap[0]:
            return self._interrupted_lap[1]
        lapping = self.run and self.run.lap and self._index >= len(self.run.prefix)
        return self._lap_began + self._period if self._period and lapping else np.inf

    def read(self, letter: int) -> None:
        self._letter, self.watchful = letter & self.facts, True
        clauses, leg = self.part.clauses, self.leg
        self._true_states = tuple(
            clause.step(state, letter).target
            for clause, state in zip(clauses, self._true_states, strict=True)
        )
        passing = leg is not None and None in leg.pairs and not leg.move.goal.all_hold(letter)
        states = []
        for clause, state in zip(clauses, self.states, strict=True):
            target = clause.step(state, letter).target
            # A gain on the way may be lost again further on. The plan is sound without it.
            fleeting = passing and target not in clause.automaton.fulfilled
            states.append(
                state if fleeting and clause.automaton.improves(state, target) else target
            )
        self.states = tuple(states)

    def plan(self, t: float, positions: Floats) -> None:
        """The first plan. Raises NoPlanError."""
        run = self._search(t, positions)
        lap = run.lap[-1].target.time if run.lap else 0.0
        if self._period is not None and lap > self._period:
            goals = ", ".join(self._dispatcher.name(leg) for leg in run.lap)
            raise NoPlanError(
                f"the period of {self._period:g} s needs more speed: "
                f"a lap of {goals} takes about {lap:.3g} s"
            )
        self._adopt(run, t, positions)

    def replan(self, t: float, positions: Floats, *, differently: bool = False) -> None:
        """From the present states, so that no duty is forgotten."""
        leg, self.states = self.leg, self._true_states
        if self.run and self.due < np.inf and self.arrivals >= self._interrupted_lap[0]:
            self._interrupted_lap = self.arrivals + len(self.run.legs) - self._index, self.due
        bans = [(self.states, leg.move.goal)] if differently and leg else []
        try:
            self._adopt(self._search(t, positions, frozenset(bans)), t, positions)
        except NoPlanError as error:
            if not differently:
                self._give_up(str(error), t, positions)

    def update(self, t: float, positions: Floats) -> bool:
        """Returns whether the description has changed."""
        before = self.hold, self.errands
        if self._has_strayed() and (self.run is not None or t >= self._retry_at):
            self._restart(t, positions)
        self.watchful = self.run is None
        for _ in range(len(self.run.legs) if self.run else 0):
            leg = self.leg
            if (
                leg is None
                or self.states != leg.target.states
                or not leg.move.goal.all_hold(self._letter)
            ):
                break
            if self._terrain.depth(leg.move.goal.facts, positions) < leg.move.entry:
                self.watchful = True
                break
            self._advance(t, positions)
        self.hold = self._hold()
        clauses = zip(self.part.clauses, self.states, strict=True)
        resting = self.run is not None and self.leg is None
        self.content = resting and all(clause.rests(q, self._letter) for clause, q in clauses)
        return self.hold != before[0] or self.errands is not before[1]

    def _search(self, t: float, positions: Floats, bans: frozenset[Ban] = frozenset()) -> Run:
        moves, start = self._moves, self._start(positions)
        search = Search(self._world, moves, t)
        run = search.run(start, bans)
        if run is None and not moves.at_once:
            moves.at_once = True
            run = search.run(start, bans)
        # Once under way, late is better than never.
        if run is None and t > 0 and any(clause.deadline for clause in self.part.clauses):
            run = Search(self._world, moves, t, timed=False).run(start, bans)
        if run is None:
            raise NoPlanError(
                "" if bans else explain(self._terrain, moves, start, search.exhaustive)
            )
        return run

    def _restart(self, t: float, positions: Floats) -> None:
        self._restarts[self._true_states] += 1
        if self._restarts[self._true_states] > MOST_RESTARTS:
            self._restarts.clear()
            self._give_up("the robots keep leaving the planned run", t, positions)
        else:
            self.replan(t, positions)

    def _give_up(self, reason: str, t: float, positions: Floats) -> None:
        self.states = self._true_states
        self.run, self.lost, self._retry_at = None, reason, t + RETRY_SECONDS
        self._enter(t, positions)

    def _start(self, positions: Floats) -> Stop:
        hold, places = resting_hold(self.part.clauses, self.states), []
        for robot in self.part.robots:
            own = self._terrain.own_hold(robot, hold, self._letter)
            place = self._terrain.locate(robot, positions[robot].copy(), self._letter, own)
            place = place or self._terrain.locate(robot, positions[robot].copy(), self._letter, ())
            if place is None:
                raise NoPlanError(
                    f"no way through for {self._world.names[robot]}: where it stands there is no "
                    f"room to move with a margin of {self._world.reach[robot]:.2g} m"
                )
            places.append(place)
        return Stop(self.states, self._letter, tuple(places), (0.0,) * len(places))

    def _has_strayed(self) -> bool:
        if self.run is None:
            return True
        if (leg := self.leg) is None:
            return self.states != self.run.end.states
        expected = zip(leg.source.states, leg.target.states, strict=True)
        return any(state not in pair for state, pair in zip(self.states, expected, strict=True))

    def _adopt(self, run: Run, t: float, positions: Floats) -> None:
        self.run, self.lost, self._index, self._lap_began = run, "", 0, t
        self._enter(t, positions)

    def _advance(self, t: float, positions: Floats) -> None:
        assert self.run is not None
        self._index, self.arrivals = self._index + 1, self.arrivals + 1
        if self._index == len(self.run.prefix):
            self._lap_began = t
        elif self.run.lap and self._index == len(self.run.legs):
            self._index, self.laps = len(self.run.prefix), self.laps + 1
            self._restarts.clear()
            self._lap_began = max(self._lap_began + (self._period or 0.0), t)
        self._enter(t, positions)

    def _enter(self, t: float, positions: Floats) -> None:
        facts, run, leg = self._world.facts, self.run, self.leg
        self.hold, self.watchful = self._hold(), True
        if run is None or leg is None:
            self.window = t, None
            self.errands = self._dispatcher.stay(run.end, t) if run else {}
            self.formula = (
                rest_formula(facts, self.part, run.end) if run else always(facts, self.hold)
            )
            return
        paced = self._period is not None and self._index >= len(run.prefix)
        if self._period is not None and paced:
            share = lap_shares(self._world, run)[self._index - len(run.prefix)]
            end = max(self._lap_began + share * self._period, t + self._world.settings.step)
        else:
            end = window_end(self._world, self.part, run.legs[self._index :], t)
        self.window, self.formula = (t, end), until_formula(facts, self.part, leg)
        upcoming = run.legs[self._index + 1 :] + run.lap[: max(self._index - len(run.prefix), 0)]
        self.errands = self._dispatcher.go(leg, upcoming, self.hold, positions, (t, end), paced)

    def _hold(self) -> Hold:
        leg = self.leg
        return (
            leg.hold(self.part.clauses, self.states)
            if leg
            else resting_hold(self.part.clauses, self.states)
        )
