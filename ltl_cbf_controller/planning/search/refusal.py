"""Why a part has no plan."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ltl_cbf_controller.geometry.bits import FactSet, Label, members, only, union
from ltl_cbf_controller.geometry.facts import Literals
from ltl_cbf_controller.logic.automaton import spot_text
from ltl_cbf_controller.logic.clause import Clause
from ltl_cbf_controller.logic.reading import Reading
from ltl_cbf_controller.logic.splitting import forbidden, is_always_boolean
from ltl_cbf_controller.logic.translate import TooLargeError, satisfiable
from ltl_cbf_controller.planning.paths.packing import honeycomb
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.search.beam import BEST_CASE, MOST_EFFORT, BeamSearch
from ltl_cbf_controller.planning.search.lasting import Lasting
from ltl_cbf_controller.planning.search.run import Part, ProductState, Run
from ltl_cbf_controller.planning.search.signals import SignalSuccessors, has_signals
from ltl_cbf_controller.planning.search.successors import Successors

MOST_LABELS = 200
NO_WAY = "no way through"
UNPROVED = " (the search gave up rather than proved this)"


def explain(terrain: Terrain, successors: Successors, start: ProductState, exhaustive: bool) -> str:
    world, part = terrain.world, successors.part
    has_count = any(clause.has_count for clause in part.clauses)  # one assignment was tried
    proved = exhaustive and not (successors.placement_failed or has_count)
    if successors.placement_failed and (cramped := _cramped(terrain, part)):
        return cramped
    if any(clause.deadline is not None for clause in part.clauses):
        untimed = BeamSearch(world, successors, 0.0, timed=False).run(start)
        if untimed is not None:
            return _too_slow(terrain, part, start, untimed, proved)
    if exhaustive and (swept := _swept(terrain, part, start)):
        return swept
    if not exhaustive and (hopeless := _hopeless_clause(terrain, part, start)):
        return explain(terrain, *hopeless, exhaustive=True)
    culprits = (
        _narrowed(terrain, part, start) if exhaustive and not has_count else list(part.clauses)
    )
    listed = " and ".join(map(str, culprits[:8])) + (" and more" if len(culprits) > 8 else "")
    try:
        if not _has_model(terrain, culprits, start=None):
            return contradiction(listed, culprits)
        if not _has_model(terrain, culprits, start=None, in_turn=True):
            return (
                f"contradiction: nothing can satisfy {listed}, as an action is true for one step "
                "only, in its region, and no two are planned to end on the same step"
            )
        if not _has_model(terrain, culprits, start=start, in_turn=True):
            return _no_placement(terrain, culprits, listed)
    except TooLargeError:
        pass
    who = ", ".join(world.names[robot] for robot in part.robots)
    if not exhaustive:
        return f"the search gave up on {listed}: it is too large to try whole, so a plan may exist"
    if not proved:
        return (
            f"the search gave up on {listed}: it found no placement of {who} that they can reach "
            "and that meets the propositions together, which does not prove that there is none"
        )
    margin = (world.clearance - world.radius)[list(part.robots)].max()
    sensed = ", the lidar's error" * (not world.lidars.keys().isdisjoint(part.robots))
    allowances = f", which counts pose_error{sensed} and turning within a step" * bool(
        margin > 2 * world.margin
    )
    if world.matching[list(part.robots)].all():
        whole = world.reach[list(part.robots)].max()
        allowances = f" from what a lidar sees, and of {whole:.2g} m with pose_error from all else"
    return (
        f"{NO_WAY} for {who} that satisfies {listed}: solids or what the formula forbids "
        f"close every way (with a margin of {margin:.2g} m{allowances}; gaps with less than "
        f"{terrain.roadmap.resolution:.2g} m more to spare were not searched)"
    )


def contradiction(listed: str, clauses: Sequence[Clause]) -> str:
    whatever = ", whatever values the inputs take" * any(clause.inputs for clause in clauses)
    return f"contradiction: nothing can satisfy {listed}{whatever}"


def _cramped(terrain: Terrain, part: Part) -> str:
    """Names a region in which more robots are wanted at once than a honeycomb has spots for."""
    world, points = terrain.world, terrain.roadmap.points
    for clause in part.clauses:
        wanted = forbidden(clause.formula, positive=False)
        for reading in (one for name, one in clause.named_readings.items() if name in wanted):
            fact, robots = (
                world.facts.all[next(members(reading.facts), 0)],
                world.facts.robots(reading.team),
            )
            if reading.least < 2 or fact.shape is None:
                continue
            spacing, space = world.spacing[np.ix_(robots, robots)].max(), terrain.space(robots[0])
            inside = points[fact.shape.depth(points) >= 0]
            if not (spacing and len(inside)):
                continue
            spots = honeycomb(space, [fact.shape], inside, spacing + world.margin, reading.least)
            fits = (fact.shape.depth(spots) >= world.reach[robots].max()) & (space.room(spots) >= 0)
            if not fits.all():
                return (
                    f"no placement satisfies {clause}: {fact.name.partition('.')[2]} is too small. "
                    f"It needs {reading.least} robots there at once, and no room was found for "
                    "so many with their margins"
                )
    return ""


def _swept(terrain: Terrain, part: Part, start: ProductState) -> str:
    """Blames the drift if there would be a plan without it."""
    if terrain.drift is None or not terrain.drift.one_way:
        return ""
    (here,), world = start.places, terrain.world
    still = Terrain(world, here.point[None], drifting=False)
    there = start._replace(places=(here._replace(zone=int(still.zones(0).of_node[here.node])),))
    if BeamSearch(world, Successors(still, part), 0.0, timed=False).run(there) is None:
        return ""
    if not terrain.drift.held.any():
        cause = "they can hold the state nowhere, and no lap was found that goes on for ever"
    elif not Lasting(terrain, part).can_shelter(start):
        cause = "from the start they reach no state that they can hold without breaking a clause"
    else:
        listed = " and ".join(map(str, _narrowed(terrain, part, start)[:8]))
        cause = f"no way that they can drive satisfies {listed}, and then rests or laps for ever"
    return f"the inputs are too weak for the drift, or too one-sided: {cause}"


def _labels(terrain: Terrain, robot: int) -> list[Label]:
    return [zone.label for zone in terrain.zones(robot).usable.values()]


def _no_placement(terrain: Terrain, culprits: Sequence[Clause], listed: str) -> str:
    world, facts = terrain.world, terrain.world.facts
    used = _with_sites(terrain, culprits) & ~facts.signals
    for robot in facts.robots(used):
        for fact in members(used & facts.own[robot]):
            if not any(label >> fact & 1 for label in _labels(terrain, robot)):
                return (
                    f"no placement satisfies {listed}: {facts.all[fact].name} is true nowhere that "
                    f"{world.names[robot]} fits, with its margins and pose error"
                )
    return (
        f"no placement satisfies {listed}: the regions of {', '.join(facts.names(used))} are "
        "disjoint where they would have to overlap, or one covers another"
    )


def _only(
    terrain: Terrain, part: Part, start: ProductState, kept: list[int]
) -> tuple[Successors, ProductState]:
    part = part._replace(clauses=tuple(part.clauses[i] for i in kept))
    successors = (
        SignalSuccessors(terrain, part, hopes=True)
        if has_signals(part)
        else Successors(terrain, part)
    )
    states = tuple(start.states[i] for i in kept)
    return successors, start._replace(states=states, label=start.label & successors.facts)


def _hopeless_clause(
    terrain: Terrain, part: Part, start: ProductState
) -> tuple[Successors, ProductState] | None:
    """One clause that, with the invariants, is small enough to be proved to have no plan."""
    invariants = [i for i, clause in enumerate(part.clauses) if is_always_boolean(clause.formula)]
    others, effort = sorted(set(range(len(part.clauses))) - set(invariants)), 0
    for i in others if len(others) > 1 else ():
        successors, fewer = _only(terrain, part, start, sorted([i, *invariants]))
        search = BeamSearch(terrain.world, successors, 0.0, timed=False)
        if search.run(fewer) is None and search.exhaustive:
            return successors, fewer
        if (effort := effort + successors.effort) > MOST_EFFORT / 4:
            break
    return None


def _narrowed(terrain: Terrain, part: Part, start: ProductState) -> list[Clause]:
    """Drops each clause without which there is still no plan."""
    kept, effort = list(range(len(part.clauses))), 0
    for candidate in reversed(range(len(part.clauses))):
        rest = [i for i in kept if i != candidate]
        if not rest or effort > MOST_EFFORT / 4:
            break
        successors, fewer = _only(terrain, part, start, rest)
        search = BeamSearch(terrain.world, successors, 0.0, timed=False)
        if search.run(fewer) is None and search.exhaustive:
            kept = rest
        effort += successors.effort
    return [part.clauses[i] for i in kept]


def _has_model(
    terrain: Terrain,
    clauses: Sequence[Clause],
    *,
    start: ProductState | None,
    in_turn: bool = False,
) -> bool:
    """Whether some word meets the clauses; with `start`, one from there, of labels that exist.

    With `in_turn`, each action comes by itself, between two steps in its region.
    """
    facts, texts, used = terrain.world.facts, [], _with_sites(terrain, clauses)
    for action in members(used & facts.actions) if in_turn else ():
        site = _spell(Literals(facts.sites[only(action)]), "|")
        others = used & facts.actions & ~only(action)
        alone = f" & {_spell(Literals(false=others), '&')}" if others else ""
        texts.append(
            f"!p{action} & G(p{action} -> ({site}{alone} & (p{action} U (!p{action} & {site}))))"
        )
    for clause in clauses:
        spelt = {name: _spell_reading(one) for name, one in clause.named_readings.items()}
        texts.append(f"({spot_text(clause.formula, spelt.__getitem__)})")
    for robot in facts.robots(used) if start else ():
        own = facts.own[robot] & used
        options = sorted({Literals.of(label, own) for label in _labels(terrain, robot)})
        if own and 0 < len(options) <= MOST_LABELS:
            texts.append(f"G({' | '.join(_spell(option, '&') for option in options)})")
    if start and used:
        texts.append(_spell(Literals.of(start.label, used), "&"))
    return satisfiable(" & ".join(texts))


def _with_sites(terrain: Terrain, clauses: Sequence[Clause]) -> FactSet:
    used = union(clause.facts for clause in clauses)
    return used | union(own for action, own in terrain.world.facts.sites.items() if action & used)


def _spell_reading(reading: Reading) -> str:
    """A count is left open, which can only admit more words."""
    if reading.is_count:
        return f"c{reading.facts}_{reading.least}"
    return _spell(Literals(true=reading.facts), "&" if reading.every else "|")


def _spell(literals: Literals, joiner: str) -> str:
    if not literals.facts:  # `any.` was left to a robot that cannot do the action
        return "0"
    return f"({joiner.join('!' * (sign < 0) + f'p{fact}' for fact, sign in literals.signed())})"


def _too_slow(terrain: Terrain, part: Part, start: ProductState, untimed: Run, proved: bool) -> str:
    """Names a deadline that fails even alone, or else those that fail together."""
    timed_clauses = [i for i, clause in enumerate(part.clauses) if clause.deadline is not None]
    hedge = "" if proved else UNPROVED
    limit = "with these inputs and this drift" if terrain.drift else "at max_speed"
    for i in timed_clauses:
        clause = part.clauses[i]
        kept = [k for k, other in enumerate(part.clauses) if k == i or other.formula.op != "F"]
        successors, alone = _only(terrain, part, start, kept)
        run = BeamSearch(terrain.world, successors, 0.0, timed=False).run(alone)
        done = [
            transition.target.time
            for transition in (run.prefix if run else [])
            if transition.target.states[kept.index(i)] in clause.automaton.fulfilled
        ]
        if done and clause.deadline is not None and BEST_CASE * done[0] > clause.deadline:
            return (
                f"the deadline of {clause.formula.args[0]}, {clause.deadline:g} s, needs more "
                f"speed: {limit} it takes about {done[0]:.3g} s{hedge}"
            )
    listed = ", ".join(
        f"{part.clauses[i].formula.args[0]} by {part.clauses[i].deadline:g} s"
        for i in timed_clauses
    )
    hedge = hedge if len(part.robots) == 1 else UNPROVED
    return (
        f"the deadlines need more speed: no order that the formula allows has {listed}; without "
        f"them the mission takes about {untimed.end.time:.3g} s{hedge}"
    )
