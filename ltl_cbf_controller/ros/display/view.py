"""`ltl_cbf/view`: the fleet at a glance, for the web page and for displays of your own."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct
from std_msgs.msg import String

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.route import cut, length
from ltl_cbf_controller.geometry.solid import as_pairs
from ltl_cbf_controller.mission.jobs import plain
from ltl_cbf_controller.planning.oversight.hold_ups import HoldUp
from ltl_cbf_controller.planning.planner import Planner
from ltl_cbf_controller.planning.traffic.task import Role
from ltl_cbf_controller.ros.base.node import MissionNode
from ltl_cbf_controller.ros.display.markers import job_outlines
from ltl_cbf_controller.wire import topics

PERIOD = 0.15  # seconds, at least; the nodes' own rounds make that five a second
TIME_SHARE = 0.1  # of the planner's time, at most
MOST_ECHOES = 3000  # of all robots together
LONGEST_FORMULA = 2000  # characters

Points = list[list[float]]


class RobotView(Struct, omit_defaults=True):
    """`grant` is the part of the `route` that it may drive. `cell` is the floor that it holds."""

    name: str
    pose: list[float]
    state: str
    reason: str
    job: str = ""
    route: Points = []
    grant: Points = []
    cell: Points = []
    scan: Points = []


class FleetView(Struct):
    """`mission` is the fingerprint. `places` has the outlines of the running jobs' own regions."""

    mission: str
    time: float
    formula: str
    window: tuple[float, float | None]
    inputs: list[str]  # that are true
    robots: list[RobotView]
    places: list[Points]


class ViewOutput:
    """It costs nothing while nobody listens."""

    def __init__(self, node: MissionNode) -> None:
        self._mission, self._due = node.mission, 0.0
        self._output = node.publisher(String, topics.VIEW, 1)

    def show(
        self,
        planner: Planner,
        troubles: Mapping[int, str],
        held: Callable[[int], Floats] | None = None,
    ) -> None:
        """`troubles` are those that robots with controllers of their own have, or report."""
        begin, work = time.monotonic(), time.thread_time()
        if begin < self._due or not self._output.get_subscription_count():
            return
        mission, monitor, phase = self._mission, planner.monitor, planner.phase
        hold_ups = planner.hold_ups() | {r: HoldUp("stopped", why) for r, why in troubles.items()}
        robots = [
            _robot(planner, robot, hold_ups.get(robot)) for robot in range(len(mission.robots))
        ]
        for job in phase.roster.jobs:
            robots[job.robot].job = job.job.name
        for robot, one in enumerate(robots):
            one.cell = _rounded(held(robot)) if held else []
        views = planner.lookout.views if planner.lookout else {}
        for robot, view in views.items():
            every = 1 + len(view.echoes) * len(views) // MOST_ECHOES
            robots[robot].scan = _rounded(as_pairs(view.echoes[::every]))
        places = [_rounded(ring) for ring in job_outlines(mission, phase)]
        told = plain(phase.formula)[:LONGEST_FORMULA], phase.window, sorted(monitor.events.inputs)
        fleet = FleetView(mission.fingerprint, monitor.time, *told, robots, places)
        self._output.publish(String(data=msgspec.json.encode(fleet).decode()))
        self._due = begin + max(PERIOD, (time.thread_time() - work) / TIME_SHARE)


def _robot(planner: Planner, robot: int, hold_up: HoldUp | None) -> RobotView:
    monitor, phase = planner.monitor, planner.phase
    pose = _rounded(monitor.gate.poses[robot])
    view = RobotView(monitor.world.names[robot], pose, *_state(planner, robot, hold_up))
    if route := phase.routes.get(robot):
        ahead = planner.fleet.ahead(robot)
        granted = phase.grants.get(robot, np.inf) - (length(route.points) - length(ahead))
        view.route = _rounded(ahead)
        view.grant = _rounded(cut(ahead, granted)[0]) if granted > 0 else []
    return view


def _state(planner: Planner, robot: int, hold_up: HoldUp | None) -> tuple[str, str]:
    monitor, fleet = planner.monitor, planner.fleet
    name, task = monitor.world.names[robot], fleet.agents[robot].task
    if robot in monitor.roster.out:
        return "out of service", ""
    if robot in monitor.gate.lost or planner.phase.halt:
        return "stopped", planner.phase.halt or monitor.gate.reason
    if hold_up:
        return hold_up.kind, plain(hold_up.reason)
    for action in monitor.events.acting | planner.phase.orders:
        if action.startswith(f"{name}."):
            return "acting", plain(action.removeprefix(f"{name}."))
    if robot in fleet.disabled:
        return "stopped", monitor.gate.reason or "it has no scan"
    if not (task and fleet.checker.under_way[robot]):
        return "idle", ""
    if not fleet.checker.driving[robot]:
        return "waiting", "for its turn"
    if not fleet.agents[robot].aside:
        return "driving", plain(f"to {task.goal}")
    return "driving", "out of the way" if task.role == Role.STAYING else plain(
        f"towards {task.goal}"
    )


def _rounded(values: Floats) -> Any:
    return np.round(values, 3).tolist()
