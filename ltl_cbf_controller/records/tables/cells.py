"""Splits lines into cells, so that no stray quote can hide a sample."""

from __future__ import annotations

import csv
from collections import deque
from collections.abc import Callable, Iterator

LONGEST_NOTE = 200  # lines in one quoted cell

Cells = tuple[int, list[str]]  # with their line number
Sample = Callable[[list[str]], list[str] | None]  # the cells that are read, if a row has a time


class Splitter:
    """A quoted cell may run over several lines, unless one of those is a sample of its own."""

    def __init__(self, delimiter: str, width: int, sample: Sample) -> None:
        self._delimiter, self._width, self._sample = delimiter, width, sample

    def rows(self, lines: Iterator[str], number: int) -> Iterator[Cells]:
        """`number` lines came before these."""
        ahead: deque[str] = deque()
        while line := ahead.popleft() if ahead else next(lines, ""):
            number += 1
            cells, is_open = self._parse([line])
            if is_open and (whole := self._continued(line, ahead, lines)):
                yield number, whole[1]
                number += whole[0]
            else:
                yield number, self._alone(line) if '"' in line else cells

    def _continued(self, line: str, ahead: deque[str], lines: Iterator[str]) -> Cells | None:
        """The row that a line with an open quote begins, and how many more lines that took."""
        span, seen = [line], self._sample(self._alone(line))
        for i in range(LONGEST_NOTE):
            if i == len(ahead):
                ahead.append(next(lines, ""))
            span.append(ahead[i])
            sample = self._sample(self._alone(ahead[i]))
            if not ahead[i] or (sample and seen):
                return None
            seen = seen or sample
            cells, is_open = self._parse(span)
            if not is_open:
                if seen and seen != self._sample(cells):
                    return None
                for _ in span[1:]:
                    ahead.popleft()
                return len(span) - 1, cells
        return None

    def _alone(self, line: str) -> list[str]:
        cells, is_open = self._parse([line])
        if is_open:
            return cells[:-1] + (self._unquoted(cells[-1]) or [""])
        if len(cells) < self._width == len(plain := self._unquoted(line)) and self._sample(plain):
            return plain
        return cells

    def _unquoted(self, text: str) -> list[str]:
        return self._parse([text.replace('"', "")])[0]

    def _parse(self, lines: list[str]) -> tuple[list[str], bool]:
        """The cells, and whether the last one's quote is still open."""
        reader = csv.reader([*lines, ""], delimiter=self._delimiter, skipinitialspace=True)
        return next(reader), reader.line_num > len(lines)
