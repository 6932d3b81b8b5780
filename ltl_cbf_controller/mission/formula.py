"""Syntax trees of LTL without next."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

UNARY = ("!", "F", "G")
TEMPORAL = ("F", "G", "U", "R", "W", "M")


@dataclass(frozen=True)
class Formula:
    """`op` is atom, true, false, ! F G (one argument), -> <-> U R W M (two) or & | (many)."""

    op: str
    args: tuple[Formula, ...] = ()
    name: str = ""

    def atoms(self) -> list[str]:
        """The names of the propositions, in order of first use."""
        if self.op == "atom":
            return [self.name]
        return list(dict.fromkeys(name for arg in self.args for name in arg.atoms()))

    def replaced(self, meanings: Mapping[str, Formula]) -> Formula:
        """With these formulae in place of the propositions of their names."""
        if self.op == "atom":
            return meanings.get(self.name, self)
        return Formula(self.op, tuple(arg.replaced(meanings) for arg in self.args))

    def __str__(self) -> str:
        if not self.args:
            return self.name or self.op
        parts = [f"({arg})" if len(arg.args) > 1 else str(arg) for arg in self.args]
        if self.op in UNARY:
            tight = self.op == "!" or parts[0].startswith("(")
            return self.op + ("" if tight else " ") + parts[0]
        return f" {self.op} ".join(parts)


def atom(name: str) -> Formula:
    return Formula("atom", name=name)
