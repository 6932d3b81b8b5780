"""What a robot and the base tell each other, as JSON.

Each message has the sender's whole state, so any of them may be lost, late or repeated. Times are
by the sender's own clock. Each side echoes the other's, which shows that a message is recent.
"""

from __future__ import annotations

from contextlib import suppress
from functools import cache
from importlib import metadata
from typing import Annotated, TypeVar

import msgspec
import numpy as np
from msgspec import Meta, Struct

from ltl_cbf_controller.errors import PhaseError
from ltl_cbf_controller.status import Fault
from ltl_cbf_controller.wire.phase import FARTHEST

FORMAT = 1
PERIOD = 0.1  # seconds between a robot's reports, each of which gets an answer
SILENCE = 1.0  # seconds without a new echo, after which a robot is cut off

Number = Annotated[float, Meta(gt=-FARTHEST, lt=FARTHEST)]
Positive = Annotated[float, Meta(gt=0, lt=FARTHEST)]
Point = tuple[Number, Number]
Sides = list[tuple[int, Number]]  # of a Cell
Terms = tuple[tuple[str, ...], ...]
Epoch = tuple[int, str]  # names one life of a base. A robot follows the highest that it has heard


class News(Struct, frozen=True, omit_defaults=True):
    """A robot's actions, as in `Events`, and the rules that its controller keeps."""

    serial: int = 0
    acting: frozenset[str] = frozenset()
    done: frozenset[str] = frozenset()
    failed: frozenset[str] = frozenset()
    unserved: frozenset[str] = frozenset()
    invariant: Terms = ()
    one_way: Terms = ()
    orders: frozenset[str] = frozenset()
    unseen: frozenset[str] = frozenset()  # the base's note on a lost track: facts it may hide


class Fix(Struct, array_like=True, omit_defaults=True):
    """One step of a robot's track. It has `news` only where that changes."""

    t: Number
    pose: tuple[Number, Number, Number]
    command: tuple[Number, Number]
    news: News | None = None


class Sighting(Struct, omit_defaults=True):
    """What the planner needs of a `View`. Lengths are in centimetres from `origin`."""

    t: Number
    origin: Point
    error: Number
    free: list[int]  # by sector
    echoes: list[tuple[int, int]]  # that no known solid explains
    dead_zone: Number = 0.0
    sight: list[int] = []
    lurking: list[tuple[int, int]] = []
    hollow: list[int] = []  # the indices at which `Visibility.hollow` changes its value


class Sender(Struct, omit_defaults=True):
    mission: str  # the fingerprint
    version: str


class Report(Sender):
    """From a robot. It is within `cell`, and will take up no leg before `heard`."""

    boot: str  # names this life of its node
    t: Number
    since: Number  # the base has acknowledged its track up to here
    track: list[Fix]
    has_more: bool = False  # the track did not fit
    after: Number = -1.0  # it follows the fix of that time, unless it is the oldest
    run: str = ""
    epoch: Epoch = (0, "")
    echo: Number = -1.0
    echoed_at: Number = 0.0  # by when it had heard that
    heard: int = -1
    serial: int = -1  # of the leg in force, if that is of this epoch
    cell: Sides | None = None  # None while it does not know where it will come to rest
    fault: Fault | None = None
    doubts: list[tuple[str, bool]] = []  # about its frame, and whether each must hold the fleet
    sighting: Sighting | None = None
    is_parked: bool = False  # it has heard that it is out of service, and has come to rest


class Way(Struct, omit_defaults=True):
    """A `Route`."""

    serial: int
    points: Annotated[list[Point], Meta(min_length=2)]
    tolerance: Positive
    begin: Number
    seconds: Positive
    paced: bool = False
    onward: Point | None = None
    tracked: bool = False
    beyond: Number = 0.0


class Leg(Struct, omit_defaults=True):
    """One robot's share of a `Phase`, and the cell that it may drive in."""

    serial: int
    cell: Sides
    way: Way | None = None
    metres: Number | None = None
    speed: Number | None = None
    invariant: Terms = ()
    one_way: Terms = ()
    orders: frozenset[str] = frozenset()
    heard: int = 0
    job: str = ""  # whose facts its terms and orders may name


class Grant(Sender):
    """From the base. Without a `boot` it only asks the robot to follow its epoch."""

    epoch: Epoch
    t: Number
    boot: str = ""
    echo: Number = -1.0
    run: str = ""
    mission_time: Number = 0.0
    acknowledged: Number = -1.0
    leg: Leg | None = None
    stop: Fault | None = None
    unsettled: frozenset[str] = frozenset()  # actions that an earlier boot may have begun


Message = TypeVar("Message", Report, Grant)


@cache
def version() -> str:
    with suppress(metadata.PackageNotFoundError):
        return f"{metadata.version('ltl_cbf_controller')}/{FORMAT}"
    return f"unknown/{FORMAT}"


def plain(number: np.generic) -> object:
    """msgspec takes none of numpy's numbers."""
    return number.item()


def encode(message: Struct) -> str:
    return msgspec.json.encode(message, enc_hook=plain).decode()


class MismatchError(PhaseError):
    """The sender has another mission or version."""


def decode(kind: type[Message], text: str, fingerprint: str, sender: str) -> Message:
    """Raises PhaseError, whose text names the sender."""
    try:
        other = msgspec.json.decode(text, type=Sender)
        if other.version != version():
            raise MismatchError(
                f"{sender} has version {other.version:.40}, not {version()}: install the same "
                "version on the base and on every robot"
            )
        if other.mission != fingerprint:
            raise MismatchError(
                f"{sender} has another mission: give the base and every robot the same file and map"
            )
        return msgspec.json.decode(text, type=kind)
    except (msgspec.DecodeError, RecursionError) as error:
        raise PhaseError(f"malformed message from {sender}: {error}") from None
