"""Judging by the true poses, which only a simulator knows."""

from __future__ import annotations

from dataclasses import replace

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.geometry.events import Events
from ltl_cbf_controller.logic.judging.monitor import Monitor
from ltl_cbf_controller.mission.model import BASE, Mission, Simulation
from ltl_cbf_controller.status import Verdict


def without_pose_error(mission: Mission) -> Mission:
    return replace(mission, settings=replace(mission.settings, pose_error=0.0, heading_error=None))


class Referee:
    """Finds the contacts and the breaks that wandering errors, or a cut network, hide."""

    def __init__(self, mission: Mission, simulation: Simulation) -> None:
        is_needed = simulation.wander or simulation.network
        self._monitor = Monitor(without_pose_error(mission)) if is_needed else None
        self._may_miss_inputs = mission.inputs and any(
            one.down == BASE for one in simulation.network
        )

    @property
    def broken(self) -> str:
        reason = self._monitor.broken if self._monitor else ""
        return reason and f"{reason}, by the true poses"

    def update(self, t: float, true_poses: Floats, events: Events | None) -> None:
        if self._monitor:
            self._monitor.update(t, true_poses, events)

    def judge(self, verdict: Verdict) -> Verdict:
        if self.broken:
            return Verdict("broken", self.broken)
        if self._monitor is None or verdict.outcome != "met":
            return verdict
        truth = self._monitor.verdict()
        is_false = truth.outcome == "late" or (truth.outcome != "met" and self._may_miss_inputs)
        return (
            Verdict(truth.outcome, f"{truth.reason}, by what truly happened")
            if is_false
            else verdict
        )
