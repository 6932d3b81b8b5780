"""Following one part's run on measured labels, and planning again when the robots leave it."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.errors import NoPlanError
from ltl_cbf_controller.geometry.bits import Label
from ltl_cbf_controller.geometry.facts import Invariant
from ltl_cbf_controller.planning.execution.dispatch import Dispatcher
from ltl_cbf_controller.planning.execution.schedule import (
    always,
    lap_shares,
    rest_formula,
    until_formula,
    window_end,
)
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.search.beam import Ban, BeamSearch
from ltl_cbf_controller.planning.search.refusal import explain
from ltl_cbf_controller.planning.search.run import (
    Part,
    ProductState,
    Run,
    Transition,
    resting_invariant,
)
from ltl_cbf_controller.planning.search.successors import Successors
from ltl_cbf_controller.planning.traffic.task import Task

RETRY_SECONDS = 5.0
MOST_RESTARTS = 8  # from one state within one lap; more means that the plans go round in circles


class _Due(NamedTuple):
    """This count of arrivals is due by that time."""

    arrivals: int
    time: float


class Executive:
    """Takes one part through its run, a transition at a time.

    `read` steps the automata on each measured label. `update` then goes on to the next transition
    once this one's goal is entered deeply enough, or plans again if the automata have left the run.
    A part with no plan keeps its invariant, says why in `lost`, and tries again now and then.

    states     the automata's, less any gain that the run does not count on
    invariant, formula, window, tasks  describe the current transition
    content    the robots are at rest, with nobody pushed out of a goal
    watchful   `update` has something to do before the next label
    """

    def __init__(
        self, terrain: Terrain, part: Part, states: list[int], period: float | None
    ) -> None:
        self._terrain, self._world, self.part = terrain, terrain.world, part
        self._successors, self._dispatcher = Successors(terrain, part), Dispatcher(terrain, part)
        self._period, self.facts = period, self._successors.facts
        self.states = self._true_states = tuple(states)
        self._label = Label(0)
        self._restarts: Counter[tuple[int, ...]] = Counter()
        self.run: Run | None = None
        self._index, self._lap_began, self._retry_at = 0, 0.0, 0.0
        self.arrivals, self.laps, self.lost = 0, 0, ""
        self._interrupted_lap = _Due(0, np.inf)  # a new plan does not restart the period
        self.invariant: Invariant = ()
        self.formula = ""
        self.window: tuple[float, float | None] = (0.0, None)
        self.tasks: dict[int, Task] = {}
        self.content = False
        self.watchful = True

    @property
    def transition(self) -> Transition | None:
        if self.run is None or self._index >= len(self.run.transitions):
            return None
        return self.run.transitions[self._index]

    @property
    def endless(self) -> bool:
        return self.run is not None and bool(self.run.lap)

    def overdue(self) -> str:
        who = ", ".join(self._world.names[robot] for robot in self.part.robots)
        return f"lap {self.laps + 1} of {who} took longer than the period of {self._period:g} s"

    @property
    def due(self) -> float:
        """When the current lap must end to keep the mission's period."""
        if self.arrivals < self._interrupted_lap.arrivals:
            return self._interrupted_lap.time
        lapping = self.run and self.run.lap and self._index >= len(self.run.prefix)
        return self._lap_began + self._period if self._period and lapping else np.inf

    def read(self, label: Label) -> None:
        self._label, self.watchful = label & self.facts, True
        clauses, transition = self.part.clauses, self.transition
        self._true_states = tuple(
            clause.step(state, label).target
            for clause, state in zip(clauses, self._true_states, strict=True)
        )
        passing = (
            transition is not None
            and None in transition.pairs
            and not transition.motion.goal.all_hold(label)
        )
        states = []
        for clause, state in zip(clauses, self.states, strict=True):
            target = clause.step(state, label).target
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
            goals = ", ".join(self._dispatcher.name(transition) for transition in run.lap)
            raise NoPlanError(
                f"the period of {self._period:g} s needs more speed: "
                f"a lap of {goals} takes about {lap:.3g} s"
            )
        self._adopt(run, t, positions)

    def replan(self, t: float, positions: Floats, *, differently: bool = False) -> None:
        """From the present states, so that no duty is forgotten."""
        transition, self.states = self.transition, self._true_states
        lap_is_timed = self.due < np.inf and self.arrivals >= self._interrupted_lap.arrivals
        if self.run and lap_is_timed:
            left = len(self.run.transitions) - self._index
            self._interrupted_lap = _Due(self.arrivals + left, self.due)
        bans = [(self.states, transition.motion.goal)] if differently and transition else []
        try:
            self._adopt(self._search(t, positions, frozenset(bans)), t, positions)
        except NoPlanError as error:
            if not differently:
                self._give_up(str(error), t, positions)

    def update(self, t: float, positions: Floats) -> bool:
        """Returns whether the description has changed."""
        before = self.invariant, self.tasks
        if self._has_strayed() and (self.run is not None or t >= self._retry_at):
            self._restart(t, positions)
        self.watchful = self.run is None
        for _ in range(len(self.run.transitions) if self.run else 0):
            transition = self.transition
            if transition is None or not self._has_taken(transition):
                break
            motion = transition.motion
            if self._terrain.depth(motion.goal.facts, positions) < motion.entry:
                self.watchful = True
                break
            self._advance(t, positions)
        self.invariant = self._invariant()
        clauses = zip(self.part.clauses, self.states, strict=True)
        resting = self.run is not None and self.transition is None
        self.content = resting and all(clause.rests(q, self._label) for clause, q in clauses)
        return self.invariant != before[0] or self.tasks is not before[1]

    def _search(self, t: float, positions: Floats, bans: frozenset[Ban] = frozenset()) -> Run:
        successors, start = self._successors, self._start(positions)
        search = BeamSearch(self._world, successors, t)
        run = search.run(start, bans)
        if run is None and not successors.at_once:
            successors.at_once = True
            run = search.run(start, bans)
        # Once under way, late is better than never.
        if run is None and t > 0 and any(clause.deadline for clause in self.part.clauses):
            run = BeamSearch(self._world, successors, t, timed=False).run(start, bans)
        if run is None:
            raise NoPlanError(
                "" if bans else explain(self._terrain, successors, start, search.exhaustive)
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

    def _start(self, positions: Floats) -> ProductState:
        invariant, places = resting_invariant(self.part.clauses, self.states), []
        for robot in self.part.robots:
            own = self._terrain.own_invariant(robot, invariant, self._label)
            place = self._terrain.locate(robot, positions[robot].copy(), self._label, own)
            place = place or self._terrain.locate(robot, positions[robot].copy(), self._label, ())
            if place is None:
                raise NoPlanError(
                    f"no way through for {self._world.names[robot]}: where it stands there is no "
                    f"room to move with a margin of {self._world.reach[robot]:.2g} m"
                )
            places.append(place)
        return ProductState(self.states, self._label, tuple(places), (0.0,) * len(places))

    def _has_taken(self, transition: Transition) -> bool:
        in_target = self.states == transition.target.states
        return in_target and transition.motion.goal.all_hold(self._label)

    def _has_strayed(self) -> bool:
        """Whether some automaton is at neither end of the current transition."""
        if self.run is None:
            return True
        if (transition := self.transition) is None:
            return self.states != self.run.end.states
        expected = zip(transition.source.states, transition.target.states, strict=True)
        return any(state not in pair for state, pair in zip(self.states, expected, strict=True))

    def _adopt(self, run: Run, t: float, positions: Floats) -> None:
        self.run, self.lost, self._index, self._lap_began = run, "", 0, t
        self._enter(t, positions)

    def _advance(self, t: float, positions: Floats) -> None:
        assert self.run is not None
        self._index, self.arrivals = self._index + 1, self.arrivals + 1
        if self._index == len(self.run.prefix):
            self._lap_began = t
        elif self.run.lap and self._index == len(self.run.transitions):
            self._index, self.laps = len(self.run.prefix), self.laps + 1
            self._restarts.clear()
            self._lap_began = max(self._lap_began + (self._period or 0.0), t)
        self._enter(t, positions)

    def _enter(self, t: float, positions: Floats) -> None:
        facts, run, transition = self._world.facts, self.run, self.transition
        self.invariant, self.watchful = self._invariant(), True
        if run is None or transition is None:
            self.window = t, None
            self.tasks = self._dispatcher.stay(run.end, t) if run else {}
            self.formula = (
                rest_formula(facts, self.part, run.end) if run else always(facts, self.invariant)
            )
            return
        paced = self._period is not None and self._index >= len(run.prefix)
        if self._period is not None and paced:
            share = lap_shares(self._world, run)[self._index - len(run.prefix)]
            end = max(self._lap_began + share * self._period, t + self._world.settings.step)
        else:
            end = window_end(self._world, self.part, run.transitions[self._index :], t)
        self.window, self.formula = (t, end), until_formula(facts, self.part, transition)
        upcoming = (
            run.transitions[self._index + 1 :] + run.lap[: max(self._index - len(run.prefix), 0)]
        )
        self.tasks = self._dispatcher.go(
            transition, upcoming, self.invariant, positions, (t, end), paced
        )

    def _invariant(self) -> Invariant:
        transition = self.transition
        return (
            transition.invariant(self.part.clauses, self.states)
            if transition
            else resting_invariant(self.part.clauses, self.states)
        )
