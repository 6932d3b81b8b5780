"""Where a robot waits for an input: as far along its next way as it may go before the change."""

from __future__ import annotations

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.bits import Label, members, only, union
from ltl_cbf_controller.geometry.route import cut, length, resample
from ltl_cbf_controller.planning.paths.target import Target
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.search.run import Part, Transition, resting_invariant

STANDOFF = 2.0  # clearances short of the edge, where no barrier slows it


def drive_up(
    terrain: Terrain, part: Part, wait: Transition, robot: int, way: Floats
) -> tuple[Target, float] | None:
    """The place on this way, and the metres to it. None if the robot is there, or is tied."""
    world, source = terrain.world, wait.source
    if terrain.drift or any(
        c.facts & world.facts.involving[robot] & world.facts.joint for c in part.clauses
    ):
        return None
    invariant = world.facts.given(
        resting_invariant(part.clauses, source.states, wait.pairs), source.label
    )
    space = terrain.space(robot, terrain.own_invariant(robot, invariant, source.label))
    points, own = resample(way, terrain.roadmap.coarse / 2), world.facts.own[robot]
    are_true = {only(i): world.facts.all[i].depth({robot: points}) >= 0 for i in members(own)}
    labels = [
        source.label & ~own | union(fact for fact, is_true in are_true.items() if is_true[k])
        for k in range(len(points))
    ]
    will_do = {label: _is_as_good(part, wait, label) for label in set(labels)}
    free = int(np.argmin([*map(will_do.__getitem__, labels), False]))
    standoff = STANDOFF * world.clearance[robot] * (free < len(points))
    metres = length(way) * (free - 1) / (len(points) - 1) - standoff
    if metres < world.clearance[robot]:
        return None
    place = cut(way, metres)[0][-1]
    nodes = space.entries(place)[:1]
    return (
        (Target(space, nodes, world.clearance[robot] / 2, pin=place), metres)
        if len(nodes)
        else None
    )


def _is_as_good(part: Part, wait: Transition, label: Label) -> bool:
    """Whether to wait here answers the inputs as well, and the change then has the same effect."""
    source, changed = wait.source.label, wait.motion.awaits.imposed_on(label)
    return all(
        clause.step(state, label).target == state
        and (not clause.inputs or clause.rests(state, label) >= clause.rests(state, source))
        and clause.step(state, changed).target == after
        for clause, state, after in zip(
            part.clauses, wait.source.states, wait.target.states, strict=True
        )
    )
