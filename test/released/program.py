"""A user's program, written against every public name and member that commit 1bcfd1f documents.

It stands for programs that we cannot see, so it is only ever added to.
"""

from pathlib import Path

import numpy as np

from ltl_cbf_controller import (
    ControlAffineSystem,
    LtlCbfError,
    MissionError,
    MissionRunner,
    NoPlanError,
    RecordError,
    load_mission,
    replay,
    system_mission,
    verify,
)

FILES = Path(__file__).parent / "1bcfd1f"


def drive():
    mission = load_mission(str(FILES / "linked.yaml"))
    poses, t, dt = mission.start_poses, 0.0, 1 / mission.settings.rate
    runner = MissionRunner(mission, poses=poses)
    first, opening = runner.phase, runner.verdict()
    while not runner.finished:
        poses[:, :2] += dt * runner.step(t=t, poses=poses)
        t += dt
    status, verdict, report = runner.status, runner.verdict(), runner.controller.report
    return {
        "first phase": (first.formula, first.window),
        "opening": (opening.outcome, opening.exit_status),
        "status": (status.state, bool(status.reason), status.laps),
        "verdict": (verdict.outcome, str(verdict) == f"met: {verdict.reason}", verdict.exit_status),
        "report": (type(report.solver), report.seconds > 0, report.fault),
        "barriers": runner.barriers(),
    }


def sail():
    boat = ControlAffineSystem(
        f=lambda x: [0.5, 0.0],
        g=lambda x: np.eye(2),
        state_bounds=([0, 0], [10, 10]),
        input_bounds=([-1, -1], [1, 1]),
    )
    places = {"pier": lambda x: 0.6 - np.hypot(x[0] - 6, x[1] - 5)}
    x, t = [1, 5], 0.0
    options = {"deadlines": {"pier": 20}, "period": None, "rate": 20, "effort": [1, 2]}
    runner = MissionRunner(system_mission(boat, x, places, "F G pier", **options))
    while not runner.finished:
        u = runner.step(t, x)
        x, t = boat.advance(x, u, 0.05), t + 0.05
    return runner.verdict().outcome, u.shape


def judge(mission_file):
    mission, bag = load_mission(mission_file), FILES / "team_simulated"
    checked = verify(mission, bag, namespace="", allow_gaps=False)
    replayed = replay(mission, bag, tolerance=1e-6, namespace="")
    found = replayed.difference
    return {
        "verify": (checked.verdict.outcome, checked.duration, checked.warnings),
        "margins": dict(checked.margins),
        "replay": (replayed.steps, replayed.largest, replayed.warnings),
        "difference": found and (found.t, found.robot, found.recorded, found.replayed),
    }


def error_of(action):
    try:
        action()
    except LtlCbfError as error:
        return [
            k.__name__ for k in (MissionError, NoPlanError, RecordError) if isinstance(error, k)
        ]


def mistakes():
    mission = load_mission(FILES / "linked.yaml")
    return [
        error_of(lambda: load_mission(FILES / "floor.yaml")),
        error_of(lambda: MissionRunner(mission, [[0.22, -0.05, 0]] * 2)),
        error_of(lambda: verify(mission, FILES / "team.csv")),
    ]
