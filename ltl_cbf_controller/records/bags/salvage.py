"""Makes readable copies of files that a recorder left packed or unfinished.

The user's files are only ever read. Even opening a database may write to it or beside it.
"""

from __future__ import annotations

import io
import shutil
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

from ltl_cbf_controller.records.bags.paths import (
    MCAP,
    UNPACKERS,
    UNPACKING_ERRORS,
    ZSTD,
    head,
    unpacker,
)

RECORD = struct.Struct("<BQ")  # MCAP: opcode and length
CHUNK_HEAD = struct.Struct(
    "<16xQ4xI"
)  # the unpacked size, and the length of the compression's name
FOOTER, CHUNK, DATA_END = 0x02, 0x06, 0x0F
WAL_HEAD, WAL_FRAME_HEAD = 32, 24
JOURNALS = ("-wal", "-journal")


def unpack(source: Path | BinaryIO, target: BinaryIO) -> bool:
    """Decompresses as much as there is. Returns whether that was all."""
    opener = unpacker(head(source)) if isinstance(source, Path) else None
    try:
        with (opener or UNPACKERS[ZSTD])(source, "rb") as packed:
            while block := packed.read1():
                target.write(block)
    except UNPACKING_ERRORS:
        return False
    return True


def unpack_message(data: bytes) -> bytes:
    with UNPACKERS[ZSTD](io.BytesIO(data), "rb") as packed:
        return bytes(packed.read())


def is_closed_mcap(file: Path) -> bool:
    with file.open("rb") as stream:
        stream.seek(max(file.stat().st_size - len(MCAP), 1))
        return stream.read() == MCAP


def close_mcap(file: Path, target: Path) -> bool:
    """Copies the whole records, and adds a footer. Returns whether only the index was lost."""
    ended = False
    with file.open("rb") as source, target.open("wb") as copy:
        copy.write(source.read(len(MCAP)))
        for opcode, body, whole in records(source, file.stat().st_size):
            if ended := opcode == DATA_END:
                break
            if whole:
                copy.write(RECORD.pack(opcode, len(body)) + body)
            elif opcode == CHUNK:
                copy.writelines(_rest_of_chunk(body))
        copy.write(RECORD.pack(FOOTER, 20) + bytes(20) + MCAP)  # zeros: there is no index
    return ended


def records(stream: BinaryIO, end: int) -> Iterator[tuple[int, bytes, bool]]:
    """Opcode, body, and whether it is whole. A power cut may leave zeros at the end."""
    while stream.tell() + RECORD.size <= end and (start := stream.read(RECORD.size))[0]:
        opcode, length = RECORD.unpack(start)
        body = stream.read(min(length, end))
        yield opcode, body, len(body) == length


def split_chunk(body: bytes) -> tuple[str, bytes, int]:
    """The name of its compression, its data, and their unpacked size."""
    size, length = CHUNK_HEAD.unpack_from(body)
    name_end = CHUNK_HEAD.size + length
    return any_text(body[CHUNK_HEAD.size : name_end]), body[name_end + 8 :], size


def any_text(data: bytes) -> str:
    return data.decode(errors="replace")


def _rest_of_chunk(body: bytes) -> Iterator[bytes]:
    """A chunk holds up to a megabyte, which may be minutes of poses."""
    if len(body) < CHUNK_HEAD.size:
        return
    compression, data, _ = split_chunk(body)
    if compression == "zstd":
        unpack(io.BytesIO(data), plain := io.BytesIO())
        data = plain.getvalue()
    elif compression:
        return
    for opcode, record, whole in records(io.BytesIO(data), len(data)):
        if whole:
            yield RECORD.pack(opcode, len(record)) + record


def apply_journal(file: Path, journal: Path, target: Path) -> bool:
    """Copies a database, with what its journal holds. Returns whether all of that was sound."""
    kind = journal.name[journal.name.rindex("-") :]
    shutil.copyfile(file, target)
    shutil.copyfile(journal, target.with_name(target.name + kind))
    with closing(sqlite3.connect(target)) as database:
        database.execute("SELECT count(*) FROM sqlite_master").fetchall()
        _, _, applied = database.execute("PRAGMA wal_checkpoint").fetchone()
    return kind != "-wal" or _wal_frames(journal) == applied


def _wal_frames(journal: Path) -> int | None:
    """The frames that were begun, of which sqlite skips the damaged ones without a word."""
    start = head(journal)
    if len(start) < WAL_HEAD or not start.startswith(b"\x37\x7f\x06"):
        return None
    frame, salt = WAL_FRAME_HEAD + int.from_bytes(start[8:12], "big"), start[16:24]
    count = 0
    with journal.open("rb") as stream:
        for offset in range(WAL_HEAD, journal.stat().st_size, frame):
            stream.seek(offset + 8)
            count += salt.startswith(stream.read(8))  # other salts are from before a checkpoint
    return count


def is_whole_database(file: Path) -> bool:
    start, size = head(file), file.stat().st_size
    page, pages = _page_size(start), int.from_bytes(start[28:32], "big")
    return size >= page * pages and size % page == 0


def rebuild_database(file: Path, target: Path) -> None:
    """Copies each table up to its first row that is lost."""
    remains, page = target.with_name("remains"), _page_size(head(file))
    shutil.copyfile(file, remains)
    with remains.open("r+b") as stream:
        pages = file.stat().st_size // page
        stream.truncate(pages * page)  # sqlite would fill a part of a page with zeros
        stream.seek(28)
        stream.write(pages.to_bytes(4, "big"))
    with closing(sqlite3.connect(remains)) as old, closing(sqlite3.connect(target)) as new:
        old.text_factory = any_text
        old.execute("PRAGMA writable_schema = ON")  # tolerates tables that begin past the end
        tables = old.execute("SELECT name, sql FROM sqlite_master WHERE type = 'table'").fetchall()
        for name, definition in tables:
            if name not in ("topics", "messages"):
                continue
            new.execute(definition)
            with suppress(sqlite3.DatabaseError):
                for row in old.execute(f"SELECT * FROM {name}"):
                    new.execute(f"INSERT INTO {name} VALUES ({','.join('?' * len(row))})", row)
        new.commit()
    remains.unlink()


def _page_size(start: bytes) -> int:
    size = int.from_bytes(start[16:18], "big")
    return size if size > 1 else 1 << 16
