"""Tells bags and their pieces from other files, without loading the library that reads them."""

from __future__ import annotations

import bz2
import gzip
import lzma
import re
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ltl_cbf_controller.errors import RecordError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

METADATA = "metadata.yaml"
STORAGE_SUFFIXES = (".mcap", ".db3")
MCAP, SQLITE, ZSTD = b"\x89MCAP0\r\n", b"SQLite format 3\0", b"\x28\xb5\x2f\xfd"
HEAD_BYTES = 4096  # sqlite names its tables on its first page
UNPACKERS: dict[bytes, Callable[..., Any]] = {
    ZSTD: zstd.open,
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
UNPACKING_ERRORS = (EOFError, zstd.ZstdError, gzip.BadGzipFile, zlib.error, lzma.LZMAError)
ARCHIVES = (b"PK\x03\x04", b"7z\xbc\xaf", b"\x04\x22\x4d\x18")  # zip, 7z and lz4: not read

_PIECE = re.compile(r"\.(mcap|db3|zstd|(mcap|db3)\.zst)$", re.IGNORECASE)


def is_bag(path: Path) -> bool:
    return path.is_dir() or path.name == METADATA or path.suffix == ".bag" or _is_piece(path)


def bag_path(path: Path) -> Path:
    """The folder or bare file to open for a path that the user gave."""
    if not path.exists():
        raise RecordError(f"{path} does not exist")
    if not is_bag(path):
        raise RecordError(f"{path} is not a bag: give a rosbag2 folder, or an .mcap or .db3 file")
    if path.is_file() and path.suffix == ".bag" and not _is_piece(path):
        raise RecordError(f"{path} is a ROS 1 bag; convert it with rosbags-convert")
    return path.parent if path.name == METADATA else path


def pieces_in(folder: Path) -> list[Path]:
    """A hidden file counts by its content alone: macOS puts one beside each file that it copies."""
    files = (file for file in sorted(folder.iterdir()) if not file.is_dir())
    return [file for file in files if (_has_data if file.name[0] == "." else _is_piece)(file)]


def unpacked_name(name: str) -> str:
    return re.sub(r"\.(zstd?|gz|bz2|xz)$", "", name, flags=re.IGNORECASE)


def series(name: str) -> tuple[str, int]:
    """What the pieces of a split recording share in their names, and this one's number, or -1."""
    stem = Path(re.sub(r"(\.mcap|\.db3)\..*", r"\1", unpacked_name(name))).stem.lstrip(".")
    numbered = re.fullmatch(r"(.*)_(0|[1-9][0-9]{0,4})", stem)
    return (numbered[1], int(numbered[2])) if numbered else (stem, -1)


def head(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(HEAD_BYTES)


def unpacker(start: bytes) -> Callable[..., Any] | None:
    """What opens a file that begins so, if it is compressed."""
    return next((opener for magic, opener in UNPACKERS.items() if start.startswith(magic)), None)


def _is_piece(path: Path) -> bool:
    return bool(_PIECE.search(path.name)) or _has_data(path)


def _has_data(path: Path) -> bool:
    """What cannot be looked into is judged by its name, so that it is named if it is not read."""
    try:
        start = head(path) if path.is_file() else b""
        if opener := unpacker(start):
            with opener(path, "rb") as packed:
                start = packed.read(HEAD_BYTES)
    except (OSError, *UNPACKING_ERRORS):
        return bool(re.search(r"\.(mcap|db3|zst)", path.name, re.IGNORECASE))
    if start.startswith(ARCHIVES) or start[257:262] == b"ustar":
        return bool(re.search(r"\.(mcap|db3)\.", path.name, re.IGNORECASE))
    is_database = start.startswith(SQLITE) and b"topics" in start and b"messages" in start
    return is_database or start.startswith(MCAP)
