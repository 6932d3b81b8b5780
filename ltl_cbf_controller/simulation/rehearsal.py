"""Trying a lone robot's plan before it moves, so that a mission that is accepted is on time.

The search counts the least time that acceleration and turning can take. How much the barriers slow
a robot at corners and doors is known only by driving. So is whether a system that cannot stop
everywhere is carried off by something that the lattice does not show.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ltl_cbf_controller.actions.crew import Crew
from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.control.controller import Controller
from ltl_cbf_controller.errors import NoPlanError
from ltl_cbf_controller.geometry.kinematics import wrapped
from ltl_cbf_controller.geometry.route import norms
from ltl_cbf_controller.geometry.world import World
from ltl_cbf_controller.logic.clause import Clause
from ltl_cbf_controller.mission.dynamics import integrate
from ltl_cbf_controller.mission.model import Dynamics, Mission, Simulation
from ltl_cbf_controller.planning.planner import Planner
from ltl_cbf_controller.simulation.plant import Plant
from ltl_cbf_controller.simulation.scene import Scene
from ltl_cbf_controller.simulation.script import Script
from ltl_cbf_controller.wire.scan import declared_mount, measured_scan

SAFELY_EARLY = 3.0  # times the estimate; a deadline beyond that needs no rehearsal
LAPS_REHEARSED = 2
AFTERWARDS = 10.0  # seconds for which a system is watched once its run has ended
MOST_SYSTEM_STEPS = 10_000
CLOSE = 0.6  # share of a deadline, beyond which noise and a shorter delay are rehearsed too
IN_HAND = 0.04  # share of the time, for the errors and delays that were not rehearsed

Noise = Callable[[float, float], float]  # from the time and the course to the error's direction


def _lagging(t: float, course: float) -> float:
    return course + np.pi


def _scattered(t: float, course: float) -> float:
    return 1e4 * np.sin(1e4 * t)


def _circling(t: float, course: float) -> float:
    return 1.5 * t


NOISES = _lagging, _scattered, _circling


def checked_planner(mission: Mission, poses: Floats | None = None) -> Planner:
    """Plans from the poses or the starts. Raises NoPlanError, also if the robot would be late."""
    if poses is None or _is_near(mission, poses, mission.start_poses):
        poses = mission.start_poses
    planner = Planner(mission, poses)
    limits = [*mission.deadlines.values(), *filter(None, [mission.period])]
    is_lone_robot = len(mission.robots) == 1 and mission.dynamics is None
    is_foreseeable = is_lone_robot and not World.of(mission).facts.inputs
    if is_foreseeable and limits and min(limits) < SAFELY_EARLY * planner.estimate:
        _rehearse_robot(mission, poses, planner.estimate)
    if mission.dynamics and not planner.is_reversible:
        _rehearse_system(mission, mission.dynamics, poses)
    return planner


def replanned(mission: Mission, planner: Planner, planned: Floats, poses: Floats) -> Planner:
    """For first poses that are not the planned ones. Noise alone does not undo an acceptance."""
    if all(_is_near(mission, one, mission.start_poses) for one in (planned, poses)):
        return planner
    if _is_near(mission, poses, planned, errors=2):
        return Planner(mission, poses)
    return checked_planner(mission, poses)


def _is_near(mission: Mission, poses: Floats, others: Floats, errors: int = 1) -> bool:
    """Whether they differ by no more than so many errors of measurement."""
    settings, off = mission.settings, poses - others
    if mission.dynamics or not (settings.pose_error or settings.yaw_error):
        return False
    turned = np.abs(wrapped(off[:, 2])) * World.of(mission).unicycle
    return bool(
        norms(off[:, :2]).max() <= errors * settings.pose_error
        and turned.max() <= errors * settings.yaw_error
    )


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


def _rehearse_robot(mission: Mission, poses: Floats, estimate: float) -> None:
    """With exact poses and the declared delay; if that is close, with what else they allow."""
    settings, longest = mission.settings, SAFELY_EARLY * estimate
    used = _rehearse(mission, poses, longest, settings.delay, None)
    if max(used, estimate / (mission.period or np.inf)) < CLOSE:
        return
    for noise in NOISES if settings.pose_error else ():
        _rehearse(mission, poses, longest, settings.delay, noise)
    if settings.delay:
        _rehearse(mission, poses, longest, 0.0, _lagging)


def _rehearse(
    mission: Mission, poses: Floats, longest: float, delay: float, noise: Noise | None
) -> float:
    """Returns the greatest share of a deadline that was used."""
    settings, planner, controller = mission.settings, Planner(mission, poses), Controller(mission)
    plant, monitor, used = Plant(mission), planner.monitor, 0.0
    plant.poses, course, as_mapped = poses.copy(), 0.0, Scene(mission, Simulation())
    on_the_way = deque([np.zeros((1, 2))] * round(delay * settings.rate))
    in_hand = 0.0 if World.of(mission).is_ideal else IN_HAND
    robot, crew, script = mission.robots[0], Crew(mission), Script(mission, Simulation())
    end = longest + (LAPS_REHEARSED + 1) * (mission.period or 0)
    for t in np.arange(0, end, settings.step).tolist():
        waiting, measured = monitor.deadlines_open, plant.poses.copy()
        if noise and t:
            angle = noise(t, course)
            measured[0, :2] += settings.pose_error * np.array([np.cos(angle), np.sin(angle)])
        # A paced robot makes up for lost time, except in its last window.
        began = planner.phase.window[0] if settings.pace == "window" else 0.0
        scans = [
            replace(measured_scan(0, robot, declared_mount(robot), *rays), t=t)
            for rays in as_mapped.scans(t, plant.poses).values()
        ]
        events = crew.advance(t, measured, planner.phase)
        for reply in script.replies(t, crew.under_way):
            crew.finish(*reply)
        phase, needed = planner.update(t, measured, scans, events), t + in_hand * (t - began)
        for clause in set(waiting) - set(monitor.deadlines_open):
            if clause.deadline is not None:
                if needed > clause.deadline + settings.step * (not in_hand):
                    raise _too_slow(clause, needed)
                used = max(used, t / clause.deadline)
        lapping = mission.period and planner.status.laps < LAPS_REHEARSED
        if planner.finished or not (waiting or lapping):
            break
        on_the_way.append(controller.step(t, measured, phase, scans=scans, events=events))
        crew.sent(on_the_way[-1])
        planner.sent(on_the_way[-1], phase)
        before = plant.poses[0, :2]
        if (move := plant.advance(on_the_way.popleft(), settings.step)[0, :2] - before).any():
            course = float(np.arctan2(move[1], move[0]))
    if monitor.late:
        raise NoPlanError(f"the mission needs more speed: in a rehearsal, {monitor.late}")
    return used


def _too_slow(clause: Clause, seconds: float) -> NoPlanError:
    return NoPlanError(
        f"the deadline of {clause.formula.args[0]}, {clause.deadline:g} s, needs more speed: "
        f"with turning, accelerating and slowing for solids it takes about {seconds:.3g} s"
    )
