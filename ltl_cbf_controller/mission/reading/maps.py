"""Reads a Nav2 map. Where ROS distributions differ, a cell is free only if all take it so."""

from __future__ import annotations

import os
from pathlib import Path, PureWindowsPath

import numpy as np

from ltl_cbf_controller.arrays import Bools
from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission.document.fields import Field
from ltl_cbf_controller.mission.document.tree import read_text
from ltl_cbf_controller.mission.model import OccupancyMap
from ltl_cbf_controller.mission.reading.images import Picture, read_picture

_REQUIRED = ("image", "resolution", "origin", "negate", "free_thresh", "occupied_thresh")
_MODES = ("trinary", "scale", "raw")
_IMAGE_SUFFIXES = (".pgm", ".ppm", ".png", ".bmp", ".jpg", ".jpeg")
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_UNEXPLORED = 205  # the grey that map_saver writes


def read_map(field: Field, folder: Path, files: list[Path]) -> OccupancyMap | None:
    """None if the mission has no map, or after a problem. What it reads is added to `files`."""
    path = _find(field, folder, files)
    if path is None:
        return None
    if path.suffix.lower() in _IMAGE_SUFFIXES:
        field.fail(f"{path} is the image; name the map's YAML file, which has its scale")
        return None
    try:
        text = read_text(path, field.problems)
    except MissionError as error:
        field.fail(str(error))
        return None
    root = Field.root(text, str(path), field.problems)
    return _grid(root.section((*_REQUIRED, "mode"), _REQUIRED, others=True), path.parent, files)


def _find(field: Field, folder: Path, files: list[Path], moved: bool = False) -> Path | None:
    """If it may have `moved` from another machine, a file of its name in `folder` will do."""
    name = field.text()
    if not name:
        return None
    try:
        given = Path.home() / name[2:] if name.startswith("~/") else folder / name
        named = [given, folder / name.replace("\\", "/")]
        beside = [folder / PureWindowsPath(name).name] if moved else []
        # Unlike Path.is_file, this is false in another user's home, which we may not enter.
        path = next(filter(os.path.isfile, named + beside), None)
        if path is None:
            field.fail(f"there is no file {given}")
            return None
        if path not in named:
            field.warn(f"there is no file {name}, so {path.name} beside this file is used")
        files.append(path.absolute())
        return path
    except (OSError, RuntimeError) as error:
        field.fail(f"cannot be read: {error}")
    return None


def _grid(keys: dict[str, Field], folder: Path, files: list[Path]) -> OccupancyMap | None:
    resolution = keys["resolution"].positive()
    origin = keys["origin"].pose()
    raw = keys["mode"].choice(_MODES, "trinary") == "raw"
    negate = _flag(keys["negate"])
    threshold = _free_threshold(keys)
    path = _find(keys["image"], folder, files, moved=True)
    if path is None:
        return None
    try:
        picture = read_picture(path)
    except MissionError as error:
        keys["image"].fail(str(error))
    if keys["image"].problems.errors:
        return None
    free = _free_cells(picture, raw, negate, threshold)
    if not free.any():
        keys["image"].fail("no cell is free; check negate, mode and free_thresh")
    shades, white = picture.readings[0]
    grey = _UNEXPLORED * white // 255
    if not (negate or raw) and (unexplored := np.count_nonzero(free & (shades == grey))):
        keys["free_thresh"].warn(
            f"{threshold:g} makes {unexplored:,} cells of the unexplored grey ({_UNEXPLORED}) "
            "free, as it does in Nav2; 0.196 keeps the robots out of them"
        )
    return OccupancyMap(np.ascontiguousarray(free[::-1]), resolution, origin)


def _flag(field: Field) -> bool:
    word = field.node.text.lower() if field.node else ""
    return _BOOLEANS[word] if word in _BOOLEANS else field.number() != 0


def _free_threshold(keys: dict[str, Field]) -> float:
    """Cells between the thresholds are unknown, and so as solid as those above both."""
    free, occupied = (keys[key].number(least=0) for key in ("free_thresh", "occupied_thresh"))
    if occupied > 1:
        keys["occupied_thresh"].fail(f"must be between 0 and 1, not {occupied:g}")
    if free > occupied:
        keys["free_thresh"].fail(f"{free:g} is above occupied_thresh, {occupied:g}")
    return free


def _free_cells(picture: Picture, raw: bool, negate: bool, threshold: float) -> Bools:
    free = np.ones(picture.readings[0][0].shape, dtype=bool) & (raw or picture.opaque)
    for shades, white in picture.readings:
        shade = np.arange(white + 1) / white
        occupancy = shade if negate else 1 - shade
        free &= (shade == 0 if raw else occupancy < threshold)[shades]
    return free
