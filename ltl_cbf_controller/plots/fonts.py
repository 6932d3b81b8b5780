"""Finds fonts for names in any script."""

from __future__ import annotations

from collections.abc import Collection

import matplotlib
from matplotlib import font_manager

USUAL = "DejaVu Sans"  # comes with matplotlib
PLACEHOLDERS = "lastresort"  # has a box for every character


def fonts_for(names: Collection[str]) -> tuple[list[str], list[str]]:
    """The font families to draw with, and the names that none of them can draw."""
    families, lacking = [USUAL], _lacking(USUAL, set("".join(names)))
    can_mix = matplotlib.__version_info__ >= (3, 6)
    installed = {font.name for font in font_manager.fontManager.ttflist if font.style == "normal"}
    for family in sorted(installed) if can_mix else []:
        if not lacking:
            break
        if PLACEHOLDERS in family.lower().replace(" ", ""):
            continue
        if (rest := _lacking(family, lacking)) != lacking:
            families, lacking = [*families, family], rest
    return families, [name for name in names if lacking.intersection(name)]


def _lacking(family: str, characters: set[str]) -> set[str]:
    fonts = [font for font in font_manager.fontManager.ttflist if font.name == family]
    plainest = min(fonts, key=lambda font: (font.style != "normal", font.weight != 400))
    try:
        glyphs = font_manager.get_font(plainest.fname).get_charmap()
    except (OSError, RuntimeError):  # removed since matplotlib listed it, or bitmaps only
        return characters
    return {character for character in characters if ord(character) not in glyphs}
