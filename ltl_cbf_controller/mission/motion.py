"""Integrating x' = f(x) + g(x) u."""

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.mission.model import Dynamics


def integrate(dynamics: Dynamics, state: Floats, inputs: Floats, seconds: float) -> Floats:
    """One classical Runge-Kutta step with the inputs held."""

    def slope(x: Floats) -> Floats:
        return dynamics.drift(x) + dynamics.actuation(x) @ inputs

    first = slope(state)
    second = slope(state + seconds / 2 * first)
    third = slope(state + seconds / 2 * second)
    fourth = slope(state + seconds * third)
    return state + seconds / 6 * (first + 2 * second + 2 * third + fourth)
