"""The `controller:` section of a mission."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

LOWEST_RATE = 10.0
# h' = -gain h(t - lag) never overshoots zero while gain * lag stays below 1/e.
GAIN_TIMES_LAG = 0.35
USUAL_LATENCY = 0.05  # allowed for beyond the declared delay
HEADING_ERROR = 0.01  # radians, allowed for where there is a pose error


@dataclass(frozen=True)
class Settings:
    rate: float = 50.0  # Hz
    delay: float = 0.0  # seconds from measuring a pose until its command takes effect
    pose_error: float = 0.0  # bound on the position error, in metres
    margin: float | None = None  # metres kept from every boundary; None scales with the mission
    gain: float | None = None  # slope of the zeroing barrier's alpha, 1/s; None follows the rate
    rho: float = 0.5  # exponent of the finite-time barrier, in [0, 1)
    composition: str = "exact"  # or "smooth"
    solver: str = "auto"  # or "osqp", which never hands over to the second solver
    effort: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # diagonal of P by robot
    # Out of the repr, which released fingerprints were made from.
    pace: str = field(default="prompt", repr=False)  # or "window"
    obstacle_speed: float = field(default=0.0, repr=False)  # of things that are on no map, at most
    heading_error: float | None = field(default=None, repr=False)  # bound, in radians
    onboard: bool = field(default=False, repr=False)  # each robot runs its own controller

    @cached_property
    def step(self) -> float:
        return 1 / self.rate

    @cached_property
    def longest_step(self) -> float:
        """A loop that takes longer than this is late."""
        return self.step + min(self.step, USUAL_LATENCY)

    def slowing(self, period: float | None) -> float:
        """The share of their speed that robots keep in a loop with that period."""
        return min(self.longest_step / (period or self.step), 1.0)

    @property
    def yaw_error(self) -> float:
        """The `heading_error` that is in force."""
        usual = HEADING_ERROR * bool(self.pose_error)
        return usual if self.heading_error is None else self.heading_error

    @property
    def highest_gain(self) -> float:
        """A longer delay than the usual is covered by the way to stop, as for the default."""
        return GAIN_TIMES_LAG / (self.step + min(self.delay, USUAL_LATENCY))

    @cached_property
    def alpha(self) -> float:
        return self.gain or GAIN_TIMES_LAG / (self.step + USUAL_LATENCY)
