"""The topics and raw messages of an MCAP or sqlite3 file.

Type definitions and QoS profiles are passed over. We know the types that we need, and a recorder
writes whatever it finds for the others.
"""

from __future__ import annotations

import io
import sqlite3
import struct
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple, cast

from rosbags.rosbag2.storage_mcap import DECOMPRESSORS, McapReader

from ltl_cbf_controller.records.bags import paths, salvage

SCHEMA, CHANNEL, MESSAGE = 0x03, 0x04, 0x05  # MCAP's opcodes
MESSAGE_HEAD = 22  # bytes before the payload
LENGTH = struct.Struct("<I")
IN_MEMORY = 1 << 26  # bytes


class Topic(NamedTuple):
    id: int
    name: str
    kind: str
    messages: int


Raw = tuple[int, int, bytes]  # the topic's id, the arrival in nanoseconds, and the payload


def open_storage(file: Path) -> Mcap | Database:
    return Mcap(file) if paths.head(file).startswith(paths.MCAP) else Database(file)


class Database:
    def __init__(self, file: Path) -> None:
        self._database = sqlite3.connect(f"{file.resolve().as_uri()}?immutable=1", uri=True)
        self._database.text_factory = salvage.any_text

    def topics(self) -> list[Topic]:
        query = (
            "SELECT topics.id, name, type, count(*) FROM messages "
            "JOIN topics ON topics.id = topic_id GROUP BY topics.id"
        )
        rows = self._database.execute(query)
        return [Topic(key, str(name), str(kind), count) for key, name, kind, count in rows]

    def span(self) -> tuple[int, int]:
        query = "SELECT min(timestamp), max(timestamp) + 1 FROM messages"
        start, end = self._database.execute(query).fetchone()
        return start or 0, end or 0

    def read(self, ids: Collection[int]) -> Iterator[Raw]:
        query = (
            "SELECT topic_id, timestamp, data FROM messages "
            f"WHERE topic_id IN ({','.join('?' * len(ids))}) ORDER BY timestamp"
        )
        return self._database.execute(query, list(ids))

    def close(self) -> None:
        self._database.close()


class Mcap:
    def __init__(self, file: Path) -> None:
        self._reader = _BareMcapReader(file)
        self._reader.open()

    def topics(self) -> list[Topic]:
        links = self._reader.connections
        return [Topic(link.id, link.topic, link.msgtype, link.msgcount) for link in links]

    def span(self) -> tuple[int, int]:
        return self._reader.metadata.start_time, self._reader.metadata.end_time

    def read(self, ids: Collection[int]) -> Iterator[Raw]:
        reader = self._reader
        links = [link for link in reader.connections if link.id in ids]
        # Without an index, `messages` gives up at the first that is out of order.
        found = reader.messages(links) if reader.chunks else reader.messages_scan(links)
        return ((link.id, arrival, data) for link, arrival, data in found)

    def close(self) -> None:
        self._reader.close()


class _BareMcapReader(McapReader):
    """rosbags parses every definition as it lists the topics, so it is shown none."""

    def read_index(self) -> None:
        with self._bare_copy(self.data_end, self.path.stat().st_size):
            self.data_end = 0  # where the index starts
            super().read_index()

    def meta_scan(self) -> None:
        with self._bare_copy(self.data_start, self.data_end):
            super().meta_scan()

    @contextmanager
    def _bare_copy(self, start: int, end: int) -> Iterator[None]:
        """Stands in for the file's data, for a while."""
        file, data = cast(BinaryIO, self.bio), (self.data_start, self.data_end)
        file.seek(start)
        with tempfile.SpooledTemporaryFile(IN_MEMORY) as copy:
            for record in _bare_records(file, end):
                copy.write(record)
            self.bio, self.data_start, self.data_end = cast(BinaryIO, copy), 0, copy.tell()
            try:
                yield
            finally:
                self.bio, (self.data_start, self.data_end) = file, data


def _bare_records(stream: BinaryIO, end: int) -> Iterator[bytes]:
    """Out of their chunks, and without definitions, QoS profiles and payloads."""
    for opcode, body, _ in salvage.records(stream, end):
        if opcode == salvage.CHUNK:
            compression, data, size = salvage.split_chunk(body)
            plain = DECOMPRESSORS[compression](data, size)
            yield from _bare_records(io.BytesIO(plain), len(plain))
            continue
        if opcode == SCHEMA:
            body = body[:2] + _name(body[2:]) + _string(b"ros2msg") + _string(b"")
        elif opcode == CHANNEL:
            body = body[:4] + _name(body[4:]) + _string(b"cdr") + _string(b"")
        elif opcode == MESSAGE:
            body = body[:MESSAGE_HEAD]
        yield salvage.RECORD.pack(opcode, len(body)) + body


def _name(fields: bytes) -> bytes:
    """The first of them, as valid text."""
    (length,) = LENGTH.unpack_from(fields)
    return _string(salvage.any_text(fields[LENGTH.size :][:length]).encode())


def _string(text: bytes) -> bytes:
    return LENGTH.pack(len(text)) + text
