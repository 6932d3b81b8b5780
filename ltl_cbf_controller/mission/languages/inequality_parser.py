"""Parses an inequality over the robots' positions. The text is never given to Python."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import NamedTuple, NoReturn

from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.document.fields import DECIMAL_COMMA, UNSIGNED_NUMBER
from ltl_cbf_controller.mission.document.problems import nearest, quote
from ltl_cbf_controller.mission.languages.inequality import Instruction, ParsedInequality
from ltl_cbf_controller.mission.languages.operations import ON_FLOATS
from ltl_cbf_controller.mission.languages.tokens import END, Tokens

FUNCTIONS = ("distance", "sqrt", "abs", "sin", "cos", "exp", "min", "max")
_TOKEN = re.compile(rf"{UNSIGNED_NUMBER}|\w+(?:\.\w+)?|\*\*|[<>=!]=|=[<>]|\S")
_MEANING = {"≤": "<=", "≥": ">=", "−": "-", "×": "*", "·": "*", "^": "**", "π": "pi"}
_COMPARISONS = ("<=", "<", ">=", ">")
_HINTS = {
    **dict.fromkeys(("=", "=="), "no robot can hold an equality; write abs(a - b) <= 0.1"),
    **dict.fromkeys(
        (*_COMPARISONS, "&", "|", "and", "or"),
        "a proposition is one comparison; declare two and join them in the formula",
    ),
    ",": DECIMAL_COMMA,
}


class _Slot(NamedTuple):
    """A number that depends on the robots' positions."""

    number: int


_Term = float | _Slot


def parse_inequality(text: str, robots: Mapping[str, int]) -> ParsedInequality:
    """`robots` maps each name to its index. Raises MissionError."""
    return _Parser(text, robots).parse()


class _Parser:
    """Recursive descent that emits steps as it goes, and works out constant parts at once."""

    def __init__(self, text: str, robots: Mapping[str, int]) -> None:
        self._text = text
        self._tokens = Tokens(text, _TOKEN, limits.INEQUALITY_LENGTH)
        self._robots = robots
        self._constants: list[float | None] = []
        self._inputs: dict[tuple[int, int], _Slot] = {}
        self._steps: list[Instruction] = []
        self._distances: set[_Term] = set()

    def parse(self) -> ParsedInequality:
        left = self._sum()
        comparison = self._accept(*_COMPARISONS) or self._unexpected("one of <= < >= >")
        right = self._sum()
        if self._tokens.peek() != END:
            self._unexpected("an operator")
        self._tokens.check()
        if not self._inputs:
            self._tokens.fail("names no robot, so it would never change", 0)
        high, low = (left, right) if ">" in comparison else (right, left)
        self._emit("-", high, low)
        robots = sorted({robot for robot, _ in self._inputs})
        inputs = [(s.number, robots.index(r), axis) for (r, axis), s in self._inputs.items()]
        return ParsedInequality(
            robots=tuple(robots),
            strict="=" not in comparison,
            separation=self._separation(high, low),
            constants=tuple(self._constants),
            inputs=tuple(inputs),
            steps=tuple(self._steps),
        )

    def _separation(self, high: _Term, low: _Term) -> float | None:
        for sign, distance, bound in ((1, high, low), (-1, low, high)):
            if distance in self._distances and isinstance(bound, float) and bound > 0:
                return sign * bound
        return None

    def _sum(self) -> _Term:
        total = self._product()
        while op := self._accept("+", "-"):
            total = self._emit(op, total, self._product())
        return total

    def _product(self) -> _Term:
        total = self._power()
        while op := self._accept("*", "/"):
            position = self._tokens.position
            factor = self._power()
            if op == "/" and factor == 0:
                self._tokens.fail("division by zero", position)
            total = self._emit(op, total, factor)
        return total

    def _power(self) -> _Term:
        """With its sign: -a**-b is -(a**(-b))."""
        with self._tokens.nested():
            if sign := self._accept("+", "-"):
                return self._power() if sign == "+" else self._emit("*", -1.0, self._power())
            base = self._primary()
            if not self._accept("**"):
                return base
            position = self._tokens.position
            exponent = self._power()
        if isinstance(exponent, float) and abs(exponent) > limits.EXPONENT:
            self._tokens.fail(f"the exponent is beyond the limit of {limits.EXPONENT}", position)
        return self._emit("square", base) if exponent == 2 else self._emit("**", base, exponent)

    def _primary(self) -> _Term:
        tokens, word = self._tokens, self._tokens.peek()
        if self._accept("("):
            inner = self._sum()
            self._close()
            return inner
        if re.fullmatch(UNSIGNED_NUMBER, word):
            if math.isinf(float(word)):
                tokens.fail("this number is too large")
            return float(tokens.take())
        if self._accept("pi"):
            return math.pi
        if not re.match(r"\w", word):
            self._unexpected("a number, a coordinate such as r1.x, or a function")
        return self._call() if tokens.peek(1) == "(" else self._coordinate()

    def _coordinate(self) -> _Term:
        word = self._tokens.peek()
        name, dot, axis = word.partition(".")
        if not dot:
            robot = word if word in self._robots else next(iter(self._robots), "ROBOT")
            self._tokens.fail(
                f"{quote(word)} is no number; coordinates are {robot}.x and {robot}.y"
            )
        if axis not in ("x", "y"):
            self._tokens.fail(f"{quote(word)} is no coordinate; a robot has only x and y")
        return self._input(self._robot(name), "xy".index(axis))

    def _robot(self, name: str) -> int:
        if name not in self._robots:
            self._tokens.note(f"unknown robot {quote(name)}{nearest(name, self._robots)}")
        self._tokens.take()
        return self._robots.get(name, -1)

    def _call(self) -> _Term:
        tokens, position = self._tokens, self._tokens.position
        name = tokens.take()
        if name not in FUNCTIONS:
            tokens.fail(f"unknown function {quote(name)}{nearest(name, FUNCTIONS)}", position)
        tokens.take()
        if name == "distance":
            return self._distance(position)
        args = [self._sum()]
        while self._accept(","):
            args.append(self._sum())
        call = self._text[position : tokens.position]
        self._close()
        wanted = len(ON_FLOATS[name].slopes)
        if len(args) > wanted and re.search(r"(?<![\w.])[0-9]+,[0-9]", call):
            tokens.fail(f"{DECIMAL_COMMA}, and a space after each comma", position)
        if (len(args) == 1) != (wanted == 1):
            count = "one argument" if wanted == 1 else "two or more arguments"
            tokens.fail(f"{name} takes {count}", position)
        result = self._emit(name, *args[:2])
        for arg in args[2:]:
            result = self._emit(name, result, arg)
        return result

    def _distance(self, position: int) -> _Term:
        pair = []
        for closer in ",)":
            word = self._tokens.peek()
            if not word.isidentifier() or self._tokens.peek(1) != closer:
                self._tokens.fail("distance takes two robots, as in distance(r1, r2)")
            pair.append(self._robot(word))
            self._tokens.take()
        if pair[0] == pair[1] >= 0:
            self._tokens.note("distance takes two different robots", position)
        offsets = [self._emit("-", *(self._input(r, axis) for r in pair)) for axis in (0, 1)]
        distance = self._emit("norm", *offsets)
        self._distances.add(distance)
        return distance

    def _input(self, robot: int, axis: int) -> _Slot:
        if (robot, axis) not in self._inputs:
            self._inputs[robot, axis] = self._slot(None)
        return self._inputs[robot, axis]

    def _slot(self, constant: float | None) -> _Slot:
        self._constants.append(constant)
        return _Slot(len(self._constants) - 1)

    def _emit(self, name: str, *args: _Term) -> _Term:
        if all(isinstance(arg, float) for arg in args):
            return self._fold(name, args)
        a, *b = ((arg if isinstance(arg, _Slot) else self._slot(arg)).number for arg in args)
        result = self._slot(None)
        self._steps.append((name, a, b[0] if b else None, result.number))
        return result

    def _fold(self, name: str, args: tuple[_Term, ...]) -> float:
        try:
            value = ON_FLOATS[name].apply(*args)
        except (ArithmeticError, ValueError):
            value = math.nan
        if not math.isfinite(value):
            self._tokens.fail("the part that ends here has no finite value")
        return value

    def _accept(self, *symbols: str) -> str:
        symbol = _MEANING.get(self._tokens.peek(), self._tokens.peek())
        return symbol if symbol in symbols and self._tokens.take() else ""

    def _close(self) -> None:
        if not self._accept(")"):
            self._unexpected("an operator or )")

    def _unexpected(self, wanted: str) -> NoReturn:
        self._tokens.unexpected(wanted, _HINTS.get(self._tokens.peek(), ""))
