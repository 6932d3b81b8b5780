"""A quick way round standing robots by one extra corner, where there is open floor."""

from __future__ import annotations

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.solid import as_pairs
from ltl_cbf_controller.planning.paths.crowd import Crowd
from ltl_cbf_controller.planning.paths.space import Space

# In units of the spacing between robots.
OFFSETS = as_pairs(np.outer([1.2, 2.4], np.exp(2j * np.pi * np.arange(12) / 12)).ravel())
LOOK_AHEAD = 3.0
SHARES = np.linspace(0, 1, 7)[1:, None, None]


def sidestep(space: Space, path: Floats, standing: Crowd) -> Floats | None:
    here, corner, spacing = path[0], path[1], standing.radii.max()
    crowd = standing.around(here, (LOOK_AHEAD + 4) * spacing)
    vias = here + spacing * OFFSETS
    onward = norms(corner - vias)
    seen = np.minimum(LOOK_AHEAD * spacing / np.maximum(onward, 1e-12), 1)[:, None] * (
        corner - vias
    )
    lines = np.concatenate((here + SHARES * (vias - here), vias + SHARES * seen))
    room = crowd.room(lines.reshape(-1, 2)).reshape(-1, len(vias)).min(axis=0)
    lengths = np.where(room >= 0, onward + norms(vias - here), np.inf)
    best = int(lengths.argmin())
    detour = np.vstack((here, vias[best], path[1:]))
    return detour if lengths[best] < np.inf and space.allows(detour[:3]) else None
