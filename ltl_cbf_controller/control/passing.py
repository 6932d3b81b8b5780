"""Which side robots pass each other on. Without a rule, symmetric meetings would jam."""

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.control.barriers.bodies import Encounters
from ltl_cbf_controller.geometry.solid import as_complex, as_pairs

SWERVE = 1.2  # radians, for a robot dead ahead at the margin; below a right angle, progress remains
CLEARLY_RIGHT = 0.3  # sine of the bearing beyond which the other is passed on the left
BLEND = 0.15  # on either side of that sine


def swerve(wanted: Floats, encounters: Encounters, *, gently: bool) -> Floats:
    """Turns velocities away from robots that they close in on; in doubt, to the right.

    `gently` blends the two sides, as a robot that is near its goal would flip between them.
    """
    first, second, normals, closeness = encounters
    velocity = as_complex(wanted)
    facing = normals.conj()
    one, other = -velocity[first] * facing, velocity[second] * facing  # real part: approach
    relative = one + other
    urge = closeness * np.maximum(relative.real, 0) / (np.abs(one) + np.abs(other) + 1e-300)
    beyond = relative.imag - CLEARLY_RIGHT * np.abs(relative)
    if gently:
        urge *= SWERVE * beyond / np.maximum(BLEND * np.abs(relative) + 1e-300, np.abs(beyond))
    else:
        urge *= np.where(beyond > 0, SWERVE, -SWERVE)
    count = len(velocity)
    turn = np.bincount(first, urge * np.maximum(one.real, 0), count)
    turn += np.bincount(second, urge * np.maximum(other.real, 0), count)
    angle = np.minimum(np.maximum(turn / (np.abs(velocity) + 1e-300), -SWERVE), SWERVE)
    return as_pairs(velocity * np.exp(1j * angle))
