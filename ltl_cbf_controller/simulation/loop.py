"""The closed loop without ROS."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.runner import MissionRunner
from ltl_cbf_controller.simulation.plant import Plant
from ltl_cbf_controller.wire.step import Sample

SAME_TIME = 1e-7  # seconds; a last step shorter than this is rounding, not a step


def simulate(
    mission: Mission, runner: MissionRunner, duration: float | None = None, barriers: bool = False
) -> Iterator[Sample]:
    """Drives simulated robots for exactly `duration` seconds, or until the runner has finished."""
    plant = Plant(mission)
    t = 0.0
    for tick in itertools.count(1):
        commands = runner.step(t, plant.poses)
        values = runner.barriers() if barriers else {}
        yield Sample(t, plant.poses, commands, runner.phase, runner.status, values, runner.period)
        if runner.finished if duration is None else t >= duration:
            return
        later = tick / mission.settings.rate
        if duration is not None and later > duration - SAME_TIME:
            later = duration
        plant.advance(commands, later - t)
        t = later
