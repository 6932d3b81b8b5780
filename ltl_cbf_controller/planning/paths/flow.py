"""How fast a control-affine system can go where, against its drift and within its bounds."""

from __future__ import annotations

import numpy as np

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.mission.dynamics import Steering
from ltl_cbf_controller.mission.model import Dynamics
from ltl_cbf_controller.planning.paths.roadmap import Roadmap

PLANNED_INPUT = 0.95  # share of each input's range; the rest is for keeping to the route
HOLDING_INPUT = 0.9
BATCH = 100_000  # edges at once


class Flow:
    """A line is judged by the nodes nearest to it. One that cannot be followed has the speed 0."""

    def __init__(self, dynamics: Dynamics, roadmap: Roadmap) -> None:
        self._roadmap, low, high = roadmap, dynamics.input_low, dynamics.input_high
        drifts = np.nan_to_num([dynamics.drift(point) for point in roadmap.points])
        actuations = np.nan_to_num([dynamics.actuation(point) for point in roadmap.points])
        self._steering = Steering(drifts, actuations, (low + high) / 2, high - low)
        self.drifts = bool(drifts.any())
        idle = np.clip(0.0, low, high)  # the reserve is taken towards this
        self._bounds = idle + PLANNED_INPUT * (np.array([low, high]) - idle) + [[-1e-9], [1e-9]]
        holding = idle + HOLDING_INPUT * (np.array([low, high]) - idle) + [[-1e-9], [1e-9]]
        self.holdable: Bools = self._steering.holds(*holding)
        # Fields spread from the goal, so an edge is driven from its head to its tail.
        self.edge_speeds = np.zeros(len(roadmap.tails))
        for first in range(0, len(roadmap.tails), BATCH):
            own = slice(first, first + BATCH)
            tails, heads = roadmap.tails[own], roadmap.heads[own]
            along = (roadmap.points[tails] - roadmap.points[heads]) / roadmap.lengths[own, None]
            self.edge_speeds[own] = np.minimum(
                self._fastest(tails, along), self._fastest(heads, along)
            )

    def leg_times(self, starts: Floats, ends: Floats) -> Floats:
        """Seconds for straight lines."""
        lengths = norms(ends - starts)
        count = min(int(lengths.max(initial=0) / self._roadmap.fine) + 2, 100)
        shares = (np.arange(count)[:, None, None] + 0.5) / count
        nodes = self._roadmap.tree.query(starts + shares * (ends - starts))[1]
        along = np.tile((ends - starts) / np.maximum(lengths, 1e-300)[:, None], (count, 1))
        speeds = self._fastest(nodes.ravel(), along).reshape(count, -1)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(lengths > 0, (lengths / speeds).mean(axis=0), 0.0)

    def _fastest(self, nodes: Ints, directions: Floats) -> Floats:
        least, most = self._steering.speeds(nodes, directions, *self._bounds)
        return np.where(least <= most, most, 0.0)
