"""A proposition as a number of facts: one, any, all, or at least so many of a group's.

A count has too many cases to list, so it is planned for an assignment. A `ranking` says which
robots are to meet it. To keep it, robots share slots: with k slots of which each has one robot in
a region at most, no more than k are in it. Likewise for the robots that may be outside. A
standing upper count needs no slots, as it is a `Clause.capacity`.
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

from ltl_cbf_controller.geometry.bits import NO_FACTS, FactSet, Label, members, only, union
from ltl_cbf_controller.geometry.facts import Literals


class Reading(NamedTuple):
    """True if at least so many of the facts are."""

    facts: FactSet
    least: int = 1
    ranking: tuple[FactSet, ...] = ()  # of a count's facts, from the first that is to be true
    present: FactSet = NO_FACTS  # those that were true when they were ranked
    is_counted: bool = False  # it was written as a count, be that of one or all

    @classmethod
    def of_all(cls, facts: FactSet) -> Reading:
        return cls(facts, facts.bit_count())

    @property
    def every(self) -> bool:
        return self.least == self.facts.bit_count()

    @property
    def is_any(self) -> bool:
        return self.least == 1 and not self.every

    @property
    def is_count(self) -> bool:
        return self.least > 1 and not self.every

    @property
    def team(self) -> FactSet:
        """The facts by which a count is to be met."""
        return union(self._ranking[: self.least])

    def holds(self, label: Label) -> bool:
        return (label & self.facts).bit_count() >= self.least

    def ranked(self, ranking: Iterable[FactSet], label: Label) -> Reading:
        if not self.is_count:
            return self
        return self._replace(ranking=tuple(ranking), present=label & self.facts)

    def ways(self, value: bool) -> list[Literals]:
        """Each is enough for it to have this value."""
        if not self.is_count:
            return self.cases(value)
        needed = self.team if value else union(self._ranking[self.least - 1 :])
        return [_signed(needed, value)]

    def cases(self, value: bool) -> list[Literals]:
        """It cannot have this value unless one of these holds."""
        if self.is_count:
            pairs = (pair for slot in self._slots(value) for pair in combinations(slot, 2))
            return [_signed(union(pair), value) for pair in pairs]
        if self.every == value:
            return [_signed(self.facts, value)]
        return [_signed(only(fact), value) for fact in members(self.facts)]

    @property
    def _ranking(self) -> tuple[FactSet, ...]:
        return self.ranking or tuple(map(only, members(self.facts)))

    def _slots(self, value: bool) -> list[list[FactSet]]:
        """Facts that have this value now are kept apart, and so are those that are to have it."""
        ranking = self._ranking if value else self._ranking[::-1]
        count = self.least - 1 if value else len(ranking) - self.least
        now = [fact for fact in ranking if bool(fact & self.present) == value]
        slots = [now[k::count] for k in range(count)]
        later = union(ranking[:count])
        for fact in (fact for fact in ranking if fact not in now):
            min(
                slots, key=lambda slot: (bool(fact & later and union(slot) & later), len(slot))
            ).append(fact)
        return slots


def _signed(facts: FactSet, value: bool) -> Literals:
    return Literals(true=facts) if value else Literals(false=facts)
