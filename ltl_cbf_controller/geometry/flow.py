"""The velocities that the bounded inputs of x' = f(x) + g(x) u can give."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.mission.model import Dynamics

PLANNED_INPUT = 0.97  # share of the inputs that a plan counts on; the rest corrects errors
ROUNDING, STANDSTILL = 1e-9, 1e-6  # shares of the highest speed
RANK_SAMPLES = 64


class Velocities(NamedTuple):
    """For each of K states a zonotope: idle - back <= normals @ v <= idle + forth.

    `idle` is what the inputs nearest to zero give. Of the velocity v, only the part that g can
    change is bounded.
    """

    normals: Floats  # (K, facets, n), or (1, facets, n) if g is the same for all
    idle: Floats  # (K, facets)
    back: Floats
    forth: Floats
    top: float  # the system's highest speed

    def hold(self, share: float = 1.0) -> Bools:
        """Where that share of the inputs can cancel the drift."""
        low, high = self._limits(share)
        return np.maximum(low, -high).max(axis=1) <= 0

    def span(self, directions: Floats, share: float = 1.0) -> tuple[Floats, Floats]:
        """The least and greatest speed along unit vectors; both 0 where there is none."""
        low, high = self._limits(share)
        along = np.einsum("...fn,...n->...f", self.normals, directions) + 1e-30
        one, other = low / along, high / along
        least = np.maximum(np.minimum(one, other).max(axis=1), 0)
        most = np.maximum(one, other).min(axis=1)
        possible = (most >= least) & (most > STANDSTILL * self.top)
        return least * possible, np.minimum(most, np.maximum(least, self.top)) * possible

    def take(self, states: Ints) -> Velocities:
        def of(column: Floats) -> Floats:
            return column if len(column) == 1 else column[states]

        return Velocities(
            of(self.normals), self.idle[states], of(self.back), of(self.forth), self.top
        )

    def _limits(self, share: float) -> tuple[Floats, Floats]:
        slack = ROUNDING * self.top
        return self.idle - share * self.back - slack, self.idle + share * self.forth + slack


class Flow:
    """`steerable` says that g has full rank, so that the inputs act in every direction."""

    def __init__(self, dynamics: Dynamics, bounds: Floats, top: float) -> None:
        self.dynamics, self.top = dynamics, top
        low, high = dynamics.input_low, dynamics.input_high
        self._idle = np.clip(0, low, high)
        self._down, self._up = low - self._idle, high - self._idle
        shape = RANK_SAMPLES, bounds.shape[1]
        samples = np.random.default_rng(0).uniform(bounds[0], bounds[1], shape)
        self._rank = max(int(np.linalg.matrix_rank(self.sample(samples)[1]).max()), 1)
        self.steerable = self._rank == bounds.shape[1]
        self._last: tuple[Floats, Floats] = np.zeros(0), np.zeros(0)

    def sample(self, states: Floats) -> tuple[Floats, Floats]:
        """f and g. Where they are not finite both are 0, so that no route leads there."""
        drifts = np.array([self.dynamics.drift(state) for state in states])
        actuations = np.array([self.dynamics.actuation(state) for state in states])
        undefined = ~np.isfinite(drifts.sum(axis=1) + actuations.sum(axis=(1, 2)))
        drifts[undefined], actuations[undefined] = 0, 0
        return drifts, actuations

    def at(self, states: Floats) -> Velocities:
        return self.velocities(*self.sample(states))

    def velocities(self, drifts: Floats, actuations: Floats) -> Velocities:
        if (actuations == actuations[0]).all():
            actuations = actuations[:1]
            if not np.array_equal(actuations, self._last[0]):
                self._last = actuations.copy(), self._normals(actuations)
            normals = self._last[1]
        else:
            normals = self._normals(actuations)
        pushes = normals @ actuations
        idle = np.einsum("...fn,...n->...f", normals, drifts) + pushes @ self._idle
        down, up = pushes * self._down, pushes * self._up
        back, forth = -np.minimum(down, up).sum(axis=2), np.maximum(down, up).sum(axis=2)
        return Velocities(normals, idle, back, forth, self.top)

    def corners(self, share: float) -> Floats:
        """The extreme inputs, at that share of their range from the idle ones."""
        pairs = zip(self._down, self._up, strict=True)
        return self._idle + share * np.array(list(itertools.product(*pairs)))

    def axis_rates(self, drifts: Floats, actuations: Floats) -> tuple[Floats, Floats]:
        """The least and greatest rate of each coordinate."""
        idle = drifts + actuations @ self._idle
        down, up = actuations * self._down, actuations * self._up
        return idle + np.minimum(down, up).sum(axis=2), idle + np.maximum(down, up).sum(axis=2)

    def _normals(self, actuations: Floats) -> Floats:
        """Within the range of g, each facet is spanned by all but one of its dimensions."""
        rank, inputs = self._rank, actuations.shape[2]
        basis = np.linalg.svd(actuations, full_matrices=False)[0][..., :rank].swapaxes(1, 2)
        columns = (basis @ actuations).swapaxes(1, 2)
        columns = columns / (norms(columns)[..., None] + 1e-300)
        minors = np.array([np.delete(np.arange(rank), i) for i in range(rank)], int)
        signs = (-1.0) ** np.arange(rank)
        cofactors = [
            signs * np.linalg.det(columns[:, list(spanning)][..., minors].swapaxes(1, 2))
            for spanning in itertools.combinations(range(inputs), rank - 1)
        ]
        normals = np.stack(cofactors, axis=1) @ basis
        lengths = norms(normals)[..., None]
        normals = normals * (lengths > ROUNDING) / (lengths + 1e-300)
        # Where g loses rank the facets leave the set open, and the basis closes it.
        return normals if lengths.min() > ROUNDING else np.concatenate((normals, basis), axis=1)
