"""Places scans by where the robots were when they took them, and says which lidars have failed."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Bools, Floats, Ints
from ltl_cbf_controller.geometry.kinematics import wrapped
from ltl_cbf_controller.geometry.solid import Complexes, as_complex
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.model import Lidar, Mission
from ltl_cbf_controller.sensing.dead_zone import DeadZone
from ltl_cbf_controller.sensing.matching import Fit, ScanMatcher
from ltl_cbf_controller.sensing.rays import cast
from ltl_cbf_controller.sensing.surfaces import Surfaces, Visibility
from ltl_cbf_controller.sensing.tracks import Tracks
from ltl_cbf_controller.sensing.view import NOTHING, WIDEST_BRIDGE, View, with_blind_sectors
from ltl_cbf_controller.wire.scan import UNSEEN, Scan

FEWEST_RAYS = 3
MATCH_ERROR = 0.03  # metres by which a matched echo may miss its face, beyond the lidar's error
SURELY_IN_RANGE = 0.8  # of the range
MATE_FRINGE = 0.03  # metres round a team mate in which an echo is still its own
HOUSING = 0.06  # metres round a lidar's centre that are the lidar itself
ROUNDING = 1e-9


class LidarFault(NamedTuple):
    name: str  # no_scan, stale_scan or invalid_scan
    reason: str


class Viewer:
    """After `update`, `lost` has the robots whose earlier views no longer fit their poses.

    `doubts` has a row for each robot and a column for each piece of `surfaces`. It is 0 where
    that robot's lidar is trusted with that piece.
    """

    def __init__(self, mission: Mission) -> None:
        self._robots, self._world = mission.robots, (world := World.of(mission))
        self._memory = 2 * max(robot.ros.scan_timeout for robot in mission.robots)
        self.tracks = Tracks(world, self._memory)
        self._seen_at: dict[int, float] = {}
        self._nonsense: dict[int, str] = {}
        self._dead_zones = {robot: DeadZone(world, robot) for robot in world.lidars}
        self._matchers: dict[int, ScanMatcher] = {}
        self.visibility: dict[int, Visibility] = {}
        if world.matching.any():
            self.surfaces = Surfaces(mission)
            self.doubts = np.zeros((len(world.names), self.surfaces.solid.count), np.int32)
        for robot in np.flatnonzero(world.matching).tolist():
            self._matchers[robot] = ScanMatcher(self.surfaces, world.settings, world.speed[robot])
            self.visibility[robot] = Visibility(self.surfaces, self.doubts[robot])
        self.lost: list[int] = []
        self.latest: dict[int, View] = {}
        self._unplaced: list[int] = []

    def update(
        self, t: float, poses: Floats, scans: Sequence[Scan], unplaced: Collection[int] = ()
    ) -> list[View]:
        """The `unplaced` robots have no pose to put a scan at, so their tracks begin afterwards."""
        anew, before_jumps = self.tracks.follow(t, poses)
        if unplaced or self._unplaced:
            robots, self._unplaced = [*unplaced, *self._unplaced], list(unplaced)
            anew[robots], self.tracks.steady_since[robots] = True, t
            scans = [scan for scan in scans if scan.robot not in unplaced]
        self.lost = [robot for robot in self._world.lidars if anew[robot]]
        for robot in self.lost:
            self._seen_at.pop(robot, None)
            if robot in before_jumps:
                self._dead_zones[robot].carry(before_jumps[robot], self.tracks.now.poses[robot])
            if robot in self._matchers:
                self._matchers[robot].forget()
                self.visibility[robot].forget()
        views = []
        for scan in scans:
            lidar, began = self._world.lidars.get(scan.robot), min(scan.t, t - scan.sweep)
            if lidar and self._is_news(scan.robot, began, t):
                view = self._completed(scan, lidar, began)
                if isinstance(view, View):
                    views.append(view)
                    self.latest[scan.robot] = view
                    self._seen_at[scan.robot] = began + scan.sweep
                self._nonsense[scan.robot] = "" if isinstance(view, View) else view
        return views

    def sent(self, commands: Floats) -> None:
        self.tracks.commands = commands.copy()

    def forget(self) -> None:
        self.tracks.pause()

    def is_fresh(self, robot: int, t: float) -> bool:
        timeout = self._robots[robot].ros.scan_timeout
        return t - self._seen_at.get(robot, -np.inf) <= timeout + ROUNDING

    def fault(self, robot: int, t: float) -> LidarFault | None:
        name, timeout = self._robots[robot].name, self._robots[robot].ros.scan_timeout
        if self.is_fresh(robot, t) or t - self.tracks.steady_since[robot] <= timeout:
            return None
        if why := self._nonsense.get(robot):
            return LidarFault("invalid_scan", f"{name} stands, because its scans {why}")
        if robot not in self._seen_at:
            return LidarFault("no_scan", f"{name} stands, because no timely scan of it has come")
        reason = f"{name} stands, because its scan is stale: older than {timeout:g} s"
        return LidarFault("stale_scan", reason)

    @property
    def hollow_version(self) -> int:
        return sum(one.version for one in self.visibility.values())

    def hollow_points(self) -> Complexes:
        """Of known solids, those that some lidar has seen through."""
        is_hollow = np.any([one.hollow for one in self.visibility.values()], axis=0)
        return self.surfaces.points[is_hollow]

    def _is_news(self, robot: int, began: float, t: float) -> bool:
        """A first scan may be a little older than the first pose, as the robot then stands."""
        steady = self.tracks.steady_since[robot] - self._world.settings.step - ROUNDING
        oldest = max(steady, t - self._memory, self._seen_at.get(robot, -np.inf) - self._memory / 4)
        return oldest <= began

    def _completed(self, scan: Scan, lidar: Lidar, began: float) -> View | str:
        robot = scan.robot
        free, is_echo = _told(scan, lidar, float(self._world.radius[robot]))
        fit = self._match(scan, began, free, is_echo) if robot in self._matchers else None
        view = self._view(scan, lidar, began, free, is_echo)
        if isinstance(view, View) and view.dead_zone:
            centre = complex(*self.tracks.now.poses[robot, :2])
            yaw = self.tracks.at(robot, np.array([began + scan.sweep / 2]))[2]
            mute = scan.angles[~_has_passed(scan, lidar) & (scan.ranges != UNSEEN)]
            view = self._dead_zones[robot].complete(view, centre, wrapped(mute + yaw))
        if isinstance(view, View) and fit:
            self.visibility[robot].see(view, fit.pose, fit.rivals)
        return view

    def _match(self, scan: Scan, began: float, free: Floats, is_echo: Bools) -> Fit:
        """Moves the robot's track to where the scan fits the map."""
        robot = scan.robot
        rays = np.flatnonzero(is_echo & (free > 0))
        when = began + scan.sweep * np.append(rays / max(len(free), 1), 0.5)
        x, y, yaw = self.tracks.at(robot, when)
        guess = np.array([x[-1], y[-1], yaw[-1]])
        measured = self.tracks.at(robot, when[-1:], measured=True)[:, 0]
        echoes = complex(*scan.origin) + free[rays] * np.exp(1j * scan.angles[rays])
        echoes = (x + 1j * y)[:-1] + echoes * np.exp(1j * yaw[:-1])
        echoes = (echoes - complex(*guess[:2])) * np.exp(-1j * guess[2])
        fit = self._matchers[robot].fit(echoes, complex(*scan.origin), guess, measured)
        self.tracks.correct(robot, guess, fit.pose)
        if fit.is_new:
            self._dead_zones[robot].carry(guess, fit.pose)
            self.lost.append(robot)
        return fit

    def _view(
        self, scan: Scan, lidar: Lidar, began: float, free: Floats, is_echo: Bools
    ) -> View | str:
        """A text says what is wrong with the scan."""
        world, robot = self._world, scan.robot
        if len(told := np.flatnonzero(free > 0)) < FEWEST_RAYS:
            if lidar.too_near == "nan" and scan.range_min and np.isnan(scan.ranges).any():
                return self._covered(scan, lidar, began)
            hint = "; if NaN means no echo, set lidar.no_echo" * (lidar.no_echo != "nan")
            return f"show nothing but errors or its own body{hint}"
        when = began + scan.sweep * told / len(free) if scan.sweep else np.array([began])
        x, y, yaw = self.tracks.at(robot, when)
        origins = x + 1j * y + complex(*scan.origin) * np.exp(1j * yaw)
        bearings, origin = wrapped(scan.angles[told] + yaw), complex(origins.mean())
        order = np.argsort(bearings, kind="stable")
        points = (origins + free[told] * np.exp(1j * bearings))[order]
        free, is_echo = free[told][order], is_echo[told][order]
        spacing = abs(float(wrapped(np.diff(scan.angles[told[:2]]))[0])) / (told[1] - told[0])
        lengths = np.c_[free, free * _has_passed(scan, lidar)[told][order]]
        bearings, lengths, widths = with_blind_sectors(bearings[order], lengths, spacing)
        all_free, sight = lengths.T.copy()
        if np.count_nonzero(all_free == 0) >= 2 * len(free):
            return f"have rays more than {WIDEST_BRIDGE:g} rad apart, with too much between them"
        slack = free * (widths / 2 + world.settings.yaw_error * (not world.matching[robot]))
        error = lidar.error + 2 * world.settings.pose_error + world.margin
        points, slack = points[is_echo], slack[is_echo]
        from_mates = self._from_mates(robot, points, began) - slack
        others, near_mates = from_mates >= error, NOTHING
        if world.matching[robot]:
            error = lidar.error + MATCH_ERROR + world.margin
            unmatched = world.settings.pose_error * (not world.matching.all())
            near_mates = points[~others & (from_mates >= error + unmatched)]
        error += abs(origins[-1] - origins[0]) / 2
        view = View(
            robot,
            began,
            origin,
            bearings,
            all_free,
            sight,
            points[others],
            slack[others],
            near_mates,
            error,
            min(lidar.range, scan.reach),
            _dead_zone(scan, told, float(world.radius[robot])),
        )
        if not (len(points) or lidar.may_see_nothing) and self._misses_a_solid(view):
            return (
                "have no echo, although the mission has a solid in range; if the lidar works and "
                "cannot see that, set lidar.may_see_nothing"
            )
        return view

    def _covered(self, scan: Scan, lidar: Lidar, began: float) -> View:
        """Of a lidar that faces something too near. It sees nothing, but the robot may turn."""
        x, y, yaw = self.tracks.at(scan.robot, np.array([began]))[:, 0]
        origin = complex(x, y) + complex(*scan.origin) * np.exp(1j * yaw)
        return View(
            scan.robot,
            began,
            origin,
            bearings=np.zeros(1),
            free=np.zeros(1),
            sight=np.zeros(1),
            echoes=NOTHING,
            slack=np.zeros(0),
            near_mates=NOTHING,
            error=lidar.error,
            reach=min(lidar.range, scan.reach),
            dead_zone=scan.range_min,
        )

    def _from_mates(self, robot: int, points: Complexes, began: float) -> Floats:
        """The distance to the nearest. A mate was somewhere along its way since the scan began."""
        if len(self._robots) == 1:
            return np.full(len(points), np.inf)
        world, first = self._world, as_complex(self.tracks.since(began)[0].poses[:, :2])
        last = as_complex(self.tracks.now.poses[:, :2])
        reach = world.radius + MATE_FRINGE + np.abs(last - first) / 2
        centres = (first + last) / 2
        is_near = np.abs(centres - centres[robot]) < world.lidars[robot].range + 2 * reach
        is_near[robot] = False
        mates = np.flatnonzero(is_near & (world.radius > 0))
        gaps = np.abs(points - centres[mates, None]) - reach[mates, None]
        return gaps.min(axis=0, initial=np.inf)

    def _misses_a_solid(self, view: View) -> bool:
        """A dead laser may send nothing but inf."""
        bearings, reach = view.bearings[view.free > 0], SURELY_IN_RANGE * view.reach
        expected = cast(self._world.visible.capsules, view.origin, bearings, reach)
        is_expected = (expected < np.inf) & (expected >= view.dead_zone)
        return bool(np.count_nonzero(is_expected) >= FEWEST_RAYS)


def _has_passed(scan: Scan, lidar: Lidar) -> Bools:
    """Whether each ray surely got beyond `range_min`. An echo beyond `range` shows that too."""
    if lidar.too_near == "nan":
        return scan.ranges >= 0
    return (scan.ranges > 0) & (scan.ranges < scan.reach * (1 - 1e-6))


def _dead_zone(scan: Scan, told: Ints, radius: float) -> float:
    if scan.range_min <= HOUSING:
        return 0.0
    ends = complex(*scan.origin) + scan.range_min * np.exp(1j * scan.angles[told])
    return scan.range_min if np.abs(ends).max() > radius else 0.0


def _told(scan: Scan, lidar: Lidar, radius: float) -> tuple[Floats, Bools]:
    """How far each ray is free, 0 if it tells nothing, and whether it ends on an echo."""
    ranges, mount = scan.ranges.astype(float), complex(*scan.origin)
    has_angle, reach = np.isfinite(scan.angles), min(lidar.range, scan.reach)
    is_silent = (ranges == 0) | (ranges >= reach * (1 - 1e-6))
    if lidar.no_echo == "nan":
        is_silent |= np.isnan(ranges)
    rim = np.zeros(len(ranges))  # of the body, along the rays that may have ended within it
    short = np.flatnonzero(has_angle & (ranges <= radius + abs(mount)))
    if len(short):
        centre = -mount * np.exp(-1j * scan.angles[short])  # with x along each ray
        half_chord = np.sqrt(np.maximum(radius**2 - centre.imag**2, 0))
        rim[short] = np.maximum(centre.real + half_chord, 0) * (half_chord > 0)
    free = np.where(is_silent, reach, np.where(ranges > rim, ranges, 0))
    free = np.where(np.isneginf(ranges), rim + lidar.error + ROUNDING, free)
    return free * has_angle, ~is_silent
