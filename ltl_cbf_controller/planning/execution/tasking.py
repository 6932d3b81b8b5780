"""From a transition of a run to each robot's task."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.bits import NO_FACTS, FactSet, Label, members, only, union
from ltl_cbf_controller.geometry.facts import Invariant, Literals
from ltl_cbf_controller.geometry.route import length, norms, points_at
from ltl_cbf_controller.logic.clause import Clause
from ltl_cbf_controller.planning.execution.schedule import SLACK
from ltl_cbf_controller.planning.paths.target import Target
from ltl_cbf_controller.planning.paths.terrain import Place, Terrain
from ltl_cbf_controller.planning.search.lasting import SYSTEM, Lasting
from ltl_cbf_controller.planning.search.run import (
    Part,
    ProductState,
    Transition,
    kept_at_rest,
    resting_invariant,
)
from ltl_cbf_controller.planning.search.waiting import drive_up
from ltl_cbf_controller.planning.traffic.task import NOTHING, Escort, Role, Task

CHECKED_POINTS = 60
# Of the depth that a goal has beyond the pose error: where a robot heads, and where it may stop.
HEART, WELL_INSIDE = 0.75, 0.5
DEEPEST = 0.5  # metres beyond the pose error; nobody expects a robot to cross a hall for that
PATIENCE = 3.0  # times the way there at full speed


class Settling(NamedTuple):
    """The last bit of a way into a goal. The formula does not need it, so it may be given up."""

    tasks: dict[int, Task]
    depth: float
    until: float


class Tasking:
    def __init__(self, terrain: Terrain, part: Part) -> None:
        self._terrain, self._world, self._part = terrain, terrain.world, part
        self._lasting = Lasting(terrain, part)

    def name(self, transition: Transition) -> str:
        if not transition.motion.is_drive:
            return " & ".join(self._world.facts.spell(transition.signals))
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
        """Those that move, those whose places the goal counts on, their escorts, and the early."""
        motion, goal = transition.motion, self.name(transition)
        urgent = any((clause.deadline or 0) > window[0] for clause in self._part.clauses)
        urgent |= any(map(Clause.owes, self._part.clauses, transition.source.states))
        facts, needed = self._world.facts, self._needed(transition, invariant)
        escorts, tasks = (
            self._escorts(motion.leader, invariant, motion.goal.facts | needed.facts),
            {},
        )
        is_last = transition.in_prefix and not upcoming
        for_good = (
            Literals(kept_at_rest(self._part, transition.target).true)
            if is_last and motion.is_drive
            else NOTHING
        )
        meets = len(facts.robots(needed.facts)) > 1
        for robot in dict.fromkeys([*motion.targets, *facts.robots(needed.facts), *escorts]):
            place = transition.target.places[self._part.robots.index(robot)]
            target = motion.targets.get(robot) or self._staying(
                robot, place, invariant, transition.target.label
            )
            keeps = (needed if meets else for_good).within(facts.own[robot] & facts.regional)
            role = Role.NEEDED if robot in motion.targets or robot in escorts else Role.STAYING
            paces = paced and robot in motion.targets and robot not in escorts
            tasks[robot] = Task(
                target, role, window, goal, urgent, paces, escorts.get(robot), keeps, meets
            )
        if len(tasks) == 1 and upcoming and not paced and self._world.kinematics.has_inertia:
            tasks = {
                robot: replace(task, onward=self._onward(robot, transition, upcoming[0], invariant))
                for robot, task in tasks.items()
            }
        if len(motion.targets) == 1:
            tasks |= self._passing_the_rim(transition, upcoming, tasks)
        busy = set(tasks)
        for later in upcoming:
            if len(busy) == len(self._part.robots) or later.motion.awaits.facts:
                break
            early = {r: t for r, t in later.motion.targets.items() if r not in busy}
            busy |= set(later.motion.targets)
            for robot, target in early.items():
                if self._world.settings.pace == "prompt" and self._may_set_off(
                    robot, transition, later, upcoming, invariant, positions
                ):
                    tasks[robot] = Task(target, Role.EARLY, window, self.name(later), urgent)
        if transition.in_prefix:
            return tasks
        # A lap counts on the goals of the robots that it never moves.
        movers = {robot for one in (transition, *upcoming) for robot in one.motion.targets}
        resting = [robot for robot in self._part.robots if robot not in movers]
        kept = (
            kept_at_rest(self._part, transition.target).true & facts.regional
            if resting
            else NO_FACTS
        )
        return self._keeping(resting, Literals(kept), transition.target, invariant, window) | tasks

    def wait(
        self, transition: Transition, following: Transition, positions: Floats, t: float
    ) -> dict[int, Task]:
        """The robots that are to drive after the change go ahead to where they may wait."""
        tasks, targets = self.stay(transition.source, t), following.motion.targets
        goal = f"the place to wait for {self.name(transition)}"
        for robot, target in targets.items() if following.motion.is_drive else ():
            way = target.path(positions[robot])
            found = way is not None and drive_up(self._terrain, self._part, transition, robot, way)
            if found:
                place, metres = found
                window = t, t + SLACK * self._world.kinematics.least_time(robot, metres)
                is_there = target.holds(place.ends[0])  # then any place in its goal will do
                tasks[robot] = Task(target if is_there else place, Role.EARLY, window, goal)
        return tasks

    def settle(
        self,
        transition: Transition,
        upcoming: list[Transition],
        tasks: dict[int, Task],
        positions: Floats,
        t: float,
    ) -> Settling:
        """For a robot that has just entered its goal."""
        world, robot = self._world, transition.motion.leader
        if (heart := self._heart(transition, upcoming, tasks, positions[robot])) is None:
            return Settling(tasks, transition.motion.entry, t)
        (node, depth), space = heart, tasks[robot].target.space
        way = float(norms(space.roadmap.points[node] - positions[robot]))
        seconds = PATIENCE * world.kinematics.least_time(robot, way)
        target = Target(space, np.array([node]), (HEART - WELL_INSIDE) / 2 * depth)
        return Settling(
            tasks | {robot: replace(tasks[robot], target=target, onward=())},
            world.settings.pose_error + WELL_INSIDE * depth,
            t + seconds + world.kinematics.settling[robot],
        )

    def _passing_the_rim(
        self, transition: Transition, upcoming: list[Transition], tasks: dict[int, Task]
    ) -> dict[int, Task]:
        """A robot that will settle need not brake where it enters."""
        (robot,) = transition.motion.targets
        end = transition.target.places[self._part.robots.index(robot)].point
        heart = self._heart(transition, upcoming, tasks, end)
        inward = end if heart is None else self._terrain.roadmap.points[heart[0]]
        is_further = (inward != end).any()
        return {robot: replace(tasks[robot], onward=tuple(inward.tolist()))} if is_further else {}

    def _heart(
        self, transition: Transition, upcoming: list[Transition], tasks: dict[int, Task], at: Floats
    ) -> tuple[int, float] | None:
        """Where a real robot is to stand in its goal, and that goal's depth beyond the error."""
        world, motion, robot = self._world, transition.motion, transition.motion.leader
        facts, regions = world.facts, motion.goal.facts & world.facts.own[robot]
        if not (motion.is_drive and world.is_real[robot] and [*motion.targets] == [robot]):
            return None
        later = next((one.motion for one in upcoming if robot in one.motion.targets), None)
        is_hurried = bool(upcoming) and not world.keeps_wide[robot]
        if (later and later.is_drive) or is_hurried or not motion.goal.true & regions:
            return None
        task = tasks[robot]
        kept = {facts.all[i].shape for i in members(task.keeps.true)}
        # In a goal that several keep, each moves down for those to come.
        is_shared = any(one.shape in kept for one in facts.all if one.robots != (robot,))
        if task.paced or task.awaited or is_shared or task.target.pin is not None:
            return None
        space, nodes = task.target.space, task.target.nodes
        points = space.roadmap.points[nodes]
        depths = np.min([abs(facts.all[i].depth({robot: points})) for i in members(regions)], 0)
        is_roomy = space.room(points) >= min(space.room(at[None])[0], space.comfort)
        depths = (depths - world.settings.pose_error) * is_roomy
        deepest = min(float(depths.max()), DEEPEST)
        end = np.where(depths >= HEART * deepest, norms(points - at), np.inf).argmin()
        is_open = deepest > 0 and space.allows(np.array([at, points[end]]))
        return (int(nodes[end]), deepest) if is_open else None

    def stay(self, end: ProductState, t: float) -> dict[int, Task]:
        """Tasks that bring robots at rest back whenever they are pushed out of their goals."""
        kept = kept_at_rest(self._part, end)
        invariant = resting_invariant(self._part.clauses, end.states)
        if sheltering := self.shelter(invariant, kept, t):
            return sheltering
        window = t, t + self._world.size / self._world.speed.max()
        return self._keeping(self._part.robots, kept, end, invariant, window)

    def _keeping(
        self,
        robots: Sequence[int],
        kept: Literals,
        end: ProductState,
        invariant: Invariant,
        window: tuple[float, float],
    ) -> dict[int, Task]:
        facts, tasks = self._world.facts, {}
        for robot in (robot for robot in robots if kept.facts & facts.involving[robot]):
            place = end.places[self._part.robots.index(robot)]
            is_tied = kept.facts & facts.involving[robot] & facts.joint
            last = end.motion.targets.get(robot) if end.motion else None
            target = self._staying(robot, place, invariant, end.label, last, pinned=bool(is_tied))
            goal = " & ".join(facts.spell(kept.within(facts.involving[robot])))
            keeps = kept.within(facts.own[robot] & facts.regional & kept.true)
            tasks[robot] = Task(target, Role.STAYING, window, goal, keeps=keeps)
        return tasks

    def _onward(
        self, robot: int, transition: Transition, following: Transition, invariant: Invariant
    ) -> tuple[float, ...]:
        """The first corner of its next way, if that follows at once and under no new rule."""
        after = resting_invariant(self._part.clauses, transition.target.states, following.pairs)
        if not (transition.motion.is_drive and following.motion.is_drive):
            return ()
        after = self._world.facts.given(after, transition.source.label)
        if robot not in following.motion.targets or not set(after) <= set(invariant):
            return ()
        place = transition.target.places[self._part.robots.index(robot)]
        return following.motion.targets[robot].first_corner(place.point)

    def _staying(
        self,
        robot: int,
        place: Place,
        invariant: Invariant,
        label: Label,
        last: Target | None = None,
        *,
        pinned: bool = False,
    ) -> Target:
        """Well inside the zone of a place, or at that very place."""
        space = self._terrain.space(robot, self._terrain.own_invariant(robot, invariant, label))
        zone = self._terrain.zones(robot).usable.get(place.zone)
        if zone is None or pinned:
            tolerance = last.tolerance if last else self._world.margin
            return Target(space, np.array([place.node]), tolerance, pin=place.point)
        if last and last.space is space and last.pin is None:
            return last
        return Target(space, zone.core, zone.tolerance, pin=zone.pin)

    def _needed(self, transition: Transition, invariant: Invariant) -> Literals:
        """The regions that robots must be in at the end: the goal's, and those it counts on."""
        facts, label, source = self._world.facts, transition.target.label, transition.source
        movers = union(facts.own[robot] for robot in transition.motion.targets)
        needed = transition.motion.goal.true & facts.regional
        if len(self._part.robots) == 1:
            return Literals(needed)
        for fact in members(label & facts.regional & ~needed):
            without = label & ~only(fact)
            advances = any(
                clause.step(state, label)
                not in (clause.step(state, without), clause.step(state, source.label))
                for clause, state in zip(self._part.clauses, source.states, strict=True)
                if clause.facts & only(fact)
            )
            holds_a_gate = any(
                term.facts & movers and not term.any_hold(without) for term in invariant
            )
            if advances or (holds_a_gate and not only(fact) & movers):
                needed |= only(fact)
        return Literals(needed)

    def _escorts(self, leader: int, invariant: Invariant, goal: FactSet) -> dict[int, Escort]:
        """The robots that inequalities tie to the leader, breadth first."""
        facts = self._world.facts
        ties = {term: facts.robots(term.facts) for term in invariant if term.facts & facts.joint}
        links = [robots for term, robots in ties.items() if not facts.only_separates(term)]
        order = [leader]
        for robot in order:
            order += sorted({r for robots in links if robot in robots for r in robots} - set(order))
        escorts = {}
        for i, robot in enumerate(order[1:], 1):
            own = tuple(
                term for term, r in ties.items() if robot in r and {*r} <= {*order[: i + 1]}
            )
            escorts[robot] = Escort(leader, i, own, bool(goal & facts.involving[robot]))
        return escorts

    def shelter(self, invariant: Invariant, kept: Literals, t: float) -> dict[int, Task]:
        """Where a drift can beat the inputs, even a system with no goal must get out of it."""
        if not (self._terrain.drift and self._terrain.drift.sweeps):
            return {}
        window = t, t + self._world.size / self._world.speed.max()
        refuge = self._lasting.refuge(invariant, kept)
        return {SYSTEM: Task(refuge, Role.STAYING, window, "a state that can be held")}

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
        onward = resting_invariant(self._part.clauses, later.target.states)
        shared = [
            term
            for term in facts.given(onward, transition.source.label) + invariant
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
                if action := earlier.motion.action:
                    if clause.step(source, swapped | action) != clause.step(source, label | action):
                        return False
                    continue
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
