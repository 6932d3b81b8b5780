"""The text on `ltl_cbf/ground_truth`: where simulated robots truly were at one control step."""

from __future__ import annotations

import json
import math
from typing import NamedTuple

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.wire.topics import GROUND_TRUTH


class GroundTruth(NamedTuple):
    t: float  # of the step
    poses: Floats  # (N, 3)

    def to_json(self) -> str:
        return json.dumps({"t": self.t, "poses": self.poses.tolist()}, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str, robots: int) -> GroundTruth:
        try:
            fields = json.loads(text)
            t, poses = float(fields["t"]), np.array(fields["poses"], dtype=float)
            if poses.shape != (robots, 3):
                raise ValueError(f"its poses have the shape {poses.shape}, not {(robots, 3)}")
            if not (math.isfinite(t) and np.isfinite(poses).all()):
                raise ValueError("it has a number that is not finite")
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
            raise RecordError(f"malformed message on {GROUND_TRUTH}: {error}") from error
        return cls(t, poses)
