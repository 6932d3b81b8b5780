"""Writes a run as CSV, a row at a time."""

from __future__ import annotations

import csv
from pathlib import Path

from ltl_cbf_controller.mission.model import Mission, Robot
from ltl_cbf_controller.records.tables.events import event_columns, true_columns
from ltl_cbf_controller.wire.step import Sample


def pose_columns(robot: Robot) -> list[str]:
    return [f"{robot.name}.{axis}" for axis in ("x", "y", "yaw")]


def true_pose_columns(robot: Robot) -> list[str]:
    return [f"{robot.name}.true.{axis}" for axis in ("x", "y", "yaw")]


def _command_columns(robot: Robot) -> list[str]:
    inputs = ("v", "omega") if robot.model == "unicycle" else ("vx", "vy")
    return [f"{robot.name}.{name}" for name in inputs]


class CsvWriter:
    """Columns: `t`, the poses, the commands, `state`, inputs and actions, and the true poses."""

    def __init__(self, path: Path, mission: Mission, with_truth: bool = False) -> None:
        poses = [name for robot in mission.robots for name in pose_columns(robot)]
        commands = [name for robot in mission.robots for name in _command_columns(robot)]
        truth = [name for one in mission.robots for name in true_pose_columns(one) if with_truth]
        self._row = (
            "%.9f," * (1 + len(poses) + len(commands)) + "%s%s" + ",%.9f" * len(truth) + "\n"
        )
        self._with_truth = with_truth
        self._events = event_columns(mission)
        self._last: Sample | None = None
        self._file = path.open("w", encoding="utf-8", newline="")
        csv.writer(self._file, lineterminator="\n").writerow(
            ["t", *poses, *commands, "state", *self._events, *truth]
        )

    def add(self, sample: Sample) -> None:
        if self._last and sample.t <= self._last.t:  # mission time stands still during a pause
            return
        poses, self._last = sample.measured_poses(self._last), sample
        numbers = poses.ravel().tolist() + sample.commands.ravel().tolist()
        true = true_columns(sample.events) if sample.events else frozenset()
        events = "".join(",1" if name in true else ",0" for name in self._events)
        truth = sample.true_poses.ravel().tolist() if self._with_truth else []
        self._file.write(self._row % (sample.t, *numbers, sample.status.state, events, *truth))

    def close(self) -> None:
        self._file.close()
