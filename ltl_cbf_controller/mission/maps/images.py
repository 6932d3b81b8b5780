"""Reads a map's image as shades of grey."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Bools, Ints
from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.mission import limits

_FORMATS = ("PNG", "BMP", "JPEG", "PPM")
_PGM_HEADER = re.compile(rb"P([25])" + rb"(?:\s|#[^\r\n]*[\r\n])+([0-9]{1,9})" * 3 + rb"\s")
_LONGEST_HEADER = 10_000
_TOO_LARGE = f"it has more cells than the limit of {limits.MAP_CELLS:,}"


class Picture(NamedTuple):
    """`readings` has each way to take the pixels as grey, with the value of white."""

    readings: list[tuple[Ints, int]]
    opaque: Bools | bool = True


def read_picture(path: Path) -> Picture:
    try:
        with path.open("rb") as file:
            header = _PGM_HEADER.match(file.read(_LONGEST_HEADER))
            file.seek(header.end() if header else 0)
            return _pgm(file, *map(int, header.groups())) if header else _shades(_image(file))
    except (OSError, ValueError, SyntaxError) as error:
        raise MissionError(f"cannot read {path}: {error}") from None


def _pgm(file: BinaryIO, kind: int, width: int, height: int, white: int) -> Picture:
    """Not left to Pillow: Ubuntu 22.04's reads no text PGM, and takes white for 255 in any case."""
    count = width * height
    if count > limits.MAP_CELLS:
        raise ValueError(_TOO_LARGE)
    if not (count and 0 < white <= 65535):
        raise ValueError("its PGM header is damaged")
    if kind == 5:
        shades = np.fromfile(file, ">u2" if white > 255 else "u1", count)
    else:
        text = re.sub(rb"#[^\r\n]*", b"", file.read(8 * count + _LONGEST_HEADER))
        if text.translate(None, b"0123456789 \t\r\n") or re.search(b"[0-9]{6}", text):
            raise ValueError("it has text that is no shade of grey")
        shades = np.fromstring(text.strip(), np.int32, sep=" ")
    if len(shades) != count:
        raise ValueError(f"it has {len(shades):,} pixels, not {width} x {height}")
    if shades.max() > white:
        raise ValueError(f"it has a shade above its white, {white}")
    return Picture([(shades.reshape(height, width), white)])


def _image(file: BinaryIO) -> Any:
    from PIL import Image

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image = Image.open(file, formats=_FORMATS)
    except Image.DecompressionBombError:
        raise ValueError(_TOO_LARGE) from None
    except Image.UnidentifiedImageError:
        raise ValueError("it is no PGM, PNG, BMP or JPEG image") from None
    if image.width * image.height > limits.MAP_CELLS:
        raise ValueError(_TOO_LARGE)
    image.load()
    return image


def _shades(image: Any) -> Picture:
    if image.mode.startswith("I"):  # 16 bits, which Pillow's convert would clip
        shades = np.asarray(image).astype(np.uint16)
        return Picture([(shades, 65535)], shades != image.info.get("transparency", -1))
    if image.mode == "L" and "transparency" not in image.info:
        return Picture([(np.asarray(image), 255)])
    image = image if image.mode == "RGBA" else image.convert("RGBA")
    total = np.zeros((image.height, image.width), np.uint16)
    for colour in "RGB":
        total += np.asarray(image.getchannel(colour))
    # Humble takes the mean of the colours; later distributions take their luma.
    readings = [(np.asarray(image.convert("L")), 255), (total, 3 * 255)]
    return Picture(readings, np.asarray(image.getchannel("A")) == 255)
