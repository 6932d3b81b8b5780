"""The transitions of a part's product automaton that the robots can drive, found on demand."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.geometry.facts import Hold, Literals, members
from ltl_cbf_controller.geometry.route import length, norms
from ltl_cbf_controller.logic.automaton import Edge
from ltl_cbf_controller.logic.clause import joined_hold
from ltl_cbf_controller.planning.placement import Placer, Spot
from ltl_cbf_controller.planning.run import Move, Pairs, Part, Stop, resting_hold
from ltl_cbf_controller.planning.target import Target
from ltl_cbf_controller.planning.terrain import Place, Terrain
from ltl_cbf_controller.planning.zones import Zone

MOST_COMBINATIONS = 4
MOST_JOINT_GOALS = 24  # for one clause in one state
# Effort is counted, not timed, so that every machine finds the same plan.
PLACEMENT_EFFORT, FIELD_EFFORT = 500, 400
THRIFTY_EFFORT, THRIFTY_MOVES = 60_000, 3  # past that effort, only the nearest few get a new field


class Outcome(NamedTuple):
    """What a new letter does to the clauses."""

    states: tuple[int, ...]
    marks: int
    planned: tuple[tuple[int, int, Edge], ...]  # clause, state and edge, where that is not harmless
    helps_rest: bool


class Moves:
    def __init__(self, terrain: Terrain, part: Part) -> None:
        self._terrain, self._world, self.part = terrain, terrain.world, part
        facts = terrain.world.facts
        self.facts = 0
        for clause in part.clauses:
            self.facts |= clause.facts
        for robot in part.robots:
            self.facts |= facts.own[robot]
        self._shared = [i for i, c in enumerate(part.clauses) if len(facts.robots(c.facts)) > 1]
        self._timed = any(clause.deadline is not None for clause in part.clauses)
        # Linked robots may reach their goals in one move, unless deadlines give those an order.
        self.at_once = len({clause.deadline for clause in part.clauses} - {None}) < 2
        self._placer = Placer(terrain)
        self._readers: dict[int, list[int]] = {}
        self._targets: dict[Hashable, dict[Hashable, Target]] = {}
        self._alike: dict[Hashable, Target] = {}
        self._lengths: dict[tuple[Target, int], float] = {}
        self._zones: dict[int, list[Zone]] = {}
        self.effort = 0
        self.placement_failed = self.skipped = False

    def begin(self, start: Stop) -> None:
        self.effort, self.placement_failed, self.skipped = 0, False, False
        self._lengths.clear()
        for robot, place in zip(self.part.robots, start.places, strict=True):
            self._zones[robot] = self._terrain.zones_within_reach(robot, place.node)

    @property
    def effort_per_stop(self) -> int:
        tied = self.facts & self._world.facts.joint
        return max(1, sum(map(len, self._zones.values()))) * (PLACEMENT_EFFORT // 2 if tied else 1)

    def following(self, stop: Stop, pairs: Pairs, home: Stop | None) -> Iterator[Stop]:
        """The stops worth going to. `home` is where the lap began, or None before the lap."""
        facts, clauses = self._world.facts, self.part.clauses
        rules = tuple(
            (i, state, pair)
            for i, (state, pair) in enumerate(zip(stop.states, pairs, strict=True))
            if clauses[i].hold(state, pair)
        )
        gates = self._gates(stop, pairs) if self._shared else 0
        targets = self._targets.setdefault((rules, stop.letter & gates), {})
        settling = home is None and all(
            clause.automaton.pairs[state]
            for clause, state in zip(clauses, stop.states, strict=True)
        )
        wishes: dict[int, list[Literals]] = {}
        for slot, robot in enumerate(self.part.robots):
            own, here = facts.own[robot], stop.places[slot]
            tied = facts.involving[robot] & facts.joint & self.facts
            thrifty, found = self.effort > THRIFTY_EFFORT, 0
            zones = self._nearest_first(robot, here) if thrifty else self._zones[robot]
            for zone in zones:
                self.effort += 1
                letter = stop.letter & ~own | zone.letter
                homeward = home is not None and home.places[slot].zone == zone.index != here.zone
                if letter == stop.letter and not homeward:
                    continue
                outcome = self._outcome(stop, letter, pairs)
                worthwhile = homeward or (letter ^ stop.letter) & gates
                if outcome is not None:
                    worthwhile = worthwhile or outcome.states != stop.states
                    worthwhile = worthwhile or outcome.marks != stop.marks
                    worthwhile = worthwhile or (settling and outcome.helps_rest)
                if not worthwhile:
                    continue
                goal = Literals.of(letter, own)
                if tied:
                    if zone.letter and self.at_once:
                        wishes.setdefault(robot, []).append(goal)
                    yield from self._together(stop, pairs, goal, (robot, zone))
                elif outcome is not None:
                    key = robot, zone, outcome.planned, stop.letter & ~own if outcome.planned else 0
                    if key not in targets:
                        if thrifty and found >= THRIFTY_MOVES and outcome.planned:
                            self.skipped = True
                            continue
                        targets[key] = self._target(stop, pairs, letter, robot, zone)
                    for next_ in self._alone(stop, slot, zone, targets[key], goal, letter, outcome):
                        found += outcome.marks != stop.marks or home is None
                        yield next_
        for goal in dict.fromkeys(
            [*self._joint_goals(stop, pairs, home, gates), *_at_once(wishes)]
        ):
            yield from self._together(stop, pairs, goal, None)

    def _nearest_first(self, robot: int, here: Place) -> list[Zone]:
        zones = self._zones[robot]
        distance = norms(
            self._terrain.roadmap.points[[zone.core[0] for zone in zones]] - here.point
        )
        return [zones[i] for i in distance.argsort(kind="stable").tolist()]

    def _gates(self, stop: Stop, pairs: Pairs) -> int:
        """Facts by which one robot can open or close the way for another."""
        gates = 0
        for i in self._shared:
            for term in self.part.clauses[i].hold(stop.states[i], pairs[i]):
                if len(self._world.facts.robots(term.facts)) > 1:
                    gates |= term.facts
        return gates

    def _outcome(self, stop: Stop, letter: int, pairs: Pairs) -> Outcome | None:
        clauses, changed = self.part.clauses, letter ^ stop.letter
        readers = self._readers.get(changed)
        if readers is None:
            readers = [i for i, clause in enumerate(clauses) if clause.facts & changed]
            self._readers[changed] = readers
        states, marks, planned, helps_rest = list(stop.states), stop.marks, [], False
        for i in readers:
            clause, state, pair = clauses[i], states[i], pairs[i]
            edge = clause.step(state, letter)
            if pair is None:
                if clause.is_broken(edge.target):
                    return None
                if edge.target == state and edge.colour % 2:
                    helps_rest = helps_rest or not clause.rests(state, stop.letter)
            elif edge.colour < pair or pair not in clause.automaton.pairs[edge.target]:
                return None
            elif edge.colour == pair:
                marks |= 1 << i
            if edge.target != state:
                states[i] = edge.target
                if not clause.is_harmless(state, edge, pair):
                    planned.append((i, state, edge))
        return Outcome(tuple(states), marks, tuple(planned), helps_rest)

    def _hold_towards(self, stop: Stop, pairs: Pairs, letter: int) -> Hold:
        holds = []
        for clause, state, pair in zip(self.part.clauses, stop.states, pairs, strict=True):
            edge = clause.step(state, letter)
            allowed = not clause.is_broken(edge.target) and edge.colour >= (pair or 0)
            holds.append(clause.hold(state, pair, edge if allowed else None))
        return joined_hold(holds)

    def _target(self, stop: Stop, pairs: Pairs, letter: int, robot: int, zone: Zone) -> Target:
        terrain = self._terrain
        widened = terrain.own_hold(robot, self._hold_towards(stop, pairs, letter), letter)
        strict = terrain.own_hold(
            robot, resting_hold(self.part.clauses, stop.states, pairs), letter
        )
        # The planned edge may also open elsewhere, but the plan is to take it in this zone.
        only_here = tuple(term for term in strict if term not in widened)
        key = robot, zone, widened, only_here
        if key not in self._alike:
            self.effort += FIELD_EFFORT
            toll = terrain.barred_zones(robot, only_here, zone) if only_here else None
            self._alike[key] = Target(
                terrain.space(robot, widened), zone.core, zone.tolerance, toll
            )
        return self._alike[key]

    def _alone(
        self,
        stop: Stop,
        slot: int,
        zone: Zone,
        target: Target,
        goal: Literals,
        letter: int,
        outcome: Outcome,
    ) -> Iterator[Stop]:
        robot, here, field = self.part.robots[slot], stop.places[slot], target.field
        node = here.node
        if field.source[node] < 0:
            # A new rule may have closed the very node on which the last move ended.
            if target.space.open[node]:
                return
            entries = target.space.entries(here.point)
            if not len(entries) or field.source[node := int(entries[0])] < 0:
                return
        way = self._length(target, here) if self._timed else float(field.cost[node])
        seconds = max(way - zone.tolerance, zone.entry) / float(self._world.speed[robot])
        end = int(field.source[node])
        place = Place(self._terrain.roadmap.points[end], end, zone.index)
        move = Move(goal, zone.entry, {robot: target}, robot, seconds)
        yield self._arrive(stop, move, letter, outcome, {slot: (place, seconds)})

    def _length(self, target: Target, here: Place) -> float:
        """Deadlines are judged by the path that will be driven, not by the lattice."""
        if (target, here.node) not in self._lengths:
            path = target.path(here.point)
            self.effort += FIELD_EFFORT // 4
            self._lengths[target, here.node] = np.inf if path is None else length(path)
        return self._lengths[target, here.node]

    def _joint_goals(
        self, stop: Stop, pairs: Pairs, home: Stop | None, gates: int
    ) -> Iterator[Literals]:
        """Goals that take several robots, or an inequality between robots."""
        facts = self._world.facts
        for i in self._shared:
            clause, state, pair = self.part.clauses[i], stop.states[i], pairs[i]
            unmet = not (clause.rests(state, stop.letter) if pair is None else stop.marks >> i & 1)
            goals = [
                goal
                for edge in clause.automaton.edges[state]
                if not clause.is_broken(edge.target) and edge.colour >= (pair or 0)
                if edge.target != state or (unmet and edge.colour % 2)
                for goal in clause.goals(state, [edge])
                if goal.facts & facts.joint
                or len(facts.robots(goal.true & ~stop.letter | goal.false & stop.letter)) > 1
            ]
            yield from sorted(goals, key=lambda goal: goal.facts.bit_count())[:MOST_JOINT_GOALS]
        for fact in members(gates & facts.joint):
            yield Literals.of(~stop.letter, 1 << fact)
        if home is not None and (home.letter ^ stop.letter) & facts.joint:
            yield Literals.of(home.letter, self.facts)

    def _together(
        self, stop: Stop, pairs: Pairs, goal: Literals, zone: tuple[int, Zone] | None
    ) -> Iterator[Stop]:
        world, robots = self._world, self.part.robots
        hold = self._hold_towards(stop, pairs, stop.letter & ~goal.facts | goal.true)
        if any(_excludes(goal, term) for term in hold):
            return
        self.effort += PLACEMENT_EFFORT
        places = dict(zip(robots, stop.places, strict=True))
        spots = self._placer.place(places, stop.letter, goal, hold, zone)
        if not spots:
            self.placement_failed |= bool(self.facts & world.facts.joint) or zone is None
            return
        positions = np.zeros((len(world.names), world.dimension))
        for robot in robots:
            positions[robot] = (spots[robot].place if robot in spots else places[robot]).point
        letter = world.facts.letter(positions) & self.facts
        outcome = self._outcome(stop, letter, pairs)
        if outcome is None or not all(term.any_hold(letter) for term in hold):
            return
        for i in members(outcome.marks ^ stop.marks):
            goal = goal.joined(Literals.of(letter, self.part.clauses[i].facts))
        moved = {robots.index(robot): (spot.place, spot.seconds) for robot, spot in spots.items()}
        yield self._arrive(stop, self._joint_move(goal, spots, hold), letter, outcome, moved)

    def _joint_move(self, goal: Literals, spots: dict[int, Spot], hold: Hold) -> Move:
        world = self._world
        error, slack = world.settings.pose_error, min(spot.slack for spot in spots.values())
        entry = error + min(world.margin, (slack - error) / 3)
        tied = any(literals.facts & world.facts.joint for literals in (goal, *hold))
        targets = {}
        for robot, spot in spots.items():
            if spot.seconds == 0 and not goal.facts & world.facts.involving[robot]:
                continue
            zone = self._terrain.zones(robot).usable.get(spot.place.zone)
            tolerance = min(0.6 * (slack - entry), zone.tolerance if zone else world.margin)
            entry = min(entry, zone.entry) if zone else entry
            anywhere = zone and (not tied or goal.within(world.facts.own[robot]).true)
            looser = Target(spot.space, zone.core, zone.tolerance) if zone and anywhere else None
            nodes = np.array([spot.place.node])
            targets[robot] = Target(spot.space, nodes, tolerance, None, spot.place.point, looser)
        leader = next(iter(spots))
        return Move(goal, entry, targets, leader, max(spot.seconds for spot in spots.values()))

    @staticmethod
    def _arrive(
        stop: Stop, move: Move, letter: int, outcome: Outcome, moved: dict[int, tuple[Place, float]]
    ) -> Stop:
        """A robot that has nothing to do sets off early, so time follows each robot's own clock."""
        places, free_since = list(stop.places), list(stop.free_since)
        time = stop.time
        for slot, (place, seconds) in moved.items():
            places[slot], time = place, max(time, free_since[slot] + seconds)
        for slot, (_, seconds) in moved.items():
            if seconds:
                free_since[slot] = time
        cost = stop.cost + time - stop.time + 0.01 * move.seconds + 1e-3
        return Stop(
            outcome.states,
            letter,
            tuple(places),
            tuple(free_since),
            time,
            cost,
            outcome.marks,
            stop,
            move,
        )


def _at_once(wishes: dict[int, list[Literals]]) -> list[Literals]:
    """Goals that grant each robot one of its wishes, if there are few."""
    if len(wishes) < 2 or math.prod(map(len, wishes.values())) > MOST_COMBINATIONS:
        return []
    return [reduce(Literals.joined, goals) for goals in itertools.product(*wishes.values())]


def _excludes(goal: Literals, term: Literals) -> bool:
    return not (term.true & ~goal.false or term.false & ~goal.true)
