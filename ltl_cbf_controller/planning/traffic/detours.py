"""Ways other than the shortest: beside a linked leader, and round robots that stand."""

from __future__ import annotations

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.route import length, norms, points_at, resample
from ltl_cbf_controller.geometry.solid import as_pairs
from ltl_cbf_controller.planning.paths.crowd import Crowd
from ltl_cbf_controller.planning.paths.space import Space
from ltl_cbf_controller.planning.paths.target import Target

CLOSENESS = 0.35  # share of the link's length by which an escort may leave the leader's way
RUNGS, POINTS_PER_RUNG = 60, 9
# In units of the spacing between robots.
OFFSETS = as_pairs(np.outer([1.2, 2.4], np.exp(2j * np.pi * np.arange(12) / 12)).ravel())
LOOK_AHEAD = 3.0
SHARES = np.linspace(0, 1, 7)[1:, None, None]


def escort(target: Target, own: Floats, lead: Floats, link: float, crowd: Crowd | None) -> Floats:
    """A path on the same side of every obstacle as the leader's: the robot's own, if that is."""
    one, other = (points_at(path, np.linspace(0, length(path), RUNGS)) for path in (own, lead))
    shares = np.linspace(0, 1, POINTS_PER_RUNG)[:, None, None]
    between = (one + shares * (other - one)).reshape(-1, own.shape[1])
    if norms(one - other).max() < link and target.space.room(between).min() >= 0:
        return own
    way = resample(np.vstack((own[0], lead)), CLOSENESS * link / 3)
    along = target.path(own[0], crowd, Crowd.along(way, CLOSENESS * link))
    return own if along is None else along


def sidestep(space: Space, path: Floats, standing: Crowd) -> Floats | None:
    """A quick way round standing robots by one extra corner, where there is open floor."""
    here, corner, spacing = path[0], path[1], standing.radii.max()
    crowd = standing.around(here, (LOOK_AHEAD + 4) * spacing)
    vias = here + spacing * OFFSETS
    onward = norms(corner - vias)
    seen = np.minimum(LOOK_AHEAD * spacing / onward, 1)[:, None] * (corner - vias)
    lines = np.concatenate((here + SHARES * (vias - here), vias + SHARES * seen))
    room = crowd.room(lines.reshape(-1, 2)).reshape(-1, len(vias)).min(axis=0)
    lengths = np.where(room >= 0, onward + norms(vias - here), np.inf)
    best = int(lengths.argmin())
    detour = np.vstack((here, vias[best], path[1:]))
    return detour if lengths[best] < np.inf and space.allows(detour[:3]) else None
