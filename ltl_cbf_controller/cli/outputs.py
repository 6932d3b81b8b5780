"""Checks what a command needs and where it will write, before it starts on its work."""

from __future__ import annotations

import importlib.util
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from ltl_cbf_controller.errors import LtlCbfError, RecordError
from ltl_cbf_controller.records.bags.paths import STORAGE_SUFFIXES

PICTURE_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".gif")
NEVER_CSV = (".yaml", ".yml", *STORAGE_SUFFIXES)


def check_outputs(
    inputs: Iterable[Path],
    csv: Path | None = None,
    plot: Path | None = None,
    bag: Path | None = None,
) -> None:
    """Raises RecordError, and leaves every file as it is."""
    taken = dict.fromkeys(inputs, "an input of this command")
    for option, path in (("--csv", csv), ("--plot", plot), ("--bag", bag)):
        if path is None:
            continue
        try:
            problem = _clash(path, taken) or _misuse(option, path) or _obstacle(path)
        except OSError as error:
            problem = f"cannot write there: {error.strerror}"
        if problem:
            raise RecordError(f"{option} {path}: {problem}")
        taken[path] = f"also given to {option}"


def require_ros(command: str) -> None:
    if importlib.util.find_spec("rclpy") is None:
        raise LtlCbfError(
            f"`{command}` needs ROS 2, and rclpy is not installed. Source your ROS installation, "
            "or install this package with its extra `ros`. `ltl-cbf simulate` works without ROS."
        )


def _clash(path: Path, taken: dict[Path, str]) -> str:
    for other, role in taken.items():
        linked = path.exists() and other.exists() and path.samefile(other)
        if linked or os.path.realpath(path) == os.path.realpath(other):
            return f"this is {role}; choose another name"
    return ""


def _misuse(option: str, path: Path) -> str:
    suffix = path.suffix.lower()
    if option == "--bag" and os.path.lexists(path):
        return "this exists already, and a bag is never overwritten; choose a new name"
    if option == "--plot" and suffix not in PICTURE_SUFFIXES:
        return f"the name must end in one of {' '.join(PICTURE_SUFFIXES)}"
    if option == "--csv" and suffix in NEVER_CSV:
        return f"a {suffix} file is a mission, map or bag; choose a name that ends in .csv"
    return ""


def _obstacle(path: Path) -> str:
    if path.is_dir():
        return "this is a folder; name a file"
    if path.exists():
        return "" if os.access(path, os.W_OK) else "this file is read-only"
    if not path.parent.is_dir():
        return f"there is no folder {path.parent}"
    tempfile.TemporaryFile(dir=path.parent).close()  # permission bits do not tell the whole story
    return ""
