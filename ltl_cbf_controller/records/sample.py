"""One control step, as every record consumes it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.status import Status

if TYPE_CHECKING:
    from ltl_cbf_controller.phase import Phase


@dataclass(frozen=True, eq=False)
class Sample:
    """Exactly what `Controller.step` got and gave."""

    t: float  # mission seconds
    poses: Floats  # (N, 3)
    commands: Floats  # (N, 2)
    phase: Phase | None  # None: the controller was not stepped, and sent zeros
    status: Status
    barriers: Mapping[str, float] = field(default_factory=dict)

    def measured_poses(self, before: Sample | None) -> Floats:
        """The poses, with NaN for those that a controller stopped by a fault only remembers."""
        if before is None or self.status.state != "stopped":
            return self.poses
        frozen = (self.poses == before.poses).all(axis=1, keepdims=True)
        return np.where(frozen, np.nan, self.poses)
