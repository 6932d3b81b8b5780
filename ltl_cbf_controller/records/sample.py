"""One control step, as every record consumes it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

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
