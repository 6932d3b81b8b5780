"""Splitting a formula into and-ed clauses, whose automata stay small."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ltl_cbf_controller.mission.formula import TEMPORAL, Formula, atom

# For `any.` and `all.` propositions: whether it is `all.`, and the name of each robot's fact.
Quantified = Mapping[str, tuple[bool, list[str]]]

DUAL = {"F": "G", "G": "F"}


def is_boolean(formula: Formula) -> bool:
    return formula.op not in TEMPORAL and all(map(is_boolean, formula.args))


def is_always_boolean(formula: Formula) -> bool:
    return formula.op == "G" and is_boolean(formula.args[0])


def is_monotone(formula: Formula) -> bool:
    """Whether, going by its operators, making a proposition true can never break it."""
    return formula.op not in ("!", "->", "<->") and all(map(is_monotone, formula.args))


def forbidden(formula: Formula, positive: bool = True) -> set[str]:
    """The propositions that, going by the operators, could break it by being true."""
    op, args = formula.op, formula.args
    if op == "atom":
        return set() if positive else {formula.name}
    if op == "<->":
        return set(formula.atoms())
    flips = [op == "!" or (op == "->" and i == 0) for i in range(len(args))]
    return set().union(
        *(forbidden(arg, positive != flip) for arg, flip in zip(args, flips, strict=True))
    )


def split(formula: Formula, quantified: Quantified) -> Iterator[Formula]:
    op, args = formula.op, formula.args
    if op == "&":
        for arg in args:
            yield from split(arg, quantified)
    elif op == "G":
        yield from (Formula("G", (part,)) for part in split(args[0], quantified))
    elif op == "->":
        yield from (Formula("->", (args[0], part)) for part in split(args[1], quantified))
    elif op in ("U", "W") and len(parts := list(split(args[0], {}))) > 1:
        yield from (Formula(op, (part, args[1])) for part in parts)
    elif op == "F" and args[0].op in ("G", "W") and not forbidden(args[0].args[0], positive=False):
        # Each robot can come to keep out by itself. One that is to stay is part of a meeting.
        kept, *until = args[0].args
        for part in split(kept, quantified):
            yield Formula("F", (Formula(args[0].op, (part, *until)),))
    elif op == "atom" and formula.name in quantified and quantified[formula.name][0]:
        yield from map(atom, quantified[formula.name][1])
    elif op == "!" and (pushed := _negation(args[0], quantified)):
        yield from split(pushed, quantified)
    else:
        yield formula


def alternatives(formula: Formula) -> list[Formula]:
    if formula.op != "|":
        return [formula]
    return [one for arg in formula.args for one in alternatives(arg)]


def _negation(formula: Formula, quantified: Quantified) -> Formula | None:
    """The negation moved inwards, where that can uncover a conjunction."""
    op, args = formula.op, formula.args
    if op == "atom" and formula.name in quantified and not quantified[formula.name][0]:
        op, args = "|", tuple(map(atom, quantified[formula.name][1]))
    if op == "!":
        return args[0]
    if op == "|":
        return Formula("&", tuple(Formula("!", (arg,)) for arg in args))
    if op in DUAL:
        return Formula(DUAL[op], (Formula("!", args),))
    return None
