"""Deciding which robots a clause is about, where the formula leaves that open.

Each decision makes the mission stronger, so a plan for it is a plan for the mission.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely
from scipy.optimize import linear_sum_assignment

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.errors import NoPlanError
from ltl_cbf_controller.geometry.bits import NO_FACTS, FactSet, members, only, union
from ltl_cbf_controller.geometry.facts import Facts, Invariant
from ltl_cbf_controller.logic.clause import Clause, Option, conjoin
from ltl_cbf_controller.logic.judging.monitor import Monitor
from ltl_cbf_controller.logic.reading import Reading
from ltl_cbf_controller.logic.splitting import (
    alternatives,
    forbidden,
    is_always_boolean,
    is_monotone,
)
from ltl_cbf_controller.mission.formula import Formula
from ltl_cbf_controller.mission.shapes import Shape
from ltl_cbf_controller.planning.paths.space import Space
from ltl_cbf_controller.planning.paths.terrain import Terrain

MOST_CHOICES = 16  # combinations of options that are tried
LARGE_TEAM = 8  # in a smaller one, the search can try every robot for what a rule asks
FAR = 1e6  # seconds

Names = tuple[str, ...]  # of propositions, any one of which meets a goal


class _Post(NamedTuple):
    """Where one robot would meet one or more goals, and their propositions."""

    names: tuple[str, ...]
    nodes: Bools
    robots: set[int]  # that may take it


class Casting:
    def __init__(self, terrain: Terrain, clauses: Sequence[Clause], positions: Floats) -> None:
        self._terrain, self._facts = terrain, terrain.world.facts
        self._clauses, self._positions = clauses, positions
        duties = [c for c in clauses if c.option is None and not is_always_boolean(c.formula)]
        named = (one.facts for c in duties for one in c.readings if one.every)
        self._duties = Counter(robot for own in named for robot in self._facts.robots(own))
        endless = union(
            c.facts for c in duties if not (c.automaton.fulfilled or c.inputs or c.has_count)
        )
        self._patrolling = set(self._facts.robots(endless))
        self._rules = standing_rules(self._facts, clauses)
        self._fields: dict[tuple[Space, bytes], Floats] = {}
        self._nodes: dict[Shape, Bools] = {}
        self._entries: dict[int, Ints] = {}

    def choices(self, broken: set[Option]) -> Iterator[set[Option]]:
        """One option of each choice; those whose robots are free and near come first."""
        costs: dict[int, dict[Option, float]] = {}
        for clause in self._clauses:
            if (option := clause.option) is not None and option not in broken:
                own = costs.setdefault(option.choice, {})
                cost = (
                    0
                    if is_always_boolean(clause.formula)
                    else sum(map(self._cost, members(clause.facts)))
                )
                own[option] = own.get(option, 0.0) + cost
        ranked = [sorted(own, key=own.__getitem__) for own in costs.values()]
        return map(set, itertools.islice(itertools.product(*ranked), MOST_CHOICES))

    def counted(self, clauses: Sequence[Clause], monitor: Monitor) -> list[Clause]:
        """With a ranking for each count. Teams are apart where there are robots enough."""
        if not any(clause.has_count for clause in clauses):
            return list(clauses)
        label, acting = monitor.seen.label, self._facts.named(monitor.events.acting)
        rules = self._present_rules(monitor)
        held = union(clause.held for clause in clauses)
        posted, rankings = NO_FACTS, dict[Reading, list[FactSet]]()
        for clause in clauses:
            wanted, taken = forbidden(clause.formula, positive=False), NO_FACTS
            counts = [o for n, o in clause.named_readings.items() if o.is_count and n in wanted]
            for count in sorted(counts, key=lambda one: one.facts.bit_count() - one.least):
                # A rule that holds now is best left to the robots that keep it.
                is_kept = clause.can_break and count.holds(label)
                there = (posted | held | (label if is_kept else NO_FACTS)) & count.facts
                elsewhere = self._facts.robots((taken | held | acting) & ~count.facts)
                ranking = rankings.setdefault(count, self._ranking(count, there, elsewhere, rules))
                team = union(ranking[: count.least])
                self._duties.update(self._facts.robots(team & ~posted))
                posted, taken = posted | team, taken | team
        goals = union(c.facts for c in clauses if not (c.has_count or is_always_boolean(c.formula)))

        def ranked(count: Reading) -> Reading:
            own = map(only, members(count.facts))
            order = sorted(
                own, key=lambda fact: [not fact & first for first in (posted, held, goals, label)]
            )
            return count.ranked(rankings.get(count, order), label)

        return [c.read_as(map(ranked, c.readings)) if c.has_count else c for c in clauses]

    def _present_rules(self, monitor: Monitor) -> dict[int, Invariant]:
        """By robot, with the doors that inputs now keep shut to it."""
        rules = dict(self._rules)
        for clause, state in zip(monitor.clauses, monitor.states, strict=True):
            robots = self._facts.robots(clause.facts)
            if clause.inputs and len(robots) == 1 and clause.option is None:
                terms = self._facts.given(clause.invariant(state, None), monitor.seen.label)
                barring = tuple(term for term in terms if not term.true)
                rules[robots[0]] = conjoin([rules.get(robots[0], ()), barring])
        return rules

    def _ranking(
        self,
        count: Reading,
        there: FactSet,
        elsewhere: Collection[int],
        rules: dict[int, Invariant],
    ) -> list[FactSet]:
        """Robots that will be `there` anyway come first, those that must be `elsewhere` last."""
        facts = list(map(only, members(count.facts)))
        robots = [self._facts.robots(fact)[0] for fact in facts]
        seconds = self._seconds(robots, self._inside(count.facts), rules)
        ranks = {
            fact: (
                time >= FAR / 2,
                robot in elsewhere,
                not fact & there,
                robot in self._patrolling,
                time,
            )
            for fact, robot, time in zip(facts, robots, seconds, strict=True)
        }
        return sorted(facts, key=ranks.__getitem__)

    def assigned(self, clause: Clause) -> Clause:
        """Goals for `any.` robot at the same moment are shared out. Raises NoPlanError."""
        clause = _left_to_teams(clause)
        readings = clause.named_readings
        open_ = {
            name: one.facts
            for name, one in readings.items()
            if one.is_any and not one.facts & clause.signals
        }
        if not open_ or not is_monotone(clause.formula):
            return clause
        chosen: dict[str, FactSet] = {}
        for goals, is_needed in _simultaneous(clause.formula):
            anyones = [names for names in goals if open_.keys() >= set(names)]
            if is_needed:
                self._check_numbers(clause, [union(open_[n] for n in own) for own in anyones])
            wanted = [names for names in anyones if chosen.keys().isdisjoint(names)]
            named = (names[0] for names in goals if len(names) == 1 and names not in wanted)
            fixed = union(chosen.get(name, readings[name].facts) for name in named)
            posts = [
                _Post(
                    names,
                    np.any([self._inside(open_[n]) for n in names], axis=0),
                    set(self._facts.robots(union(open_[n] for n in names))),
                )
                for names in wanted
            ]
            for post, robot in self._manned(posts, fixed & self._facts.regional):
                for name in post.names:
                    chosen[name] = (
                        chosen.get(name, FactSet(0)) | open_[name] & self._facts.own[robot]
                    )
        if not chosen or is_always_boolean(clause.formula):
            return clause
        kept = union(chosen.get(name, own) for name, own in open_.items())
        return clause.left_to(kept | clause.signals)

    def staffed(self, clauses: Sequence[Clause]) -> list[Clause]:
        """In a large team, each `any.` that a rule asks for, as at a switch, gets an idle robot."""
        facts, duties = self._facts, [c for c in clauses if not is_always_boolean(c.formula)]
        asked = {own for clause in clauses for own in _asked_by_rule(clause)}
        if not asked or len(self._positions) < LARGE_TEAM:
            return list(clauses)
        named = (one.facts for c in duties for one in c.readings if one.every)
        idle = sorted(set(range(len(self._positions))) - set(facts.robots(union(named))))
        if len(idle) < len(posts := sorted(asked)):
            return list(clauses)
        costs = np.square(
            [self._offers(idle, self._inside(own), facts.robots(own)) for own in posts]
        )
        pairs = zip(*linear_sum_assignment(costs), strict=True)
        spare = {posts[post]: posts[post] & ~facts.own[idle[robot]] for post, robot in pairs}
        return [
            clause.left_to(clause.facts & ~union(spare[own] for own in wanted))
            if (wanted := _asked_by_rule(clause))
            else clause
            for clause in clauses
        ]

    def _check_numbers(self, clause: Clause, goals: list[FactSet]) -> None:
        """Goals that are apart need a robot each."""
        count = len(self._positions)
        if len(goals) <= count:
            return
        areas = [shapely.union_all([s.outer for s in self._shapes(goal)]) for goal in goals]
        apart: list[shapely.Geometry] = []
        for area in sorted(areas, key=lambda area: shapely.intersects(area, areas).sum()):
            if not any(map(area.intersects, apart)):
                apart.append(area)
        if len(apart) > count:
            raise NoPlanError(
                f"no placement satisfies {clause}: too few robots. It needs one in each of "
                f"{len(apart)} disjoint places at once, and there are {count}"
            )

    def _manned(self, posts: list[_Post], fixed: FactSet) -> list[tuple[_Post, int]]:
        """A robot for each post, or none. Posts that overlap share one if robots are short."""
        taken = {}
        for robot in self._facts.robots(fixed) if posts else ():
            own = members(fixed & self._facts.own[robot])
            taken[robot] = np.all([self._inside(only(fact)) for fact in own], axis=0)
        free = [robot for robot in range(len(self._positions)) if robot not in taken]
        manned = []
        while len(posts) > len(free):
            nodes = np.array([*(post.nodes for post in posts), *taken.values()], np.float32)
            shared = nodes[: len(posts)] @ nodes.T
            np.fill_diagonal(shared, 0)
            partners = np.count_nonzero(shared, axis=1)
            if not partners.any():
                return []
            # The post with the least choice goes first, to where it leaves the most room.
            first = int(np.where(partners, partners, np.inf).argmin())
            post, other = posts[first], int(shared[first].argmax())
            if other < len(posts):
                posts[other] = _Post(
                    posts[other].names + post.names,
                    posts[other].nodes & post.nodes,
                    posts[other].robots & post.robots,
                )
            else:
                robot = list(taken)[other - len(posts)]
                taken[robot] &= post.nodes
                manned.append((post, robot))
            del posts[first]
        if posts:
            # Squares keep the longest way short, and straight ways from crossing.
            costs = np.square([self._offers(free, post.nodes, post.robots) for post in posts])
            pairs = zip(*linear_sum_assignment(costs), strict=True)
            manned += [(posts[post], free[robot]) for post, robot in pairs]
        return manned

    def _shapes(self, facts: FactSet) -> set[Shape]:
        return {shape for i in members(facts) if (shape := self._facts.all[i].shape)}

    def _inside(self, facts: FactSet) -> Bools:
        """The roadmap's nodes in the region of these facts."""
        (shape,) = self._shapes(only(next(members(facts))))
        if shape not in self._nodes:
            self._nodes[shape] = shape.depth(self._terrain.roadmap.points) >= 0
        return self._nodes[shape]

    def _cost(self, index: int) -> float:
        fact = self._facts.all[index]
        if fact.action:
            return min(map(self._cost, members(self._facts.sites[only(index)])))
        if fact.shape is None:
            return 0.0
        return self._seconds(fact.robots[:1], self._inside(only(index)))[0]

    def _offers(self, robots: Sequence[int], nodes: Bools, eligible: Collection[int]) -> Floats:
        return np.where(np.isin(robots, list(eligible)), self._seconds(robots, nodes), 2 * FAR)

    def _seconds(
        self, robots: Sequence[int], nodes: Bools, rules: dict[int, Invariant] | None = None
    ) -> list[float]:
        """For each robot to get there, and a crossing of the map for each of its duties."""
        world, inside, seconds = self._terrain.world, np.flatnonzero(nodes), []
        for robot in robots:
            space = self._terrain.space(robot, (rules or self._rules).get(robot, ()))
            if (key := (space, inside.tobytes())) not in self._fields:
                self._fields[key] = space.field(inside).cost
            if robot not in self._entries:
                self._entries[robot] = space.entries(self._positions[robot])[:1]
            way = self._fields[key][self._entries[robot]].min(initial=np.inf)
            way += self._duties[robot] * world.size
            way += FAR / 2 * world.speed[robot] * (robot in self._terrain.stranded)
            seconds.append(float(min(way / world.speed[robot], FAR)))
        return seconds


def standing_rules(facts: Facts, clauses: Sequence[Clause]) -> dict[int, Invariant]:
    """Those that each robot keeps by itself, whatever the inputs."""
    rules: dict[int, Invariant] = {}
    for clause in clauses:
        robots = facts.robots(clause.facts)
        is_standing = is_always_boolean(clause.formula) and not (clause.signals or clause.option)
        if is_standing and len(robots) == 1:
            terms = clause.invariant(clause.automaton.initial, None)
            rules[robots[0]] = conjoin([rules.get(robots[0], ()), terms])
    return rules


def _left_to_teams(clause: Clause) -> Clause:
    """A count that only helps is about its team alone."""
    harmful = forbidden(clause.formula) if clause.has_count else ()
    return clause.read_as(
        Reading.of_all(one.team) if one.is_count and name not in harmful else one
        for name, one in clause.named_readings.items()
    )


def _asked_by_rule(clause: Clause) -> list[FactSet]:
    """The facts of each `any.` region that only helps, in a clause that other things can break."""
    harmful = forbidden(clause.formula)
    if not harmful or clause.signals:
        return []
    readings = clause.named_readings.items()
    return [one.facts for name, one in readings if one.is_any and name not in harmful]


def _simultaneous(formula: Formula, is_needed: bool = True) -> Iterator[tuple[list[Names], bool]]:
    """The goals of each conjunction that has several, and whether every run must meet them."""
    goals, others = [], [formula]
    for part in others:
        if part.op == "&":
            others += part.args
        elif all(one.op == "atom" for one in alternatives(part)):
            goals.append(tuple(part.atoms()))
        else:
            for k, arg in enumerate(part.args):
                is_sure = part.op in ("F", "G") or (part.op, k) == ("U", 1)
                yield from _simultaneous(arg, is_needed and is_sure)
    if len(set(goals)) > 1:
        yield list(dict.fromkeys(goals)), is_needed
