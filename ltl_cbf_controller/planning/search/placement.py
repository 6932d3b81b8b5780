"""Placing several robots so that a goal and the inequalities between them hold together."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Floats, Ints
from ltl_cbf_controller.geometry.bits import Label, members, only
from ltl_cbf_controller.geometry.facts import FAR, Invariant, Literals
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.mission.shapes import Shape
from ltl_cbf_controller.planning.paths.packing import honeycomb
from ltl_cbf_controller.planning.paths.space import Field, Space
from ltl_cbf_controller.planning.paths.terrain import Place, Terrain
from ltl_cbf_controller.planning.paths.zones import Zone, wanted_depth

SPREAD_TRIALS = 8
SNAPS, PROJECTIONS = 6, 10
MOST_FIELD_NODES = 5_000_000
TOTAL_WEIGHT = 0.05  # the slowest robot sets the cost; the sum over all only breaks ties
GOOD_ENOUGH = 1.02  # times the first robot's least cost, which no placement can beat
CRAMPED_COST, SHALLOW_COST = 3, 5  # metres worth driving for a metre more of room, and of depth
REFINED_NODES = 6


class Placement(NamedTuple):
    """Where one robot is put."""

    place: Place
    space: Space
    seconds: float
    cost: float
    slack: float  # how deep the inequalities that it completes hold


class _Options(NamedTuple):
    """Where one robot could go."""

    space: Space
    field: Field
    points: Floats
    nodes: Ints
    seconds: Floats
    costs: Floats


class Placer:
    """Places the robots greedily, in an order in which each is tied to some before it.

    A tie is a term with an inequality between robots. The first robot tries a few points. For each,
    every next robot takes its cheapest node that keeps the ties and clears the bodies placed so
    far. If no trial succeeds, projections onto the ties suggest one more.
    Without ties, robots that share a goal are last tried in a honeycomb.
    """

    def __init__(self, terrain: Terrain) -> None:
        self._terrain, self._world = terrain, terrain.world
        self._facts = terrain.world.facts
        self._fields: dict[tuple[Space, int], Field] = {}

    def place(
        self,
        places: Mapping[int, Place],
        labels: tuple[Label, Label],
        goal: Literals,
        invariant: Invariant,
        zone: tuple[int, Zone] | None = None,
    ) -> dict[int, Placement] | None:
        """The robots that `goal` moves, and those that the terms of `invariant` tie to them."""
        label, intended = labels  # before and after
        ties = self._ties(goal, invariant, intended)
        movers = [zone[0]] if zone else self._facts.robots((label ^ intended) & ~self._facts.joint)
        if not (order := self._order(movers, goal, ties)):
            return None
        checks = self._checked_with(order, ties)
        options = {}
        for robot in order:
            space = self._terrain.space(
                robot, self._terrain.own_invariant(robot, invariant, label, intended)
            )
            wanted = zone[1] if zone and zone[0] == robot else None
            options[robot] = self._options(robot, places[robot], space, label, goal, wanted)
            if not len(options[robot].nodes):
                return None
        best, least = None, np.inf
        for first in self._trials(order, options):
            placements = self._complete(order, options, checks, first)
            costs = (
                [placement.cost for placement in placements.values()] if placements else [np.inf]
            )
            if (total := max(costs) + TOTAL_WEIGHT * sum(costs)) < least:
                best, least = placements, total
                if not ties or max(costs) <= options[order[0]].costs.min() * GOOD_ENOUGH:
                    break
        if best is None and len(order) > 1:
            guided = self._guided(places, ties, options)
            best = self._complete(order, guided, checks, int(guided[order[0]].costs.argmin()))
        if best is None and len(order) > 2 and not ties:
            best = self._packed(order, options, checks, goal)
        return best

    def _packed(
        self,
        order: list[int],
        options: dict[int, _Options],
        checks: dict[int, list[Literals]],
        goal: Literals,
    ) -> dict[int, Placement] | None:
        """Robots that each take the nearest free node waste the room of a goal that they share."""
        world, facts = self._world, self._facts
        sharers: dict[frozenset[Shape | None], list[int]] = {}
        for robot in order:
            shapes = frozenset(facts.all[i].shape for i in members(goal.true & facts.own[robot]))
            sharers.setdefault(shapes, []).append(robot)
        packed = dict(options)
        for shapes, robots in sharers.items():
            spacing, first = world.spacing[np.ix_(robots, robots)].max(), options[robots[0]]
            if not (shapes and spacing) or None in shapes:
                continue
            pitch = (spacing + world.margin) * (1 + 1e-6)
            spots = honeycomb(
                first.space, list(filter(None, shapes)), first.points, pitch, len(robots)
            )
            for robot in robots:
                own = options[robot]
                nearest = norms(spots[:, None] - own.points).argmin(axis=1)
                packed[robot] = self._moved(robot, own, nearest, spots)
                if not len(packed[robot].nodes):
                    return None
        return self._complete(order, packed, checks, int(packed[order[0]].costs.argmin()))

    def _ties(self, goal: Literals, invariant: Invariant, intended: Label) -> list[Literals]:
        """The goal's inequalities between robots, and the terms that only such a one can keep."""
        joint = self._facts.joint
        return [goal.within(only(fact)) for fact in members(goal.facts & joint)] + [
            term
            for term in invariant
            if term.facts & joint and not term.within(~joint).any_hold(intended)
        ]

    def _order(self, movers: list[int], goal: Literals, ties: list[Literals]) -> list[int]:
        """The robots that the goal speaks of, and then breadth first along the ties."""
        facts = self._facts
        order = list(dict.fromkeys([*movers, *facts.robots(goal.facts & facts.joint)]))
        tied = [facts.robots(term.facts) for term in ties]
        for robot in order:
            order += sorted({r for robots in tied if robot in robots for r in robots} - set(order))
        return order

    def _checked_with(self, order: list[int], ties: list[Literals]) -> dict[int, list[Literals]]:
        """Each tie is checked when the last of its robots is placed."""
        checks: dict[int, list[Literals]] = {robot: [] for robot in order}
        for term in ties:
            robots = self._facts.robots(term.facts)
            if robots[0] in checks:
                checks[max(robots, key=order.index)].append(term)
        return checks

    def _guided(
        self, places: Mapping[int, Place], ties: list[Literals], options: dict[int, _Options]
    ) -> dict[int, _Options]:
        """Options priced by their distance from a placement that projections onto the ties find.

        One robot at a time cannot see a condition on three or more, such as their centroid.
        """
        points = {robot: place.point.copy() for robot, place in places.items()}
        wanted = 2 * max(wanted_depth(self._world, robot) for robot in options)
        for _ in range(SNAPS):
            for term in ties * PROJECTIONS:
                self._project(term.within(self._facts.joint), points, wanted)
            for robot, own in options.items():
                points[robot] = own.points[norms(own.points - points[robot]).argmin()].copy()
        return {
            robot: own._replace(costs=norms(own.points - points[robot]) / self._world.speed[robot])
            for robot, own in options.items()
        }

    def _project(self, term: Literals, points: dict[int, Floats], wanted: float) -> None:
        """A Newton step that brings the term's nearest inequality to the wanted depth."""
        facts = self._facts.all
        depth, index, sign = max(
            (s * float(facts[i].depth(points)), i, s) for i, s in term.signed()
        )
        inequality = facts[index].inequality
        if inequality is not None and -FAR < depth < wanted:
            gradient = sign * inequality.value_and_gradient(points)[1]
            step = (wanted - depth) * norms(gradient).sum() / np.square(gradient).sum()
            for robot, direction in zip(inequality.robots, gradient, strict=True):
                points[robot] += step * direction

    def _options(
        self, robot: int, here: Place, space: Space, label: Label, goal: Literals, zone: Zone | None
    ) -> _Options:
        world, zones = self._world, self._terrain.zones(robot)
        if (space, here.node) not in self._fields:
            if len(self._fields) * len(space.open) > MOST_FIELD_NODES:
                self._fields.clear()
            self._fields[space, here.node] = space.field(space.entries(here.point)[:1])
        field = self._fields[space, here.node]
        own = goal.within(world.facts.own[robot])
        fits = np.array([own.all_hold(option) for option in zones.labels])[zones.label_index]
        fits &= zones.is_core & np.isfinite(field.cost)
        nodes = np.flatnonzero(fits if zone is None else fits & (zones.of_node == zone.index))
        points, seconds = space.roadmap.points[nodes], field.cost[nodes] / world.speed[robot]
        # Dragging a robot out of a region may undo what it went there for.
        kept = label & world.facts.own[robot] & ~own.facts
        leaves = np.array([bool(kept & ~option) for option in zones.labels])[
            zones.label_index[nodes]
        ]
        costs = seconds + leaves * world.size / world.speed[robot]
        costs += (
            np.maximum(space.comfort - space.node_room[nodes], 0)
            * CRAMPED_COST
            / world.speed[robot]
        )
        may_stay = zone is None and own.all_hold(label)
        if may_stay:
            points, nodes = np.vstack((points, here.point)), np.append(nodes, here.node)
            seconds, costs = np.append(seconds, 0.0), np.append(costs, 0.0)
        return _Options(space, field, points, nodes, seconds, costs)

    @staticmethod
    def _trials(order: list[int], options: dict[int, _Options]) -> list[int]:
        """The cheapest point, those that suit each partner, and some spread far apart."""
        own = options[order[0]]
        trials = [int(own.costs.argmin())]
        for partner in (options[robot] for robot in order[1:4]):
            pace = partner.seconds.max() / max(partner.field.cost[partner.nodes].max(), 1e-9)
            meeting = np.maximum(own.costs, np.minimum(partner.field.cost[own.nodes], 1e30) * pace)
            towards = norms(own.points - partner.points[partner.costs.argmin()])
            trials += [int(meeting.argmin()), int(towards.argmin())]
        trials.append(int(norms(own.points - own.points.mean(axis=0)).argmin()))
        apart = norms(own.points - own.points[trials[0]])
        for _ in range(SPREAD_TRIALS):
            trials.append(int(apart.argmax()))
            apart = np.minimum(apart, norms(own.points - own.points[trials[-1]]))
        return list(dict.fromkeys(trials))

    def _complete(
        self,
        order: list[int],
        options: dict[int, _Options],
        checks: dict[int, list[Literals]],
        first: int,
    ) -> dict[int, Placement] | None:
        placements = {order[0]: self._placement(order[0], options[order[0]], first, 0.0, np.inf)}
        for robot in order[1:]:
            own = options[robot]
            slack, fit = self._fit(robot, own, checks[robot], placements)
            if fit.max() < 0:
                own = self._between_nodes(robot, own, np.argsort(-fit)[:REFINED_NODES])
                slack, fit = self._fit(robot, own, checks[robot], placements)
            if fit.max(initial=-1) < 0:
                return None
            shallow = np.maximum(wanted_depth(self._world, robot) - slack, 0)
            extra = np.where(fit >= 0, SHALLOW_COST * shallow / self._world.speed[robot], np.inf)
            chosen = int((own.costs + extra).argmin())
            placements[robot] = self._placement(robot, own, chosen, extra[chosen], slack[chosen])
        return placements

    def _fit(
        self, robot: int, own: _Options, terms: list[Literals], placements: dict[int, Placement]
    ) -> tuple[Floats, Floats]:
        """For each option: the depth of the terms, and the least room beyond any margin."""
        world = self._world
        points = {other: placement.place.point[None] for other, placement in placements.items()}
        slack = np.full(len(own.points), np.inf)
        for term in terms:
            slack = np.minimum(slack, world.facts.term_depth(term, {**points, robot: own.points}))
        fit = slack - world.reach[[robot, *placements]].max() - world.margin / 2
        for other, point in points.items():
            if spacing := world.spacing[robot, other]:
                fit = np.minimum(fit, norms(own.points - point) - spacing - world.margin)
        return slack, fit

    def _between_nodes(self, robot: int, own: _Options, best: Ints) -> _Options:
        """Finer options round the best nodes, for inequalities tighter than the lattice."""
        steps = np.linspace(-0.6, 0.6, 19) * own.space.roadmap.coarse
        offsets = np.array(list(itertools.product(steps, repeat=2)))
        origin = np.repeat(best, len(offsets))
        return self._moved(
            robot, own, origin, own.points[origin] + np.tile(offsets, (len(best), 1))
        )

    def _moved(self, robot: int, own: _Options, origin: Ints, points: Floats) -> _Options:
        """Those of the points at which the robot's facts are as at the options they stand for."""
        facts = self._facts
        allowed = own.space.room(points) >= 0
        for fact in (facts.all[i] for i in members(facts.own[robot])):
            sign = np.sign(fact.depth({robot: own.points[origin]}))
            allowed &= sign * fact.depth({robot: points}) >= 2 * self._world.reach[robot]
        origin = origin[allowed]
        return own._replace(
            points=points[allowed],
            nodes=own.nodes[origin],
            seconds=own.seconds[origin],
            costs=own.costs[origin],
        )

    def _placement(
        self, robot: int, own: _Options, chosen: int, extra: float, slack: float
    ) -> Placement:
        node = int(own.nodes[chosen])
        place = Place(own.points[chosen], node, int(self._terrain.zones(robot).of_node[node]))
        way, cost = own.seconds[chosen] * self._world.speed[robot], float(own.costs[chosen] + extra)
        seconds = self._world.kinematics.least_time(robot, float(way))
        return Placement(place, own.space, seconds, cost, float(slack))
