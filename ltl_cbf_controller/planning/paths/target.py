"""Somewhere for one robot to go, and the ways there."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ltl_cbf_controller.arrays import Floats, Ints
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.planning.paths.crowd import Crowd
from ltl_cbf_controller.planning.paths.space import Field, Space


@dataclass(frozen=True, eq=False)
class Target:
    """Any of `nodes` will do. With a `pin`, the route goes on to that very point."""

    space: Space
    nodes: Ints
    tolerance: float
    toll: Floats | None = None
    pin: Floats | None = None
    looser: Target | None = None  # as good for the formula, should the pin be taken

    @cached_property
    def field(self) -> Field:
        return self.space.field(self.nodes, self.toll)

    def path(
        self, position: Floats, crowd: Crowd | None = None, escorted: Crowd | None = None
    ) -> Floats | None:
        """A straightened path that goes round `crowd` and stays within `escorted` if it can."""
        space, points = self.space, self.space.roadmap.points
        field, toll = self.field, self.toll
        if escorted is not None:
            strayed = 1 + escorted.room(points, 5 * escorted.radii[0]) / escorted.radii[0]
            toll = (1 + 2 * np.minimum(strayed, 6)) * (1 if toll is None else toll)
        if crowd is not None or escorted is not None:
            field = space.field(self.nodes, toll, crowd)
        entries = space.entries(position)
        if crowd is not None:
            midway = crowd.room((points[entries] + position) / 2)
            entries = entries[midway >= min(crowd.room(position[None])[0], 0) - space.comfort / 4]
        costs = field.cost[entries] + 1.5 * norms(points[entries] - position)
        if not len(costs) or not np.isfinite(costs.min()):
            return None
        nodes = points[field.path(int(entries[costs.argmin()]))]
        path = np.vstack((position, nodes) if self.pin is None else (position, nodes, self.pin))

        def further(line: Floats) -> Floats:
            room = np.full(len(line), np.inf) if crowd is None else crowd.room(line)
            if escorted is not None:
                room = np.minimum(room, -escorted.room(line))
            if self.toll is not None:
                nearest = space.roadmap.tree.query(line)[1]
                room[np.isinf(self.toll[nearest]) & space.open[nearest]] = -1e9
            return room

        plain = crowd is None and escorted is None and self.toll is None
        return space.straighten(path, None if plain else further)
