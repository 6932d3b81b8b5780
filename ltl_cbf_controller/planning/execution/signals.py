"""Following a run that has actions or waits, and planning again when an input changes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.errors import NoPlanError
from ltl_cbf_controller.geometry.bits import NO_FACTS, FactSet, union
from ltl_cbf_controller.geometry.facts import Invariant, Observation
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.logic.clause import conjoin
from ltl_cbf_controller.logic.judging.belief import Belief
from ltl_cbf_controller.logic.judging.tracker import sure_edge
from ltl_cbf_controller.planning.execution.crossings import Ahead
from ltl_cbf_controller.planning.execution.executive import Executive
from ltl_cbf_controller.planning.execution.logbook import Logbook
from ltl_cbf_controller.planning.execution.schedule import Period, awaited, window_end
from ltl_cbf_controller.planning.paths.terrain import Place, Terrain
from ltl_cbf_controller.planning.search.beam import Ban, BeamSearch
from ltl_cbf_controller.planning.search.continuation import continued
from ltl_cbf_controller.planning.search.run import (
    Part,
    ProductState,
    Run,
    Transition,
    resting_invariant,
)
from ltl_cbf_controller.planning.search.signals import Claim, SignalSuccessors

FICKLE = 2  # closures of a door, after which a way round it is kept to
CLEAR_GAIN = 0.8  # times the time of a run that still does, for which another is taken
CHANGEOVER = 5.0  # seconds for one robot to leave a site and the next to come in


class SignalExecutive(Executive):
    """An `Executive` for a part whose clauses read inputs or actions, or have recurring deadlines.

    A run holds for the inputs as they are, so each change ends it. The transition of an action is
    taken when the action succeeds, and a wait is never taken.
    """

    def __init__(
        self,
        terrain: Terrain,
        part: Part,
        beliefs: list[Belief],
        period: Period | None,
        log: Logbook,
    ) -> None:
        super().__init__(terrain, part, beliefs, period)
        self._successors = self._signals = SignalSuccessors(terrain, part)
        self._log, self._all = log, terrain.world.facts
        self._signals.barred, self._signals.claims = log.barred, log.claims
        self._is_timed = any(clause.deadline or clause.response for clause in part.clauses)
        self._is_outdated = False
        self._succeeded = NO_FACTS  # since the transition began

    @property
    def under_way(self) -> list[FactSet]:
        return [action for action in self._log.began if action & self.facts]

    @property
    def wait(self) -> str:
        """Says which inputs it waits for, if any."""
        if self.transition is None or not (change := awaited(self._all, self.transition)):
            return ""
        names = [self._world.names[robot] for robot in self.part.robots] or ["the mission"]
        return f"{', '.join(names)} wait{'s' * (len(names) == 1)} for {change}"

    @property
    def stands(self) -> bool:
        transition = self.transition
        only_waits = transition is not None and not transition.motion.targets
        return self.content or only_waits or bool(self.under_way)

    def called_for(self) -> FactSet:
        """The action of the current transition, if doing it now would have the planned effect."""
        transition, label = self.transition, self._seen.label
        if transition is None or not (action := transition.motion.action) or self._succeeded:
            return NO_FACTS
        as_planned = all(
            clause.step(state, label | action)
            == clause.step(state, transition.source.label | action)
            for clause, state in zip(self.part.clauses, self.states, strict=True)
            if clause.facts & action
        )
        is_its_turn = self.under_way in ([], [action])
        return action if as_planned and is_its_turn and not self._is_outdated else NO_FACTS

    def claim_sites(self) -> None:
        for robot, (action, place) in self._next_actions().items():
            seconds = self._all.action(*self._all.names(action))[1].seconds
            spent = self._log.monitor.time - self._log.began.get(action, self._log.monitor.time)
            # One that is overdue may take as long again.
            self._log.claims[robot] = Claim(place.point, abs(seconds - spent) + CHANGEOVER)

    def has_freer_site(self, robot: int, before: Collection[int]) -> bool:
        """Whether its next action can be done sooner elsewhere than after those `before` it."""
        if robot not in (actions := self._next_actions()) or self.under_way:
            return False
        (action, place), zones = actions[robot], self._terrain.zones(robot).usable
        sites = self._all.sites[action] & ~self._log.barred.get(action, NO_FACTS)
        points, speed = self._terrain.roadmap.points, self._world.speed[robot]
        seconds = [
            self._signals.queueing(robot, zone) + norms(points[zone.node] - place.point) / speed
            for zone in zones.values()
            if zone.label & sites
        ]
        waiting = self._signals.queueing(robot, zones[place.zone], before)
        return bool(min(seconds, default=waiting) < waiting - CHANGEOVER)

    def change_site(self, t: float, positions: Floats, robot: int) -> bool:
        """Takes another run, if that has the robot do the same action next, and elsewhere."""
        action, place = self._next_actions()[robot]

        def is_elsewhere(run: Run) -> bool:
            then, there = self._next_actions(run.transitions).get(robot, (NO_FACTS, place))
            return then == action and there.zone != place.zone

        return self._switch_if(t, positions, is_elsewhere)

    def _next_actions(
        self, transitions: list[Transition] | None = None
    ) -> dict[int, tuple[FactSet, Place]]:
        """By robot, the action that it does now or where its next drive ends."""
        if transitions is None:
            transitions = [self.transition, *self._upcoming] if self.transition else []
        actions: dict[int, tuple[FactSet, Place]] = {}
        drives = Counter[int]()
        for transition in transitions:
            motion, robot = transition.motion, transition.motion.leader
            if motion.awaits.facts:
                break
            if motion.action and drives[robot] <= 1:
                place = transition.source.places[self.part.robots.index(robot)]
                actions.setdefault(robot, (motion.action, place))
            drives.update(motion.targets.keys())
        return actions

    def resume(self, t: float, positions: Floats) -> None:
        if not (self._is_outdated or self._succeeded):  # or else `update` is about to go on
            super().resume(t, positions)

    def read(self, seen: Observation) -> None:
        changed = (seen.label ^ self._seen.label) & self.facts & self._all.signals
        for tracker in self._trackers:
            if tracker.held.accepts or sure_edge(tracker.clause, tracker.state, seen).accepts:
                self._log.served_at[tracker.clause.formula] = self._log.monitor.time
        super().read(seen)
        if changed:
            self.states = self._true_states
            self._crossings.read(seen, self.states)
            self._succeeded |= FactSet(seen.label & changed & self._all.actions)
            self._is_outdated |= bool(changed & self._all.inputs)

    def update(self, t: float, positions: Floats) -> bool:
        before = self.invariant, self.tasks
        if self._is_ending_action:
            self.invariant, self.watchful = self._invariant(), True
            return self.invariant != before[0]
        if self._is_overtaken():
            self._restarts.clear()
            if not (self._is_outdated and self._carry_on(t, positions)):
                self.replan(t, positions)
        super().update(t, positions)
        self.watchful |= bool(self.transition and self.transition.motion.action)
        return self.invariant != before[0] or self.tasks is not before[1]

    def approach(self, positions: Floats, ahead: Ahead) -> bool:
        is_driving = self.transition is not None and self.transition.motion.is_drive
        return is_driving and super().approach(positions, ahead)

    @property
    def _is_ending_action(self) -> bool:
        """For this one step, after which the automata take another edge."""
        return bool(self._seen.label & self._all.actions)

    def _start(self, positions: Floats, yaws: Floats | None) -> ProductState:
        start = super()._start(positions, yaws)
        if not self._is_ending_action:
            return start
        label, clauses = start.label & ~self._all.actions, self.part.clauses
        states = (c.step(q, label).target for c, q in zip(clauses, start.states, strict=True))
        return start._replace(states=tuple(states), label=label)

    def _carry_on(self, t: float, positions: Floats) -> bool:
        """Keeps to its goals, if the inputs ask for no others and no run is clearly better."""
        run = self.run
        if run is None or self.hopes or self._succeeded or self._outdated() or self.is_crossing:
            return False
        start = self._start(positions, None)
        self._signals.impose(conjoin([self.imposed, self._fickle]))
        same = continued(self._signals, run, self._index, start)
        self._signals.impose(self.imposed)
        if same is None:
            return False
        is_slower = CLEAR_GAIN * _seconds(same, 0) > _seconds(run, self._index)
        if self._is_timed and (is_slower or not run.lap):
            return False  # only a search weighs deadlines
        if is_slower or not run.lap:
            with suppress(NoPlanError):
                other = self._search(t, positions)
                is_better = _seconds(other, 0) < CLEAR_GAIN * _seconds(same, 0)
                same = other if is_better and not other.hopes else same
        self._adopt(same, t, positions)
        return True

    def _is_overtaken(self) -> bool:
        """Whether an input or an action has made the run void."""
        if self._is_outdated or (transition := self.transition) is None:
            return self._is_outdated or bool(self._succeeded)
        if self._succeeded:
            return not self._has_taken(transition)
        action = transition.motion.action
        if self._is_timed and action & self._log.unserved & ~self._signals.unserved:
            return True
        open_sites = self._all.sites.get(action, NO_FACTS) & ~self._log.barred.get(action, NO_FACTS)
        return bool(action) and not open_sites & transition.source.label

    def _has_taken(self, transition: Transition) -> bool:
        motion = transition.motion
        if motion.is_drive:
            return not self._succeeded and super()._has_taken(transition)
        has_acted = self._succeeded == motion.action and not motion.awaits.facts
        return has_acted and self.states == transition.target.states

    def _is_deep(self, transition: Transition, positions: Floats) -> bool:
        return not transition.motion.is_drive or super()._is_deep(transition, positions)

    def _enter(self, t: float, positions: Floats) -> None:
        self._is_outdated, self._succeeded = self._is_ending_action, NO_FACTS
        transition = self.transition
        super()._enter(t, positions)
        self.claim_sites()
        if transition is None or transition.motion.is_drive:
            return
        if transition.motion.action:
            self.tasks = {robot: replace(task, paced=False) for robot, task in self.tasks.items()}
        else:
            self.window, following = (t, None), next(iter(self._upcoming), transition)
            self.tasks = self._tasking.wait(transition, following, positions, t)

    def _window_end(self, transitions: list[Transition], t: float) -> float:
        return window_end(self._world, self.part, transitions, t, self._log.monitor.responses.due)

    def _invariant(self) -> Invariant:
        clauses, transition, facts = self.part.clauses, self.transition, self._all
        label = self._seen.label & ~facts.actions
        if self._is_ending_action:
            states = [c.step(q, label).target for c, q in zip(clauses, self.states, strict=True)]
            unbroken = [(c, q) for c, q in zip(clauses, states, strict=True) if not c.is_broken(q)]
            return facts.given(conjoin(c.invariant(q, None) for c, q in unbroken), label)
        if transition is None or transition.motion.is_drive:
            terms = super()._invariant()
        else:
            terms = resting_invariant(clauses, self.states, transition.pairs)
        ordered = transition.motion.action if transition else NO_FACTS
        pending = filter(None, {ordered, *self.under_way})
        return conjoin([facts.given(terms, label), *map(self._stage, pending)])

    def _stage(self, action: FactSet) -> Invariant:
        """What must hold while an action may end, for its effect to stay the same."""
        transition, terms = self.transition, []
        is_planned = transition is not None and transition.motion.action == action
        label = (
            transition.source.label if transition and is_planned else self._seen.label
        ) | action
        for clause, state in zip(self.part.clauses, self.states, strict=True):
            if clause.facts & action:
                others = set(clause.automaton.edges[state]) - {clause.step(state, label)}
                terms += [case.negated() for case in clause.cases(state, others)]
        own = self._all.own[self._all.robots(action)[0]]  # these it keeps by standing
        return tuple(term for term in self._all.given(tuple(terms), label) if term.facts & ~own)

    def _search(
        self,
        t: float,
        positions: Floats,
        bans: frozenset[Ban] = frozenset(),
        yaws: Floats | None = None,
    ) -> Run:
        """Counts on no change of an input while there is a run without one, be it late."""
        signals, start = self._signals, self._start(positions, yaws)
        may_hope = bool(self.facts & self._all.inputs) and not bans
        signals.neglected, signals.unserved, late = self._neglected(), self._log.unserved, None
        if steady := self._steady_run(t, start, bans):
            return steady
        for signals.hopes in (False, True)[: 1 + may_hope]:
            run, exhaustive = self._first_run(t, start, bans, timed=True)
            if run is not None:
                return late or run
            if self._is_timed and late is None:
                late = self._first_run(t, start, bans, timed=False)[0]
            if late is not None and t > 0:  # once under way, late is better than never
                return late
        if failures := self._log.failures(self.facts):
            raise NoPlanError(failures)
        responses = [str(clause) for clause in self.part.clauses if clause.response]
        if late is not None and responses:
            raise NoPlanError(
                f"the deadlines need more speed: no run has {' and '.join(responses)}"
            )
        signals.time_left = None
        raise self._refusal(start, bans, exhaustive)

    @property
    def _fickle(self) -> Invariant:
        """The doors that have shut in a robot's face again and again."""
        closures = self._log.closures.items()
        return tuple(
            term for term, count in closures if count >= FICKLE and term.facts & self.facts
        )

    def _steady_run(self, t: float, start: ProductState, bans: frozenset[Ban]) -> Run | None:
        if not (fickle := self._fickle):
            return None
        self._signals.hopes = False
        self._signals.impose(conjoin([self.imposed, fickle]))
        run = self._first_run(t, start, bans, timed=True)[0]
        self._signals.impose(self.imposed)
        return run

    def _advance(self, t: float, positions: Floats) -> None:
        assert self.transition is not None
        arrived = union(self._all.own[robot] for robot in self.transition.motion.targets)
        for term in [term for term in self._log.closures if term.facts & arrived]:
            del self._log.closures[term]
        super()._advance(t, positions)

    def _first_run(
        self, t: float, start: ProductState, bans: frozenset[Ban], *, timed: bool
    ) -> tuple[Run | None, bool]:
        """Also tells whether the search left nothing out."""
        signals, due = self._signals, self._log.monitor.responses.due
        signals.time_left = {goal: when - t for goal, when in due.items()} if timed else None
        search = BeamSearch(self._world, signals, t, timed=timed)
        for first in self._beginnings(t, start):
            if (run := self._run_from(first, search, bans)) is not None:
                return replace(run, start=start), True
        return None, search.exhaustive

    def _beginnings(self, t: float, start: ProductState) -> Iterator[ProductState]:
        """An action that is under way is finished, if some run allows that."""
        for action in self.under_way[:1]:
            done = self._signals.finishing(start, action, t - self._log.began[action])
            if done is not None:
                yield done
        yield start

    def _neglected(self) -> list[int]:
        """Those that are due first, or else have gone unserved for longest."""
        due = self._period.due if self._period else lambda _: 0.0
        unmet = {
            i: (due(self.beliefs[i]), self._log.served_at.get(tracker.clause.formula, 0.0))
            for i, tracker in enumerate(self._trackers)
            if not tracker.held.accepts
        }
        neglected = [i for i, when in unmet.items() if when == min(unmet.values())]
        return neglected if len(neglected) < len(unmet) else []


def _seconds(run: Run, index: int) -> float:
    """Of one lap, or else of what is left."""
    return sum(one.motion.seconds for one in run.lap or run.prefix[index:])
