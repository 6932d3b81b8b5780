"""`--plot`. Importing this loads matplotlib."""

from __future__ import annotations

from pathlib import Path

from ltl_cbf_controller.cli.progress import Progress, warn
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.planning.report import Plan
from ltl_cbf_controller.plots.picture import save
from ltl_cbf_controller.plots.trace import Trace
from ltl_cbf_controller.status import Verdict


def save_picture(
    path: Path, mission: Mission, trace: Trace, verdict: Verdict, plan: Plan | None
) -> None:
    with Progress() as progress:
        progress.show(f"drawing {path}")
        warnings = save(path, mission, trace, verdict, plan)
    warn(warnings)
