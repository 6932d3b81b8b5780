"""Sets as integers with one bit for each member.

The search handles millions of them, so at run time they are plain `int`. The classes are for the
type checker, which then keeps a label, a set of facts, a set of clauses and an index apart.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:

    class FactSet(int):
        """Some of a mission's facts."""

        def __and__(self, other: FactSet) -> FactSet: ...  # type: ignore[override]
        def __or__(self, other: FactSet) -> FactSet: ...  # type: ignore[override]
        def __xor__(self, other: FactSet) -> FactSet: ...  # type: ignore[override]
        def __invert__(self) -> FactSet: ...

    class Label(FactSet):
        """The paper's L(x): the facts that are true. All others are false."""

        def __and__(self, other: FactSet) -> Label: ...  # type: ignore[override]
        def __or__(self, other: FactSet) -> Label: ...  # type: ignore[override]

    class ClauseSet(int):
        """Some of a part's clauses."""

else:
    FactSet = Label = ClauseSet = int

NO_FACTS = FactSet(0)


def only(fact: int) -> FactSet:
    return FactSet(1 << fact)


def union(sets: Iterable[FactSet]) -> FactSet:
    found = NO_FACTS
    for facts in sets:
        found |= facts
    return found


def members(bits: FactSet | ClauseSet) -> Iterator[int]:
    left: int = bits
    while left:
        lowest = left & -left
        yield lowest.bit_length() - 1
        left ^= lowest
