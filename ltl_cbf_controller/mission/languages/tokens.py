"""What the formula and inequality parsers share: tokens, and errors that show their place."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.document.problems import excerpt, quote

END = ""
TOO_DEEP = f"nested deeper than the limit of {limits.NESTING} levels"


class ExpressionError(MissionError):
    """All that is wrong with one formula or inequality; each argument is a message."""

    def __str__(self) -> str:
        return "\n".join(self.args)


class Tokens:
    """A cursor over the matches of a pattern in a text."""

    def __init__(self, text: str, pattern: re.Pattern[str], longest: int) -> None:
        if len(text) > longest:
            raise ExpressionError(f"longer than the limit of {longest:,} characters")
        self._text = text
        self._tokens = [(match[0], match.start()) for match in pattern.finditer(text)]
        self._tokens += [(END, len(text))] * 2
        self._index = 0
        self._depth = 0
        self._messages: list[str] = []

    @property
    def position(self) -> int:
        return self._tokens[self._index][1]

    def peek(self, ahead: int = 0) -> str:
        return self._tokens[self._index + ahead][0]

    def take(self) -> str:
        self._index += 1
        return self._tokens[self._index - 1][0]

    def accept(self, token: str) -> bool:
        return self.peek() == token and bool(self.take())

    def note(self, message: str, position: int | None = None) -> None:
        """A problem after which parsing can go on."""
        place = excerpt(self._text, self.position if position is None else position)
        self._messages.append(message + place)
        if len(self._messages) >= limits.PROBLEMS:
            self.check()

    def fail(self, message: str, position: int | None = None) -> NoReturn:
        self.note(message, position)
        raise ExpressionError(*self._messages)

    def unexpected(self, wanted: str, hint: str = "") -> NoReturn:
        token = self.peek()
        if token and token in "“”„‘’":
            hint = "use straight quotes, \" or '"
        found = quote(token) if token else "the end"
        self.fail(f"expected {wanted}, not {found}" + (f"; {hint}" if hint else ""))

    def check(self) -> None:
        if self._messages:
            raise ExpressionError(*self._messages)

    @contextmanager
    def nested(self) -> Iterator[None]:
        """Bounds a parser's recursion."""
        self._depth += 1
        if self._depth > limits.NESTING:
            self.fail(TOO_DEEP)
        yield
        self._depth -= 1
