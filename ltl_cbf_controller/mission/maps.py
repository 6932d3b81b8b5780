"""Reads a Nav2 map. Where ROS distributions differ, a cell is free only if all take it so."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ltl_cbf_controller.arrays import Bools
from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.document import read_text
from ltl_cbf_controller.mission.fields import Field
from ltl_cbf_controller.mission.model import OccupancyMap

_REQUIRED = ("image", "resolution", "origin", "negate", "free_thresh", "occupied_thresh")
_MODES = ("trinary", "scale", "raw")
_FORMATS = ("PPM", "PNG", "BMP", "JPEG")  # Pillow's PPM includes PGM
_IMAGE_SUFFIXES = (".pgm", ".ppm", ".png", ".bmp", ".jpg", ".jpeg")
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_STRIP_CELLS = 1_000_000  # converted at a time, which bounds the memory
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


def _find(field: Field, folder: Path, files: list[Path]) -> Path | None:
    name = field.text()
    if not name:
        return None
    try:
        given = Path.home() / name[2:] if name.startswith("~/") else folder / name
        for path in (given, folder / name.replace("\\", "/")):
            if path.is_file():
                files.append(path.absolute())
                return path
        field.fail(f"there is no file {given}")
    except (OSError, RuntimeError) as error:
        field.fail(f"cannot be read: {error}")
    return None


def _grid(keys: dict[str, Field], folder: Path, files: list[Path]) -> OccupancyMap | None:
    resolution = keys["resolution"].positive()
    origin = keys["origin"].pose()
    raw = keys["mode"].choice(_MODES, "trinary") == "raw"
    negate = _flag(keys["negate"])
    threshold = _free_threshold(keys)
    path = _find(keys["image"], folder, files)
    image = path and _load(path, keys["image"])
    if not image or keys["image"].problems.errors:
        return None
    free, unexplored = np.empty((image.height, image.width), dtype=bool), 0
    for top in range(0, image.height, rows := _STRIP_CELLS // image.width + 1):
        strip = image.crop((0, top, image.width, min(top + rows, image.height)))
        cells, grey = _free_cells(strip, raw, negate, threshold)
        free[top : top + rows] = cells
        unexplored += int(np.count_nonzero(cells & (grey == _UNEXPLORED)))
    if not free.any():
        keys["image"].fail("no cell is free; check negate, mode and free_thresh")
    if unexplored:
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


def _load(path: Path, field: Field) -> Any:
    from PIL import Image

    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image = Image.open(file, formats=_FORMATS)
            if image.width * image.height <= limits.MAP_CELLS:
                image.load()
                return image
    except Image.DecompressionBombError:
        pass
    except (OSError, ValueError, SyntaxError) as error:
        reason = "unknown format" if isinstance(error, Image.UnidentifiedImageError) else error
        field.fail(f"cannot read {path} as a PGM, PNG, BMP or JPEG image: {reason}")
        return None
    field.fail(f"{path} has more cells than the limit of {limits.MAP_CELLS:,}")
    return None


def _free_cells(image: Any, raw: bool, negate: bool, threshold: float) -> tuple[Bools, Any]:
    """Which pixels are free, and their grey from 0 to 255."""

    def light_enough(shades: Any, white: int) -> Bools:
        shade = np.arange(white + 1) / white
        occupancy = shade if negate else 1 - shade
        return (shade == 0 if raw else occupancy < threshold)[shades]

    if image.mode.startswith(("I", "F")):  # 16 bits, which Pillow's convert would clip
        shades = np.asarray(image).astype(np.uint16)
        opaque = raw | (shades != image.info.get("transparency", -1))
        return light_enough(shades, 65535) & opaque, shades >> 8
    if image.mode == "L" and "transparency" not in image.info:
        return light_enough(np.asarray(image), 255), np.asarray(image)
    image = image.convert("RGBA")
    pixels, luma = np.asarray(image), np.asarray(image.convert("L"))
    # Humble takes the mean of the colours; later distributions take their luma.
    total = pixels[..., 0].astype(np.uint16) + pixels[..., 1] + pixels[..., 2]
    free = light_enough(total, 3 * 255) & light_enough(luma, 255)
    return free & (raw | (pixels[..., 3] == 255)), luma
