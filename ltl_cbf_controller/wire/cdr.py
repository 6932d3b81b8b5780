"""Reads the CDR that middlewares send and rosbags refuses: XCDR2, and messages with padding."""

from __future__ import annotations

import struct
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys.store import Typestore

HEADER = 4  # bytes, of which the first two name the encapsulation; its lowest bit is the byte order
PLAIN, PLAIN_2, DELIMITED_2 = 0x0000, 0x0006, 0x0008
FORMATS = {"bool": "?", "int32": "i", "uint32": "I", "float32": "f", "float64": "d"}  # in our types


def read(data: bytes, kind: str, store: Typestore) -> Any:
    """Raises ValueError or struct.error. What follows the message is padding, as for rclpy."""
    (encapsulation,) = struct.unpack_from(">H", data)
    version, order = encapsulation & ~1, "<" if encapsulation & 1 else ">"
    if version not in (PLAIN, PLAIN_2, DELIMITED_2):
        raise ValueError(f"unknown CDR encapsulation {encapsulation:#06x}")
    try:
        return _Reader(data, store, version, order, sized_lists=False).message(kind)
    except (ValueError, struct.error):
        if version == PLAIN:
            raise
    # XCDR2 puts a size in bytes before a list of messages, which rosidl's own code leaves out.
    return _Reader(data, store, version, order, sized_lists=True).message(kind)


class _Reader:
    def __init__(
        self, data: bytes, store: Typestore, version: int, order: str, sized_lists: bool
    ) -> None:
        self._data, self._store, self._at = data[HEADER:], store, 0
        self._version, self._order, self._sized_lists = version, order, sized_lists
        self._alignment = 8 if version == PLAIN else 4

    def message(self, kind: str) -> Any:
        end = self._number("I") + self._at if self._version == DELIMITED_2 else None
        values = [self._value(*form) for _, form in self._store.fielddefs[kind][1]]
        if end is not None:
            if not self._at <= end <= len(self._data):
                raise ValueError(f"a {kind} has the wrong size")
            self._at = end
        return self._store.types[kind](*values)

    def _value(self, node: Nodetype, detail: Any) -> Any:
        if node == Nodetype.NAME:
            return self.message(detail)
        if node == Nodetype.BASE:
            return self._string() if detail[0] == "string" else self._number(FORMATS[detail[0]])
        (item_node, item), length = detail
        if item_node == Nodetype.NAME and self._sized_lists:
            self._number("I")
        count = length if node == Nodetype.ARRAY else self._number("I")
        if item_node == Nodetype.NAME:
            return [self.message(item) for _ in range(count)]
        code = FORMATS[item[0]]
        start = self._take(struct.calcsize(code), count)
        return np.frombuffer(self._data, self._order + code, count, start).astype(code)

    def _number(self, code: str) -> Any:
        start = self._take(struct.calcsize(code), 1)
        return struct.unpack_from(self._order + code, self._data, start)[0]

    def _string(self) -> str:
        start = self._take(1, self._number("I"))
        text = self._data[start : self._at]
        if not text.endswith(b"\0"):
            raise ValueError("a string has no end")
        return text[:-1].decode()

    def _take(self, size: int, count: int) -> int:
        """Passes over that many aligned values, and returns where they start."""
        start = self._at + -self._at % min(size, self._alignment)
        self._at = start + size * count
        if self._at > len(self._data):
            raise ValueError("the message is cut short")
        return start
