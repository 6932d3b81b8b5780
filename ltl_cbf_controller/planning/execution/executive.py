"""Following one part's run on measured labels, and planning again when the robots leave it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.errors import NoPlanError, NoWayError
from ltl_cbf_controller.geometry.bits import Label, members, only, union
from ltl_cbf_controller.geometry.facts import Invariant, Literals, Observation
from ltl_cbf_controller.logic.clause import conjoin
from ltl_cbf_controller.logic.judging.belief import Belief
from ltl_cbf_controller.logic.judging.tracker import Tracker, sure_edge
from ltl_cbf_controller.planning.execution.crossings import Ahead, Crossings
from ltl_cbf_controller.planning.execution.schedule import (
    Period,
    always,
    lap_due,
    lap_shares,
    rest_formula,
    until_formula,
    window_end,
)
from ltl_cbf_controller.planning.execution.tasking import Settling, Tasking
from ltl_cbf_controller.planning.paths.target import Target
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.search.beam import Ban, BeamSearch
from ltl_cbf_controller.planning.search.refusal import NO_WAY, explain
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


class Executive:
    """Takes one part through its run, a transition at a time.

    `read` steps the automata on each observation. `update` then goes on to the next transition
    once this one's goal is entered deeply enough, or plans again if the automata have left the run.
    A part with no plan keeps its invariant, says why in `lost`, and tries again now and then.
    Each plan begins in the worst states that the monitor's `beliefs` leave possible.

    states     the automata's, less any gain that the run does not count on
    invariant, formula, window, tasks  describe the current transition
    imposed    the terms of other parts that its drives keep too
    reached    robots and the goals that they have entered, until someone takes note
    content    the robots are at rest, with nobody pushed out of a goal
    watchful   `update` has something to do before the next observation
    """

    def __init__(
        self, terrain: Terrain, part: Part, beliefs: list[Belief], period: Period | None
    ) -> None:
        self._terrain, self._world, self.part = terrain, terrain.world, part
        self._successors, self._tasking = Successors(terrain, part), Tasking(terrain, part)
        self._period, self.facts = period, self._successors.facts
        self.beliefs, self.states = beliefs, tuple(belief.state for belief in beliefs)
        self._trackers = [Tracker(c, q) for c, q in zip(part.clauses, self.states, strict=True)]
        self._crossings = Crossings(terrain.world, part.clauses, beliefs)
        self._seen = Observation(Label(0))
        self._restarts: Counter[tuple[int, ...]] = Counter()
        self.run: Run | None = None
        self._index, self._lap_began, self._retry_at = 0, 0.0, 0.0
        self.arrivals, self.laps, self.lost = 0, 0, ""
        self.invariant: Invariant = ()
        self.imposed: Invariant = ()
        self.formula = ""
        self.window: tuple[float, float | None] = (0.0, None)
        self.tasks: dict[int, Task] = {}
        self._settling: Settling | None = None
        self._goals: list[set[tuple[int, str]]] = []  # by transition
        self.reached: set[tuple[int, str]] = set()
        self.content = False
        self.watchful = self._explains = True

    @property
    def transition(self) -> Transition | None:
        if self.run is None or self._index >= len(self.run.transitions):
            return None
        return self.run.transitions[self._index]

    @property
    def goals_left(self) -> set[tuple[int, str]]:
        """Robots and the goals that the run will yet send them to."""
        first = min(self._index, len(self.run.prefix)) if self.run else len(self._goals)
        return set().union(*self._goals[first:])

    @property
    def _upcoming(self) -> list[Transition]:
        assert self.run is not None
        run, index = self.run, self._index
        return run.transitions[index + 1 :] + run.lap[: max(index - len(run.prefix), 0)]

    @property
    def _true_states(self) -> tuple[int, ...]:
        return tuple(tracker.state for tracker in self._trackers)

    @property
    def endless(self) -> bool:
        return self.run is not None and bool(self.run.lap)

    @property
    def hopes(self) -> bool:
        """Whether its run counts on a change of some input."""
        return self.run is not None and self.run.hopes

    @property
    def stands(self) -> bool:
        """Whether its robots are meant to get nowhere."""
        return self.content

    @property
    def one_way(self) -> Invariant:
        return self._crossings.one_way

    @property
    def is_crossing(self) -> bool:
        """Whether the robots may have truly taken an edge that cannot be taken back."""
        return bool(self._crossings.under_way)

    def seconds_left(self, metres: float) -> float:
        """Of the run up to its lap, with so far to go on the present drive."""
        left = self.run.prefix[self._index :] if self.run else []
        seconds = sum(one.motion.seconds for one in left) + self.turning(len(left)) / 4
        if left and left[0].motion.is_drive:
            seconds += metres / self._world.speed[left[0].motion.leader] - left[0].motion.seconds
        return float(seconds)

    def turning(self, transitions: int) -> float:
        """The most that starting, stopping and turning add to so many."""
        return transitions * float(self._world.kinematics.settling[list(self.part.robots)].max())

    def succeed(self, other: Executive) -> None:
        """For one that takes over some of another's clauses, before it reads or plans."""
        self._crossings.inherit(other._crossings)

    def impose(self, terms: Invariant) -> None:
        """For the plans from now on."""
        self.imposed = terms
        self._successors.impose(terms)

    def resume(self, t: float, positions: Floats) -> None:
        """After its robots have been elsewhere."""
        self._enter(t, positions)

    def read(self, seen: Observation) -> None:
        self._seen, self.watchful = seen.within(self.facts), True
        for tracker in self._trackers:
            tracker.read(seen)
        transition = self.transition
        is_there = transition is not None and transition.motion.goal.all_hold(seen.label)
        passing = transition is not None and transition.in_prefix and not is_there
        if is_there:
            self.reached |= self._goals[self._index]
        states = []
        for clause, state in zip(self.part.clauses, self.states, strict=True):
            target = sure_edge(clause, state, seen).target
            # A gain on the way may be lost again further on. The plan is sound without it.
            fleeting = passing and target not in clause.automaton.fulfilled
            states.append(
                state if fleeting and clause.automaton.improves(state, target) else target
            )
        self.states = tuple(states)
        self._crossings.read(seen, self.states)

    def confinements(self) -> dict[int, Floats]:
        """Where the current transition leaves robots in regions that they may then not leave."""
        facts, transition = self._world.facts, self.transition
        if transition is None or not transition.in_prefix or self.is_crossing:
            return {}
        after = resting_invariant(self.part.clauses, transition.target.states)
        new = (term.true for term in after if term not in self.invariant and not term.false)
        confined = facts.robots(union(new) & facts.regional & transition.motion.goal.true)
        places = dict(zip(self.part.robots, transition.target.places, strict=True))
        return {robot: places[robot].point for robot in confined}

    def targets_left(self) -> dict[int, list[Target]]:
        """By robot, those that it has yet to reach once."""
        left: dict[int, list[Target]] = {}
        for transition in self.run.prefix[self._index :] if self.run else ():
            for robot, target in transition.motion.targets.items():
                left.setdefault(robot, []).append(target)
        return left

    def cut_targets(self, positions: Floats) -> int:
        """How many of the targets that are still to come sensed walls cut off from their robots."""
        left = [*self.run.prefix[self._index :], *self.run.lap] if self.run else []
        return self._cuts(left, positions, {task.target: r for r, task in self.tasks.items()})

    def evade(self, t: float, positions: Floats) -> None:
        """Takes another run if fewer of its targets are cut off. Any other would only lose time."""
        cuts = self.cut_targets(positions)
        self._switch_if(t, positions, lambda run: self._cuts(run.transitions, positions, {}) < cuts)

    def _switch_if(self, t: float, positions: Floats, is_better: Callable[[Run], bool]) -> bool:
        """Searches from the true states, and otherwise keeps to its run."""
        states, self.states = self.states, self._true_states
        with suppress(NoPlanError):
            if is_better(run := self._search(t, positions)):
                self._adopt(run, t, positions)
                return True
        self.states = states
        return False

    def _cuts(
        self, transitions: list[Transition], positions: Floats, robots: dict[Target, int]
    ) -> int:
        """Like targets count once, however many transitions have them."""
        robots |= {to: robot for one in transitions for robot, to in one.motion.targets.items()}
        cut = set()
        for to, robot in robots.items():
            space, entries = to.space, to.space.entries(positions[robot])
            if not len(entries):  # it may now stand where a later rule forbids
                space = self._terrain.space(robot)
                entries = space.entries(positions[robot])
            if space.is_cut(entries, to.nodes):
                cut.add(to.nodes.tobytes())
        return len(cut)

    def approach(self, positions: Floats, ahead: Ahead) -> bool:
        """Looks along the routes for edges to open. Returns whether the invariant has changed."""
        before = dict(self._crossings.opened)
        if self.transition is not None:
            self._crossings.approach(self.transition, self.states, positions, ahead)
        if self._crossings.opened == before:
            return False
        self._crossings.read(self._seen, self.states)
        self.invariant = self._invariant()
        return True

    def plan(self, t: float, poses: Floats, *, is_trial: bool = False) -> None:
        """The first plan. Raises NoPlanError, which for a trial need not say why."""
        positions, self._explains = self._world.positions(poses), not is_trial
        run = self._search(t, positions, yaws=poses[:, -1])
        self._explains = True
        lap = run.lap[-1].target.time if run.lap else 0.0
        if self._period is not None and lap > self._period.seconds:
            goals = ", ".join(self._tasking.name(transition) for transition in run.lap)
            raise NoPlanError(
                f"the period of {self._period.seconds:g} s needs more speed: "
                f"a lap of {goals} takes about {lap:.3g} s"
            )
        self._adopt(run, t, positions)

    def replan(
        self, t: float, positions: Floats, *, differently: bool = False, must: bool = True
    ) -> None:
        """From the present states, so that no duty is forgotten, nor one that may have arisen.

        Unless it `must`, it keeps its run if no other is found.
        """
        for i in self._outdated():
            self._trackers[i].assume(self.beliefs[i].state, self._seen)
        transition, self.states = self.transition, self._true_states
        self._crossings.read(self._seen, self.states)
        may_differ = differently and not self.is_crossing
        bans = [(self.states, transition.motion.goal)] if may_differ and transition else []
        try:
            self._adopt(self._search(t, positions, frozenset(bans)), t, positions)
        except NoPlanError as error:
            if must and not differently:
                self._give_up(str(error), t, positions)

    def update(self, t: float, positions: Floats) -> bool:
        """Returns whether the description has changed."""
        before = self.invariant, self.tasks
        is_due = self.run is not None or t >= self._retry_at
        if self._is_set_back() or (is_due and self._has_strayed()):
            self._restart(t, positions)
        self.watchful = self.run is None
        for _ in range(len(self.run.transitions) if self.run else 0):
            transition = self.transition
            if transition is None or not self._has_taken(transition):
                break
            if not (self._is_deep(transition, positions) and self._has_settled(t, positions)):
                self.watchful = True
                break
            self._advance(t, positions)
        self.invariant = self._invariant()
        resting = self.run is not None and self.transition is None
        if resting and not self._terrain.can_stand(positions):
            resting, self.watchful = False, True
        self.content = resting and all(tracker.held.accepts for tracker in self._trackers)
        return self.invariant != before[0] or self.tasks is not before[1]

    def _search(
        self,
        t: float,
        positions: Floats,
        bans: frozenset[Ban] = frozenset(),
        yaws: Floats | None = None,
    ) -> Run:
        successors, start = self._successors, self._start(positions, yaws)
        search = BeamSearch(self._world, successors, t)
        run = self._run_from(start, search, bans)
        # Once under way, late is better than never.
        if run is None and t > 0 and any(clause.deadline for clause in self.part.clauses):
            run = BeamSearch(self._world, successors, t, timed=False).run(start, bans)
        if run is None:
            raise self._refusal(start, bans, search.exhaustive)
        return run

    def _run_from(
        self, start: ProductState, search: BeamSearch, bans: frozenset[Ban]
    ) -> Run | None:
        """It does without stranded robots if it can.

        If goals in turn leave no run, they may from then on be sought at once.
        """
        if spared := self._terrain.stranded.intersection(self.part.robots):
            self._successors.spared = spared
            run, self._successors.spared = search.run(start, bans), set()
            if run is not None:
                return run
        run = search.run(start, bans)
        if run is None and not self._successors.at_once:
            self._successors.at_once = True
            run = search.run(start, bans)
        return run

    def _refusal(self, start: ProductState, bans: frozenset[Ban], exhaustive: bool) -> NoPlanError:
        """Explaining is slow, and nobody reads why a ban left no run."""
        why = (
            ""
            if bans or not self._explains
            else explain(self._terrain, self._successors, start, exhaustive)
        )
        return (NoWayError if why.startswith(NO_WAY) else NoPlanError)(why)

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

    def _start(self, positions: Floats, yaws: Floats | None) -> ProductState:
        invariant, places = resting_invariant(self.part.clauses, self.states), []
        label = self._least_helpful_label()
        for robot in self.part.robots:
            own = self._terrain.own_invariant(robot, invariant, label)
            place = self._terrain.locate(robot, positions[robot].copy(), label, own)
            place = place or self._terrain.locate(robot, positions[robot].copy(), label, ())
            if place is None:
                margin = self._world.clearance[robot] - self._world.radius[robot]
                raise NoWayError(
                    f"{NO_WAY} for {self._world.names[robot]}: where it stands there is no "
                    f"room to move with a margin of {margin:.2g} m"
                )
            places.append(place if yaws is None else place._replace(heading=float(yaws[robot])))
        return ProductState(self.states, label, tuple(places), (0.0,) * len(places))

    def _least_helpful_label(self) -> Label:
        """Of those that may be true, one on which the automata stay as they surely are."""
        seen, clauses = self._seen, list(zip(self.part.clauses, self.states, strict=True))
        wanted = [(c, q, sure_edge(c, q, seen)) for c, q in clauses if c.facts & seen.unsure]

        def misses(label: Label) -> int:
            return sum(clause.step(state, label) != edge for clause, state, edge in wanted)

        label = seen.label
        for fact in members(seen.unsure):
            label = min(label, Label(label ^ only(fact)), key=misses)
        return label

    def _has_taken(self, transition: Transition) -> bool:
        in_target = self.states == transition.target.states
        return in_target and transition.motion.goal.all_hold(self._seen.label)

    def _has_settled(self, t: float, positions: Floats) -> bool:
        transition = self.transition
        assert transition is not None
        if self._settling is None:
            settle = self._tasking.settle
            self._settling = settle(transition, self._upcoming, self.tasks, positions, t)
        tasks, depth, until = self._settling
        if t >= until or self._terrain.depth(transition.motion.goal.facts, positions) >= depth:
            return True
        self.tasks = tasks
        return False

    def _is_deep(self, transition: Transition, positions: Floats) -> bool:
        return (
            self._terrain.depth(transition.motion.goal.facts, positions) >= transition.motion.entry
        )

    def _outdated(self) -> list[int]:
        """The clauses whose tracker's state is too hopeful, or broken or ruled out by itself.

        One that was narrowed to some robots may lag behind the monitor's, which is no fault.
        """
        outdated = []
        for i, (own, belief) in enumerate(zip(self._trackers, self.beliefs, strict=True)):
            is_void = own.state not in belief.states or own.clause.is_broken(own.state)
            is_void &= own.clause is belief.clause and own.state != belief.state
            if is_void or own.clause.automaton.improves(belief.state, own.state):
                outdated.append(i)
        return outdated

    def _is_set_back(self) -> bool:
        """An edge that is being crossed settles itself, unless the robots have arrived on it."""
        outdated, transition = self._outdated(), self.transition
        if transition is None or transition.motion.goal.all_hold(self._seen.label):
            return bool(outdated)
        return any(i not in self._crossings.opened for i in outdated)

    def _has_strayed(self) -> bool:
        """Whether some automaton is at neither end of the current transition."""
        if self.run is None:
            return True
        if (transition := self.transition) is None:
            return self.states != self.run.end.states
        expected = zip(transition.source.states, transition.target.states, strict=True)
        return any(state not in ends for state, ends in zip(self.states, expected, strict=True))

    def _adopt(self, run: Run, t: float, positions: Floats) -> None:
        self.run, self.lost, self._index, self._lap_began = run, "", 0, t
        self._goals = [
            {(robot, self._tasking.name(one)) for robot in one.motion.targets}
            if one.motion.is_drive
            else set()
            for one in run.transitions
        ]
        self._crossings.close_untouched()
        self._enter(t, positions)

    def _advance(self, t: float, positions: Floats) -> None:
        assert self.run is not None
        self.reached |= self._goals[self._index]
        self._index, self.arrivals = self._index + 1, self.arrivals + 1
        if self._index == len(self.run.prefix):
            self._lap_began = t
        elif self.run.lap and self._index == len(self.run.transitions):
            self._index, self.laps = len(self.run.prefix), self.laps + 1
            self._restarts.clear()
            self._lap_began = max(
                self._lap_began + (self._period.seconds if self._period else 0.0), t
            )
        self._enter(t, positions)

    def _enter(self, t: float, positions: Floats) -> None:
        facts, run, transition = self._world.facts, self.run, self.transition
        self.invariant, self.watchful, self._settling = self._invariant(), True, None
        if run is None or transition is None:
            self.window = t, None
            stay, shelter = self._tasking.stay, self._tasking.shelter
            self.tasks = stay(run.end, t) if run else shelter(self.invariant, Literals(), t)
            self.formula = (
                rest_formula(facts, self.part, run.end) if run else always(facts, self.invariant)
            )
            return
        paced = self._world.settings.pace == "window"
        if self._period and self._period.is_paced and self._index >= len(run.prefix):
            paced = True
            share = lap_shares(self._world, run)[self._index - len(run.prefix)]
            end = self._lap_began + share * self._period.seconds
        else:
            end = self._window_end(run.transitions[self._index :], t)
        if self._period:  # a new plan does not move the visits that are due
            dues = map(self._period.due, self.beliefs)
            latest = lap_due(self._world, self.part, [transition, *self._upcoming], t, dues)
            end = max(min(end, latest), t + self._world.settings.step)
        self.window, self.formula = (t, end), until_formula(facts, self.part, transition)
        kept = conjoin([self.invariant, self.imposed]) if self.imposed else self.invariant
        self.tasks = self._tasking.go(transition, self._upcoming, kept, positions, (t, end), paced)

    def _window_end(self, transitions: list[Transition], t: float) -> float:
        return window_end(self._world, self.part, transitions, t)

    def _invariant(self) -> Invariant:
        clauses, transition = self.part.clauses, self.transition
        if transition is None:
            return resting_invariant(clauses, self.states)
        planned = self._crossings.planned(transition, self.states)
        each = zip(clauses, self.states, transition.pairs, planned, strict=True)
        return conjoin(clause.invariant(state, pair, edge) for clause, state, pair, edge in each)
