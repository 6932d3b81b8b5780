"""Keeping a linked robot on the same side of every obstacle as its leader."""

from __future__ import annotations

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.crowd import Crowd
from ltl_cbf_controller.geometry.route import length, norms, points_at, resample
from ltl_cbf_controller.planning.target import Target

CLOSENESS = 0.35  # share of the link's length by which an escort may leave the leader's way
RUNGS, POINTS_PER_RUNG = 60, 9


def escort(target: Target, own: Floats, lead: Floats, link: float, crowd: Crowd | None) -> Floats:
    """The robot's own path if that runs beside the leader's, or else one along the leader's."""
    one, other = (points_at(path, np.linspace(0, length(path), RUNGS)) for path in (own, lead))
    shares = np.linspace(0, 1, POINTS_PER_RUNG)[:, None, None]
    between = (one + shares * (other - one)).reshape(-1, own.shape[1])
    if norms(one - other).max() < link and target.space.room(between).min() >= 0:
        return own
    way = resample(np.vstack((own[0], lead)), CLOSENESS * link / 3)
    along = target.path(own[0], crowd, Crowd.along(way, CLOSENESS * link))
    return own if along is None else along
