"""One control step: as every record consumes it, and as the text on `ltl_cbf/step`."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.geometry.events import Events
from ltl_cbf_controller.status import Status
from ltl_cbf_controller.wire.jobs import Board
from ltl_cbf_controller.wire.phase import Phase
from ltl_cbf_controller.wire.scan import Scan
from ltl_cbf_controller.wire.topics import STEP


@dataclass(frozen=True, eq=False)
class Sample:
    """Exactly what `Controller.step` got and gave."""

    t: float  # mission seconds
    poses: Floats  # (N, 3)
    commands: Floats  # (N, 2)
    phase: Phase | None  # None: the controller was not stepped, and sent zeros
    status: Status
    barriers: Mapping[str, float] = field(default_factory=dict)
    period: float | None = None  # if the loop was slower than its rate
    scans: Sequence[Scan] = ()  # that came since the last step
    frames: Sequence[str] = ()  # that real robots reported in
    doubts: Sequence[str] = ()  # whether those frames are the mission's
    events: Events | None = None  # of a mission with inputs or actions
    truth: Floats | None = None  # the poses without their errors, if a simulator added any
    onboard: Sequence[tuple[str, str]] = ()  # robots, and new steps of their own controllers
    jobs: Board | None = None  # the same object for as long as nothing changes

    @property
    def true_poses(self) -> Floats:
        """As far as anyone knows them."""
        return self.poses if self.truth is None else self.truth

    def measured_poses(self, before: Sample | None) -> Floats:
        """The poses, with NaN for those that a controller stopped by a fault only remembers."""
        if before is None or self.status.state != "stopped":
            return self.poses
        frozen = (self.poses == before.poses).all(axis=1, keepdims=True)
        return np.where(frozen, np.nan, self.poses)


@dataclass(frozen=True, eq=False)
class Step:
    """The text on `ltl_cbf/step`: one tick of the controller, to the last bit."""

    t: float
    poses: Floats
    commands: Floats
    serial: int | None  # of the phase; None if the controller was not stepped
    period: float | None = None
    scans: Sequence[Scan] = ()
    doubts: Sequence[str] = ()
    events: Events | None = None
    sequence: int = 0  # counts a live run's steps from 1; only read, from the node's bookmark

    @classmethod
    def of(cls, sample: Sample) -> Step:
        serial = None if sample.phase is None else sample.phase.serial
        extras = sample.period, sample.scans, sample.doubts, sample.events
        return cls(sample.t, sample.poses, sample.commands, serial, *extras)

    def to_json(self, **extra: object) -> str:
        """JSON has no NaN, so an unknown coordinate is null. `from_json` ignores the extras."""
        poses = [[x if math.isfinite(x) else None for x in pose] for pose in self.poses.tolist()]
        commands = self.commands.tolist()
        fields = {"t": self.t, "poses": poses, "commands": commands, "phase": self.serial}
        if self.period is not None:
            fields["period"] = self.period
        if self.scans:
            fields["scans"] = [scan.to_fields() for scan in self.scans]
        if self.doubts:
            fields["doubts"] = list(self.doubts)
        if self.events:
            fields["events"] = self.events.to_fields()
        return json.dumps(fields | extra, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> Step:
        return cls.with_fields(text)[0]

    @classmethod
    def with_fields(cls, text: str) -> tuple[Step, dict[str, Any]]:
        """The step, and all of the text's fields, for the extras among them."""
        try:
            fields = json.loads(text)
            poses = np.array(fields["poses"], dtype=float).reshape(-1, 3)
            commands = np.array(fields["commands"], dtype=float).reshape(len(poses), 2)
            serial = None if fields["phase"] is None else int(fields["phase"])
            period = float(fields["period"]) if "period" in fields else None
            if period is not None and not 0 < period < math.inf:
                raise ValueError(f"its period is {period}")
            scans = [Scan.from_fields(scan, len(poses)) for scan in fields.get("scans", ())]
            events = Events.from_fields(fields["events"]) if "events" in fields else None
            bookmark = fields.get("bookmark", fields)  # live, the doubts are in there too
            t, doubts = float(fields["t"]), tuple(map(str, bookmark.get("doubts", ())))
            sequence = int(bookmark.get("sequence", 0))
            return cls(t, poses, commands, serial, period, scans, doubts, events, sequence), fields
        except (
            ValueError,
            TypeError,
            KeyError,
            AttributeError,
            OverflowError,
            RecursionError,
        ) as error:
            raise RecordError(f"malformed message on {STEP}: {error}") from error
