"""Warnings of the clauses that an input can break, whatever the robots do."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ltl_cbf_controller.geometry.bits import Label
from ltl_cbf_controller.geometry.facts import Literals
from ltl_cbf_controller.logic.clause import Clause
from ltl_cbf_controller.logic.games import is_exposed
from ltl_cbf_controller.logic.reading import Reading
from ltl_cbf_controller.planning.paths.terrain import Terrain
from ltl_cbf_controller.planning.search.beam import BeamSearch
from ltl_cbf_controller.planning.search.run import Part, Run
from ltl_cbf_controller.planning.search.signals import SignalSuccessors

MOST_WARNINGS = 5


def hazards(
    terrain: Terrain, clauses: list[Clause], runs: Mapping[Part, Run], start: Label
) -> list[str]:
    facts, found = terrain.world.facts, []
    binding = [clause for clause in clauses if clause.option is None]
    for clause in (clause for clause in binding if clause.inputs and clause.can_break):
        own = clause.facts & ~facts.inputs
        duties = [other for other in binding if other is not clause and other.facts & own]
        if is_exposed(facts, clause, duties, [*_unavoidable(terrain, clause, runs)], start):
            found.append(
                f"{' or '.join(facts.names(clause.inputs))} can break {clause}, whatever the "
                "robots do: a motion or a service that is under way cannot be undone at once. Ask "
                "for what follows the change, as in G(low -> F charge)"
            )
        if len(found) == MOST_WARNINGS:
            break
    return found


def _unavoidable(terrain: Terrain, clause: Clause, runs: Mapping[Part, Run]) -> Iterator[Reading]:
    """The clause's regions without which there is no run, such as the only door."""
    regions = [one for one in clause.readings if one.facts & terrain.world.facts.regional]
    for part, run in runs.items():
        for region in (
            one for one in regions if one.facts.bit_count() == 1 and clause in part.clauses
        ):
            successors = SignalSuccessors(terrain, part, hopes=True)
            successors.impose((Literals(false=region.facts),))
            search = BeamSearch(terrain.world, successors, 0.0, timed=False)
            if search.run(run.start) is None and search.exhaustive:
                yield region
