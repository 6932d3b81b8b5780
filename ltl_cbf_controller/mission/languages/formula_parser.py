"""LTL without next, in Spot's syntax, except that a declared name is never taken apart."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import NoReturn

from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.document.problems import nearest, quote
from ltl_cbf_controller.mission.formula import UNARY, Formula, atom
from ltl_cbf_controller.mission.languages.names import NAME, OF_GROUP
from ltl_cbf_controller.mission.languages.tokens import END, TOO_DEEP, Tokens

_SPELLINGS = {
    "!": "~ ¬",
    "&": r"&& /\ ∧",
    "|": r"|| \/ ∨",
    "->": "=> --> → ⇒ ⟶ ⟹",
    "<->": "<=> <--> ↔ ⇔",
    "F": "<> ◇ ◊ ♢ ⋄",
    "G": "[] □ ◻ ⬜ ☐",
    "X": "○ ◯",
    "R": "V",
    "true": "True TRUE ⊤",
    "false": "False FALSE ⊥",
}
_MEANING = {other: op for op, others in _SPELLINGS.items() for other in others.split()}
_BINDING = {"->": 1, "<->": 1, "|": 2, "&": 3, "U": 4, "R": 4, "W": 4, "M": 4}
_NAMED = rf"[FGX]*{OF_GROUP}\.{NAME}|{NAME}(?:\.{NAME})?"
_WORD = re.compile(rf'{_NAMED}|"(?:{_NAMED})"')  # Spot's users quote names
_TOKEN = re.compile(rf"<--?>|<=>|--?>|=>|\[\]|<>|&&|\|\||/\\|\\/|{_WORD.pattern}|\S")
_PREFIXES = re.compile("[FGX]*")
_IN_ENGLISH = {"and": "&", "or": "|", "not": "!", "implies": "->", "until": "U", "release": "R"}
_IN_ENGLISH |= {"always": "G", "eventually": "F", "never": "G !", "f": "F", "g": "G", "u": "U"}
_HINTS = {
    **{word: f"write {op}" for word, op in _IN_ENGLISH.items()},
    **dict.fromkeys("<>=≤≥", "give an inequality a name under propositions, and use that name"),
    "[": "brackets are ( and ), and time bounds go under deadlines",
    ",": "join formulae with &, or write a list",
}


def parse_formula(
    text: str, names: Mapping[str, str], explain: Callable[[str], str] | None = None
) -> Formula:
    """`names` maps each spelling to a proposition's name; `explain` says why a word is none."""
    explain = explain or (lambda word: f"unknown name {quote(word)}{nearest(word, names)}")
    return _Parser(text, names, explain).parse()


class _Parser:
    """Precedence climbing. A name such as R or F is an operator only where no name could stand."""

    def __init__(self, text: str, names: Mapping[str, str], explain: Callable[[str], str]) -> None:
        self._tokens = Tokens(text, _TOKEN, limits.FORMULA_LENGTH)
        self._names = names
        self._explain = explain
        self._unknown: set[str] = set()

    def parse(self) -> Formula:
        formula = self._binary(1)
        if self._tokens.peek() != END:
            self._unexpected("an operator")
        level = [formula]
        for _ in range(limits.NESTING + 1):
            level = [arg for node in level for arg in node.args]
        if level:
            self._tokens.fail(TOO_DEEP, 0)
        self._tokens.check()
        return formula

    def _symbol(self, ahead: int = 0) -> str:
        token = self._tokens.peek(ahead)
        return _MEANING.get(token, token)

    def _binary(self, weakest: int) -> Formula:
        left = self._unary()
        while _BINDING.get(op := self._symbol(), 0) >= weakest:
            args = [left]
            while self._symbol() == op:
                self._tokens.take()
                # & and | gather a chain; the others group to the right.
                if op in ("&", "|"):
                    args.append(self._binary(_BINDING[op] + 1))
                else:
                    with self._tokens.nested():
                        args.append(self._binary(_BINDING[op]))
            left = Formula(op, tuple(args))
        return left

    def _unary(self) -> Formula:
        prefixes = ""
        while self._at_prefix():
            prefixes += self._checked(self._symbol())
            self._tokens.take()
        glued, operand = self._operand()
        if len(prefixes + glued) > limits.NESTING:
            self._tokens.fail(TOO_DEEP)
        for op in reversed(prefixes + glued):
            operand = Formula(op, (operand,))
        return operand

    def _at_prefix(self) -> bool:
        symbol = self._symbol()
        if symbol != "!" and not (symbol and _PREFIXES.fullmatch(symbol)):
            return False
        if self._tokens.peek() not in self._names:
            return True
        after = self._symbol(1)
        is_word = _WORD.fullmatch(after) and after not in _BINDING
        return bool(is_word) or after in ("(", *UNARY) or self._tokens.peek(1) in self._names

    def _operand(self) -> tuple[str, Formula]:
        """Also returns the operators that are written as one word with it, as in GFa."""
        tokens = self._tokens
        if tokens.accept("("):
            with tokens.nested():
                inner = self._binary(1)
            if not tokens.accept(")"):
                self._unexpected("an operator or )")
            return "", inner
        word = tokens.peek()
        run = len(word) - len(word.lstrip("FGX"))
        for cut in range(min(run, limits.NESTING) + 1):
            if (name := word[cut:].strip('"')) in self._names:
                glued = self._checked(word[:cut])
                tokens.take()
                return glued, atom(self._names[name])
        if self._symbol() in ("true", "false"):
            return "", Formula(_MEANING.get(tokens.take(), word))
        return "", self._unknown_name(word)

    def _unknown_name(self, word: str) -> Formula:
        if not _WORD.fullmatch(word) or self._symbol() in _BINDING or word.lower() in _IN_ENGLISH:
            self._unexpected("a proposition")
        if word not in self._unknown:
            self._unknown.add(word)
            self._tokens.note(self._explain(word.strip('"')))
        return atom(self._tokens.take())

    def _checked(self, prefixes: str) -> str:
        if "X" in prefixes:
            self._tokens.note("X (next) has no meaning in continuous time; use F or U")
        return prefixes

    def _unexpected(self, wanted: str) -> NoReturn:
        self._tokens.unexpected(wanted, _HINTS.get(self._tokens.peek().lower(), ""))
