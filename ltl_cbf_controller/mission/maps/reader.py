"""Reads Nav2's maps and masks. Where ROS distributions differ, the stricter reading holds."""

from __future__ import annotations

import os
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np
import shapely

from ltl_cbf_controller.arrays import Bools, Floats
from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.document.fields import BOOLEANS, Field
from ltl_cbf_controller.mission.document.tree import read_text
from ltl_cbf_controller.mission.maps.images import Picture, read_picture
from ltl_cbf_controller.mission.maps.outlines import corner_counts, outline
from ltl_cbf_controller.mission.model import OccupancyMap
from ltl_cbf_controller.mission.shapes import Mask

_REQUIRED = ("image", "resolution", "origin", "negate", "free_thresh", "occupied_thresh")
_MODES = ("trinary", "scale", "raw")
_IMAGE_SUFFIXES = (".pgm", ".ppm", ".png", ".bmp", ".jpg", ".jpeg")
_UNEXPLORED = 205  # the grey that map_saver writes
_NO_MASK = Mask(shapely.Polygon(), np.zeros((1, 1), bool), 1.0, (0.0, 0.0))  # after a problem


class _MapFile(NamedTuple):
    keys: dict[str, Field]
    picture: Picture
    resolution: float
    origin: tuple[float, float, float]
    mode: str
    negate: bool
    free_thresh: float
    occupied_thresh: float


def read_map(field: Field, folder: Path, files: list[Path]) -> OccupancyMap | None:
    """None if the mission has no map, or after a problem. What it reads is added to `files`."""
    if (file := _open(field, folder, files)) is None:
        return None
    raw, threshold = file.mode == "raw", file.free_thresh
    free = _free_cells(file.picture, raw, file.negate, threshold)
    if not free.any():
        file.keys["image"].fail("no cell is free; check negate, mode and free_thresh")
    shades, white = file.picture.readings[0]
    grey = _UNEXPLORED * white // 255
    if not (file.negate or raw) and (unexplored := np.count_nonzero(free & (shades == grey))):
        file.keys["free_thresh"].warn(
            f"{threshold:g} makes {unexplored:,} cells of the unexplored grey ({_UNEXPLORED}) "
            "free, as it does in Nav2; 0.196 keeps the robots out of them"
        )
    return OccupancyMap(np.ascontiguousarray(free[::-1]), file.resolution, file.origin)


def read_mask(field: Field, folder: Path, files: list[Path]) -> Mask:
    """The cells that Nav2's keep-out filter forbids: those of value 100. It ignores the yaw."""
    if (file := _open(field, folder, files)) is None:
        return _NO_MASK
    if file.origin[2]:
        file.keys["origin"].warn("the yaw of a mask is ignored, as it is in Nav2")
    full = _full_cells(file)[::-1]
    if not full.any():
        file.keys["image"].fail("no cell is occupied; check negate, mode and occupied_thresh")
        return _NO_MASK
    corners = int(corner_counts(full).sum())
    what = "corners of its outline (is it dithered or speckled?)"
    file.keys["image"].limit(corners, limits.MASK_CORNERS, what)
    grid = full, file.resolution, file.origin[:2]
    return Mask(outline(*grid), *grid)


def _open(field: Field, folder: Path, files: list[Path]) -> _MapFile | None:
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
    keys = root.section((*_REQUIRED, "mode"), _REQUIRED, others=True)
    resolution, origin = keys["resolution"].positive(), keys["origin"].pose()
    reading = keys["mode"].choice(_MODES, "trinary"), _flag(keys["negate"]), *_thresholds(keys)
    if (image := _find(keys["image"], path.parent, files, moved=True)) is None:
        return None
    try:
        picture = read_picture(image)
    except MissionError as error:
        keys["image"].fail(str(error))
    return None if field.problems.errors else _MapFile(keys, picture, resolution, origin, *reading)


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


def _flag(field: Field) -> bool:
    word = field.node.text.lower() if field.node else ""
    return BOOLEANS[word] if word in BOOLEANS else field.number() != 0


def _thresholds(keys: dict[str, Field]) -> tuple[float, float]:
    free, occupied = (keys[key].number(least=0) for key in ("free_thresh", "occupied_thresh"))
    if occupied > 1:
        keys["occupied_thresh"].fail(f"must be between 0 and 1, not {occupied:g}")
    if free > occupied:
        keys["free_thresh"].fail(f"{free:g} is above occupied_thresh, {occupied:g}")
    return free, occupied


def _free_cells(picture: Picture, raw: bool, negate: bool, threshold: float) -> Bools:
    """Cells between the thresholds are unknown, and so as solid as those above both."""
    free = np.ones(picture.readings[0][0].shape, dtype=bool) & (raw or picture.opaque)
    for shades, white in picture.readings:
        is_free = _occupancies(white, negate)[0] < threshold  # later Nav2 frees these too
        free &= (np.arange(white + 1) == 0 if raw else is_free)[shades]
    return free


def _full_cells(file: _MapFile) -> Bools:
    full = np.zeros(file.picture.readings[0][0].shape, dtype=bool)
    least = file.occupied_thresh
    if file.mode == "scale":  # values between the thresholds are rounded to a percentage
        least -= 0.005 * (least - file.free_thresh)
    for shades, white in file.picture.readings:
        double, single = _occupancies(white, file.negate)
        is_full = (single >= np.float32(least)) & (single > np.float32(file.free_thresh))
        is_full |= double > least
        if file.mode == "raw":
            is_full = np.rint(255 * np.arange(white + 1) / white) == 100
        full |= is_full[shades]
    return full & (file.mode != "scale" or file.picture.opaque)


def _occupancies(white: int, negate: bool) -> list[Floats]:
    """Of each shade: as Humble has it, and in the float32 of later Nav2, where a tie counts too."""
    shades = (np.arange(white + 1, dtype=kind) / white for kind in ("float64", "float32"))
    return [shade if negate else 1 - shade for shade in shades]
