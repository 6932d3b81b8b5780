"""The commands that read records: `verify` and `replay`."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Mapping

from msgspec.structs import replace

from ltl_cbf_controller.arrays import Floats
from ltl_cbf_controller.cli.missions import open_mission
from ltl_cbf_controller.cli.outputs import check_outputs
from ltl_cbf_controller.cli.progress import Progress, warn
from ltl_cbf_controller.plots.scenery import Scenery
from ltl_cbf_controller.plots.trace import Trace
from ltl_cbf_controller.records.verify import share
from ltl_cbf_controller.records.verify import verify as verify_record


def verify(args: Namespace) -> int:
    mission = open_mission(args.mission)
    check_outputs([*mission.files, args.record], plot=args.plot)
    shown = share(mission, args.robot) if args.robot else mission
    scenery = Scenery.of(shown, shown.simulation) if args.plot else None
    trace = Trace(len(shown.robots), scenery)

    def observe(t: float, poses: Floats, margins: Mapping[str, float]) -> None:
        progress.advance(t, "verifying")
        if args.plot:
            trace.add_point(t, poses, margins)
        if scenery:
            scenery.add_point(t, poses)

    with Progress() as progress:
        result = verify_record(
            mission,
            args.record,
            namespace=args.namespace,
            robot=args.robot,
            allow_gaps=args.allow_gaps,
            observer=observe,
        )
    warn(result.warnings)
    print(result, flush=True)
    if args.plot:
        from ltl_cbf_controller.cli.pictures import save_picture

        trace.events = list(result.events)
        trace.jobs = {
            job.name: replace(job, state=result.jobs[job.name].outcome) for job in result.listings
        }
        save_picture(args.plot, shown, trace, result.verdict, None)
        print("wrote", args.plot)
    return result.verdict.exit_status


def replay(args: Namespace) -> int:
    from ltl_cbf_controller.records.replay import replay as replay_bag

    mission = open_mission(args.mission)
    with Progress() as progress:
        result = replay_bag(
            mission,
            args.record,
            tolerance=args.tolerance,
            namespace=args.namespace,
            robot=args.robot,
            observer=lambda t: progress.advance(t, "replaying"),
        )
    warn(result.warnings)
    print(result)
    return 1 if result.difference else 0
