"""YAML text as a tree that knows its lines.

Only libyaml's events are used, so every scalar stays text until a field asks for a number. That
gives YAML 1.2's reading: `no` and `on` are names, `1e0` is a number, and nothing is constructed.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import yaml

from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.document.encoding import LEGACY, decode, sniff_encoding
from ltl_cbf_controller.mission.document.problems import Problems, excerpt

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_HARMLESS_TAGS = {None} | {
    f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "bool", "seq", "map")
}
_NOT_TEXT = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_ODD_SPACE = re.compile("[\xa0\u2000-\u200a\u2028\u2029\u202f\u3000]")
_CHARACTERS_PER_VALUE = 50  # or aliases of one long text would cost nothing
_TOO_DEEP = f"nested deeper than the limit of {limits.YAML_NESTING} levels"
_SYNTAX_HINTS = (
    ("^ *```", "remove the Markdown fence"),
    (r"^[^#]*(^ *-|:) +(\[\]|[!&*|>@%`]).*\S", "if this is a formula, put it in quotes"),
    (r"^[^#]*\w:[^\s]", "a colon needs a space after it"),
    (r"^ *\w+ *=", "write `key: value`"),
    ("", "check the indentation, brackets and quotes here and just above"),
)


@dataclass(slots=True)
class Node:
    """A scalar has `text`. A list has `children`; a mapping's are key, value, key, value."""

    kind: str  # scalar, list or mapping
    line: int
    text: str
    children: list[Node]
    tagged: bool = False  # YAML took a leading `!...` away
    anchored: bool = False  # or a leading `&...`
    after_bare_comma: bool = False  # as the 5 in `1,5`
    size: int = 1


def read_text(path: Path, problems: Problems) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise MissionError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(data) > limits.FILE_BYTES:
        raise MissionError(f"{path} is larger than the limit of {limits.FILE_BYTES:,} bytes")
    text = decode(data, path)
    if sniff_encoding(data) == LEGACY and not re.sub("#.*", "", text).isascii():
        problems.warnings.append(
            f"{path} is not UTF-8 and was read as Windows-1252; save it as UTF-8 to be sure"
        )
    return text


def parse_document(text: str, file: str, problems: Problems) -> Node:
    return _Composer(file, problems).compose(text)


class _Composer:
    def __init__(self, file: str, problems: Problems) -> None:
        self._file = file
        self._problems = problems
        self._open = [Node("list", 1, "", [])]  # the outermost holds the documents
        self._anchors: dict[str, Node] = {}
        self._values = 0
        self._last_end = (1, -2)  # line and column where the last plain scalar ended

    def compose(self, text: str) -> Node:
        if odd := _NOT_TEXT.search(text):
            line = text.count("\n", 0, odd.start()) + 1
            self._stop(line, f"the character {odd[0]!r} is not text; is this a YAML file?")
        text = re.sub("(?m)^%YAML.*", "", text)  # older libyaml refuses the mark of 1.2
        text = self._without_tabs(_ODD_SPACE.sub(" ", text))
        try:
            for event in yaml.parse(text, _LOADER):
                self._take(event)
        except yaml.MarkedYAMLError as error:
            self._explain(error, text.split("\n"))
        except (ValueError, OverflowError) as error:  # from a bad escape, without libyaml
            self._stop(self._last_end[0], f"not valid YAML after this line: {error}")
        documents = [node for node in self._open[0].children if node.children or node.text]
        if not documents:
            self._stop(1, "the file is empty")
        if len(documents) > 1:
            self._stop(documents[1].line, "a second YAML document begins here; remove the ---")
        return documents[0]

    def _without_tabs(self, text: str) -> str:
        """Tabs may indent, as long as the structure does not depend on their width."""
        above = ""
        for number, line in enumerate(text.split("\n") if "\t" in text else (), 1):
            content = line.lstrip(" \t")
            if content and not content.startswith("#"):
                indent = line[: -len(content)]
                if not (indent.startswith(above) or above.startswith(indent)):
                    self._stop(number, "tabs and spaces are mixed in the indentation; use spaces")
                above = indent
        return text.replace("\t", "  ")

    def _take(self, event: Any) -> None:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            self._repeat(event.anchor, line)
        elif isinstance(event, yaml.NodeEvent):
            self._begin(event, line)
        elif isinstance(event, yaml.CollectionEndEvent):
            node = self._open.pop()
            node.size += sum(child.size for child in node.children)
        if self._values > limits.YAML_VALUES:
            self._stop(
                line, f"over the limit of {limits.YAML_VALUES:,} values, aliases written out"
            )

    def _begin(self, event: Any, line: int) -> None:
        node = Node("scalar", line, "", [], event.tag not in _HARMLESS_TAGS, bool(event.anchor))
        self._open[-1].children.append(node)
        self._values += 1
        if event.anchor:
            self._anchors[event.anchor] = node
        if isinstance(event, yaml.ScalarEvent):
            node.text = event.value.strip()
            node.size += len(node.text) // _CHARACTERS_PER_VALUE
            node.after_bare_comma = self._last_end == (line, event.start_mark.column - 1)
            if not event.style:
                self._last_end = (event.end_mark.line + 1, event.end_mark.column)
            return
        node.kind = "list" if isinstance(event, yaml.SequenceStartEvent) else "mapping"
        self._open.append(node)
        if len(self._open) > limits.YAML_NESTING + 1:
            self._stop(line, _TOO_DEEP)

    def _repeat(self, anchor: str, line: int) -> None:
        node = self._anchors.get(anchor)
        if node is None or any(node is outer for outer in self._open):
            self._stop(line, f"the alias *{anchor} has no complete &{anchor} before it")
        self._open[-1].children.append(node)
        self._values += node.size

    def _explain(self, error: Any, lines: list[str]) -> NoReturn:
        mark = error.problem_mark
        if "nesting depth" in error.problem:  # libyaml looks ahead, and may meet its limit first
            self._stop(mark.line + 1, _TOO_DEEP)
        unfinished = mark.line >= len(lines) - 1 or "could not find" in error.problem
        if unfinished and error.context_mark:
            mark = error.context_mark
        row = min(mark.line, len(lines) - 1)
        shown = lines[row][:1000]
        hint = next(hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, shown))
        context = (
            f" {error.context} from line {error.context_mark.line + 1}"
            if error.context_mark
            else ""
        )
        place = excerpt(lines[row], min(mark.column, len(lines[row])))
        self._stop(row + 1, f"not valid YAML: {error.problem}{context}; {hint}{place}")

    def _stop(self, line: int, message: str) -> NoReturn:
        self._problems.stop(self._file, line, message)
