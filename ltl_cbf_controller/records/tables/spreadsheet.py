"""Reads a table of numbers the way spreadsheets save it."""

from __future__ import annotations

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TextIO

from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.mission.document.encoding import sniff_encoding
from ltl_cbf_controller.records.streams.flaws import Flaws, Weight
from ltl_cbf_controller.records.tables.cells import Cells, Splitter

DELIMITERS = ",;\t| "
HEAD_BYTES = 1 << 16
HEAD_LINES = 200  # searched for the header, and again for the decimal mark
LONGEST_LINE = 1 << 20
BLANKS = ("", "na", "n/a", "#n/a", "null", "none", "-")
# As programs write them, and as spreadsheets do in their own language.
TRUE = {"true", "t", "yes", "y", "on", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"}
FALSE = {"false", "f", "no", "n", "off", "falsch", "faux", "falso", "onwaar"}
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
PLAIN = str.maketrans({"−": "-", "–": "-", "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "})

COMMENT = re.compile(r"\s*[#%]+\s*")  # as numpy.savetxt and others put before the header

END: Cells = (0, [])


class NoColumnError(RecordError):
    pass


class Row(NamedTuple):
    line: int
    numbers: list[float | None]  # of the named columns; None for an empty cell
    filled: int  # cells that are not empty, in any column


def read_columns(
    path: Path, names: Sequence[str], flaws: Flaws, booleans: bool = False
) -> Iterator[Row]:
    """The first name is that of the time. Samples that are not read are named in `flaws`.

    With `booleans`, the other columns may spell out 1 and 0.
    """
    try:
        with _open(path) as file:
            yield from _Table(path, file, names, flaws).rows(booleans)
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
    def __init__(self, path: Path, file: TextIO, names: Sequence[str], flaws: Flaws) -> None:
        self._path, self._names, self._flaws = path, names, flaws
        self._ends_a_line, self._has_comments = True, False
        self._mark = "."
        lines = self._lines(file)
        opening = list(itertools.islice(lines, HEAD_LINES))
        top, delimiter, self._header = self._find_header(opening)
        below = opening[top:]
        first = next((line for line in below if line.strip() and not COMMENT.match(line)), "")
        if COMMENT.match(opening[top - 1]):  # free text, which need not be split as the rows are
            fits = (d for d in delimiter + DELIMITERS if len(_split(first, d)) == len(self._header))
            delimiter = next(fits, delimiter)
        if _has_row_names(opening[top - 1], first, delimiter):
            self._header.insert(0, "")
        self._columns = [self._column(name) for name in names]
        splitter = Splitter(delimiter, len(self._header), self._sample)
        rows = (
            row for row in splitter.rows(itertools.chain(below, lines), top) if self._is_data(*row)
        )
        head = [row for row in itertools.islice(rows, 1) if not self._is_units(row[1])]
        self._rows = self._finding_the_mark(itertools.chain(head, rows))

    def rows(self, booleans: bool) -> Iterator[Row]:
        time, *others = self._columns
        read = self._boolean if booleans else self._number
        width = max(i for i, name in enumerate(self._header, 1) if name)
        for (line, cells), following in itertools.pairwise(itertools.chain(self._rows, [END])):
            if following is END and not self._ends_a_line and len(cells) <= max(self._columns):
                self._flaws[f"{self._path} is cut short in line {line}"] = Weight.HOLE
                return
            if "".join(cells[len(self._header) :]).strip():
                raise RecordError(
                    f"{self._path}:{line}: {len(cells)} cells under {width} column names. "
                    "With decimal commas, save with semicolons between the cells."
                )
            cells += [""] * (width - len(cells))
            numbers = [self._number(line, time, cells[time])]
            numbers += [read(line, column, cells[column]) for column in others]
            yield Row(line, numbers, sum(cell.strip().lower() not in BLANKS for cell in cells))

    def _lines(self, file: TextIO) -> Iterator[str]:
        while line := file.readline(LONGEST_LINE):
            self._ends_a_line = line.endswith(("\n", "\r"))
            yield line

    def _find_header(self, lines: list[str]) -> tuple[int, str, list[str]]:
        """The first line with the most of the names in it. A title may stand above."""
        wanted = {name.casefold() for name in self._names}
        most, best = 0, None
        for number, delimiter, cells in _headings(lines):
            found = len(wanted.intersection(map(str.casefold, cells)))
            is_prose = delimiter == " " and found < 2
            if found > most and not is_prose:
                most, best = found, (number, delimiter, cells)
            if most == len(wanted):
                break
        if best:
            return best
        problem = f"{self._path} has no header row that names {', '.join(self._names)}"
        for number, delimiter, cells in _headings(lines[:-1]):
            below = _split(lines[number], delimiter)
            if len(below) == len(cells) and any(map(_is_number, below)):
                what = "first row is" if any(map(_is_number, cells)) else "columns are"
                raise RecordError(f"{problem}. Its {what}: {', '.join(filter(None, cells))}")
        raise RecordError(problem)

    def _column(self, name: str) -> int:
        found = [i for i, cell in enumerate(self._header) if cell == name]
        found = found or [i for i, cell in enumerate(self._header) if cell.lower() == name.lower()]
        if len(found) != 1:
            amount = "more than one column" if found else "no column"
            error = RecordError if found else NoColumnError
            present = ", ".join(filter(None, self._header))
            raise error(f"{self._path} has {amount} {name}. Its columns are: {present}")
        return found[0]

    def _named(self, cells: list[str]) -> list[str]:
        return [cells[column].strip() for column in self._columns if column < len(cells)]

    def _sample(self, cells: list[str]) -> list[str] | None:
        named = self._named(cells)
        is_whole = len(named) == len(self._columns)
        return named if is_whole and _is_number(named[0].translate(PLAIN)) else None

    def _is_units(self, cells: list[str]) -> bool:
        return not re.search(r"\d", "".join(self._named(cells)))

    def _is_data(self, line: int, cells: list[str]) -> bool:
        """A note in the first column may begin as a comment does."""
        if not "".join(cells).strip(" \t\x1a\xa0"):
            return False
        if not cells[0].startswith("# ") or self._sample(cells):
            return True
        hidden = self._sample([cells[0].lstrip("# "), *cells[1:]])
        if hidden and any(map(_is_number, hidden[1:])) and not self._has_comments:
            self._has_comments = True
            text = f"{self._path} has samples that are commented out, the first in line {line}"
            self._flaws[text] = Weight.HOLE
        return False

    def _finding_the_mark(self, rows: Iterator[Cells]) -> Iterator[Cells]:
        """Whole numbers say nothing of it, however many come first."""
        for row in rows:
            if not self._marks(row):
                yield row
                continue
            head = [row, *itertools.islice(rows, HEAD_LINES)]
            marks = Counter(itertools.chain.from_iterable(map(self._marks, head)))
            self._mark = "," if marks[","] > marks["."] else "."
            yield from itertools.chain(head, rows)

    def _marks(self, row: Cells) -> list[str]:
        return [mark for cell in self._named(row[1]) for mark in re.findall("[.,]", cell)[-1:]]

    def _boolean(self, line: int, column: int, cell: str) -> float | None:
        word = cell.strip().strip("'").lower()
        if word in TRUE or word in FALSE:
            return float(word in TRUE)
        try:
            return _parse(cell, self._mark)
        except ValueError:
            raise RecordError(
                f"{self._path}:{line}: {self._header[column]} is {cell.strip()[:40]!r}, and not "
                "0, 1, true or false"
            ) from None

    def _number(self, line: int, column: int, cell: str) -> float | None:
        try:
            return _parse(cell, self._mark)
        except ValueError:
            raise RecordError(
                f"{self._path}:{line}: {self._header[column]} is {cell.strip()[:40]!r}, not a "
                f"number with the decimal mark {self._mark!r} that this file uses. "
                "Format the column as plain numbers, and remove rows that are not samples."
            ) from None


def _headings(lines: list[str]) -> Iterator[tuple[int, str, list[str]]]:
    """Each way to take a line as a header: its number, the delimiter, and the names."""
    for number, line in enumerate(lines, 1):
        text = line.replace("\0", "").lstrip("\ufeff")
        for delimiter in DELIMITERS:
            cells = _split(text, delimiter)
            if cells and (comment := COMMENT.match(cells[0])):
                cells[0] = cells[0][comment.end() :]
                if delimiter == " " and not cells[0]:
                    del cells[0]
            if len(cells) > 1:
                yield number, delimiter, cells


def _has_row_names(header: str, row: str, delimiter: str) -> bool:
    """R quotes its names, though not its numbers, and has no heading for those of the rows."""
    cells = _split(row, delimiter)
    is_wider = len(cells) == len(_split(header, delimiter)) + 1 and bool(cells[-1])
    is_named = header.startswith('"') and row.startswith('"') and row.count('"') < 2 * len(cells)
    return is_wider and is_named


def _split(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line.rstrip(" \r\n")], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?", cell, re.IGNORECASE))


def _parse(cell: str, mark: str) -> float | None:
    if mark == ".":
        try:
            return float(cell)
        except ValueError:
            pass
    text = cell.translate(PLAIN).strip().lstrip("'")
    if text.lower() in BLANKS:
        return None
    other = "," if mark == "." else "."
    # Thousands are grouped for certain only where the decimal mark follows.
    if re.fullmatch(rf"[+-]?\d{{1,3}}([{other}' ]\d{{3}})+[{mark}]\d*", text):
        text = re.sub(f"[{other}' ]", "", text)
    if other in text:
        raise ValueError(cell)
    return float(text.replace(mark, "."))
