"""Collects what is wrong with a file, so that the user hears of everything at once."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import NoReturn

from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission import limits


class Problems:
    """The errors and warnings of a mission file and of the files that it names."""

    def __init__(self) -> None:
        self.errors: list[tuple[str, int, str]] = []
        self.warnings: list[str] = []

    def add(self, file: str, line: int, message: str) -> None:
        self.errors.append((file, line, message))
        if len(self.errors) >= limits.PROBLEMS:
            self._raise(f"stopped after {limits.PROBLEMS} problems")

    def stop(self, file: str, line: int, message: str) -> NoReturn:
        """For a problem past which the file cannot be read."""
        self.errors.append((file, line, message))
        self._raise()

    def check(self) -> None:
        if self.errors:
            self._raise()

    def _raise(self, *last_words: str) -> NoReturn:
        lines = [f"{file}:{line}: {message}" for file, line, message in sorted(set(self.errors))]
        notes = [f"warning: {warning}" for warning in self.warnings]
        raise MissionError("\n".join([*lines, *notes, *last_words])) from None


def quote(text: str) -> str:
    """The user's text, cut short and with nothing in it that a terminal would act on."""
    return repr(text if len(text) <= limits.NAME_LENGTH else text[: limits.NAME_LENGTH] + "...")


def nearest(word: str, options: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest option, or else the options."""
    spellings = {option.casefold(): option for option in options}
    word = word[: limits.NAME_LENGTH].casefold()
    # difflib is slow on thousands of names; shared letter pairs pick the few worth its time.
    pairs = {word[i : i + 2] for i in range(len(word))}
    likely = sorted(spellings, key=lambda option: -sum(pair in option for pair in pairs))[:50]
    if close := difflib.get_close_matches(word, likely, n=1):
        return f"; did you mean {spellings[close[0]]}?"
    known = list(spellings.values())
    return f"; known: {', '.join(known[:12])}{', ...' * (len(known) > 12)}" if known else ""


def excerpt(text: str, position: int) -> str:
    """Two more lines for a message: the text around a position, and a caret under it."""
    begin = max(position - 50, 0)
    before = "..." * (begin > 0) + text[begin:position]
    after = text[position : position + 30] + "..." * (len(text) > position + 30)
    shown = "".join(c if c.isprintable() else " " for c in before + after)
    return f"\n    {shown.rstrip()}\n    {' ' * len(before)}^"
