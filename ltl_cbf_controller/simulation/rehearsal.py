"""Trying a lone robot's plan before it moves, so that a mission that is accepted is on time.

The search counts the least time that acceleration and turning can take. How much the barriers slow
a robot at corners and doors is known only by driving. So is whether a system that cannot stop
everywhere is carried off by something that the lattice does not show.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.control.controller import Controller
from ltl_cbf_controller.errors import NoPlanError
from ltl_cbf_controller.logic.clause import Clause
from ltl_cbf_controller.mission.dynamics import integrate
from ltl_cbf_controller.mission.model import Dynamics, Mission, Simulation
from ltl_cbf_controller.planning.planner import Planner
from ltl_cbf_controller.simulation.plant import Plant
from ltl_cbf_controller.simulation.scene import Scene
from ltl_cbf_controller.wire.scan import Scan, declared_mount

SAFELY_EARLY = 3.0  # times the estimate; a deadline beyond that needs no rehearsal
LAPS_REHEARSED = 2
AFTERWARDS = 10.0  # seconds for which a system is watched once its run has ended
MOST_SYSTEM_STEPS = 10_000
NOISE_COST = 0.03  # share of the time by which noise may slow a robot


def checked_planner(mission: Mission, poses: Floats | None = None) -> Planner:
    """Plans from the poses or the starts. Raises NoPlanError, also if the robot would be late."""
    poses = mission.start_poses if poses is None else poses
    planner = Planner(mission, poses)
    limits = [*mission.deadlines.values(), *filter(None, [mission.period])]
    is_lone_robot = len(mission.robots) == 1 and mission.dynamics is None
    if is_lone_robot and limits and min(limits) < SAFELY_EARLY * planner.estimate:
        _rehearse(mission, poses, SAFELY_EARLY * planner.estimate)
    if mission.dynamics and not planner.is_reversible:
        _rehearse_system(mission, mission.dynamics, poses)
    return planner


def _rehearse_system(mission: Mission, dynamics: Dynamics, poses: Floats) -> None:
    planner, controller, step = Planner(mission, poses), Controller(mission), mission.settings.step
    end, was_met = np.inf, False
    for t in (step * np.arange(MOST_SYSTEM_STEPS)).tolist():
        phase = planner.update(t, poses)
        if broken := planner.monitor.broken:
            raise NoPlanError(
                f"the inputs cannot keep to the plan against the drift: in a rehearsal, {broken}"
            )
        if was_met and planner.status.state != "met":
            raise NoPlanError(
                "the inputs cannot hold the state against the drift: in a rehearsal it leaves its "
                f"place of rest at t = {t:.2f} s"
            )
        if planner.finished:
            end, was_met = min(end, t + AFTERWARDS), planner.status.state == "met"
        if t >= end or planner.status.laps >= LAPS_REHEARSED:
            return
        poses = integrate(dynamics, poses[0], controller.step(t, poses, phase)[0], step)[None]


def _rehearse(mission: Mission, poses: Floats, longest: float) -> None:
    settings, planner, controller = mission.settings, Planner(mission, poses), Controller(mission)
    plant, monitor = Plant(mission), planner.monitor
    plant.poses, as_mapped = poses.copy(), Scene(mission, Simulation())
    on_the_way = deque([np.zeros((1, 2))] * round(settings.delay * settings.rate))
    # Only a prompt robot is slower for noise: a paced one makes the time up.
    stretch = 1 + NOISE_COST * (settings.pose_error > 0 and settings.pace == "prompt")
    end = longest + (LAPS_REHEARSED + 1) * (mission.period or 0)
    for t in np.arange(0, end, settings.step).tolist():
        waiting = monitor.deadlines_open
        scans = [
            Scan.of(robot, t, declared_mount(mission.robots[robot]), *rays)
            for robot, rays in as_mapped.scans(t, plant.poses).items()
        ]
        phase = planner.update(t, plant.poses, scans)
        for clause in set(waiting) - set(monitor.deadlines_open):
            if clause.deadline is not None and stretch * t > clause.deadline + settings.step:
                raise _too_slow(clause, stretch * t)
        lapping = mission.period and planner.status.laps < LAPS_REHEARSED
        if planner.finished or not (waiting or lapping):
            break
        on_the_way.append(controller.step(t, plant.poses, phase, scans=scans))
        plant.advance(on_the_way.popleft(), settings.step)
    if monitor.late:
        raise NoPlanError(f"the mission needs more speed: in a rehearsal, {monitor.late}")


def _too_slow(clause: Clause, seconds: float) -> NoPlanError:
    return NoPlanError(
        f"the deadline of {clause.formula.args[0]}, {clause.deadline:g} s, needs more speed: "
        f"with turning, accelerating and slowing for solids it takes about {seconds:.3g} s"
    )
