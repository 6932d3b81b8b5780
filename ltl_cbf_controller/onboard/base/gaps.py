"""What stands in for a piece of track that died with a robot's node."""

from __future__ import annotations

import numpy as np
from msgspec.structs import replace
from shapely import LineString, Point

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.bits import FactSet, members, only, union
from ltl_cbf_controller.geometry.route import cut, length, resample
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.wire.radio import Fix, News


def bridge(
    world: World,
    robot: int,
    ends: tuple[Fix, Fix],
    route: Floats | None,
    radius: float,
    loose: FactSet,
) -> list[Fix]:
    """Fixes between the two, along the route that it had. Its grants lay within `radius`.

    They only keep the line off the walls. Of the `loose` facts, which its grants let it change,
    those within that radius are marked as unseen, and so count against the mission alone.
    """
    last, first = ends
    start, end = np.array(last.pose[:2]), np.array(first.pose[:2])
    here = dict.fromkeys(range(len(world.names)), start)
    facts = (i for i in members(loose & world.facts.involving[robot]))
    unseen = union(
        only(i)
        for i in facts
        if world.facts.all[i].shape is None or abs(world.facts.all[i].depth(here)) < radius
    )
    way = np.array([start, end])
    if route is not None:
        begin, finish = (LineString(route).project(Point(point)) for point in way)
        way = np.vstack((start, cut(cut(route, finish)[0], begin)[1][1:-1], end))
    is_driven = length(way) < 2 * radius  # or else it was carried, which is a jump
    points = resample(way, world.speed[robot] * world.settings.step) if is_driven else way[[0, 0]]
    times = np.linspace(last.t, first.t, len(points) + 2)[1:-1].tolist()
    times[0] = min(times[0], last.t + world.settings.step / 2)
    fixes = [
        Fix(t, (x, y, last.pose[2]), (0.0, 0.0))
        for t, (x, y) in zip(times, points.tolist(), strict=True)
    ]
    return [replace(fixes[0], news=News(unseen=frozenset(world.facts.names(unseen)))), *fixes[1:]]
