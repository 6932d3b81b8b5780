"""Reads `regions:`, `obstacles:`, `unseen:` and `workspace:`."""

from __future__ import annotations

import math
from collections.abc import Collection
from itertools import groupby
from pathlib import Path

import shapely

from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.document.fields import Field
from ltl_cbf_controller.mission.document.problems import nearest, quote
from ltl_cbf_controller.mission.languages.names import declarations
from ltl_cbf_controller.mission.maps.reader import read_mask
from ltl_cbf_controller.mission.shapes import Box, Disc, Figure, Polygon, Shape

BOX_KEYS = ("min", "max")
SHAPES = (("center", "radius"), BOX_KEYS, ("polygon",))
SHAPE_KEYS = tuple(key for group in SHAPES for key in group)
REGION_KEYS = (*SHAPE_KEYS, "mask")


def read_regions(section: Field, folder: Path, files: list[Path]) -> dict[str, Shape]:
    regions: dict[str, Shape] = {}
    for name, entry in declarations(section, limits.REGIONS).items():
        keys = entry.section(REGION_KEYS)
        is_mask = [key for key, field in keys.items() if field] == ["mask"]
        regions[name] = read_mask(keys["mask"], folder, files) if is_mask else shape(entry, keys)
    return regions


def read_workspace(section: Field) -> Box | None:
    return _box(section.section(BOX_KEYS, required=BOX_KEYS)) if section else None


def read_obstacles(section: Field, regions: Collection[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(region_name(item, regions) for item in section.items()))


def read_unseen(section: Field, solids: Collection[str]) -> tuple[str, ...]:
    for item in section.items():
        if (name := item.text()) and name not in solids:
            item.fail(f"{quote(name)} is no obstacle, map or workspace{nearest(name, solids)}")
    return tuple(dict.fromkeys(item.text() for item in section.items()))


def region_name(field: Field, regions: Collection[str]) -> str:
    name = field.text()
    if name and name not in regions:
        field.fail(f"unknown region {quote(name)}{nearest(name, regions)}")
    return name


def shape(entry: Field, keys: dict[str, Field]) -> Figure:
    given = tuple(key for key in REGION_KEYS if keys.get(key))
    if given not in SHAPES:
        or_mask = ", or mask" if "mask" in keys else ""
        entry.fail_if_first(
            f"a region has center and radius, or min and max, or polygon{or_mask}; "
            f"this has {' and '.join(given) or 'none of them'}"
        )
    if keys["polygon"]:
        return _polygon(keys["polygon"])
    if keys["min"] or keys["max"]:
        return _box(keys)
    return Disc(keys["center"].point(), keys["radius"].positive())


def _box(keys: dict[str, Field]) -> Box:
    low, high = keys["min"].point(), keys["max"].point()
    if any(b - a < limits.SMALLEST_POSITIVE for a, b in zip(low, high, strict=True)):
        keys["max"].fail(f"{list(high)} must be above min, {list(low)}, in both x and y")
    return Box(low, high)


def _polygon(field: Field) -> Polygon:
    items = field.items()
    if len(items) > limits.POLYGON_VERTICES:
        field.fail(f"has more corners than the limit of {limits.POLYGON_VERTICES:,}")
        return Polygon(())
    corners = [corner for corner, _ in groupby(item.point() for item in items)]
    if any(math.isnan(x + y) for x, y in corners):
        return Polygon(())
    if len(corners) > 1 and corners[0] == corners[-1]:
        corners.pop()
    if len(corners) < 3:
        field.fail("needs at least three different corners")
    elif shapely.MultiPoint(corners).convex_hull.area < limits.SMALLEST_POSITIVE**2:
        field.fail("has no area: its corners lie on one line")
    elif not (outline := shapely.Polygon(corners)).is_valid:
        where = shapely.is_valid_reason(outline).partition("[")[2].rstrip("]").replace(" ", ", ")
        field.fail(f"the outline crosses or touches itself at ({where}); list the corners in order")
    return Polygon(tuple(corners))
