"""The phase that the parts' transitions add up to, and the one that ends a broken mission."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

from ltl_cbf_controller.geometry.facts import Capacity, Invariant
from ltl_cbf_controller.logic.clause import Clause, conjoin
from ltl_cbf_controller.logic.judging.barriers import Spelt
from ltl_cbf_controller.logic.judging.monitor import Monitor
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.planning.execution.executive import Executive
from ltl_cbf_controller.planning.execution.schedule import always
from ltl_cbf_controller.planning.traffic.coordinator import Coordinator
from ltl_cbf_controller.wire.phase import Phase


def joint_invariant(parts: Sequence[Executive], separations: Sequence[Clause]) -> Invariant:
    rules = (one.invariant(one.automaton.initial, None) for one in separations if not one.capacity)
    return conjoin([*rules, *(part.invariant for part in parts)])


class Phases:
    def __init__(self, mission: Mission, monitor: Monitor, traffic: Coordinator) -> None:
        self._fingerprint, self._began = mission.fingerprint, monitor.time
        self._monitor, self._traffic = monitor, traffic
        self._invariant: Spelt = ()

    def keep(self, invariant: Invariant) -> None:
        """For the traffic, and the phases from now on."""
        self._invariant = self._spelt(invariant)
        self._traffic.obey(invariant, self._capacities())

    def of(
        self,
        parts: Sequence[Executive],
        in_charge: Sequence[Executive],
        separations: Sequence[Clause],
        orders: frozenset[str],
    ) -> Phase:
        """It is not whole until it has its traffic."""
        facts = self._monitor.world.facts
        formulae = [one.formula for one in in_charge]
        formulae += [always(facts, one.imposed) for one in in_charge]
        said = [*(one for one in formulae if one != "true"), *map(str, separations)]
        phase = self._bare(" & ".join(said) or "true", self._window(in_charge))
        one_way = conjoin(part.one_way for part in parts)
        return replace(phase, one_way=self._spelt(one_way), orders=orders)

    def with_traffic(self, phase: Phase, serial: int, held: Collection[int]) -> Phase:
        traffic = self._traffic
        return replace(
            phase,
            serial=serial,
            invariant=self._invariant + self._spelt(traffic.berths.terms),
            routes=dict(traffic.fleet.routes),
            speeds={**traffic.fleet.speeds, **dict.fromkeys(held, 0.0)},
            grants=traffic.grants,
            exact=bool(traffic.jammed),
        )

    def halt(self, serial: int) -> Phase:
        """It keeps the clauses that still hold, and each count by the robots that do so now."""
        monitor, facts, label = self._monitor, self._monitor.world.facts, self._monitor.seen.label
        terms = conjoin(
            clause.read_as(one.ranked((), label) for one in clause.readings).invariant(state, None)
            for clause, state in self._unbroken()
            if not (clause.option or clause.capacity)
        )
        invariant = facts.given(terms, label & ~facts.actions)
        phase = self._bare(always(facts, invariant), (monitor.time, None))
        return replace(phase, serial=serial, invariant=self._spelt(invariant), halt=monitor.broken)

    def _bare(self, formula: str, window: tuple[float, float | None]) -> Phase:
        monitor, names = self._monitor, self._monitor.world.facts.names
        return Phase(
            0,
            self._fingerprint,
            formula,
            window,
            heard=monitor.events.serial,
            roster=monitor.roster,
            capacities=tuple((one.places, tuple(names(one.facts))) for one in self._capacities()),
        )

    def _window(self, parts: Sequence[Executive]) -> tuple[float, float | None]:
        """From the latest beginning to the next end."""
        begin = max((one.window[0] for one in parts), default=self._began)
        ends = [end for one in parts if (end := one.window[1]) is not None]
        return begin, min((end for end in ends if end > begin), default=max(ends, default=None))

    def _unbroken(self) -> list[tuple[Clause, int]]:
        each = zip(self._monitor.clauses, self._monitor.states, strict=True)
        return [(clause, state) for clause, state in each if not clause.is_broken(state)]

    def _capacities(self) -> list[Capacity]:
        return [clause.capacity for clause, _ in self._unbroken() if clause.capacity]

    def _spelt(self, terms: Invariant) -> Spelt:
        return tuple(map(self._monitor.world.facts.spell, terms))
