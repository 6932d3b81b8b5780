"""What operators ask for and are told, as JSON."""

from __future__ import annotations

from typing import Any

from msgspec import Struct

from ltl_cbf_controller.mission.jobs import Resumed

OPEN = ("queued", "running")


class Listing(Struct, omit_defaults=True):
    """A job on `ltl_cbf/jobs`. Times are mission time. `robot` has it, or had it when it ended."""

    name: str
    state: str
    job: dict[str, Any]
    added: float
    robot: str | None = None
    reason: str = ""
    began: float | None = None
    ended: float | None = None

    def __str__(self) -> str:
        who, why = f" ({self.robot})" * bool(self.robot), f": {self.reason}" * bool(self.reason)
        return f"{self.name} {self.state}{who}{why}"


class Board(Struct, omit_defaults=True):
    """The text on `ltl_cbf/jobs`. `resumed` is the roster's, for whoever judges the record."""

    time: float
    jobs: list[Listing]
    out_of_service: list[str]
    resumed: Resumed = ()


class Request(Struct, omit_defaults=True, forbid_unknown_fields=True):
    """The text on `ltl_cbf/request`. It has one key besides `id`."""

    id: str = ""
    add: dict[str, Any] | None = None
    cancel: str | None = None
    in_service: dict[str, bool] | None = None
    begin_again: bool = False


class Reply(Struct, omit_defaults=True):
    """The text on `ltl_cbf/reply`. With `is_busy`, the request may be sent again later."""

    id: str
    ok: bool
    error: str = ""
    job: Listing | None = None
    is_busy: bool = False
