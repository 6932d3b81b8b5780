"""The cheapest accepting run that the robots can drive: a prefix, then rest or a lap."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Iterator

from ltl_cbf_controller.geometry.bits import ClauseSet, union
from ltl_cbf_controller.geometry.facts import Literals
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.planning.search.run import Pairs, ProductState, Run, transitions_to
from ltl_cbf_controller.planning.search.successors import Successors

USUAL_EFFORT = 70_000  # sets the beam's width; small problems fit whole and are solved exactly
MOST_EFFORT = 500_000
EFFORT_UNDER_WAY = 140_000  # while robots drive; or twice what a run of the first plan has needed
MOST_PAIR_CHOICES = 32
IDLE_LAYERS = 3
LAPS_COMPARED = 6
LAP_WEIGHT = 3.0  # a lap is driven for ever, the prefix once
BEST_CASE, WORST_CASE = 0.97, 1.15  # real time over estimated time
TIGHTNESS_COST = 10.0
OUT_OF_TURN_COST = 0.25  # deadlines are served in their order unless that is this much slower

Ban = tuple[tuple[int, ...], Literals]  # from these states, not this goal


class BeamSearch:
    """Searches the product automaton a layer of transitions at a time.

    Each layer keeps as many of its most promising states as the effort allows, so a small problem
    is solved exactly. The search looks first for a state at which the robots can rest. Failing
    that, it tries the states that it has met as the start of a lap, for each choice of Rabin pairs.
    `exhaustive` tells afterwards whether it left anything out.
    """

    def __init__(
        self, world: World, successors: Successors, now: float, *, timed: bool = True
    ) -> None:
        self._part = successors.part
        self._world, self._successors, self._clauses = world, successors, successors.part.clauses
        self._due = [
            (i, clause.deadline - now)
            for i, clause in enumerate(self._clauses)
            if timed and clause.deadline is not None and clause.deadline > now
        ]
        robots = list(successors.part.robots)
        self._seconds_across = world.size / float(world.speed[robots].min(initial=math.inf))
        self._turning = float(world.kinematics.settling[robots].max(initial=0.0))
        self._lasting = sum(not clause.automaton.fulfilled for clause in self._clauses)
        self._bans: frozenset[Ban] = frozenset()
        self._pairs: Pairs = ()  # of the lap that is being looked for
        self.exhaustive = True

    def run(self, start: ProductState, bans: frozenset[Ban] = frozenset()) -> Run | None:
        terrain, run = self._successors.terrain, self._run(start, bans)
        if run is not None and not terrain.is_under_way:
            terrain.effort_needed = max(terrain.effort_needed, self._successors.effort)
        return run

    @property
    def _most_effort(self) -> int:
        terrain = self._successors.terrain
        needed = max(EFFORT_UNDER_WAY, 2 * terrain.effort_needed)
        return min(needed, MOST_EFFORT) if terrain.is_under_way else MOST_EFFORT

    def _run(self, start: ProductState, bans: frozenset[Ban]) -> Run | None:
        self._successors.begin(start)
        self._bans, lasting = bans, self._successors.lasting
        unpaired = (None,) * len(self._clauses)
        rest, reached = self._explore(start, unpaired, None, self._rests)
        if rest is not None:
            return lasting.of(Run(start, transitions_to(rest, unpaired), []))
        # A lap is best begun at a goal, rather than wherever the robots happen to stand.
        prefer = self._successors.preference
        lap_starts = sorted(
            reached,
            key=lambda one: (prefer(one), self._unmet(one), one is start, one.cost),
        )
        best, least, found = None, (True, math.inf), 0
        for lap_start in lap_starts:
            if found and lap_start is start:
                continue
            for pairs in self._pair_choices(lap_start):
                if (end := self._lap(lap_start, pairs)) is None:
                    continue
                prefix, lap = transitions_to(lap_start, unpaired), transitions_to(end, pairs)
                if (run := lasting.of(self._successors.trimmed(Run(start, prefix, lap)))) is None:
                    continue
                found += 1
                cost = lap_start.cost + LAP_WEIGHT * (end.cost + self._gap(lap_start, end))
                cost += self._successors.surcharge(run)
                if (rank := (self._returns_in_vain(run), cost)) < least:
                    best, least = run, rank
            if found >= LAPS_COMPARED or (found and self._successors.effort > USUAL_EFFORT / 2):
                break
        return best

    def _returns_in_vain(self, run: Run) -> bool:
        """Whether the lap takes a robot back to a goal that was wanted only once."""
        facts, start = self._world.facts, run.end
        states = zip(self._clauses, start.states, strict=True)
        wanted = union(c.helpful for c, q in states if not c.is_dormant(q, start.label))
        helpful = union(clause.helpful for clause in self._clauses)
        wanted |= union(sites for action, sites in facts.sites.items() if action & wanted)
        helpful |= union(sites for action, sites in facts.sites.items() if action & helpful)
        spent = helpful & ~wanted
        movers = {robot for transition in run.lap for robot in transition.motion.targets}
        places = (start.label & facts.own[robot] for robot in movers)
        return any(place & spent and not place & wanted for place in places)

    def _gap(self, lap_start: ProductState, end: ProductState) -> float:
        """A lap ends in the zones where it began, which in a large zone may be far away."""
        places = zip(self._successors.part.robots, lap_start.places, end.places, strict=True)
        return max(math.dist(a.point, b.point) / self._world.speed[r] for r, a, b in places)

    def _rests(self, current: ProductState) -> bool:
        return not self._unmet(current) and self._successors.lasting.can_rest(current)

    def _unmet(self, current: ProductState) -> int:
        clauses = zip(self._clauses, current.states, strict=True)
        return sum(not clause.rests(state, current.label) for clause, state in clauses)

    def _pair_choices(self, lap_start: ProductState) -> Iterator[Pairs]:
        options = [
            [k for k in clause.automaton.pairs[q] if k <= clause.step(q, lap_start.label).colour]
            for clause, q in zip(self._clauses, lap_start.states, strict=True)
        ]
        self.exhaustive &= math.prod(map(len, options)) <= MOST_PAIR_CHOICES
        return itertools.islice(itertools.product(*options), MOST_PAIR_CHOICES)

    def _lap(self, lap_start: ProductState, pairs: Pairs) -> ProductState | None:
        marks = sum(
            (clause.step(state, lap_start.label).colour == pair) << i
            for i, (clause, state, pair) in enumerate(
                zip(self._clauses, lap_start.states, pairs, strict=True)
            )
        )
        first = ProductState(
            lap_start.states,
            lap_start.label,
            lap_start.places,
            (0.0,) * len(lap_start.places),
            marks=ClauseSet(marks),
        )
        self._pairs = pairs
        every, where = (1 << len(self._clauses)) - 1, lap_start.where
        return self._explore(
            first, pairs, first, lambda current: current.marks == every and current.where == where
        )[0]

    def _explore(
        self,
        start: ProductState,
        pairs: Pairs,
        lap_start: ProductState | None,
        is_end: Callable[[ProductState], bool],
    ) -> tuple[ProductState | None, list[ProductState]]:
        """The cheapest end, and without one all states that were visited."""
        depth = max(self._steps_left(start, lap_start), 1)
        cheapest: dict[Hashable, float] = {(start.where, start.marks): 0.0}
        visited: dict[Hashable, ProductState] = {}
        layer, end, fewest, idle = [start], None, math.inf, 0
        while layer:
            following: dict[Hashable, ProductState] = {}
            effort_before, expanded, first = self._successors.effort, 0, layer[0] is start
            for current in layer:
                if end is not None and current.cost >= end.cost:
                    continue
                if is_end(current):
                    end = current
                    continue
                if self._successors.effort > self._most_effort:
                    self.exhaustive = False
                    return end, list(visited.values())
                visited[current.where], expanded = current, expanded + 1
                for next_ in self._following(current, pairs, lap_start):
                    key = next_.where, next_.marks
                    if next_.cost < cheapest.get(key, math.inf) - 1e-6:
                        cheapest[key], following[key] = next_.cost, next_
            layer = sorted(
                following.values(), key=lambda current: self._estimated_cost(current, lap_start)
            )
            # The first layer fills caches, so it says little about what the next will cost.
            spent = (self._successors.effort - effort_before) // max(expanded, 1)
            per_state = max(self._successors.effort_per_state, 0 if first else spent)
            width = max(2, USUAL_EFFORT // (per_state * depth))
            self.exhaustive &= not self._successors.skipped
            for dropped in layer[width:]:
                self.exhaustive = False
                del cheapest[dropped.where, dropped.marks]
            del layer[width:]
            left = min((self._steps_left(one, lap_start) for one in layer), default=0)
            fewest, idle = min(fewest, left), 0 if left < fewest else idle + 1
            # Many robots can go on shuffling for ever, in search of a rest that there is not.
            may_lap = (
                lap_start is None and self._lasting and any(map(self._part.can_lap_from, layer))
            )
            if may_lap and idle >= IDLE_LAYERS and not self.exhaustive:
                break
        return end, list(visited.values())

    def _following(
        self, current: ProductState, pairs: Pairs, lap_start: ProductState | None
    ) -> Iterator[ProductState]:
        for next_ in self._successors.of(current, pairs, lap_start):
            if self._bans and next_.motion and (current.states, next_.motion.goal) in self._bans:
                continue
            tightness = self._tightness(current, next_) if self._due and lap_start is None else 0.0
            if next_.cost + tightness < math.inf:
                yield next_._replace(cost=next_.cost + tightness) if tightness else next_

    def _tightness(self, current: ProductState, next_: ProductState) -> float:
        """Infinite if a deadline cannot be kept, and a cost if it can only just be."""
        cost = 0.0
        for i, due in self._due:
            if not self._is_done(i, current):
                if BEST_CASE * next_.time > due:
                    return math.inf
                if self._is_done(i, next_):
                    turns = self._turning * len(transitions_to(next_, ()))
                    cost += TIGHTNESS_COST * max(WORST_CASE * next_.time + turns - due, 0)
                    if any(later > due and self._is_done(k, current) for k, later in self._due):
                        cost += OUT_OF_TURN_COST * next_.time
        return cost

    def _is_done(self, clause: int, current: ProductState) -> bool:
        return current.states[clause] in self._clauses[clause].automaton.fulfilled

    def _steps_left(self, current: ProductState, lap_start: ProductState | None) -> int:
        if lap_start is not None:
            left = 0
            for i, (clause, state) in enumerate(zip(self._clauses, current.states, strict=True)):
                pair = None if current.marks >> i & 1 else self._pairs[i]
                left += clause.automaton.hops_round(lap_start.states[i], pair).get(state, 0)
            return left or current.where != lap_start.where
        hops = sum(c.automaton.hops[q] for c, q in zip(self._clauses, current.states, strict=True))
        urgent = sum(self._clauses[i].automaton.hops[current.states[i]] for i, _ in self._due)
        # Deadlines count twice. A clause that is never done with may need one more at the end.
        return hops + urgent + (self._lasting if hops else self._unmet(current))

    def _estimated_cost(self, current: ProductState, lap_start: ProductState | None) -> float:
        return current.cost + self._seconds_across * self._steps_left(current, lap_start)
