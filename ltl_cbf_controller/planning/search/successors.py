"""The transitions of a part's product automaton that the robots can drive, found on demand."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.bits import NO_FACTS, ClauseSet, FactSet, Label, members
from ltl_cbf_controller.geometry.facts import Invariant, Literals
from ltl_cbf_controller.geometry.route import length, norms
from ltl_cbf_controller.planning.paths.drift import Drift
from ltl_cbf_controller.planning.paths.space import Space
from ltl_cbf_controller.planning.paths.target import Target
from ltl_cbf_controller.planning.paths.terrain import Place, Terrain
from ltl_cbf_controller.planning.paths.zones import Zone
from ltl_cbf_controller.planning.search.lasting import Lasting
from ltl_cbf_controller.planning.search.placement import Placement, Placer
from ltl_cbf_controller.planning.search.product import Outcome, Product
from ltl_cbf_controller.planning.search.run import (
    Motion,
    Pairs,
    Part,
    ProductState,
    Run,
    Transition,
    resting_invariant,
)

MOST_COMBINATIONS = 4
BLOCKED = 10.0  # times its length; a way that costs more goes through a sensed wall
# Effort is counted, not timed, so that every machine finds the same plan.
PLACEMENT_EFFORT, MEETING_EFFORT, FIELD_EFFORT = 500, 300, 400
TERMS_AN_EFFORT = 10  # rules on `any.` robot make invariants of hundreds
THRIFTY_EFFORT, THRIFTY_ZONES = 60_000, 3  # past that effort, only the nearest few get a new field
# Among runs that end equally soon, these prefer less driving, and then fewer transitions.
DRIVING_COST, TRANSITION_COST = 0.01, 1e-3


class _Expansion(NamedTuple):
    """What all successors of one state share."""

    source: ProductState
    pairs: Pairs
    lap_start: ProductState | None  # None before the lap
    gates: FactSet
    seeks_rest: bool
    targets: dict[Hashable, Target]  # found so far under the same restrictions


class Successors:
    """Finds the successors of a state in two ways.

    1. Each robot tries each of its zones, while the others stand. A zone is kept if its label is
       of use to the clauses and a path leads there within the invariant. A robot that an inequality
       ties to others takes them along, to wherever the `Placer` puts them.
    2. Goals that take several robots are read off the clauses' edges, and placed as a whole.

    A robot's `slot` is its place in `part.robots`.

    effort            the work done since `begin`
    skipped           some zones were left out to save effort
    placement_failed  some goal found no placement, which does not prove that it has none
    at_once           linked robots may reach their several goals in one transition
    spared            robots that are not to move
    """

    def __init__(self, terrain: Terrain, part: Part) -> None:
        self.terrain, self._world, self.part = terrain, terrain.world, part
        self._product, self._placer = Product(terrain.world.facts, part), Placer(terrain)
        self.facts, self.lasting = self._product.facts, Lasting(terrain, part)
        deadlines = {clause.deadline for clause in part.clauses} - {None}
        self._timed = bool(deadlines) or any(clause.response for clause in part.clauses)
        self.at_once = len(deadlines) < 2  # several deadlines give the goals an order
        self._targets: dict[Hashable, dict[Hashable, Target]] = {}
        self._alike: dict[Hashable, Target] = {}
        self._courses: dict[tuple[Target, int], tuple[float, Floats]] = {}
        self._passages: dict[tuple[Target, bytes], tuple[int, float]] = {}
        self._zones: dict[int, list[Zone]] = {}
        self.spared: set[int] = set()
        self.effort = 0
        self.placement_failed = self.skipped = False

    def impose(self, terms: Invariant) -> None:
        """Every drive is to keep these too."""
        self._product.imposed = terms

    def begin(self, start: ProductState) -> None:
        self.effort, self.placement_failed, self.skipped = 0, False, False
        self._courses.clear()
        self._passages.clear()
        for robot, place in zip(self.part.robots, start.places, strict=True):
            self._zones[robot] = self.terrain.zones_within_reach(robot, place.node)

    @property
    def effort_per_state(self) -> int:
        tied = self.facts & self._world.facts.joint
        return max(1, sum(map(len, self._zones.values()))) * (PLACEMENT_EFFORT // 2 if tied else 1)

    def of(
        self, source: ProductState, pairs: Pairs, lap_start: ProductState | None
    ) -> Iterator[ProductState]:
        """The states worth going to. `lap_start` is None before the lap."""
        facts, product = self._world.facts, self._product
        gates = product.gates(source, pairs)
        alike = product.restrictions(source, pairs), source.label & (gates | facts.inputs)
        seeks_rest = lap_start is None and self.part.can_lap_from(source)
        targets = self._targets.setdefault(alike, {})
        expansion = _Expansion(source, pairs, lap_start, gates, seeks_rest, targets)
        wishes: dict[int, list[Literals]] = {}
        visited = source.label | lap_start.label if lap_start else source.label
        for slot, robot in enumerate(self.part.robots):
            if robot in self.spared or (
                not self.terrain.drift and product.is_bystander(robot, visited)
            ):
                continue
            if not facts.involving[robot] & facts.joint & self.facts:
                yield from self._alone(expansion, slot)
                continue
            links = gates & facts.involving[robot] & facts.joint  # an action may need them
            for zone, label, _ in self._useful_zones(expansion, slot, links):
                goal = Literals.of(label, facts.own[robot])
                if zone.label and self.at_once:
                    wishes.setdefault(robot, []).append(goal)
                yield from self._together(source, pairs, goal, (robot, zone))
                if links and self._prepares(source, pairs, robot, label | links):
                    escorted = goal.joined(Literals(links))
                    yield from self._together(source, pairs, escorted, (robot, zone))
        joint = [*product.joint_goals(source, pairs, lap_start, gates), *_at_once(wishes)]
        alike_goals = {(self._intended(source, goal), goal.true): goal for goal in joint[::-1]}
        for goal in reversed(alike_goals.values()):
            yield from self._together(source, pairs, goal, None)

    def again(self, source: ProductState, pairs: Pairs, old: Transition) -> ProductState | None:
        """The transition of an earlier run from this state, whether or not it is of use."""
        facts, motion, robot = self._world.facts, old.motion, old.motion.leader
        if len(motion.targets) > 1 or facts.involving[robot] & facts.joint & self.facts:
            return next(self._together(source, pairs, motion.goal, None), None)
        slot = self.part.robots.index(robot)
        if (zone := self.terrain.zones(robot).usable.get(old.target.places[slot].zone)) is None:
            return None
        label = source.label & ~facts.own[robot] | zone.label
        if (outcome := self._product.outcome(source, label, pairs)) is None:
            return None
        zone = zone.well_inside if motion.entry > zone.entry else zone
        target = self._target(source, pairs, label, robot, zone)
        return self._arrival(source, slot, zone, target, outcome)

    def preference(self, lap_start: ProductState) -> tuple[float, ...]:
        """States with a lower one are tried first as the start of a lap."""
        return ()

    def surcharge(self, run: Run) -> float:
        """What a run with a lap costs beyond its time."""
        return 0.0

    def trimmed(self, run: Run) -> Run:
        """A run with a lap, less what its prefix does in vain."""
        return run

    def _prepares(self, source: ProductState, pairs: Pairs, robot: int, label: Label) -> bool:
        """Whether a label that is of no use itself is where something of use can be done."""
        return False

    @property
    def _thrifty(self) -> bool:
        return self.effort > THRIFTY_EFFORT

    def _useful_zones(
        self, expansion: _Expansion, slot: int, links: FactSet = NO_FACTS
    ) -> Iterator[tuple[Zone, Label, Outcome | None]]:
        """Each with its label. One without an outcome may be allowed if other robots move too."""
        source, pairs, lap_start, gates, seeks_rest, _ = expansion
        robot, here = self.part.robots[slot], source.places[slot]
        others = source.label & ~self._world.facts.own[robot]
        first_zone = lap_start.places[slot].zone if lap_start and len(source.places) == 1 else None
        if (
            lap_start
            and lap_start.places[slot].zone != here.zone
            and lap_start.label == source.label
        ):
            first_zone = lap_start.places[slot].zone  # the same label, but in another zone
        drift, needs_room = self.terrain.drift, self._world.reach[robot] > self._world.margin
        is_swept = drift is not None and not drift.held[here.node]
        for zone in self._nearest_first(robot, here) if self._thrifty else self._zones[robot]:
            self.effort += 1
            label = others | zone.label
            closes_the_lap = zone.index == first_zone != here.zone
            if label == source.label and not closes_the_lap:
                continue
            outcome = self._product.outcome(source, label, pairs)
            moves_a_gate = (label ^ source.label) & gates
            helps = outcome and (outcome.advances(source) or (seeks_rest and outcome.helps_rest))
            is_useful = closes_the_lap or moves_a_gate or helps or (is_swept and zone.held)
            stages = dict.fromkeys((label, label | links))
            if is_useful or any(self._prepares(source, pairs, robot, one) for one in stages):
                # The controller lets others through only once this robot has room to spare.
                makes_room = needs_room and moves_a_gate & source.label
                yield zone.well_inside if makes_room else zone, label, outcome

    def _nearest_first(self, robot: int, here: Place) -> list[Zone]:
        zones = self._zones[robot]
        cores = self.terrain.roadmap.points[[zone.node for zone in zones]]
        return [zones[i] for i in norms(cores - here.point).argsort(kind="stable").tolist()]

    def _alone(self, expansion: _Expansion, slot: int) -> Iterator[ProductState]:
        """One robot drives to a zone."""
        source, robot, targets = expansion.source, self.part.robots[slot], expansion.targets
        own, thrifty, found = self._world.facts.own[robot], self._thrifty, 0
        for zone, label, outcome in self._useful_zones(expansion, slot):
            if outcome is None:
                continue
            # Only a planned edge makes the way depend on the other robots.
            key = robot, zone, outcome.planned, source.label & ~own if outcome.planned else 0
            if key not in targets:
                if thrifty and found >= THRIFTY_ZONES and outcome.planned:
                    self.skipped = True
                    continue
                targets[key] = self._target(source, expansion.pairs, label, robot, zone)
            if arrival := self._arrival(source, slot, zone, targets[key], outcome):
                found += expansion.lap_start is None or outcome.marks != source.marks
                yield arrival

    def _arrival(
        self, source: ProductState, slot: int, zone: Zone, target: Target, outcome: Outcome
    ) -> ProductState | None:
        robot = self.part.robots[slot]
        if (arrival := self._drive(robot, source.places[slot], zone, target)) is None:
            return None
        own = self._world.facts.own[robot]
        label = source.label & ~own | zone.label
        motion = Motion(Literals.of(label, own), zone.entry, {robot: target}, robot, arrival[1])
        return _after(source, motion, label, outcome, {slot: arrival})

    def _target(
        self, source: ProductState, pairs: Pairs, label: Label, robot: int, zone: Zone
    ) -> Target:
        terrain = self.terrain
        towards = self._product.invariant_towards(source, pairs, label)
        resting = resting_invariant(self.part.clauses, source.states, pairs)
        self.effort += len(towards) // TERMS_AN_EFFORT * (len(self.part.robots) > 1)
        widened = terrain.own_invariant(robot, towards, label)
        strict = terrain.own_invariant(robot, resting, label)
        # The planned edge may also open elsewhere, but the plan is to take it in this zone.
        only_here = tuple(term for term in strict if term not in widened)
        key = robot, zone, widened, only_here
        if key not in self._alike:
            self.effort += FIELD_EFFORT
            toll = terrain.barred_zones(robot, only_here, zone) if only_here else None
            space = terrain.space(robot, widened)
            nodes = zone.core if zone.held else zone.core[space.viable[zone.core]]
            self._alike[key] = Target(space, nodes, zone.tolerance, toll, zone.pin)
        return self._alike[key]

    def _drive(
        self, robot: int, here: Place, zone: Zone, target: Target
    ) -> tuple[Place, float] | None:
        """Where the shortest way ends and how long it takes, if there is one."""
        if self.terrain.drift:
            return self._sail(self.terrain.drift, here, zone, target)
        found = target.way(here.point, here.node)
        # A new rule may have closed the very node on which the last motion ended.
        if found is None and not target.space.open[here.node]:
            entries = target.space.entries(here.point)
            found = target.way(here.point, int(entries[0])) if len(entries) else None
        if found is None:
            return None
        kinematics, (way, end), turning, heading = self._world.kinematics, found, 0.0, None
        if self._timed:
            way, headings = self._course(target, here)
            if self.terrain.blockage and found[0] > BLOCKED * way:
                way = found[0]
            if len(headings):
                turned = headings if here.heading is None else np.append(here.heading, headings)
                turning, heading = kinematics.least_turning(robot, turned), float(headings[-1])
        seconds = kinematics.least_time(robot, max(way - zone.tolerance, zone.entry)) + turning
        return Place(self.terrain.roadmap.points[end], end, zone.index, heading), seconds

    def _sail(
        self, drift: Drift, here: Place, zone: Zone, target: Target
    ) -> tuple[Place, float] | None:
        """Under a drift a node cannot stand for the points near it, nor a length for a time."""
        points, key = self.terrain.roadmap.points, (target, here.point.tobytes())
        if key not in self._passages:
            self.effort += FIELD_EFFORT // 4
            self._passages[key] = -1, np.inf
            if (way := target.nodes_from(here.point)) is not None:
                path = np.vstack((here.point, points[way]))
                if self._timed:
                    path = target.space.straighten(path)
                # The goal is met at its edge, short of the path's end.
                driven = max(1 - zone.tolerance / max(length(path), 1e-300), 0)
                self._passages[key] = way[-1], drift.seconds(path) * max(driven, 1e-3)
        end, seconds = self._passages[key]
        return (Place(points[end], end, zone.index), seconds) if seconds < np.inf else None

    def _course(self, target: Target, here: Place) -> tuple[float, Floats]:
        """Deadlines are judged by the length and headings of the path that will be driven."""
        if (target, here.node) not in self._courses:
            path = target.path(here.point)
            self.effort += FIELD_EFFORT // 4
            course = np.inf, np.zeros(0)
            if path is not None:
                legs = np.diff(path, axis=0)
                course = length(path), np.arctan2(legs[:, -1], legs[:, 0])
            self._courses[target, here.node] = course
        return self._courses[target, here.node]

    def _together(
        self, source: ProductState, pairs: Pairs, goal: Literals, zone: tuple[int, Zone] | None
    ) -> Iterator[ProductState]:
        """Several robots drive at once. `zone` says where one of them must end."""
        world, robots = self._world, self.part.robots
        if (intended := self._intended(source, goal)) is None:
            return
        invariant = self._product.invariant_towards(source, pairs, intended)
        if any(_excludes(goal, term) for term in invariant):
            return
        self.effort += PLACEMENT_EFFORT if self.facts & world.facts.joint else MEETING_EFFORT
        places = dict(zip(robots, source.places, strict=True))
        placements = self._placer.place(places, (source.label, intended), goal, invariant, zone)
        if not placements:
            is_proved = zone is not None and not self.facts & world.facts.joint
            self.placement_failed |= not is_proved
            return
        if any(placements[robot].seconds for robot in self.spared & placements.keys()):
            return
        positions = np.zeros((len(world.names), world.dimension))
        for robot, place in (places | {r: p.place for r, p in placements.items()}).items():
            positions[robot] = place.point
        label = world.facts.label(positions) & self.facts | source.label & world.facts.inputs
        outcome = self._product.outcome(source, label, pairs)
        if outcome is None or not all(term.any_hold(label) for term in invariant):
            return
        # The lap counts on its new marks, so what earns them is part of the goal.
        for i in members(ClauseSet(outcome.marks ^ source.marks)):
            goal = goal.joined(
                Literals.of(label, self.part.clauses[i].facts & ~world.facts.signals)
            )
        moved = {robots.index(r): (p.place, p.seconds) for r, p in placements.items()}
        yield _after(source, self._joint_motion(goal, placements, invariant), label, outcome, moved)

    def _intended(self, source: ProductState, goal: Literals) -> Label | None:
        """The label after a goal, with each robot in the zone for it that changes least."""
        facts, label = self._world.facts, goal.imposed_on(source.label)
        for robot in facts.robots((label ^ source.label) & ~facts.joint):
            own, wanted = facts.own[robot], goal.within(facts.own[robot])
            labels = [zone.label for zone in self._zones[robot] if wanted.all_hold(zone.label)]
            if not labels:
                return None
            label = label & ~own | min(labels, key=lambda one: (one ^ label & own).bit_count())
        return label

    def _joint_motion(
        self, goal: Literals, placements: dict[int, Placement], invariant: Invariant
    ) -> Motion:
        world = self._world
        error, slack = world.settings.pose_error, min(p.slack for p in placements.values())
        entry = error + min(world.margin, (slack - error) / 3)
        tied = any(literals.facts & world.facts.joint for literals in (goal, *invariant))
        targets = {}
        for robot, (place, space, seconds, _, _) in placements.items():
            if seconds == 0 and not (tied or goal.facts & world.facts.involving[robot]):
                continue
            zone = self.terrain.zones(robot).usable.get(place.zone)
            tolerance = min(0.6 * (slack - entry), zone.placed_tolerance if zone else world.margin)
            entry = min(entry, zone.entry) if zone else entry
            anywhere = not tied or goal.within(world.facts.own[robot]).true
            looser = self._whole(space, zone) if zone and anywhere else None
            pinned = Target(space, np.array([place.node]), tolerance, None, place.point, looser)
            targets[robot] = looser if looser and not tied else pinned
        leader = next(iter(placements))
        return Motion(goal, entry, targets, leader, max(p.seconds for p in placements.values()))

    def _whole(self, space: Space, zone: Zone) -> Target:
        """Like robots share it, and so its field."""
        if (key := (space, zone.core.tobytes(), zone.tolerance)) not in self._alike:
            self._alike[key] = Target(space, zone.core, zone.tolerance, pin=zone.pin)
        return self._alike[key]


def _after(
    source: ProductState,
    motion: Motion,
    label: Label,
    outcome: Outcome,
    moved: dict[int, tuple[Place, float]],
) -> ProductState:
    """A robot that has nothing to do sets off early, so time follows each robot's own clock."""
    places, free_since, time = list(source.places), list(source.free_since), source.time
    for slot, (place, seconds) in moved.items():
        places[slot], time = place, max(time, free_since[slot] + seconds)
    for slot, (_, seconds) in moved.items():
        if seconds:
            free_since[slot] = time
    cost = source.cost + time - source.time + DRIVING_COST * motion.seconds + TRANSITION_COST
    return ProductState(
        outcome.states,
        label,
        tuple(places),
        tuple(free_since),
        time,
        cost,
        outcome.marks,
        source,
        motion,
    )


def _at_once(wishes: dict[int, list[Literals]]) -> list[Literals]:
    """Goals that grant each robot one of its wishes, if there are few."""
    if len(wishes) < 2 or math.prod(map(len, wishes.values())) > MOST_COMBINATIONS:
        return []
    return [reduce(Literals.joined, goals) for goals in itertools.product(*wishes.values())]


def _excludes(goal: Literals, term: Literals) -> bool:
    return not (term.true & ~goal.false or term.false & ~goal.true)
