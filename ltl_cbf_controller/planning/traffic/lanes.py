"""Who is in whose way, and where to step aside."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.bits import Label
from ltl_cbf_controller.geometry.facts import Invariant
from ltl_cbf_controller.geometry.route import length, norms, points_at, resample
from ltl_cbf_controller.planning.joint.puzzle import Exclusion
from ltl_cbf_controller.planning.paths.crowd import Crowd
from ltl_cbf_controller.planning.paths.space import Space
from ltl_cbf_controller.planning.paths.target import Target
from ltl_cbf_controller.planning.paths.terrain import Terrain

OCCUPIED_TOLL = 6.0
USUAL_RETREAT = 12.0  # the cost of the way to a refuge, in spacings


class Home(NamedTuple):
    """Where a robot that makes way wants to be."""

    target: Target
    staying: bool  # it would rather not leave at all
    parked: Crowd | None  # where the robot that it lets pass will stop


class Lanes:
    """Knows the current `invariant`, whose terms can keep robots apart as bodies do."""

    def __init__(self, terrain: Terrain) -> None:
        self._terrain, self._world = terrain, terrain.world
        self._invariant: Invariant = ()
        self._turn_taking: Invariant = ()
        self.spacing = self._world.spacing
        self.binds_robots = False  # some term is about several, and `spacing` does not cover it

    def obey(self, invariant: Invariant) -> None:
        world, facts = self._world, self._world.facts
        self._invariant, self.spacing = invariant, world.spacing
        self._turn_taking = tuple(
            term
            for term in invariant
            if not term.true
            and not term.false & ~facts.regional
            and len(facts.robots(term.facts)) > 1
        )
        binding = {term for term in invariant if len(facts.robots(term.facts)) > 1}
        for term in invariant:
            if term.facts & facts.joint and term.facts.bit_count() == 1:
                ((index, sign),) = term.signed()
                inequality = facts.all[index].inequality
                if inequality and (apart := (inequality.separation or 0) * sign) > 0:
                    one, other = inequality.robots
                    if self.spacing is world.spacing:
                        self.spacing = world.spacing.copy()
                    apart = max(
                        apart + 2 * world.reach[[one, other]].max(), self.spacing[one, other]
                    )
                    self.spacing[one, other] = self.spacing[other, one] = apart
                    binding.discard(term)
        self.binds_robots = bool(binding)

    def space(self, robot: int, label: Label) -> Space:
        """Where the robot may be when it is its turn."""
        lasting = tuple(term for term in self._invariant if term not in self._turn_taking)
        return self._terrain.space(robot, self._terrain.own_invariant(robot, lasting, label))

    def exclusions(self, robots: list[int]) -> list[Exclusion]:
        """The regions in which two of these robots take turns."""
        facts, found = self._world.facts, []
        for term in self._turn_taking:
            pair = facts.robots(term.facts)
            if len(pair) == 2 and set(pair) <= set(robots):
                one, other = (facts.solid(term.within(facts.own[robot])) for robot in pair)
                members = robots.index(pair[0]), robots.index(pair[1])
                found.append(Exclusion(members, (one, other), 2 * self._world.reach[pair].max()))
        return found

    def crowd(self, robot: int, others: Iterable[int], positions: Floats) -> Crowd:
        bodies = np.fromiter(others, int)
        bodies = bodies[self.spacing[robot, bodies] > 0]
        return Crowd(positions[bodies], self.spacing[robot, bodies])

    def in_the_way(self, robot: int, path: Floats, positions: Floats) -> list[int]:
        """The robots that block the beginning of a path, nearest first."""
        world, spacing = self._world, self.spacing[robot]
        comfort = self._terrain.space(robot).comfort
        ahead = min(length(path), spacing.max() + 2 * comfort)
        points = points_at(path, np.linspace(0, ahead, 12))
        distance = norms(positions[:, None] - points)
        closest = distance[:, 1:].min(axis=1)
        blocks = (spacing > 0) & (closest < spacing + world.margin) & (closest < distance[:, 0])
        for term in self._turn_taking:
            if term.facts & world.facts.own[robot]:
                moved = {**dict(enumerate(positions[:, None])), robot: points}
                if world.facts.term_depth(term, moved).min() < 2 * world.reach[robot]:
                    blocks[world.facts.robots(term.facts)] = True
        blocks[robot] = False
        return sorted(np.flatnonzero(blocks).tolist(), key=lambda other: distance[other, 0])

    def lane(self, robot: int, owner: int, path: Floats) -> Crowd:
        """Where `robot` must not stand while `owner` drives a path."""
        width = max(self.spacing[robot, owner], self._world.reach[robot])
        return Crowd.along(resample(path, width / 4), width)

    def refuge(
        self,
        robot: int,
        positions: Floats,
        label: Label,
        lanes: Sequence[Crowd],
        impassable: Iterable[int],
        home: Home | None,
    ) -> Target | None:
        """The nearest point off the lanes from which the robot can get `home` afterwards."""
        terrain = self._terrain
        space = terrain.space(robot, terrain.own_invariant(robot, self._invariant, label))
        points, here = terrain.roadmap.points, positions[robot]
        others = self.crowd(robot, range(len(positions)), positions).room(points, space.comfort)
        walls = self.crowd(robot, impassable, positions)
        entries = space.entries(here)
        entries = entries[walls.room(points[entries]) >= 0]
        leads_home = None
        if home is not None and home.parked is not None:
            leads_home = home.target.space.reached(home.target.nodes, home.target.toll, home.parked)
        toll, width = np.where(others < 0, OCCUPIED_TOLL, 1.0), self.spacing[robot].max()
        for field in space.fields(entries[:3], [USUAL_RETREAT * width], toll, walls):
            nodes = np.flatnonzero(np.isfinite(field.cost))
            aside = self._aside(robot, points[nodes], lanes, 2 * space.comfort)
            # If the other parks on the goal itself, no refuge is better than another.
            if leads_home is not None and leads_home[nodes].any():
                aside[~leads_home[nodes]] = -1
            elif leads_home is not None and leads_home.any() and field.limit < np.inf:
                continue
            nodes, aside = nodes[aside >= 0], aside[aside >= 0]
            cramped = np.maximum(space.comfort - aside, 0)
            cost = field.cost[nodes] + 8 * cramped + (others[nodes] < 0) * self._world.size
            if home is not None and home.staying:
                cost += ~np.isin(nodes, home.target.nodes) * 4 * width
            if cost.min(initial=np.inf) < field.limit:
                return Target(space, nodes[[cost.argmin()]], space.comfort / 3)
        return None

    def _aside(self, robot: int, points: Floats, lanes: Sequence[Crowd], up_to: float) -> Floats:
        """How far the points are off the lanes, and out of the regions that are taken in turn."""
        facts, aside = self._world.facts, np.full(len(points), np.inf)
        for lane in lanes:
            aside = np.minimum(aside, lane.room(points, up_to))
        for term in self._turn_taking:
            if term.facts & facts.own[robot]:
                depth = facts.term_depth(term.within(facts.own[robot]), {robot: points})
                aside = np.minimum(aside, depth - 2 * self._world.reach[robot])
        return aside
