"""A checked mission, as plain data."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ltl_cbf_controller.arrays import Bools, Floats, Points
from ltl_cbf_controller.mission.formula import Formula
from ltl_cbf_controller.mission.settings import Settings
from ltl_cbf_controller.mission.shapes import Box, Shape
from ltl_cbf_controller.mission.signals import Action, Cue, Done, Input, Response

VIEW_AHEAD = 0.5  # radians to each side of its course that a robot must see
BASE = "base"  # the computer that plans, in an Outage
EVERYONE = "all"  # the group that needs no declaring
FULL_VIEW = 6.1  # radians; a lidar that sees this much sees all round


@dataclass(frozen=True)
class RosLink:
    """How a robot appears in ROS."""

    pose_topic: str
    cmd_topic: str
    pose_type: str = "PoseStamped"  # or PoseWithCovarianceStamped, Odometry, turtlesim, TF
    cmd_type: str = "Twist"  # or TwistStamped
    origin: tuple[float, float, float] = (0.0, 0.0, 0.0)  # of the poses' frame, in the world
    pose_timeout: float = 0.5
    # Out of the repr, which released fingerprints were made from. Empty where they are not used.
    scan_topic: str = field(default="", repr=False)
    scan_timeout: float = field(default=0.5, repr=False)
    tf_topic: str = field(default="", repr=False)
    base_frame: str = field(default="", repr=False)
    map_frame: str = field(default="", repr=False)

    @property
    def pose_source(self) -> str:
        """The topic on which its poses come."""
        return self.tf_topic if self.pose_type == "TF" else self.pose_topic

    @property
    def static_topic(self) -> str:
        return self.tf_topic and f"{self.tf_topic}_static"


@dataclass(frozen=True)
class Lidar:
    range: float
    fov: float = math.tau
    mount: tuple[float, float, float] | None = None  # on the body; None: from TF, or at its centre
    error: float = 0.02  # bound on the error of a range, in metres
    no_echo: str = "inf"  # or "nan": what it sends, besides inf and 0, when nothing is in range
    may_see_nothing: bool = False  # even where the mission has a solid in range
    range_min: float = field(default=0.0, repr=False)  # or a scan's own, if that is more
    too_near: str = field(default="inf", repr=False)  # or "nan": what it sends for nearer things


@dataclass(frozen=True)
class Robot:
    name: str
    start: tuple[float, ...]  # x, y, yaw
    max_speed: float
    ros: RosLink
    model: str = "single_integrator"  # or "unicycle"
    max_turn_rate: float = 0.0  # unicycles only
    radius: float = 0.0
    # Out of the repr, which released fingerprints were made from.
    max_accel: float = field(default=math.inf, repr=False)
    max_turn_accel: float = field(default=math.inf, repr=False)  # unicycles only
    lidar: Lidar | None = field(default=None, repr=False)

    def can_face(self, action: Action) -> bool:
        return self.model == "unicycle" or action.is_faced_at(self.start[2])


@dataclass(frozen=True)
class InRegion:
    """Holds when the centre of one of `robots`, or with `every` of each, is in the region."""

    region: str
    robots: tuple[int, ...]
    every: bool = False


@dataclass(frozen=True)
class Count:
    """Holds when `least` to `most` of a group's `robots` have their centres in the region."""

    group: str
    region: str
    robots: tuple[int, ...]
    least: int
    most: int


class Inequality(Protocol):
    """A proposition Z >= 0, or Z > 0 if strict. It is false where Z is NaN."""

    @property
    def robots(self) -> tuple[int, ...]:
        """The robots whose positions Z reads, ascending."""

    @property
    def strict(self) -> bool: ...

    @property
    def separation(self) -> float | None:
        """d if this says `distance(a, b) >= d`, -d if `distance(a, b) <= d`, else None."""

    def value(self, points: Points) -> Floats:
        """Z, with the broadcast shape (...) of the points."""

    def value_and_gradient(self, points: Points) -> tuple[Floats, Floats]:
        """Z, and its gradient with shape (len(robots), ..., dimension)."""


Proposition = InRegion | Count | Inequality | Input | Done


@dataclass(frozen=True, eq=False)
class OccupancyMap:
    """`free[row, column]` has row 0 at the lowest y; `origin` is that cell's outer corner."""

    free: Bools
    resolution: float
    origin: tuple[float, float, float]


@dataclass(frozen=True)
class Surprise:
    """A solid that is on no map, and is there from `begin` until `end`."""

    shape: Shape
    begin: float = 0.0
    end: float = math.inf


@dataclass(frozen=True)
class Person:
    path: tuple[tuple[float, float], ...]
    speed: float
    radius: float = 0.25


@dataclass(frozen=True)
class Outage:
    """A fault of the network, or of a node, from `begin` until `end`.

    `cut`, `deaf`, `mute` and `down` name a robot or the base. The rest is about all messages.
    """

    begin: float = 0.0
    end: float = math.inf
    cut: str = ""
    deaf: str = ""
    mute: str = ""
    down: str = ""
    loss: float = 0.0  # per cent
    duplicates: float = 0.0  # per cent
    delay: float = 0.0
    jitter: float = 0.0  # further delay, at most


@dataclass(frozen=True)
class Order:
    """A simulated operator sends a request, as on `ltl_cbf/request`, at a mission time."""

    at: float
    request: Mapping[str, Any]


@dataclass(frozen=True)
class Simulation:
    """The true world. Planner and controller never read it, and it is not in the fingerprint."""

    surprises: tuple[Surprise, ...] = ()
    people: tuple[Person, ...] = ()
    inputs: tuple[Cue, ...] = ()
    failures: Mapping[str, int] = field(default_factory=dict)  # of each action's service, at first
    unseen: tuple[str, ...] = ()  # solids that the lidars do not see, besides the mission's own
    wander: bool = False  # whether measured poses have errors, up to the declared bounds
    seed: int = 0  # of those errors, and of the network's
    network: tuple[Outage, ...] = ()
    orders: tuple[Order, ...] = ()  # from the keys jobs and in_service


class Dynamics(Protocol):
    """x' = f(x) + g(x) u with bounded inputs, in place of the planar robot models."""

    input_low: Floats
    input_high: Floats

    def drift(self, state: Floats) -> Floats: ...

    def actuation(self, state: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Mission:
    """What `load_mission` returns.

    `propositions` has every name that `formula` or `deadlines` uses, and no other. A region's
    proposition is always spelt in full there: `r1.dock`, `any.dock` or `all(guards).dock`.
    So is an action's.
    """

    robots: tuple[Robot, ...]
    formula: tuple[Formula, ...]  # and-ed
    propositions: Mapping[str, Proposition]
    regions: Mapping[str, Shape] = field(default_factory=dict)
    obstacles: tuple[str, ...] = ()
    workspace: Box | None = None
    map: OccupancyMap | None = None
    deadlines: Mapping[str, float] = field(default_factory=dict)
    period: float | None = None  # the paper's Delta
    settings: Settings = field(default_factory=Settings)
    dynamics: Dynamics | None = None
    fingerprint: str = ""  # equal for missions that mean the same, map included
    path: Path | None = None
    files: tuple[Path, ...] = ()  # all that was read: the mission, the map and its image
    warnings: tuple[str, ...] = ()
    simulation: Simulation = field(default_factory=Simulation)
    inputs: Mapping[str, Input] = field(default_factory=dict)
    actions: Mapping[str, Action] = field(default_factory=dict)
    responses: tuple[Response, ...] = ()  # the recurring deadlines
    unseen: tuple[str, ...] = ()  # of the `solids`, those that are never trusted to a lidar
    groups: Mapping[str, tuple[int, ...]] = field(default_factory=dict)  # those that are declared
    inequalities: Mapping[str, Inequality] = field(default_factory=dict)  # likewise

    @property
    def solids(self) -> tuple[str, ...]:
        """The names of all that bodies may not overlap."""
        bounds = {"workspace": self.workspace, "map": self.map}
        return (*self.obstacles, *(name for name, bound in bounds.items() if bound))

    def service_action(self, name: str) -> Action | None:
        """The action of a name such as r1.load, if it has a service. Any other can begin again."""
        action = self.actions.get(name.partition(".")[2])
        return action if action and action.service else None

    @property
    def start_poses(self) -> Floats:
        return np.array([robot.start for robot in self.robots], dtype=float)

    @property
    def dimension(self) -> int:
        """How many leading columns of a pose are its position."""
        return len(self.robots[0].start) if self.dynamics else 2
