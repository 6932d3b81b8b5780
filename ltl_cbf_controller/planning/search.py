"""The cheapest accepting run that the robots can drive: a prefix, then rest or a lap."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Iterator

from ltl_cbf_controller.geometry.facts import Literals
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.planning.moves import Moves
from ltl_cbf_controller.planning.run import Pairs, Run, Stop, legs_to

USUAL_EFFORT = 70_000  # sets the beam's width; small problems fit whole and are solved exactly
MOST_EFFORT = 500_000
MOST_PAIR_CHOICES = 32
LAPS_COMPARED = 6
LAP_WEIGHT = 3.0  # a lap is driven for ever, the prefix once
BEST_CASE, WORST_CASE = 0.97, 1.15  # real time over estimated time
TIGHTNESS_COST = 10.0
OUT_OF_TURN_COST = 0.25  # deadlines are served in their order unless that is this much slower

Ban = tuple[tuple[int, ...], Literals]  # from these states, not this goal


class Search:
    """A beam search. `exhaustive` tells afterwards whether it left anything out."""

    def __init__(self, world: World, moves: Moves, now: float, *, timed: bool = True) -> None:
        self._world, self._moves, self._clauses = world, moves, moves.part.clauses
        self._due = [
            (i, clause.deadline - now)
            for i, clause in enumerate(self._clauses)
            if timed and clause.deadline is not None and clause.deadline > now
        ]
        robots = list(moves.part.robots)
        self._crossing = world.size / float(world.speed[robots].min(initial=math.inf))
        self._turning = float(world.half_turn[robots].max(initial=0.0))
        self._lasting = sum(not clause.automaton.fulfilled for clause in self._clauses)
        self._bans: frozenset[Ban] = frozenset()
        self.exhaustive = True

    def run(self, start: Stop, bans: frozenset[Ban] = frozenset()) -> Run | None:
        self._moves.begin(start)
        self._bans = bans
        unpaired = (None,) * len(self._clauses)
        rest, reached = self._explore(start, unpaired, None, self._rests)
        if rest is not None:
            return Run(start, legs_to(rest, unpaired), [])
        # A lap is best begun at a goal, rather than wherever the robots happen to stand.
        homes = sorted(reached, key=lambda stop: (self._unmet(stop), stop is start, stop.cost))
        best, least, found = None, math.inf, 0
        for home in homes:
            if found and home is start:
                continue
            for pairs in self._pair_choices(home):
                if (end := self._lap(home, pairs)) is not None:
                    found += 1
                    if (cost := home.cost + LAP_WEIGHT * (end.cost + self._gap(home, end))) < least:
                        best, least = Run(start, legs_to(home, unpaired), legs_to(end, pairs)), cost
            if found >= LAPS_COMPARED or (found and self._moves.effort > USUAL_EFFORT / 2):
                break
        return best

    def _gap(self, home: Stop, end: Stop) -> float:
        """A lap ends in the zones where it began, which in a large zone may be far away."""
        places = zip(self._moves.part.robots, home.places, end.places, strict=True)
        return max(math.dist(a.point, b.point) / self._world.speed[r] for r, a, b in places)

    def _rests(self, stop: Stop) -> bool:
        return not self._unmet(stop)

    def _unmet(self, stop: Stop) -> int:
        clauses = zip(self._clauses, stop.states, strict=True)
        return sum(not clause.rests(state, stop.letter) for clause, state in clauses)

    def _pair_choices(self, home: Stop) -> Iterator[Pairs]:
        options = [
            [k for k in clause.automaton.pairs[q] if k <= clause.step(q, home.letter).colour]
            for clause, q in zip(self._clauses, home.states, strict=True)
        ]
        self.exhaustive &= math.prod(map(len, options)) <= MOST_PAIR_CHOICES
        return itertools.islice(itertools.product(*options), MOST_PAIR_CHOICES)

    def _lap(self, home: Stop, pairs: Pairs) -> Stop | None:
        marks = sum(
            (clause.step(state, home.letter).colour == pair) << i
            for i, (clause, state, pair) in enumerate(
                zip(self._clauses, home.states, pairs, strict=True)
            )
        )
        first = Stop(home.states, home.letter, home.places, (0.0,) * len(home.places), marks=marks)
        every, where = (1 << len(self._clauses)) - 1, home.where
        return self._explore(
            first, pairs, first, lambda stop: stop.marks == every and stop.where == where
        )[0]

    def _explore(
        self, start: Stop, pairs: Pairs, home: Stop | None, is_end: Callable[[Stop], bool]
    ) -> tuple[Stop | None, list[Stop]]:
        """The cheapest end, and without one all stops that were visited."""
        depth = max(self._steps_left(start, home), 1)
        cheapest: dict[Hashable, float] = {(start.where, start.marks): 0.0}
        visited: dict[Hashable, Stop] = {}
        layer, end = [start], None
        while layer:
            following: dict[Hashable, Stop] = {}
            effort_before, expanded, first = self._moves.effort, 0, layer[0] is start
            for stop in layer:
                if end is not None and stop.cost >= end.cost:
                    continue
                if is_end(stop):
                    end = stop
                    continue
                if self._moves.effort > MOST_EFFORT:
                    self.exhaustive = False
                    return end, list(visited.values())
                visited[stop.where], expanded = stop, expanded + 1
                for next_ in self._following(stop, pairs, home):
                    key = next_.where, next_.marks
                    if next_.cost < cheapest.get(key, math.inf) - 1e-6:
                        cheapest[key], following[key] = next_.cost, next_
            layer = sorted(following.values(), key=lambda stop: self._promise(stop, home))
            # The first layer fills caches, so it says little about what the next will cost.
            spent = (self._moves.effort - effort_before) // max(expanded, 1)
            per_stop = max(self._moves.effort_per_stop, 0 if first else spent)
            width = max(2, USUAL_EFFORT // (per_stop * depth))
            self.exhaustive &= not self._moves.skipped
            for dropped in layer[width:]:
                self.exhaustive = False
                del cheapest[dropped.where, dropped.marks]
            del layer[width:]
        return end, list(visited.values())

    def _following(self, stop: Stop, pairs: Pairs, home: Stop | None) -> Iterator[Stop]:
        for next_ in self._moves.following(stop, pairs, home):
            if self._bans and next_.move and (stop.states, next_.move.goal) in self._bans:
                continue
            tightness = self._tightness(stop, next_) if self._due and home is None else 0.0
            if next_.cost + tightness < math.inf:
                yield next_._replace(cost=next_.cost + tightness) if tightness else next_

    def _tightness(self, stop: Stop, next_: Stop) -> float:
        """Infinite if a deadline cannot be kept, and a cost if it can only just be."""
        cost = 0.0
        for i, due in self._due:
            if not self._is_done(i, stop):
                if BEST_CASE * next_.time > due:
                    return math.inf
                if self._is_done(i, next_):
                    turns = self._turning * len(legs_to(next_, ()))
                    cost += TIGHTNESS_COST * max(WORST_CASE * next_.time + turns - due, 0)
                    if any(later > due and self._is_done(k, stop) for k, later in self._due):
                        cost += OUT_OF_TURN_COST * next_.time
        return cost

    def _is_done(self, clause: int, stop: Stop) -> bool:
        return stop.states[clause] in self._clauses[clause].automaton.fulfilled

    def _steps_left(self, stop: Stop, home: Stop | None) -> int:
        if home is not None:
            return len(self._clauses) - stop.marks.bit_count()
        hops = sum(c.automaton.hops[q] for c, q in zip(self._clauses, stop.states, strict=True))
        urgent = sum(self._clauses[i].automaton.hops[stop.states[i]] for i, _ in self._due)
        return hops + urgent + (self._lasting if hops else self._unmet(stop))

    def _promise(self, stop: Stop, home: Stop | None) -> float:
        return stop.cost + self._crossing * self._steps_left(stop, home)
