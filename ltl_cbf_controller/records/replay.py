"""Feeds the poses in a bag to the controller, and compares the commands."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.records import topics
from ltl_cbf_controller.records.bag_reader import Bag
from ltl_cbf_controller.records.replay_poses import replay_poses
from ltl_cbf_controller.records.replay_steps import replay_steps


@dataclass(frozen=True)
class Difference:
    t: float
    robot: str
    recorded: tuple[float, ...]
    replayed: tuple[float, ...]

    def __str__(self) -> str:
        was, now = ("({:.9g}, {:.9g})".format(*pair) for pair in (self.recorded, self.replayed))
        return f"at t={self.t:.3f} {self.robot} was commanded {was}, and would now be {now}"


@dataclass(frozen=True)
class Replay:
    steps: int  # compared, the differing one included
    largest: float  # difference in any component of a command
    difference: Difference | None  # the first beyond the tolerance
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        if self.difference:
            return f"differs in step {self.steps}: {self.difference}"
        return f"same: {self.steps} steps agree to within {self.largest:.1e}"


def replay(
    mission: Mission,
    bag: str | Path,
    *,
    tolerance: float = 1e-6,
    namespace: str | None = None,
    observer: Callable[[float], None] | None = None,
) -> Replay:
    """Stops at the first command that differs. Raises RecordError if the bag cannot be read."""
    source = Bag(Path(bag), mission, namespace)
    method = replay_steps if source.has(topics.STEP) else replay_poses
    warnings: list[str] = []
    steps, largest, difference = 0, 0.0, None
    for t, recorded, replayed in method(source, mission, warnings.append):
        steps += 1
        errors = np.abs(recorded - replayed).max(axis=1)
        largest = max(largest, float(errors.max()))
        if not errors.max() <= tolerance:
            robot = int(np.argmax(~(errors <= tolerance)))
            was, now = tuple(recorded[robot].tolist()), tuple(replayed[robot].tolist())
            difference = Difference(t, mission.robots[robot].name, was, now)
            break
        if observer:
            observer(t)
    if not steps:
        raise RecordError(f"{bag} has no command that answers the poses of all robots")
    return Replay(steps, largest, difference, tuple(dict.fromkeys(warnings)))
