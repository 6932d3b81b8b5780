"""From a transition of a run to each robot's task."""

from __future__ import annotations

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.facts import Invariant, Literals
from ltl_cbf_controller.geometry.route import length, norms, points_at
from ltl_cbf_controller.planning.paths.target import Target
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.search.run import (
    Part,
    ProductState,
    Transition,
    kept_at_rest,
    resting_invariant,
)
from ltl_cbf_controller.planning.traffic.task import Role, Task

CHECKED_POINTS = 60


class Dispatcher:
    def __init__(self, terrain: Terrain, part: Part) -> None:
        self._terrain, self._world, self._part = terrain, terrain.world, part

    def name(self, transition: Transition) -> str:
        goal = transition.motion.goal
        return " & ".join(self._world.facts.spell(goal.within(goal.true) if goal.true else goal))

    def go(
        self,
        transition: Transition,
        upcoming: list[Transition],
        invariant: Invariant,
        positions: Floats,
        window: tuple[float, float],
        paced: bool,
    ) -> dict[int, Task]:
        motion, goal = transition.motion, self.name(transition)
        urgent = any((clause.deadline or 0) > window[0] for clause in self._part.clauses)
        tasks = {}
        for robot, target in motion.targets.items():
            link = self._link(robot, invariant, positions) if robot != motion.leader else None
            escorts = (motion.leader, link) if link else None
            tasks[robot] = Task(target, Role.NEEDED, window, goal, urgent, paced, escorts)
        busy = set(motion.targets)
        for later in upcoming:
            if len(busy) == len(self._part.robots):
                break
            early = {r: t for r, t in later.motion.targets.items() if r not in busy}
            busy |= set(later.motion.targets)
            for robot, target in early.items():
                if not paced and self._may_set_off(
                    robot, transition, later, upcoming, invariant, positions
                ):
                    tasks[robot] = Task(target, Role.EARLY, window, self.name(later), urgent)
        return tasks

    def stay(self, end: ProductState, t: float) -> dict[int, Task]:
        """Tasks that bring robots at rest back whenever they are pushed out of their goals."""
        facts, kept = self._world.facts, kept_at_rest(self._part, end)
        invariant, tasks = resting_invariant(self._part.clauses, end.states), {}
        window = t, t + self._world.size / self._world.speed.max()
        for robot, place in zip(self._part.robots, end.places, strict=True):
            if not kept.facts & facts.involving[robot]:
                continue
            space = self._terrain.space(
                robot, self._terrain.own_invariant(robot, invariant, end.label)
            )
            zone = self._terrain.zones(robot).usable.get(place.zone)
            last = end.motion.targets.get(robot) if end.motion else None
            if zone is None or kept.facts & facts.involving[robot] & facts.joint:
                tolerance = last.tolerance if last else self._world.margin
                target = Target(space, np.array([place.node]), tolerance, pin=place.point)
            elif last and last.space is space and last.pin is None:
                target = last
            else:
                target = Target(space, zone.core, zone.tolerance)
            goal = " & ".join(facts.spell(kept.within(facts.involving[robot])))
            tasks[robot] = Task(target, Role.STAYING, window, goal)
        return tasks

    def _link(self, robot: int, invariant: Invariant, positions: Floats) -> float | None:
        """About how far the robot may be from the others that an inequality ties it to."""
        facts, lengths = self._world.facts, []
        for term in invariant:
            for index, sign in term.within(facts.joint & facts.involving[robot]).signed():
                fact = facts.all[index]
                assert fact.inequality is not None
                if (fact.inequality.separation or 0) * sign <= 0:
                    apart = norms(positions[list(fact.robots)] - positions[robot]).max()
                    lengths.append(apart + 2 * max(sign * float(fact.depth(positions)), 0))
        return float(min(*lengths, self._world.size)) + self._world.margin if lengths else None

    def _may_set_off(
        self,
        robot: int,
        transition: Transition,
        later: Transition,
        upcoming: list[Transition],
        invariant: Invariant,
        positions: Floats,
    ) -> bool:
        """Whether the robot can wait at its later target and upset no earlier transition."""
        facts, slot = self._world.facts, self._part.robots.index(robot)
        moved = positions.copy()
        moved[robot] = later.target.places[slot].point
        shared = [
            term
            for term in resting_invariant(self._part.clauses, later.target.states) + invariant
            if term.facts & facts.involving[robot] and len(facts.robots(term.facts)) > 1
        ]
        for earlier in [transition, *upcoming[: upcoming.index(later)]]:
            if earlier.motion.goal.facts & facts.involving[robot]:
                return False
            label = earlier.target.label
            swapped = label & ~facts.own[robot] | later.target.label & facts.own[robot]
            for clause, source, target in zip(
                self._part.clauses, earlier.source.states, earlier.target.states, strict=True
            ):
                reached = clause.step(source, swapped).target
                needed = source != target and len(facts.robots(clause.facts)) > 1
                if needed and reached != target and not clause.automaton.improves(target, reached):
                    return False
            if shared and not self._leaves_room(earlier, moved, shared):
                return False
        return True

    def _leaves_room(
        self, transition: Transition, positions: Floats, terms: list[Literals]
    ) -> bool:
        """Whether the terms hold all along a transition. Moves `positions` to its end."""
        points = {robot: point[None] for robot, point in enumerate(positions)}
        for robot, target in transition.motion.targets.items():
            path = target.path(positions[robot])
            if path is None:
                return False
            points[robot] = points_at(path, np.linspace(0, length(path), CHECKED_POINTS))
            positions[robot] = path[-1]
        facts, reach = self._world.facts, self._world.reach.max()
        return all(
            facts.term_depth(term, points)[-CHECKED_POINTS + 3 :].min() > reach for term in terms
        )
