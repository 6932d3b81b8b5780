"""Learns walls from the scans, repairs routes and runs, and says why robots wait."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Protocol

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.route import norms, spelt
from ltl_cbf_controller.geometry.solid import Complexes, as_complex, as_pairs
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.planning.execution.executive import Executive
from ltl_cbf_controller.planning.oversight.detours import DWELL, Detours, Look
from ltl_cbf_controller.planning.paths.blockage import Blockage
from ltl_cbf_controller.planning.traffic.fleet import Fleet
from ltl_cbf_controller.sensing.view import NOTHING, View
from ltl_cbf_controller.sensing.viewer import LidarFault, Viewer
from ltl_cbf_controller.sensing.walls import PART_OF_A_WALL
from ltl_cbf_controller.status import abridged
from ltl_cbf_controller.wire.scan import Scan

CHECK_SECONDS = 5.0  # between checks of the runs, unless a route is blocked or freed
HELD_SECONDS, REPORTED_SECONDS = 3.0, 6.0  # on one spot, before a robot goes round, and says so
HAUNT_SECONDS = 10.0  # for which the places of a thing that keeps holding a robot count as walls
DOUBT_SECONDS = 1.0  # between looks for walls that were seen long ago


class Sight(Protocol):
    """Where the views come from: scans, or the sightings of robots that read their own."""

    @property
    def hollow_version(self) -> int: ...
    def hollow_points(self) -> Complexes: ...
    def update(
        self, t: float, poses: Floats, scans: Sequence[Scan], unplaced: Collection[int] = ()
    ) -> list[View]: ...
    def sent(self, commands: Floats) -> None: ...
    def fault(self, robot: int, t: float) -> LidarFault | None: ...


class Lookout:
    """`reason` is empty unless a robot waits for something that was sensed, or for a scan."""

    def __init__(self, mission: Mission, fleet: Fleet, blockage: Blockage) -> None:
        self._world, self._fleet, self._blockage = World.of(mission), fleet, blockage
        self.sight: Sight = Viewer(mission)
        self._detours = Detours(self._world, fleet, blockage)
        self._cuts: dict[Executive, int] = {}
        self._next_check, self._checked = 0.0, -1
        self._hollow_version, self._next_doubt = 0, 0.0
        self._legs: dict[tuple[Executive, int], float] = {}  # when each began
        self._looking: set[int] = set()
        self._since: dict[int, float] = {}
        self._spots: dict[int, tuple[Floats, float]] = {}  # where each has lingered, since when
        self._tried: dict[int, tuple[float, bool]] = {}  # when each sought a way round, and found
        self.views = self._detours.views
        self.blind: set[int] = set()  # the robots that stand for want of a scan
        self.walls, self.reason = blockage.walls, ""
        self.reasons: dict[int, str] = {}  # of the robots that wait

    @property
    def since(self) -> float:
        """When the longest wait began."""
        return min(self._since.values(), default=np.inf)

    def is_blocked(self, t: float) -> bool:
        """Whether some robot has had no way for longer than a person would stand in it."""
        return any(t > self._since.get(robot, t) + HELD_SECONDS for robot in self._detours.looks)

    def see(
        self, t: float, poses: Floats, scans: Sequence[Scan], lost: Collection[int] = ()
    ) -> None:
        for view in self.sight.update(t, poses, scans, lost):
            self.walls.learn(view)
            self.views[view.robot] = view
        if self.sight.hollow_version != self._hollow_version:
            self._hollow_version = self.sight.hollow_version
            self.walls.see_through(self.sight.hollow_points())

    def sent(self, commands: Floats) -> None:
        self.sight.sent(commands)

    def excuse(self, robots: Collection[int]) -> None:
        """They stand for a reason that no lidar shows."""
        for robot in robots:
            self._spots.pop(robot, None)

    def repair_runs(self, t: float, positions: Floats, parts: list[Executive]) -> list[Executive]:
        """Plans a part again when walls close its run, and after each look in vain."""
        self._doubt_old_walls(t, parts)
        dwelt = [one for one in parts if any(map(self._detours.has_dwelt, one.part.robots))]
        is_due = t >= self._next_check and self._checked != self.walls.version
        if dwelt:
            self._blockage.review(t)
        elif not is_due and self._looking == self._detours.looks.keys():
            return []
        self._looking = set(self._detours.looks)
        self._next_check, self._checked = t + CHECK_SECONDS, self.walls.version
        cuts, replanned = {}, []
        for part in parts:
            cuts[part] = part.cut_targets(positions)
            if part in dwelt or cuts[part] > self._cuts.get(part, 0):
                # A new lap would begin with the goals that are open, and never come to the others.
                (part.replan if part in dwelt and not part.endless else part.evade)(t, positions)
                cuts[part] = part.cut_targets(positions)
                replanned.append(part)
        self._cuts = cuts
        return replanned

    def _doubt_old_walls(self, t: float, parts: list[Executive]) -> None:
        """Never what was seen on a way that is still being driven, or a maze would have no end."""
        legs = ((part, part.arrivals) for part in parts if not part.content)
        self._legs = {leg: self._legs.get(leg, t) for leg in legs}
        if t >= self._next_doubt:
            self._next_doubt = t + DOUBT_SECONDS
            self.walls.doubt(t, min(self._legs.values(), default=t))

    def is_cut(self, part: Executive) -> bool:
        return bool(self._cuts.get(part))

    def repair_routes(self, t: float, out: Collection[int], *, thorough: bool) -> None:
        """A robot that is `out` of service needs no scans."""
        self._detours.update(thorough=thorough)
        if not thorough:
            return
        blocks = {robot: self._describe(robot, look) for robot, look in self._detours.looks.items()}
        reasons = {
            robot: self._why_held(robot, t) for robot in self._world.lidars if robot not in out
        }
        reasons = {robot: why for robot, why in reasons.items() if why} | blocks
        self._fleet.checker.excuse(reasons, t)
        self._since = {robot: self._since.get(robot, t) for robot in reasons}
        self.reasons, self.reason = reasons, abridged(reasons.values())

    def _describe(self, robot: int, look: Look) -> str:
        task, place = self._fleet.agents[robot].task, self.walls.nearest_to(look.place)
        is_hollow = self.walls.hollow.query(place)[0] == 0
        what = "a solid that no lidar sees" if is_hollow else "something that is on no map"
        return (
            f"the way of {self._world.names[robot]} to {task.goal if task else 'its goal'} is "
            f"blocked at {spelt(place)} by {what}"
        )

    def _why_held(self, robot: int, t: float) -> str:
        """For a robot that has a way, and does not get on for what its lidar shows or fails to."""
        fleet, name, here = self._fleet, self._world.names[robot], self._fleet.positions[robot]
        spot, since = self._spots.get(robot, (here, t))
        stride = self._world.clearance[robot]
        if not fleet.checker.driving[robot] or norms(here - spot) > stride:
            spot, since = here, t
        self._spots[robot] = spot, since
        if fault := self.sight.fault(robot, t):
            self.blind.add(robot)
            return fault.reason if fleet.checker.under_way[robot] else ""
        self.blind.discard(robot)
        if not fleet.checker.driving[robot]:
            return ""
        if len(passers := self._passers_by(robot)):
            fleet.checker.excuse([robot], t)
            if t - since > HELD_SECONDS:
                self._go_round(robot, passers, t)
        if t - since < REPORTED_SECONDS:
            return ""
        if robot in self.views and len(self.views[robot].lurking):
            return f"{name} stands, because someone is nearer than its lidar's range_min"
        if len(passers):
            return f"{name} waits for something that moves at {spelt(passers[0])}"
        echoes = as_pairs(self.walls.strangers.get(robot, NOTHING))
        if len(echoes) and (distance := norms(echoes - here)).min() < stride + PART_OF_A_WALL:
            echo = echoes[distance.argmin()]
            if t - since > DWELL and self._detours.close_gap(robot, echo):
                self._spots[robot] = here, t
            return (
                f"{name} is held by an echo at {spelt(echo)}: the gap is too narrow or, if that is "
                "part of the robot, its radius is too small"
            )
        if robot in fleet.routes and robot in self.views:
            corner, view = fleet.ahead(robot)[1] - here, self.views[robot]
            if view.dead_zone and (view.sight < view.free).any():
                return (
                    f"{name} stands, because it has not seen the floor within its lidar's "
                    "range_min; if the driver sends NaN or -inf for what is too near, set "
                    "lidar.too_near"
                )
            if not view.covers(np.arctan2(corner[1:], corner[:1])).all():
                return f"{name} stands, because its lidar does not look the way that it has to go"
        return ""

    def _go_round(self, robot: int, passers: Floats, t: float) -> None:
        """What keeps moving about in one place is a wall for a while, if that leaves a way."""
        is_due = t > self._tried.get(robot, (-np.inf, False))[0] + HELD_SECONDS
        if is_due:
            self._tried[robot] = t, self._detours.has_way_round(robot, passers)
        if self._tried[robot][1]:
            self.walls.keep(as_complex(passers), t, t + HAUNT_SECONDS)
        if is_due and self._tried[robot][1]:
            self._detours.back_off(robot, passers[0])

    def _passers_by(self, robot: int) -> Floats:
        """The echoes that are no wall and close enough to slow the robot, the nearest first."""
        echoes, berth = as_pairs(self.walls.strangers.get(robot, NOTHING)), self._blockage.berth
        distance = norms(echoes - self._fleet.positions[robot])
        near = np.flatnonzero(
            distance < (self._world.clearance[robot] + berth[robot]) * (berth[robot] > 0)
        )
        near = near[~self.walls.has_stood(echoes[near], PART_OF_A_WALL, self._fleet.t)]
        return echoes[near[distance[near].argsort()]]
