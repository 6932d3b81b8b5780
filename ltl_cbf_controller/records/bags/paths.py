"""Tells bags and their pieces from other files, without loading the library that reads them."""

from __future__ import annotations

import re
from pathlib import Path

from ltl_cbf_controller.errors import RecordError

METADATA = "metadata.yaml"
STORAGE_SUFFIXES = (".mcap", ".db3")
MCAP, SQLITE, ZSTD = b"\x89MCAP0\r\n", b"SQLite format 3\0", b"\x28\xb5\x2f\xfd"
HEAD_BYTES = 4096  # sqlite names its tables on its first page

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
    """Hidden files are left out: macOS puts one beside each file that it copies."""
    files = (file for file in sorted(folder.iterdir()) if not file.name.startswith("."))
    return [file for file in files if not file.is_dir() and _is_piece(file)]


def unpacked_name(name: str) -> str:
    return re.sub(r"\.zstd?$", "", name, flags=re.IGNORECASE)


def series(name: str) -> tuple[str, int]:
    """What the pieces of a split recording share in their names, and this one's number, or -1."""
    stem = Path(unpacked_name(name)).stem
    numbered = re.fullmatch(r"(.*)_(0|[1-9][0-9]{0,4})", stem)
    return (numbered[1], int(numbered[2])) if numbered else (stem, -1)


def head(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(HEAD_BYTES)


def _is_piece(path: Path) -> bool:
    if _PIECE.search(path.name):
        return True
    try:
        start = head(path) if path.is_file() else b""
    except OSError:
        return False
    is_database = start.startswith(SQLITE) and b"topics" in start and b"messages" in start
    return is_database or start.startswith(MCAP)
