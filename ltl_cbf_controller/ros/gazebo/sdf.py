"""Pieces of SDF. They are XML elements from the start, so text in them is only ever text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element, SubElement

Value = str | float | Sequence[float]
Colour = tuple[float, float, float, float]


def element(tag: str, name: str | None = None, *children: Element, **values: Value) -> Element:
    """`<tag name=...>` around a simple child for each keyword, and then `children`."""
    parent = Element(tag, {} if name is None else {"name": name})
    for key, value in values.items():
        SubElement(parent, key).text = _text(value)
    parent.extend(children)
    return parent


def system(name: str, **values: Value) -> Element:
    """One of Gazebo's own plugins, such as `diff-drive`."""
    plugin = element("plugin", f"gz::sim::systems::{name.title().replace('-', '')}", **values)
    plugin.set("filename", f"gz-sim-{name}-system")
    return plugin


def prism(outline: Iterable[Sequence[float]], height: float) -> Element:
    points = (element("polyline", point=point)[0] for point in outline)
    return element("polyline", None, *points, height=height)


def visual(name: str, shape: Element, at: Sequence[float], colour: Colour) -> Element:
    material = element("material", ambient=colour, diffuse=colour)
    return element("visual", name, element("geometry", None, shape), material, pose=pose(*at))


def collision(name: str, shape: Element, at: Sequence[float], friction: float = 1.0) -> Element:
    ode = element("ode", mu=friction, mu2=friction)
    surface = element("surface", None, element("friction", None, ode))
    return element("collision", name, element("geometry", None, shape), surface, pose=pose(*at))


def pose(x: float, y: float, z: float, yaw: float = 0.0) -> tuple[float, ...]:
    return x, y, z, 0.0, 0.0, yaw


def _text(value: Value) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return value
    numbers = value if isinstance(value, Sequence) else [value]
    return " ".join(f"{number:.12g}" for number in numbers)
