"""Typed reading of a YAML tree.

A field that is wrong reports itself and returns a stand-in, NaN for a number, so that reading goes
on. Checks that follow are false for NaN, and so one mistake gives one message.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import pairwise

from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.document.problems import Problems, nearest, quote
from ltl_cbf_controller.mission.document.tree import Node, parse_document

UNSIGNED_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
DECIMAL_COMMA = "write numbers with a decimal point, not a decimal comma"
BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NUMBER = re.compile(f"[-+]?{UNSIGNED_NUMBER}")
_INTEGER = re.compile("[-+−]?[0-9]+")
FULL_TURN = math.tau + 0.02  # as people round it
_NOTHING = ("", "~", "null", "Null", "NULL")


@dataclass(frozen=True)
class Field:
    """The value under a key. It is false, and reads as its default, if the key is absent."""

    node: Node | None
    key: str
    line: int
    file: str
    problems: Problems

    @classmethod
    def root(cls, text: str, file: str, problems: Problems) -> Field:
        node = parse_document(text, file, problems)
        if node.kind != "mapping":
            problems.stop(file, node.line, "expected lines of `key: value`")
        return cls(node, "", node.line, file, problems)

    def __bool__(self) -> bool:
        return self.node is not None

    def fail(self, message: str) -> None:
        self.problems.add(self.file, self.line, f"{self.key}: {message}" if self.key else message)

    def fail_if_first(self, message: str) -> None:
        """For a problem that may only follow from one just reported about this field."""
        last = self.problems.errors[-1][2] if self.problems.errors else ""
        if not last.startswith((f"{self.key}:", f"{self.key}.")):
            self.fail(message)

    def limit(self, count: int, most: int, what: str = "") -> None:
        """Ends the reading at once if this field has too many of something."""
        if count > most:
            amount = f"{count:,} {what}".rstrip()
            message = f"{self.key}: {amount} are more than the limit of {most:,}"
            self.problems.stop(self.file, self.line, message)

    def warn(self, message: str) -> None:
        self.problems.warnings.append(f"{self.file}:{self.line}: {self.key}: {message}")

    def text(self) -> str:
        """Empty if absent or wrong."""
        node = self._expect("scalar", "a single value")
        if node and not node.text:
            self.fail("has no value")
        return node.text if node else ""

    def number(self, default: float = math.nan, least: float = -math.inf) -> float:
        text = self.text().replace("−", "-")
        if not text:
            return math.nan if self else default
        if not _NUMBER.fullmatch(text):
            hint = f"; {DECIMAL_COMMA}" if re.search("[0-9],[0-9]", text) else ""
            self.fail(f"expected a finite number with no unit, not {quote(text)}{hint}")
        elif abs(float(text)) > limits.LARGEST_NUMBER:
            self.fail(f"{quote(text)} is beyond the limit of {limits.LARGEST_NUMBER:g}")
        elif float(text) < least:
            self.fail(f"must be at least {least:g}, not {float(text):g}")
        else:
            return float(text) + 0.0  # no negative zero
        return math.nan

    def positive(self, default: float = math.nan) -> float:
        value = self.number(default)
        if self and value < limits.SMALLEST_POSITIVE:
            self.fail(f"must be positive ({limits.SMALLEST_POSITIVE:g} or more), not {value:g}")
            return math.nan
        return value

    def choice(self, options: Collection[str], default: str) -> str:
        """One of the options, whatever its letter case and word separators. Empty if wrong."""
        text = self.text()
        if not text:
            return "" if self else default
        for option in options:
            if re.sub("[-_ ]", "", text.casefold()) == option.casefold().replace("_", ""):
                return option
        self.fail(f"{quote(text)} is not one of {', '.join(options)}")
        return ""

    def flag(self, default: bool = False) -> bool:
        word = self.text().lower()
        if word and word not in BOOLEANS:
            self.fail(f"expected true or false, not {quote(word)}")
        return BOOLEANS.get(word, default)

    def point(self) -> tuple[float, float]:
        x, y = self._coordinates(2, "[x, y]")
        return x, y

    def pose(self) -> tuple[float, float, float]:
        x, y, yaw = self._coordinates(3, "[x, y] or [x, y, yaw]")
        return x, y, self._radians(yaw)

    def yaw(self) -> float:
        return self._radians(self.number())

    def _radians(self, yaw: float) -> float:
        if abs(yaw) > FULL_TURN:
            self.warn(f"a yaw of {yaw:g} is more than a full turn; angles are in radians")
        return yaw

    def items(self) -> list[Field]:
        """The items of a list. A single value counts as a list of one."""
        if self._empty():
            return []
        if self.node and self.node.kind == "scalar":
            return [self]
        node = self._expect("list", "a list")
        return [
            Field(child, f"{self.key}[{index}]", child.line, self.file, self.problems)
            for index, child in enumerate(node.children if node else ())
        ]

    def entries(self) -> dict[str, Field]:
        """A mapping whose keys the user chooses, with those that `<<` merges in."""
        node = None if self._empty() else self._expect("mapping", "entries of `key: value`")
        found: dict[str, Field] = {}
        for key, value in _pairs(node.children if node else []):
            entry = self._child(key.text, value, key.line)
            if key.kind != "scalar" or not key.text or key.tagged:
                self._child("?", None, key.line).fail("a key must be a plain name")
            elif key.text in found:
                entry.fail(f"is given twice, first on line {found[key.text].line}")
            else:
                found[key.text] = entry
        return {**found.pop("<<")._merged(), **found} if "<<" in found else found

    def section(
        self, keys: Collection[str], required: Collection[str] = (), others: bool = False
    ) -> dict[str, Field]:
        """A field for each of `keys`. Any other key is an error, unless `others` are allowed."""
        found = self.entries()
        hints = ""
        for key in () if others else [key for key in found if key not in keys]:
            hint = "; a colon needs a space after it" if ":" in key else nearest(key, keys)
            found[key].fail(f"unknown key{hint}")
            hints += hint
        if self.node and (self.node.kind == "mapping" or self._empty()):
            for key in required:
                if key not in found and f"mean {key}?" not in hints:
                    self.fail(f"{key} is missing")
        return {key: found.get(key) or self._child(key, None, self.line) for key in keys}

    def _coordinates(self, size: int, form: str) -> tuple[float, ...]:
        if node := self._expect("list", form):
            count = len(node.children)
            commas = [_like_decimal_comma(*pair) for pair in pairwise(node.children)]
            spaced = any(not child.after_bare_comma for child in node.children[1:])
            if any(commas) and (spaced or count > size):
                self.fail(f"expected {form}; {DECIMAL_COMMA}, and a space after each comma")
            elif not 2 <= count <= size:
                self.fail(f"expected {form}, not {count} value{'s' * (count != 1)}")
            else:
                return (*(item.number() for item in self.items()), 0.0)[:size]
        return (math.nan,) * size

    def _merged(self) -> dict[str, Field]:
        if self.key.count("<<") > limits.YAML_NESTING:
            message = f"`<<` is chained beyond the limit of {limits.YAML_NESTING} levels"
            self.problems.stop(self.file, self.line, message)
        sources = self.items() if self.node and self.node.kind == "list" else [self]
        return {key: value for s in reversed(sources) for key, value in s.entries().items()}

    def _child(self, key: str, node: Node | None, line: int) -> Field:
        shown = key if key.isprintable() and len(key) <= limits.NAME_LENGTH else quote(key)
        return Field(node, f"{self.key}.{shown}".lstrip("."), line, self.file, self.problems)

    def _empty(self) -> bool:
        node = self.node
        return node is None or (node.kind == "scalar" and node.text in _NOTHING and not node.tagged)

    def _expect(self, kind: str, form: str) -> Node | None:
        node = self.node
        if node and node.tagged:
            self.fail("YAML takes a leading ! for a tag and drops it; put the value in quotes")
        elif node and node.kind != kind:
            found = quote(node.text) if node.kind == "scalar" else f"a {node.kind}"
            self.fail(f"expected {form}, not {found}")
        else:
            return node
        return None


def _like_decimal_comma(whole: Node, fraction: Node) -> bool:
    digits = re.fullmatch("[0-9]+([eE][-+]?[0-9]+|;.*)?", fraction.text)
    return bool(fraction.after_bare_comma and digits and _INTEGER.fullmatch(whole.text))


def _pairs(children: list[Node]) -> Iterator[tuple[Node, Node]]:
    """Keys and values. YAML reads `{a: 1,5}` as a: 1 and a key 5; that is put together again."""
    pairs = list(zip(children[::2], children[1::2], strict=True))[::-1]
    while pairs:
        key, value = pairs.pop()
        if pairs and _like_decimal_comma(value, pairs[-1][0]):
            after, its_value = pairs[-1]
            if not (its_value.text or its_value.children):
                value = Node("scalar", value.line, f"{value.text},{after.text}", [])
                pairs.pop()
        yield key, value
