"""The transitions that are no drives: doing an action, and waiting for an input."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from scipy.spatial.distance import cdist

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.bits import NO_FACTS, FactSet, Label, members, only, union
from ltl_cbf_controller.geometry.facts import Literals
from ltl_cbf_controller.geometry.route import length
from ltl_cbf_controller.planning.paths.target import Target
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.paths.zones import Zone
from ltl_cbf_controller.planning.search.beam import BEST_CASE, TIGHTNESS_COST, WORST_CASE
from ltl_cbf_controller.planning.search.product import Outcome
from ltl_cbf_controller.planning.search.run import (
    Motion,
    Pairs,
    Part,
    ProductState,
    Run,
    Transition,
)
from ltl_cbf_controller.planning.search.successors import TRANSITION_COST, Successors
from ltl_cbf_controller.planning.search.waiting import drive_up

WAIT_COST = 1e6  # seconds; dearer than any amount of work
DONE_BEFORE = 0.1  # what work costs when it is done before a wait rather than after it
FEW_INPUTS = 4  # of up to so many, several may be hoped to change at once
DELAY_COST = 1e-3  # for each second by which an action is put off
OWING_COST = 1.0  # for each second in which a recurring deadline runs
NEGLECT_COST = 100.0  # for each second until the goal that has waited longest is served
TURN_COST = 0.1  # the same within a lap, where it only chooses among orders of like length
UNSERVED_COST = 100.0  # for each deadline that runs on while a robot waits for a missing service
UNANSWERED_COST = 1e3  # for each clause that would fail by an input, should a wait last for ever
PREMATURE_COST = 1e3  # for an action that comes before its turn only to stop a deadline's clock
STANCE_TOLERANCE = 0.2  # of the way from a zone's entry to its core
ACTION_EFFORT = 5
UNKNOWN_TURN = math.pi / 2


class Claim(NamedTuple):
    """A robot is to stand at a point for so long."""

    point: Floats
    seconds: float


class SignalSuccessors(Successors):
    """Adds to the drives:

    1. An action. Its fact is true for one step, so the clauses take two edges. It is offered along
       with the drive to its region, so that the pair is one layer of the search.
    2. With `hopes`, a change of inputs. The wait makes the work before it cheap, so a run first
       does all that it can. An action that the clauses ask for may be what brings the change.

    barred     by action, the regions in which it has failed too often
    time_left  by goal, for the recurring deadlines that are running; None ignores all of them
    neglected  the recurring clauses that have gone unserved for longest
    unserved   the actions whose services are missing, so that nobody knows how long they take
    claims     by robot, the sites that are taken
    """

    def __init__(self, terrain: Terrain, part: Part, *, hopes: bool = False) -> None:
        super().__init__(terrain, part)
        self._all = facts = terrain.world.facts
        self._actions = {
            robot: [only(i) for i in members(facts.actions_of[robot] & self.facts)]
            for robot in part.robots
        }
        inputs = [only(i) for i in members(self.facts & facts.inputs)]
        sizes = range(1, len(inputs) + 1 if len(inputs) <= FEW_INPUTS else 2)
        self._changes = [union(some) for n in sizes for some in itertools.combinations(inputs, n)]
        self._responses = [(i, c, c.response) for i, c in enumerate(part.clauses) if c.response]
        self.hopes = hopes
        self.barred: Mapping[FactSet, FactSet] = {}
        self.time_left: Mapping[str, float] | None = None
        self.neglected: Collection[int] = ()
        self.unserved = NO_FACTS
        self.claims: Mapping[int, Claim] = {}

    def of(
        self, source: ProductState, pairs: Pairs, lap_start: ProductState | None
    ) -> Iterator[ProductState]:
        in_lap = lap_start is not None
        yield from self._standing(source, pairs, self.part.robots, in_lap)
        for driven in super().of(source, pairs, lap_start):
            if (
                moved := self._timed_state(self._begun_early(driven, pairs), in_lap)
            ) and moved.motion:
                yield moved
                yield from self._standing(moved, pairs, moved.motion.targets, in_lap)
        for change in self._changes if self.hopes else ():
            if changed := self._changed(source, pairs, change):
                yield changed

    def again(self, source: ProductState, pairs: Pairs, old: Transition) -> ProductState | None:
        if old.motion.is_drive:
            return super().again(source, pairs, old)
        is_possible = old.motion.action in self._possible(old.motion.leader, source)
        return self._act(source, pairs, old.motion.action) if is_possible else None

    def finishing(self, start: ProductState, action: FactSet, spent: float) -> ProductState | None:
        """The state after an action that is under way, unless it would break a clause."""
        done = self._act(start, (None,) * len(start.states), action)
        if done is None or done.motion is None:
            return None
        left = max(done.time - spent, 0.0)
        free_since = tuple(min(since, left) for since in done.free_since)
        motion = done.motion._replace(seconds=left)
        done = done._replace(time=left, cost=0.0, free_since=free_since, motion=motion)
        return self._timed_state(done, in_lap=False)

    def queueing(self, robot: int, zone: Zone, among: Collection[int] | None = None) -> float:
        """The seconds for which robots of other parts will keep it out of a site."""
        others = self.claims.keys() - self.part.robots
        others = others if among is None else others & set(among)
        if not others:
            return 0.0
        robots, core = sorted(others), self.terrain.roadmap.points[zone.core]
        furthest = cdist([self.claims[other].point for other in robots], core).max(axis=1)
        is_inside = furthest < self._world.spacing[robot, robots]
        return sum(self.claims[other].seconds for other in itertools.compress(robots, is_inside))

    def preference(self, lap_start: ProductState) -> tuple[float, ...]:
        """A lap is best begun after a wait in the right place, with the goal whose turn it is."""
        actions = [one for robot in self.part.robots for one in self._possible(robot, lap_start)]
        serves = any(self._serves(lap_start, lap_start.label | one) for one in (NO_FACTS, *actions))
        waits, rest = divmod(lap_start.cost, WAIT_COST)
        return not waits, waits and rest // UNANSWERED_COST, not serves

    def surcharge(self, run: Run) -> float:
        """Without it, an input that changes often would bring a patrol back to the nearest goal."""
        if not self.neglected:
            return 0.0
        seconds = 0.0
        for step in run.transitions:
            seconds += step.target.time - step.source.time
            if self._serves(step.source, step.target.label | step.motion.action):
                break
        return NEGLECT_COST * seconds

    def trimmed(self, run: Run) -> Run:
        """Joins the lap where the prefix first meets it, if that saves an action or a trigger.

        The estimate of a lap depends a little on where it begins, which can outweigh a detour.
        """
        on_lap = {step.source.where: k for k, step in enumerate(run.lap)}
        for i, step in enumerate(run.prefix):
            if (k := on_lap.get(step.source.where)) is None or self._owed(step.source):
                continue  # only the prefix is known to keep a deadline that is running
            dropped = run.prefix[i:]
            if any(one.motion.awaits.facts for one in dropped + run.lap):
                continue
            if any(one.motion.action or self._owed(one.target) for one in dropped):
                shorter = run.joining_lap(i, k)
                if self.surcharge(shorter) <= self.surcharge(run):
                    return shorter
        return run

    def _begun_early(self, driven: ProductState, pairs: Pairs) -> ProductState:
        """A deadline that the change starts does not count the way to the place of waiting."""
        waited, motion = driven.before, driven.motion
        if not (waited and waited.before and waited.motion and motion and self._owed(waited)):
            return driven
        if not waited.motion.awaits.facts or waited.motion.action or len(motion.targets) > 1:
            return driven
        robot, wait = motion.leader, Transition(waited.before, waited, waited.motion, pairs)
        way = motion.targets[robot].path(waited.places[self.part.robots.index(robot)].point)
        if way is None or not (found := drive_up(self.terrain, self.part, wait, robot, way)):
            return driven
        rest = self._world.kinematics.least_time(robot, length(way) - found[1])
        return driven._replace(before=waited._replace(time=max(driven.time - rest, waited.time)))

    def _owed(self, at: ProductState) -> bool:
        return any(clause.owes(at.states[i]) for i, clause, _ in self._responses)

    def _serves(self, source: ProductState, label: Label) -> bool:
        clauses = self.part.clauses
        return any(clauses[i].step(source.states[i], label).accepts for i in self.neglected)

    def _prepares(self, source: ProductState, pairs: Pairs, robot: int, label: Label) -> bool:
        if (outcome := self._product.outcome(source, label, pairs)) is None:
            return False
        there = _stepped(source, label, outcome)
        actions, changes = self._possible(robot, there), self._changes if self.hopes else []
        hoped_actions = (action | change for action in actions for change in changes)
        if any(self._gain(there, pairs, signals) for signals in (*actions, *hoped_actions)):
            return True
        gains = ((self._gain(there, pairs, change), change) for change in changes)
        return any(gain and gain != self._gain(source, pairs, change) for gain, change in gains)

    def _gain(self, at: ProductState, pairs: Pairs, signals: FactSet) -> Outcome | None:
        """What it does if these signals switch, provided that it is of some use."""
        self.effort += 1
        after = self._product.outcome(at, Label(at.label ^ signals), pairs)
        return after if after and (after.advances(at) or after.helps_rest) else None

    def _possible(self, robot: int, at: ProductState) -> list[FactSet]:
        return [
            action
            for action in self._actions[robot]
            if at.label & self._all.sites[action] & ~self.barred.get(action, NO_FACTS)
        ]

    def _standing(
        self, source: ProductState, pairs: Pairs, robots: Collection[int], in_lap: bool
    ) -> Iterator[ProductState]:
        """The actions that these robots can do where they are."""
        for action in (one for robot in robots for one in self._possible(robot, source)):
            if (effect := self._effect(source, pairs, action)) is None:
                continue
            if effect.advances(source) and (done := self._act(source, pairs, action)):
                cost = done.cost + PREMATURE_COST * self._is_premature(source, done, action)
                if action & self.unserved:
                    cost += UNSERVED_COST * len(self._running(source) & self._running(done))
                yield from filter(None, [self._timed_state(done._replace(cost=cost), in_lap)])
            if self.hopes and effect.states == source.states and self._is_asked(source, action):
                yield from self._bringing_changes(source, pairs, action)

    def _running(self, at: ProductState) -> set[int]:
        """The clauses whose deadlines are running."""
        return {
            i
            for i, (clause, state) in enumerate(zip(self.part.clauses, at.states, strict=True))
            if clause.owes(state) or (clause.deadline and state not in clause.automaton.fulfilled)
        }

    def _is_premature(self, source: ProductState, done: ProductState, action: FactSet) -> bool:
        """As is to hand over before loading, where the formula allows that."""
        steps = list(zip(self.part.clauses, source.states, done.states, strict=True))
        stops_a_clock = any(c.owes(before) and not c.owes(after) for c, before, after in steps)
        return stops_a_clock and any(
            clause.facts & action
            and before == after
            and not clause.rests(before, source.label | action)
            for clause, before, after in steps
        )

    def _is_asked(self, source: ProductState, action: FactSet) -> bool:
        """Whether, with the inputs as they are, some clause wants the action again and again."""
        return any(
            not clause.rests(state, source.label) and clause.rests(state, source.label | action)
            for clause, state in zip(self.part.clauses, source.states, strict=True)
        )

    def _bringing_changes(
        self, source: ProductState, pairs: Pairs, action: FactSet
    ) -> Iterator[ProductState]:
        for change in self._changes:
            changed = self._changed(source, pairs, change)
            done = changed and self._act(changed, pairs, action)
            if changed and changed.motion and done and done.motion:
                motion = done.motion._replace(awaits=changed.motion.awaits)
                cost = changed.cost + DONE_BEFORE * (done.cost - changed.cost)
                yield done._replace(before=source, motion=motion, cost=cost)

    def _effect(self, source: ProductState, pairs: Pairs, action: FactSet) -> Outcome | None:
        """Of the step on which the action is true, and of the next."""
        self.effort += 2
        label = source.label | action
        during = self._product.outcome(source, label, pairs)
        return during and self._product.outcome(
            _stepped(source, label, during), source.label, pairs
        )

    def _act(self, source: ProductState, pairs: Pairs, action: FactSet) -> ProductState | None:
        self.effort += ACTION_EFFORT
        facts, label = self._all, source.label
        robot, spec = facts.action(*facts.names(action))
        slot = self.part.robots.index(robot)
        place, own = source.places[slot], facts.own[robot]
        zone = self.terrain.zones(robot).usable.get(place.zone)
        if zone is None or zone.label != label & own:
            return None
        if (after := self._effect(source, pairs, action)) is None:
            return None
        kinematics, world = self._world.kinematics, self._world
        seconds = spec.seconds + float(kinematics.ramp[robot]) / 2 + world.settings.delay
        if spec.yaw is not None:
            turn = UNKNOWN_TURN if place.heading is None else spec.yaw - place.heading
            seconds += kinematics.turn_time(robot, abs(math.remainder(turn, math.tau)))
            place = place._replace(heading=spec.yaw)
        tolerance = STANCE_TOLERANCE * (zone.depth - zone.entry)
        invariant = self._product.invariant_towards(source, pairs, label)
        space = self.terrain.space(robot, self.terrain.own_invariant(robot, invariant, label))
        if (key := (space, zone, "stance")) not in self._alike:
            self._alike[key] = Target(space, zone.core, tolerance, pin=zone.pin)
        # So deep that no noise makes the robot's region unsure while it stands.
        entry = min(2 * float(world.reach[robot]), zone.depth - 2 * tolerance)
        motion = Motion(
            Literals.of(label, own), entry, {robot: self._alike[key]}, robot, seconds, action
        )
        time, waiting = source.time + seconds, self.queueing(robot, zone)
        return _stepped(source, label, after)._replace(
            places=(*source.places[:slot], place, *source.places[slot + 1 :]),
            free_since=(*source.free_since[:slot], time, *source.free_since[slot + 1 :]),
            time=time,
            cost=source.cost + waiting + seconds + DELAY_COST * source.time + TRANSITION_COST,
            before=source,
            motion=motion,
        )

    def _changed(self, source: ProductState, pairs: Pairs, change: FactSet) -> ProductState | None:
        """Deadlines are judged as if the wait took no time, but none should be running in it."""
        label = Label(source.label ^ change)
        self.effort += 1
        if (outcome := self._product.outcome(source, label, pairs)) is None:
            return None
        waits, work = divmod(source.cost, WAIT_COST)
        waits += 1 + self._owed(source)
        cost = waits * WAIT_COST + DONE_BEFORE * work + TRANSITION_COST * change.bit_count()
        cost += UNANSWERED_COST * sum(
            bool(clause.inputs) and not clause.rests(state, source.label)
            for clause, state in zip(self.part.clauses, source.states, strict=True)
        )
        motion = Motion(Literals(), 0.0, {}, -1, 0.0, awaits=Literals.of(label, change))
        return _stepped(source, label, outcome)._replace(cost=cost, before=source, motion=motion)

    def _timed_state(self, state: ProductState, in_lap: bool) -> ProductState | None:
        """With the cost of the recurring deadlines that ran on the way. None if one is missed."""
        before, cost = state.before, state.cost
        if (
            in_lap
            and before
            and self.neglected
            and not any(before.marks >> i & 1 for i in self.neglected)
        ):
            cost += TURN_COST * (state.time - before.time)
        for i, clause, response in self._responses:
            if before is None or not clause.owes(before.states[i]):
                continue
            cost += OWING_COST * (state.time - before.time)
            if self.time_left is None:
                continue
            first = before
            while first.before is not None and clause.owes(first.before.states[i]):
                first = first.before
            is_running = first.before is None and not in_lap
            allowed = (
                self.time_left.get(response.goal, response.within)
                if is_running
                else response.within
            )
            if allowed <= 0:
                continue  # it is late already, which should not cost the others theirs
            if BEST_CASE * (state.time - first.time) > allowed:
                return None
            if not clause.owes(state.states[i]):
                cost += TIGHTNESS_COST * max(WORST_CASE * (state.time - first.time) - allowed, 0)
        return state._replace(cost=cost)


def has_signals(part: Part) -> bool:
    return any(clause.signals or clause.response for clause in part.clauses)


def _stepped(source: ProductState, label: Label, outcome: Outcome) -> ProductState:
    return source._replace(states=outcome.states, label=label, marks=outcome.marks)
