"""Robots that have arrived stay, and close ranks if others cannot get in.

A robot that holds has its goal in the invariant, so that others may push it about within the goal
but not out of it. It lets go only to make way.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ltl_cbf_controller.geometry.bits import members, only
from ltl_cbf_controller.geometry.facts import Invariant, Literals, Observation
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.mission.shapes import Shape
from ltl_cbf_controller.planning.paths.packing import honeycomb
from ltl_cbf_controller.planning.paths.target import Target
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.traffic.fleet import Fleet
from ltl_cbf_controller.planning.traffic.task import Role, Task

MOST_PUSHES = 2  # out of its goal, before it holds
PITCH = 1.03  # spacings
PACKING_SECONDS = 5.0  # before those that have closed ranks do so again

Goal = frozenset[Shape]


class Berths:
    """`terms` are the goals that are held."""

    def __init__(self, terrain: Terrain, fleet: Fleet) -> None:
        self._world, self._fleet = terrain.world, fleet
        self.terms: Invariant = ()
        self._is_patrolled = False
        self._keeping: dict[int, Task] = {}
        self._sharers: dict[Goal, list[int]] = {}
        self._inside: set[int] = set()
        self._holding: dict[int, Literals] = {}
        self._berths: dict[int, Task] = {}
        self._packed_at: dict[Goal, float] = {}
        self._pushes: Counter[int] = Counter()

    def assign(self, *, is_patrolled: bool) -> None:
        """After tasks have changed. With `is_patrolled`, others will come by for ever."""
        fleet, facts, self._is_patrolled = self._fleet, self._world.facts.all, is_patrolled
        given = {robot: agent.given for robot, agent in enumerate(fleet.agents) if agent.given}
        self._keeping = {robot: task for robot, task in given.items() if task.keeps.true}
        resting = {robot for robot, task in self._keeping.items() if task.role == Role.STAYING}
        fleet.settled = {r for r in resting if is_patrolled and not self._keeping[r].awaited}
        goals: dict[Goal, list[int]] = {}
        for robot, task in self._keeping.items():
            shapes = frozenset(s for i in members(task.keeps.true) if (s := facts[i].shape))
            goals.setdefault(shapes, []).append(robot)
        before, self._sharers = self._sharers, {goal: own for goal, own in goals.items() if own[1:]}
        kept = [robots for goal, robots in self._sharers.items() if robots == before.get(goal)]
        fleet.packing = [robots for robots in fleet.packing if robots in kept]

    def update(self, seen: Observation) -> None:
        fleet, holding = self._fleet, {}
        inside = {r for r, task in self._keeping.items() if task.keeps.all_hold(seen.label)}
        self._pushes.update(r for r in self._inside - inside if fleet.agents[r].is_direct)
        self._inside, sharing = inside, {r for robots in self._sharers.values() for r in robots}
        for robot in sorted(inside):
            task = self._keeping[robot]
            is_firm = task.awaited or self._is_patrolled or self._pushes[robot] >= MOST_PUSHES
            is_sure = self._holding.get(robot) == task.keeps or not seen.unsure & task.keeps.facts
            if (is_firm or robot in sharing) and is_sure and fleet.agents[robot].is_direct:
                holding[robot] = task.keeps
        self._rest(holding)
        is_waiting = fleet.checker.under_way & ~fleet.checker.driving
        is_waiting |= fleet.checker.halted > 0
        for goal, robots in self._sharers.items():
            is_due = fleet.t > self._packed_at.get(goal, -np.inf) + PACKING_SECONDS
            is_shut_out = any(
                is_waiting[r] for r in robots if r not in inside and r not in fleet.rerouted
            )
            if is_due and is_shut_out and not inside.isdisjoint(robots):
                self._packed_at[goal] = fleet.t
                self._close_ranks(list(goal), robots)
        fleet.parked = [robot for robot in holding if robot in fleet.settled]
        if holding != self._holding:
            fleet.note_standing()
            for robot in sorted(fleet.rerouted):
                fleet.reconsider(robot, loosen=False)
            self._holding, fleet.serial = holding, fleet.serial + 1
            self.terms = tuple(
                Literals(only(i)) for own in holding.values() for i in members(own.true)
            )

    def _rest(self, holding: dict[int, Literals]) -> None:
        """Ranks that are all in, and a robot that is nudged, have no routes. So they give way."""
        fleet, nudged = self._fleet, {parked for _, parked in self._fleet.squeezing}
        wanted = {
            r: None if r in nudged & holding.keys() else self._keeping[r] for r in fleet.settled
        }
        wanted = {r: task for r, task in wanted.items() if None in (task, fleet.agents[r].task)}
        for robots in fleet.packing:
            is_done = holding.keys() >= set(robots)
            wanted |= {robot: None if is_done else self._berths[robot] for robot in robots}
        for robot, task in wanted.items():
            if fleet.agents[robot].is_direct and fleet.agents[robot].task is not task:
                fleet.agents[robot].task = task
                fleet.drive(robot, fleet.path(robot))

    def _close_ranks(self, goal: list[Shape], robots: list[int]) -> None:
        """All take spots of a honeycomb. That is too tight for grants, so barriers lead them."""
        fleet, world, target = self._fleet, self._world, self._keeping[robots[0]].target
        points, spacing = target.space.roadmap.points, world.spacing[np.ix_(robots, robots)].max()
        if not spacing or not (fleet.tied() | fleet.fixed).isdisjoint(robots):
            return
        nodes = (target.looser or target).nodes
        spots = honeycomb(target.space, goal, points[nodes], PITCH * spacing, len(robots))
        depth = min(shape.depth(spots).min() for shape in goal) - world.reach[robots].max()
        if not 0 < depth < spacing or target.space.room(spots).min() < 0:
            return  # they do not fit, or it is not for want of room
        fleet.packing += [robots] * (robots not in fleet.packing)
        # Squares keep straight ways from crossing.
        _, order = linear_sum_assignment(cdist(fleet.positions[robots], spots, "sqeuclidean"))
        for robot, spot in zip(robots, spots[order], strict=True):
            task = self._keeping[robot]
            nearest = nodes[[norms(points[nodes] - spot).argmin()]]
            tolerance = min(depth, task.target.tolerance) / 4
            berth = Target(task.target.space, nearest, tolerance, task.target.toll, spot)
            self._berths[robot] = fleet.agents[robot].task = replace(task, target=berth)
            fleet.drive(robot, fleet.path(robot))
