"""Reads a table of numbers the way spreadsheets save it."""

from __future__ import annotations

import csv
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TextIO

from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.mission.document.encoding import sniff_encoding

DELIMITERS = ",;\t|"
HEAD_BYTES = 1 << 16
HEAD_LINES = 200  # searched for the header, and again for the decimal mark
LONGEST_LINE = 1 << 20
BLANKS = ("", "na", "n/a", "#n/a", "null", "none", "-")
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
PLAIN = str.maketrans({"−": "-", "–": "-", "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "})

Row = tuple[int, list[str]]  # line number and cells


def read_columns(path: Path, names: Sequence[str]) -> Iterator[tuple[int, list[float]]]:
    """Line number and the named columns of each row. An empty cell is NaN."""
    try:
        with _open(path) as file:
            yield from _Table(path, file, names).rows()
    except OSError as error:
        raise RecordError(f"{path}: {error.strerror}") from error
    except csv.Error as error:
        raise RecordError(f"{path} is not a CSV file: {error}") from error


def _open(path: Path) -> TextIO:
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if head.startswith(WORKBOOKS):
        raise RecordError(f"{path} is a workbook or an archive; save the sheet as CSV")
    return path.open(encoding=sniff_encoding(head), errors="replace", newline="")


class _Table:
    def __init__(self, path: Path, file: TextIO, names: Sequence[str]) -> None:
        self._path, self._names = path, names
        lines = iter(lambda: file.readline(LONGEST_LINE), "")
        top, delimiter, self._header = self._find_header(lines)
        self._columns = [self._column(name) for name in names]
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        rows = ((top + reader.line_num, cells) for cells in reader if self._is_data(cells))
        head = list(itertools.islice(rows, HEAD_LINES))
        if head and not re.search(r"\d", "".join(head[0][1])):  # a row of units
            del head[0]
        self._mark = self._decimal_mark(head)
        self._rows = itertools.chain(head, rows)

    def rows(self) -> Iterator[tuple[int, list[float]]]:
        width = max(i for i, name in enumerate(self._header, 1) if name)
        for line, cells in self._rows:
            if "".join(cells[len(self._header) :]).strip():
                raise RecordError(
                    f"{self._path}:{line}: {len(cells)} cells under {width} column names. "
                    "With decimal commas, save with semicolons between the cells."
                )
            cells += [""] * (width - len(cells))
            yield line, [self._number(line, column, cells[column]) for column in self._columns]

    def _find_header(self, lines: Iterator[str]) -> tuple[int, str, list[str]]:
        """The first line with the first of the names in it. A title may stand above."""
        for number, line in enumerate(itertools.islice(lines, HEAD_LINES), 1):
            for delimiter in DELIMITERS:
                text = line.replace("\0", "").lstrip("\ufeff")
                cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
                header = [cell.strip() for cell in cells]
                if len(header) > 2 and self._names[0] in map(str.casefold, header):
                    return number, delimiter, header
        raise RecordError(f"{self._path} has no header row that names {', '.join(self._names)}")

    def _column(self, name: str) -> int:
        found = [i for i, cell in enumerate(self._header) if cell == name]
        found = found or [i for i, cell in enumerate(self._header) if cell.lower() == name.lower()]
        if len(found) != 1:
            amount = "more than one column" if found else "no column"
            present = ", ".join(filter(None, self._header))
            raise RecordError(f"{self._path} has {amount} {name}. Its columns are: {present}")
        return found[0]

    def _is_data(self, cells: list[str]) -> bool:
        return bool("".join(cells).strip(" \t\x1a\xa0")) and not cells[0].startswith("# ")

    def _decimal_mark(self, head: list[Row]) -> str:
        cells = (row[column] for _, row in head for column in self._columns if column < len(row))
        marks = Counter(mark for cell in cells for mark in re.findall("[.,]", cell)[-1:])
        return "," if marks[","] > marks["."] else "."

    def _number(self, line: int, column: int, cell: str) -> float:
        try:
            return _parse(cell, self._mark)
        except ValueError:
            raise RecordError(
                f"{self._path}:{line}: {self._header[column]} is {cell.strip()[:40]!r}, not a "
                f"number with the decimal mark {self._mark!r} that this file uses. "
                "Format the column as plain numbers, and remove rows that are not samples."
            ) from None


def _parse(cell: str, mark: str) -> float:
    if mark == ".":
        try:
            return float(cell)
        except ValueError:
            pass
    text = cell.translate(PLAIN).strip().lstrip("'")
    if text.lower() in BLANKS:
        return math.nan
    other = "," if mark == "." else "."
    # Thousands are grouped for certain only where the decimal mark follows.
    if re.fullmatch(rf"[+-]?\d{{1,3}}([{other}' ]\d{{3}})+[{mark}]\d*", text):
        text = re.sub(f"[{other}' ]", "", text)
    if other in text:
        raise ValueError(cell)
    return float(text.replace(mark, "."))
