"""`ltl-cbf job`: one more client of the running nodes' topics."""

from __future__ import annotations

import sys
import uuid
from argparse import Namespace
from typing import TYPE_CHECKING, Any

import msgspec
import yaml

from ltl_cbf_controller.cli.outputs import require_ros
from ltl_cbf_controller.errors import MissionError, NoPlanError
from ltl_cbf_controller.wire.jobs import OPEN, Listing, Request

if TYPE_CHECKING:
    from ltl_cbf_controller.ros.jobs.terminal import Terminal


def job(args: Namespace) -> int:
    require_ros("job")
    from ltl_cbf_controller.ros.jobs.terminal import connected

    with connected(args.namespace, args.timeout) as terminal:
        return COMMANDS[args.verb](terminal, args)


def _add(terminal: Terminal, args: Namespace) -> int:
    fields = {key: getattr(args, key) for key in ("formula", "pose", "within", "priority")}
    fields |= {"name": args.name or f"job_{uuid.uuid4().hex[:6]}", "regions": _regions(args.region)}
    fields["robots"] = args.robots and args.robots.split(",")
    listing = terminal.ask(Request(add=fields)).job
    assert listing is not None
    if args.wait and listing.state in OPEN:
        print(listing, file=sys.stderr, flush=True)
        listing = terminal.wait_for(listing.name)
    print(listing)
    return _exit_status(listing)


def _cancel(terminal: Terminal, args: Namespace) -> int:
    listing = terminal.ask(Request(cancel=args.name)).job
    print(listing)
    return 0 if listing and listing.state == "cancelled" else 1


def _list(terminal: Terminal, args: Namespace) -> int:
    board = terminal.board(until_idle=args.wait)
    if args.json:
        print(msgspec.json.encode(board).decode())
        return 0
    for listing in board.jobs:
        print(listing)
    if board.out_of_service:
        print("out of service:", ", ".join(board.out_of_service))
    return 0


def _service(terminal: Terminal, args: Namespace) -> int:
    terminal.ask(Request(in_service={args.robot: args.value == "in"}))
    print(f"{args.robot} is {'in' if args.value == 'in' else 'out of'} service")
    return 0


def _begin_again(terminal: Terminal, _: Namespace) -> int:
    terminal.ask(Request(begin_again=True))
    print("begun again; the break stays on record")
    return 0


def _regions(texts: list[str]) -> dict[str, Any] | None:
    regions = {}
    for name, _, shape in (text.partition("=") for text in texts):
        try:
            regions[name] = yaml.safe_load(shape)
        except yaml.YAMLError:
            regions[name] = None
        if not isinstance(regions[name], dict):
            raise MissionError("write a region as in --region 'spot={center: [2, 3], radius: 0.4}'")
    return regions or None


def _exit_status(listing: Listing) -> int:
    if listing.state == "refused":
        return NoPlanError.exit_status
    return 0 if listing.state in (*OPEN, "met") else 1


COMMANDS = {
    "add": _add,
    "list": _list,
    "cancel": _cancel,
    "service": _service,
    "begin-again": _begin_again,
}
