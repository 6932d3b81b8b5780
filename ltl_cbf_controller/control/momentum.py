"""Where the commands that were already sent will still take the robots.

A base follows commands that keep to its limits, so the last ones stand for its velocity. Only after
a long step does it trail them for a while, and that way is counted too. The true delay may be
anything up to the declared one; the ways here are the worst over all of those.
Directions and velocities in the plane are complex numbers.
"""

from __future__ import annotations

import numpy as np

from ltl_cbf_controller.arrays import Floats, Ints
from ltl_cbf_controller.geometry.kinematics import Bases, wrapped
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.solid import Complexes, as_complex, as_pairs
from ltl_cbf_controller.geometry.world import World

SMOOTHING = 0.7  # seconds over which the noise in positions is averaged for steering


class Momentum:
    """After `measure`:

    velocities  that the next commands go on from: the last ones, or after a halt the bases' own
    leeway      the seconds of acceleration by which the next commands may differ from those
    brakes      the commands that stop them soonest
    expected    the poses at which new commands take effect, if the delay is as declared
    correction  what smoothing would add to the measured positions; safety never counts on it
    """

    def __init__(self, world: World) -> None:
        self._world, self._kinematics = world, world.kinematics
        self._bases, self._step = Bases(world.kinematics, world.settings.delay), world.settings.step
        self.velocities = self.brakes = np.zeros((len(world.names), 2))
        self._sent: Floats | None = None  # None in a halt
        self._t: float | None = None
        self.correction = self._done = np.zeros_like(self.velocities)
        self._smoothed: Floats | None = None
        self.period = self.leeway = self._elapsed = self._step

    def sent(self, commands: Floats) -> None:
        self._sent = commands.copy()

    def halt(self) -> None:
        """Zeros were sent, whatever the limits."""
        self._sent = None

    def advance(self, t: float) -> None:
        """Mission time stands still in a pause, while the bases do not."""
        seconds = t - self._t if self._t is not None and t > self._t else self._step
        self._t = t if np.isfinite(t) else self._t
        sent = 0 * self.velocities if self._sent is None else self._sent
        self._done = self._bases.advance(sent, seconds)
        self.velocities = self._bases.velocities if self._sent is None else sent
        self._elapsed, self.leeway = seconds, min(seconds, self._world.settings.longest_step)

    def measure(self, poses: Floats, period: float) -> None:
        """`period` is how long the next commands may last."""
        kinematics, self.period = self._kinematics, period
        self.brakes = kinematics.towards(self.velocities, 0 * self.velocities, self._elapsed)
        trail = self._bases.velocities - self.velocities
        catching_up = trail * (self.leeway + kinematics.change_time(trail) / 2)
        speed = np.abs(as_complex(self.brakes))[:, None]
        braking = self.brakes * (period + speed / (2 * kinematics.accel[:, None]))
        ways = np.array(
            [*(seconds * own for seconds, own in self._bases.on_the_way), catching_up, braking]
        )
        self._opposed, moves = -as_complex(ways).conj(), ways[:-1]
        self.expected = poses.copy()
        self.expected[:, :2] += np.add.reduce(moves)
        if self._kinematics.has_unicycles:
            self._measure_unicycles(poses, moves)
        if self._world.settings.pose_error:
            self._smooth(poses)

    def pending(self, robots: Ints, normals: Complexes) -> Floats:
        """How far each robot goes against its normal before a new command can take effect."""
        straight = _against(self._opposed[:-1], robots, normals)
        return self._or_turning(straight, robots, normals, braking=False)

    def stopping(self, robots: Ints, normals: Complexes) -> Floats:
        """How far each goes against its normal in all, if it is told to brake now."""
        straight = _against(self._opposed, robots, normals)
        return self._or_turning(straight, robots, normals, braking=True)

    def fan(self, turns: Floats, lasting: float) -> tuple[Floats, Floats]:
        """The middle and half-width of a unicycle's headings, if it turns so and then brakes."""
        swing = turns * (lasting + np.abs(turns) / (2 * self._kinematics.turn_accel))
        left, right = self._left + np.maximum(swing, 0), self._right + np.minimum(swing, 0)
        return self._yaws + (left + right) / 2, (left - right) / 2 + self._world.settings.yaw_error

    def stopping_ways(self, commands: Floats, shares: Floats) -> Floats:
        """Positions (len(shares), N, 2) while all robots follow the commands and then brake."""
        kinematics, unicycle = self._kinematics, self._world.unicycle
        speed = np.where(unicycle, np.abs(commands[:, 0]), np.abs(as_complex(commands)))
        stops = speed / kinematics.accel
        times = shares[:, None] * (self.period + stops.max())
        ways = _faded(times, self.period, stops)
        moves = as_complex(commands) * ways
        if self._kinematics.has_unicycles:
            turn_stops = np.abs(commands[:, 1]) / kinematics.turn_accel
            turned = commands[:, 1] * _faded(times, self.period, turn_stops)
            midway = self.expected[:, 2] + turned - np.diff(turned, axis=0, prepend=0) / 2
            arcs = commands[:, 0] * np.diff(ways, axis=0, prepend=0) * np.exp(1j * midway)
            moves = np.where(unicycle, arcs.cumsum(axis=0), moves)
        return self.expected[:, :2] + as_pairs(moves)

    def _smooth(self, poses: Floats) -> None:
        """Dead reckoning that is drawn to the measured positions, and stays within their error."""
        if self._smoothed is not None:
            travels, turns = self._done.T
            chords = as_pairs(travels * np.exp(1j * (poses[:, 2] - turns / 2)))
            moves = np.where(self._world.unicycle[:, None], chords, self._done)
            off = (self._smoothed + moves - poses[:, :2]) * np.exp(-self._elapsed / SMOOTHING)
            excess = np.maximum(norms(off) / self._world.settings.pose_error, 1)
            self.correction = off / excess[:, None]
        self._smoothed = poses[:, :2] + self.correction

    def _measure_unicycles(self, poses: Floats, moves: Floats) -> None:
        unicycle, (travels, turns) = self._world.unicycle, np.moveaxis(moves, 2, 0)
        self._yaws = poses[:, 2]
        self._left, self._right = np.maximum(turns, 0).sum(axis=0), np.minimum(turns, 0).sum(axis=0)
        # The ways forwards and backwards that are under way.
        self.driven = np.array([np.maximum(sign * travels, 0).sum(axis=0) for sign in (1, -1)])
        chords = travels * np.exp(1j * (self._yaws + turns.cumsum(axis=0) - turns / 2))
        self.expected[unicycle, :2] = (poses[:, :2] + as_pairs(chords.sum(axis=0)))[unicycle]
        self.expected[:, 2] += turns.sum(axis=0) * unicycle
        speed = self.brakes[:, 0]
        way = speed * (self.period + np.abs(speed) / (2 * self._kinematics.accel))
        self._stopped = self.driven + np.maximum([way, -way], 0)
        self._braking_fan = self.fan(self.brakes[:, 1], self.period)

    def _or_turning(
        self, straight: Floats, robots: Ints, normals: Complexes, *, braking: bool
    ) -> Floats:
        if not self._kinematics.has_unicycles:
            return straight
        ways = (self._stopped if braking else self.driven)[:, robots]
        turning = (ways * approach(self._braking_fan, robots, normals)).sum(axis=0)
        return np.where(self._world.unicycle[robots], turning, straight)


def _against(opposed: Complexes, robots: Ints, normals: Complexes) -> Floats:
    """`opposed` is (moves, N), negated and conjugated. A move away makes up for no other."""
    return np.add.reduce(np.maximum((opposed.take(robots, 1) * normals).real, 0.0))


def approach(fan: tuple[Floats, Floats], robots: Ints, normals: Complexes) -> Floats:
    """(2, rows): the most that a metre forwards, and one backwards, goes against each normal."""
    middle, half = fan
    away = np.abs(wrapped(np.angle(normals) - middle[robots]))
    closest = np.maximum(np.array([np.pi - away, away]) - half[robots], 0)
    return np.abs(normals) * np.maximum(np.cos(closest), 0)


def _faded(times: Floats, held: float, stops: Floats) -> Floats:
    """The integral of a speed of 1 that is held, and then falls evenly to 0 in `stops` seconds."""
    braking = np.clip(times - held, 0, stops)
    return np.minimum(times, held) + braking * (1 - braking / (2 * stops + 1e-300))
