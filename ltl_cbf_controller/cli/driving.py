"""The commands that drive robots: `simulate` and `run`."""

from __future__ import annotations

from argparse import Namespace
from contextlib import closing, suppress

from ltl_cbf_controller.cli.missions import open_mission
from ltl_cbf_controller.cli.outputs import require_ros
from ltl_cbf_controller.cli.progress import Progress
from ltl_cbf_controller.cli.recorder import Recorder
from ltl_cbf_controller.errors import LtlCbfError, NoPlanError
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.planning.planner import Planner
from ltl_cbf_controller.planning.report import Plan
from ltl_cbf_controller.ros.session.page import listen, require_web
from ltl_cbf_controller.running import loop
from ltl_cbf_controller.running.runner import MissionRunner
from ltl_cbf_controller.signals import Interrupts
from ltl_cbf_controller.status import Verdict


def simulate(args: Namespace) -> int:
    mission = open_mission(args.mission)
    with Progress(args.duration) as progress, Interrupts() as interrupts:
        recorder = Recorder(mission, args, progress, simulated=True)
        progress.show("planning")
        runner = MissionRunner(mission)
        barriers = bool(args.plot or args.bag)
        with interrupts.held(), closing(recorder):
            for sample in loop.simulate(mission, runner, args.duration, barriers):
                recorder.add(sample)
                if interrupts.received:
                    progress.say(f"interrupted at t={sample.t:.2f}")
                    break
    verdict = _announce(recorder, runner.verdict())
    return _conclude(args, mission, recorder, verdict, runner.planner.plan)


def run(args: Namespace) -> int:
    mission = open_mission(args.mission)
    require_ros("run")
    if args.web:
        require_web()
        listen(args.host, args.port).close()
    elif args.host is not None or args.port is not None:
        raise LtlCbfError("--host and --port are those of the page: add --web")
    try:
        from ltl_cbf_controller.ros.session import run as session
    except ImportError as error:
        raise LtlCbfError(f"ROS 2 is installed only in part: {error}") from error

    def is_over() -> bool:
        return interrupts.received or (
            args.duration is None and recorder.is_broken and not args.web
        )

    # rclpy turns an interrupt into an error of its own, and a second one would lose the verdict.
    with Interrupts() as interrupts, interrupts.held():
        with Progress(args.duration) as progress:
            recorder = Recorder(mission, args, progress, simulated=args.sim)
            with closing(recorder):
                verdict = session.run(
                    mission,
                    sim=args.sim,
                    start=session.Start(args.anew, args.paused, args.state_file),
                    page=(args.host, args.port) if args.web else None,
                    duration=args.duration,
                    on_sample=recorder.add,
                    until=is_over,
                )
        verdict = _announce(recorder, verdict)
    return _conclude(args, mission, recorder, verdict, None)


def _announce(recorder: Recorder, verdict: Verdict) -> Verdict:
    verdict = recorder.judge(verdict)
    print(verdict, flush=True)
    return verdict


def _conclude(
    args: Namespace, mission: Mission, recorder: Recorder, verdict: Verdict, plan: Plan | None
) -> int:
    if recorder.last is None:
        return verdict.exit_status
    if args.plot:
        from ltl_cbf_controller.cli.pictures import save_picture

        if plan is None:  # the planner was another process; it too planned from the first poses
            with suppress(NoPlanError):
                plan = Planner(mission, recorder.trace.poses[0]).plan
        save_picture(args.plot, mission, recorder.trace, verdict, plan)
    for path in filter(None, (args.csv, args.bag, args.plot)):
        print("wrote", path)
    return verdict.exit_status
