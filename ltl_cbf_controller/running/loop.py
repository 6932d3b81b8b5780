"""A `MissionRunner` with simulated robots."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

from ltl_cbf_controller.jobs.requests import carry_out
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.running.runner import MissionRunner
from ltl_cbf_controller.simulation.localiser import Localiser
from ltl_cbf_controller.simulation.plant import Plant
from ltl_cbf_controller.simulation.referee import Referee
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
    localiser, referee = Localiser(mission), Referee(mission, mission.simulation)
    t, outages = 0.0, mission.simulation.network
    for tick in itertools.count(1):
        scene.advance(t, plant.poses)
        for robot, scan in scene.scans(t, plant.poses).items():
            runner.sense(t, mission.robots[robot].name, *scan)
        for name, value in script.inputs(t, runner.actions):
            runner.set_input(name, value)
        for request in script.requests(t):
            carry_out(request, runner.book)
        measured = localiser.measure(plant.poses)
        commands, status = runner.step(t, measured), runner.status
        for name, success in script.replies(t, runner.actions):
            runner.finish_action(name, success)
        referee.update(t, plant.poses, runner.events)
        broken = scene.contact or referee.broken
        if broken and status.state != "broken":
            status = Status("broken", broken, status.laps)
        values = runner.barriers() if barriers else {}
        yield Sample(
            t,
            measured,
            commands,
            runner.phase,
            status,
            values,
            runner.loop.period,
            runner.scans,
            events=runner.events,
            truth=plant.poses if mission.simulation.wander else None,
            onboard=runner.loop.records() if barriers else (),
            jobs=runner.book.board(),
        )
        is_changing = scene.is_changing or any(t < one.end < math.inf for one in outages)
        may_clear = status.state in ("waiting", "stalled") and is_changing
        is_over = script.ends_run(t, status.state, runner.finished)
        finished = bool(broken) or (is_over and not may_clear)
        if finished if duration is None else t >= duration:
            return
        later = tick / mission.settings.rate
        if duration is not None and later > duration - SAME_TIME:
            later = duration
        plant.advance(localiser.as_driven(commands), later - t)
        t = later
