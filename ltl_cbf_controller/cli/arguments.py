"""The commands and their options."""

from __future__ import annotations

import argparse
import math
from pathlib import Path

EXIT_STATUSES = "exit status: 0 met; 1 broken, late, stalled or unfinished; 2 bad input; 3 no plan"


def parser() -> argparse.ArgumentParser:
    """Each command's `handler` names the module and function that carry it out."""
    root = argparse.ArgumentParser(
        prog="ltl-cbf",
        description="Temporal logic missions for robots, kept safe by control barrier functions.",
        epilog=EXIT_STATUSES,
    )
    commands = root.add_subparsers(required=True, metavar="COMMAND")

    def command(
        name: str, module: str, summary: str, mission: bool = True
    ) -> argparse.ArgumentParser:
        new = commands.add_parser(name, help=summary, description=summary)
        new.set_defaults(handler=(module, name))
        if mission:
            new.add_argument("mission", metavar="MISSION", help="a file, or an example's name")
        return new

    plan = command("plan", "missions", "check a mission and print its plan")
    plan.add_argument("--json", action="store_true", help="print the plan as JSON")

    _add_run_options(command("simulate", "driving", "drive simulated robots, without ROS"))

    run = command("run", "driving", "drive robots through the ROS 2 nodes")
    run.add_argument("--sim", action="store_true", help="add the simulator, on topics of its own")
    run.add_argument("--anew", action="store_true", help="onboard: do not take up the robots' run")
    run.add_argument("--paused", action="store_true", help="stand until ltl_cbf/resume is called")
    run.add_argument("--state-file", metavar="FILE", type=Path, help="keep the jobs in this file")
    run.add_argument("--web", action="store_true", help="serve the live page")
    _add_page_options(run)
    _add_run_options(run)

    watch = command("watch", "nodes", "serve the live page for nodes that run")
    watch.add_argument("--namespace", metavar="NS", default="/", help="that of the nodes")
    _add_page_options(watch)

    _add_job_commands(command("job", "jobs", "send jobs to the nodes that run", mission=False))

    robot = command("robot", "nodes", "be one robot's own controller, in a mission that is onboard")
    robot.add_argument("name", metavar="NAME", help="the robot's, in the mission")
    robot.add_argument("--bag", metavar="DIR", type=Path, help="record a new rosbag2")

    verify = command("verify", "judging", "judge a recorded run")
    _add_record_options(verify, "BAG_OR_CSV", "a rosbag2 folder, or an .mcap, .db3 or CSV file")
    _add_plot_option(verify)
    verify.add_argument(
        "--allow-gaps", action="store_true", help="let a record with long gaps or NaN count as met"
    )

    replay = command("replay", "judging", "compare a bag's commands with the controller's")
    _add_record_options(replay, "BAG", "a rosbag2 folder, or an .mcap or .db3 file")
    replay.add_argument(
        "--tolerance", type=_positive, default=1e-6, help="in m/s or rad/s (default: %(default)g)"
    )

    examples = command("examples", "missions", "list, print or copy the examples", mission=False)
    examples.add_argument("name", nargs="?", metavar="NAME", help="the example to print")
    examples.add_argument("copy", nargs="?", metavar="FILE", type=Path, help="copy it here instead")

    command("schema", "missions", "print the JSON Schema of mission files", mission=False)
    return root


def _add_job_commands(job: argparse.ArgumentParser) -> None:
    verbs = job.add_subparsers(required=True, dest="verb", metavar="VERB")

    def verb(name: str, summary: str) -> argparse.ArgumentParser:
        new = verbs.add_parser(name, help=summary, description=summary)
        new.add_argument("--namespace", metavar="NS", default="/", help="that of the nodes")
        new.add_argument(
            "--timeout", metavar="S", type=_positive, default=10, help="for their answer"
        )
        return new

    add = verb("add", "send a job")
    what = add.add_mutually_exclusive_group(required=True)
    what.add_argument("formula", nargs="?", metavar="FORMULA", help="as in 'F(load & F unload)'")
    what.add_argument("--pose", nargs="+", metavar="N", type=float, help="go to X Y, or X Y YAW")
    add.add_argument("--name", help="sent twice under one name, it counts once")
    add.add_argument("--robots", metavar="A,B", help="the robots or groups that may take it")
    add.add_argument("--within", metavar="S", type=_positive, help="its time limit, from now")
    add.add_argument("--priority", metavar="N", type=float, help="a higher one goes first")
    add.add_argument(
        "--region", action="append", default=[], metavar="NAME=SHAPE", help="one of its own"
    )
    add.add_argument("--wait", action="store_true", help="until it has ended")
    listing = verb("list", "print the jobs")
    listing.add_argument("--json", action="store_true", help="as on the topic ltl_cbf/jobs")
    listing.add_argument("--wait", action="store_true", help="until all have ended")
    verb("cancel", "cancel a job").add_argument("name", metavar="NAME")
    service = verb("service", "take a robot out of service, or bring it back")
    service.add_argument("robot", metavar="ROBOT")
    service.add_argument("value", choices=("in", "out"))
    verb("begin-again", "go on after the mission was broken")


def _add_run_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("--duration", metavar="S", type=_positive, help="last exactly S seconds")
    command.add_argument("--csv", metavar="FILE", type=Path, help="write a row for each step")
    command.add_argument("--bag", metavar="DIR", type=Path, help="record a new rosbag2")
    _add_plot_option(command)


def _add_page_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("--host", metavar="ADDRESS", help="of the page (default: 127.0.0.1)")
    command.add_argument("--port", metavar="N", type=int, help="of the page (default: 8080)")


def _add_plot_option(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--plot", metavar="FILE", type=Path, help="draw a .png, .svg, .pdf, .jpg or animated .gif"
    )


def _add_record_options(command: argparse.ArgumentParser, metavar: str, summary: str) -> None:
    command.add_argument("record", metavar=metavar, type=Path, help=summary)
    command.add_argument("--namespace", metavar="NS", help="needed if the bag has several that fit")
    command.add_argument("--robot", metavar="NAME", help="onboard: only this robot's own steps")


def _positive(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number, such as 2.5")
    return value
