"""How a unicycle with blind sectors gets to know the floor that it has to cross."""

from __future__ import annotations

import cmath
import math

import numpy as np

from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.sensing.footing import Footing
from ltl_cbf_controller.sensing.view import NOTHING

GLANCE_RATE = 1.0  # rad/s
FACING = 0.06  # radians
SIDESTEP, SIDESTEP_SPEED = 0.15, 0.3  # metres, and the share of its top speed
TURNS = np.outer(np.arange(1, 9), [0.2, -0.2]).ravel()  # off its way, the least first
TURN_GAIN = 3.0  # 1/s


class Glances:
    """It turns on the spot until it has seen that floor. Floor in a dead zone may stay unknown
    however it looks, as before a wall. It then goes a little way over known floor, and tries again.
    """

    def __init__(self, world: World, robot: int) -> None:
        self._rate = min(GLANCE_RATE, float(world.kinematics.turn_rate[robot]))
        self._speed = SIDESTEP_SPEED * float(world.speed[robot])
        self.forget()

    def forget(self) -> None:
        self._unknown, self._side = NOTHING, 0.0
        self._sidestep: tuple[complex, complex] | None = None  # its start and course

    def aim(
        self, footing: Footing, centre: complex, heading: complex, wanted: complex, course: complex
    ) -> tuple[float, float] | None:
        """In place of the robot's own. `course` is 0 unless it is about to set off from rest."""
        if aim := self._step_aside(footing, centre, heading, wanted):
            return aim
        unknown = self._unknown[~footing.knows(self._unknown)]
        is_same = len(unknown) and unknown[0] == self._unknown[0]
        if course and not len(unknown):
            run, ahead = footing.unknown_ahead(centre, course)
            unknown = ahead if run <= footing.cell else unknown
        self._unknown, before = unknown, self._side
        if not len(unknown):
            return None
        self._side = math.copysign(1, ((unknown[0] - centre) * heading.conjugate()).imag)
        if footing.has_dead_zone and is_same and self._side != before and wanted:
            courses = (wanted / abs(wanted) * np.exp(1j * TURNS)).tolist()
            known = (one for one in courses if footing.unknown_ahead(centre, one)[0] > SIDESTEP)
            if aside := next(known, 0):
                self._unknown, self._sidestep = NOTHING, (centre, aside)
        return 0.0, self._side * self._rate

    def _step_aside(
        self, footing: Footing, centre: complex, heading: complex, wanted: complex
    ) -> tuple[float, float] | None:
        if self._sidestep is None:
            return None
        start, course = self._sidestep
        is_done = abs(centre - start) > SIDESTEP or (wanted * course.conjugate()).real <= 0
        if is_done or footing.unknown_ahead(centre, course)[0] <= footing.cell:
            self._sidestep = None
            return None
        error = cmath.phase(course * heading.conjugate())
        turn = max(min(TURN_GAIN * error, self._rate), -self._rate)
        return self._speed * (abs(error) < FACING), turn
