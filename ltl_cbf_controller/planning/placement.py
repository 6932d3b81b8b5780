"""Placing several robots so that a goal and the inequalities between them hold together."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Floats, Ints
from ltl_cbf_controller.geometry.facts import FAR, Hold, Literals, members
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.space import Field, Space
from ltl_cbf_controller.planning.terrain import Place, Terrain
from ltl_cbf_controller.planning.zones import Zone, wanted_depth

SPREAD_TRIALS = 8
SNAPS, PROJECTIONS = 6, 10
MOST_FIELDS = 64


class Spot(NamedTuple):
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
    """Tries a few points for the first robot, and gives each next one its cheapest that fits."""

    def __init__(self, terrain: Terrain) -> None:
        self._terrain, self._world = terrain, terrain.world
        self._fields: dict[tuple[Space, int], Field] = {}

    def place(
        self,
        places: Mapping[int, Place],
        letter: int,
        goal: Literals,
        hold: Hold,
        zone: tuple[int, Zone] | None = None,
    ) -> dict[int, Spot] | None:
        """The robots that `goal` moves, and those that the terms of `hold` tie to them."""
        facts = self._world.facts
        intended = letter & ~goal.facts | goal.true
        ties = [goal.within(1 << fact) for fact in members(goal.facts & facts.joint)]
        ties += [
            term
            for term in hold
            if term.facts & facts.joint and not term.within(~facts.joint).any_hold(intended)
        ]
        order = [zone[0]] if zone else facts.robots((letter ^ intended) & ~facts.joint)
        order += [robot for robot in facts.robots(goal.facts & facts.joint) if robot not in order]
        tied = [facts.robots(term.facts) for term in ties]
        for robot in order:
            order += sorted({r for robots in tied if robot in robots for r in robots} - set(order))
        # Each term is checked when the last of its robots is placed.
        due: dict[int, list[Literals]] = {robot: [] for robot in order}
        for term, robots in zip(ties, tied, strict=True):
            if robots[0] in due:
                due[max(robots, key=order.index)].append(term)
        options = {}
        for robot in order:
            space = self._terrain.space(
                robot, self._terrain.own_hold(robot, hold, letter, intended)
            )
            wanted = zone[1] if zone and zone[0] == robot else None
            options[robot] = self._options(robot, places[robot], space, letter, goal, wanted)
            if not len(options[robot].nodes):
                return None
        best, least = None, np.inf
        for first in self._trials(order, options):
            spots = self._complete(order, options, due, first)
            costs = [spot.cost for spot in spots.values()] if spots else [np.inf]
            if (total := max(costs) + 0.05 * sum(costs)) < least:
                best, least = spots, total
                if max(costs) <= options[order[0]].costs.min() * 1.02:
                    break
        if best is None and len(order) > 1:
            guided = self._guided(places, ties, options)
            best = self._complete(order, guided, due, int(guided[order[0]].costs.argmin()))
        return best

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
                self._project(term.within(self._world.facts.joint), points, wanted)
            for robot, own in options.items():
                points[robot] = own.points[norms(own.points - points[robot]).argmin()].copy()
        return {
            robot: own._replace(costs=norms(own.points - points[robot]) / self._world.speed[robot])
            for robot, own in options.items()
        }

    def _project(self, term: Literals, points: dict[int, Floats], wanted: float) -> None:
        """A Newton step that brings the term's nearest inequality to the wanted depth."""
        facts = self._world.facts.all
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
        self, robot: int, here: Place, space: Space, letter: int, goal: Literals, zone: Zone | None
    ) -> _Options:
        world, zones = self._world, self._terrain.zones(robot)
        if (space, here.node) not in self._fields:
            if len(self._fields) > MOST_FIELDS:
                self._fields.clear()
            self._fields[space, here.node] = space.field(space.entries(here.point)[:1])
        field = self._fields[space, here.node]
        own = goal.within(world.facts.own[robot])
        fits = np.array([own.all_hold(option) for option in zones.letters])[zones.label]
        fits &= zones.is_core & np.isfinite(field.cost)
        nodes = np.flatnonzero(fits if zone is None else fits & (zones.of_node == zone.index))
        points, seconds = space.roadmap.points[nodes], field.cost[nodes] / world.speed[robot]
        # Dragging a robot out of a region may undo what it went there for.
        kept = letter & world.facts.own[robot] & ~own.facts
        leaves = np.array([bool(kept & ~option) for option in zones.letters])[zones.label[nodes]]
        costs = seconds + leaves * world.size / world.speed[robot]
        costs += np.maximum(space.comfort - space.node_room[nodes], 0) * 3 / world.speed[robot]
        if zone is None and own.all_hold(letter):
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
        due: dict[int, list[Literals]],
        first: int,
    ) -> dict[int, Spot] | None:
        spots = {order[0]: self._spot(order[0], options[order[0]], first, 0.0, np.inf)}
        for robot in order[1:]:
            own = options[robot]
            slack, fit = self._fit(robot, own, due[robot], spots)
            if fit.max() < 0:
                own = self._between_nodes(robot, own, np.argsort(-fit)[:6])
                slack, fit = self._fit(robot, own, due[robot], spots)
            if fit.max(initial=-1) < 0:
                return None
            shallow = np.maximum(wanted_depth(self._world, robot) - slack, 0)
            extra = np.where(fit >= 0, 5 * shallow / self._world.speed[robot], np.inf)
            chosen = int((own.costs + extra).argmin())
            spots[robot] = self._spot(robot, own, chosen, extra[chosen], slack[chosen])
        return spots

    def _fit(
        self, robot: int, own: _Options, terms: list[Literals], spots: dict[int, Spot]
    ) -> tuple[Floats, Floats]:
        """For each option: the depth of the terms, and the least room beyond any margin."""
        world = self._world
        points = {other: spot.place.point[None] for other, spot in spots.items()}
        slack = np.full(len(own.points), np.inf)
        for term in terms:
            slack = np.minimum(slack, world.facts.term_depth(term, {**points, robot: own.points}))
        fit = slack - world.reach[[robot, *spots]].max() - world.margin / 2
        for other, point in points.items():
            if spacing := world.spacing[robot, other]:
                fit = np.minimum(fit, norms(own.points - point) - spacing - world.margin)
        return slack, fit

    def _between_nodes(self, robot: int, own: _Options, best: Ints) -> _Options:
        """Finer options round the best nodes, for inequalities tighter than the lattice."""
        facts, steps = self._world.facts, np.linspace(-0.6, 0.6, 19) * own.space.roadmap.coarse
        offsets = np.array(list(itertools.product(steps, repeat=2)))
        origin = np.repeat(best, len(offsets))
        points = own.points[origin] + np.tile(offsets, (len(best), 1))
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

    def _spot(self, robot: int, own: _Options, chosen: int, extra: float, slack: float) -> Spot:
        node = int(own.nodes[chosen])
        place = Place(own.points[chosen], node, int(self._terrain.zones(robot).of_node[node]))
        seconds, cost = float(own.seconds[chosen]), float(own.costs[chosen] + extra)
        return Spot(place, own.space, seconds, cost, float(slack))
