"""The closed loop without ROS."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.runner import MissionRunner
from ltl_cbf_controller.simulation.plant import Plant
from ltl_cbf_controller.simulation.scene import Scene
from ltl_cbf_controller.simulation.script import Script
from ltl_cbf_controller.status import Status
from ltl_cbf_controller.wire.step import Sample

SAME_TIME = 1e-7  # seconds; a last step shorter than this is rounding, not a step


def simulate(
    mission: Mission, runner: MissionRunner, duration: float | None = None, barriers: bool = False
) -> Iterator[Sample]:
    """Drives simulated robots for exactly `duration` seconds, or until the runner has finished."""
    plant, scene, script = Plant(mission), Scene(mission), Script(mission)
    t = 0.0
    for tick in itertools.count(1):
        scene.advance(t, plant.poses)
        for robot, scan in scene.scans(t, plant.poses).items():
            runner.sense(t, mission.robots[robot].name, *scan)
        for name, value in script.inputs(t, runner.actions):
            runner.set_input(name, value)
        commands, status = runner.step(t, plant.poses), runner.status
        for name, success in script.replies(t, runner.actions):
            runner.finish_action(name, success)
        if scene.contact and status.state != "broken":
            status = Status("broken", scene.contact, status.laps)
        values = runner.barriers() if barriers else {}
        yield Sample(
            t,
            plant.poses,
            commands,
            runner.phase,
            status,
            values,
            runner.period,
            runner.scans,
            events=runner.events,
        )
        may_clear = status.state in ("waiting", "stalled") and scene.is_changing
        is_over = script.ends_run(t, status.state, runner.finished)
        finished = bool(scene.contact) or (is_over and not may_clear)
        if finished if duration is None else t >= duration:
            return
        later = tick / mission.settings.rate
        if duration is not None and later > duration - SAME_TIME:
            later = duration
        plant.advance(commands, later - t)
        t = later
