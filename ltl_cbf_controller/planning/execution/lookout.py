"""Learns walls from the scans, repairs routes and runs, and says why robots wait."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.solid import as_pairs
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.planning.execution.detours import Detours
from ltl_cbf_controller.planning.execution.executive import Executive
from ltl_cbf_controller.planning.paths.blockage import Blockage
from ltl_cbf_controller.planning.traffic.fleet import Fleet
from ltl_cbf_controller.sensing.viewer import Viewer
from ltl_cbf_controller.wire.scan import Scan

CHECK_SECONDS = 5.0  # between checks of the runs, unless a route is blocked or freed
HELD_SECONDS = 5.0  # in which passers-by have kept a robot from making headway
PART_OF_A_WALL = 0.1  # metres
MOST_NAMED = 4


class Lookout:
    """`reason` is empty unless a robot waits for something that was sensed, or for a scan."""

    def __init__(self, mission: Mission, fleet: Fleet, blockage: Blockage) -> None:
        self._world, self._fleet, self._blockage = World.of(mission), fleet, blockage
        self._viewer, self._detours = Viewer(mission), Detours(self._world, fleet, blockage)
        self._cuts: dict[Executive, int] = {}
        self._next_check, self._checked = 0.0, -1
        self._looking: set[int] = set()
        self._since: dict[int, float] = {}
        self.walls, self.reason = blockage.walls, ""

    @property
    def since(self) -> float:
        """When the longest wait began."""
        return min(self._since.values(), default=np.inf)

    @property
    def waiting(self) -> set[int]:
        return set(self._since)

    def see(self, t: float, poses: Floats, scans: Sequence[Scan]) -> None:
        for view in self._viewer.update(t, poses, scans):
            self.walls.learn(view)

    def repair_runs(self, t: float, positions: Floats, parts: list[Executive]) -> list[Executive]:
        """Plans a part again when walls close or open its run, and after each look in vain."""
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
            if part in dwelt or cuts[part] != self._cuts.get(part, 0):
                part.replan(t, positions)
                cuts[part] = part.cut_targets(positions)
                replanned.append(part)
        self._cuts = cuts
        return replanned

    def is_cut(self, part: Executive) -> bool:
        return bool(self._cuts.get(part))

    def repair_routes(self, t: float, *, thorough: bool) -> None:
        self._detours.update(thorough=thorough)
        if not thorough:
            return
        reasons = {
            r: why for r in range(len(self._world.names)) if (why := self._why_waiting(r, t))
        }
        self._since = {robot: self._since.get(robot, t) for robot in reasons}
        more = [f"and {len(reasons) - MOST_NAMED} more"] * (len(reasons) > MOST_NAMED)
        self.reason = "; ".join([*reasons.values()][:MOST_NAMED] + more)

    def _why_waiting(self, robot: int, t: float) -> str:
        fleet, name = self._fleet, self._world.names[robot]
        task, headway = fleet.agents[robot].task, fleet.headway
        if look := self._detours.looks.get(robot):
            headway.wait_turn([robot], t)
            return (
                f"the way of {name} to {task.goal if task else 'its goal'} is blocked at "
                f"{spelt(self.walls.nearest_to(look.place))} by something that is on no map"
            )
        if not headway.under_way[robot] or robot not in self._world.lidars:
            return ""
        if fault := self._viewer.fault(robot, t):
            headway.wait_turn([robot], t)
            return fault.reason
        if (passer := self._passer_by(robot)) is None:
            return ""
        headway.wait_turn([robot], t)
        is_held = t - max(headway.moved_at[robot], task.window[0] if task else t) > HELD_SECONDS
        return f"{name} waits for something that moves at {spelt(passer)}" * bool(is_held)

    def _passer_by(self, robot: int) -> Floats | None:
        """The nearest echo that is no wall, if it is close enough to slow the robot."""
        echoes = as_pairs(self.walls.strangers.get(robot, np.zeros(0, complex)))
        distance = norms(echoes - self._fleet.positions[robot])
        near = np.flatnonzero(distance < self._world.clearance[robot] + self._blockage.berth[robot])
        near = near[np.isinf(self.walls.nearest(echoes[near], PART_OF_A_WALL)[0])]
        return echoes[near[distance[near].argmin()]] if len(near) else None


def spelt(point: Floats) -> str:
    return f"({point[0]:.1f}, {point[1]:.1f})"
