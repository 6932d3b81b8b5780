"""Temporal logic missions for robots, kept safe by control barrier functions."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ltl_cbf_controller.errors import LtlCbfError, MissionError, NoPlanError, RecordError

if TYPE_CHECKING:
    from ltl_cbf_controller.mission.reading.reader import load_mission
    from ltl_cbf_controller.records.replay import replay
    from ltl_cbf_controller.records.verify import verify
    from ltl_cbf_controller.running.runner import MissionRunner
    from ltl_cbf_controller.system import ControlAffineSystem, system_mission

__all__ = [
    "ControlAffineSystem",
    "LtlCbfError",
    "MissionError",
    "MissionRunner",
    "NoPlanError",
    "RecordError",
    "load_mission",
    "replay",
    "system_mission",
    "verify",
]

# Imported on first use, so that each command and node loads only the libraries that it needs.
_MODULES = {
    "ControlAffineSystem": "system",
    "MissionRunner": "running.runner",
    "load_mission": "mission.reading.reader",
    "replay": "records.replay",
    "system_mission": "system",
    "verify": "records.verify",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
