"""One browser's page. Whatever the nodes say reaches it as text, and never as markup."""

from __future__ import annotations

import re
import uuid
from collections.abc import Awaitable, Sequence
from typing import Any

from nicegui import ui
from nicegui.events import MouseEventArguments

from ltl_cbf_controller.errors import LtlCbfError
from ltl_cbf_controller.mission.colours import GREEN, RED
from ltl_cbf_controller.ros.display.view import FleetView
from ltl_cbf_controller.ros.web.client import WatchNode
from ltl_cbf_controller.ros.web.drawing import Drawing
from ltl_cbf_controller.wire import topics
from ltl_cbf_controller.wire.jobs import OPEN, Board, Request

FRAME, SLOWLY = 0.2, 1.0  # seconds between pictures, and between updates of the rest
FIRST_CURVES, MOST_JOBS = 4, 300
ANY_ROBOT, TAKE_OUT = "any robot", "Take out"
TONES = {"running": "blue-8", "met": "green-8", "paused": "grey-8", "waiting": "orange-9"}
# The notice shows itself unless it is put off, so it also appears if this process dies or hangs.
STYLE = """
    @keyframes put-off-0 { to { visibility: hidden } from { visibility: hidden } }
    @keyframes put-off-1 { to { visibility: hidden } from { visibility: hidden } }
    .put-off-0 { animation: put-off-0 3s } .put-off-1 { animation: put-off-1 3s }
    .stale { position: fixed; inset: 0; z-index: 9; pointer-events: none; background: #fff9;
             display: flex; align-items: center }
    .stale div { background: #c62828; color: white; padding: 12px; font-size: 18px; width: 60% }
    .q-table td { overflow-wrap: anywhere; min-width: 6em }
"""
CUT_OFF = "Stale: this page has lost its server. No button reaches the robots, not even Pause."
PLACE = re.compile(r"\s*go to \((-?\d+\.?\d*), *(-?\d+\.?\d*)\)\s*")


class Page:
    """Without `may_command` it has no controls, so there is nothing that a browser could press."""

    def __init__(self, node: WatchNode, drawing: Drawing, *, may_command: bool) -> None:
        self._node, self._drawing, self._may_command = node, drawing, may_command
        self._drawn: FleetView | None = None
        self._listed: Board | None = None
        self._asked: dict[str, bool] = {}  # inputs that were set, and have yet to change
        self._beats = 0
        ui.add_css(STYLE)
        self._build_header()
        with ui.element().classes("stale") as self._notice:
            self._doubt = ui.label()
        with ui.element().classes("w-full grid gap-4 lg:grid-cols-[3fr_2fr] items-start"):
            with ui.column().classes("min-w-0 items-stretch gap-2"):
                self._build_floor()
                self._build_phase()
            with ui.column().classes("min-w-0 items-stretch gap-2"):
                self._build_inputs()
                if may_command:
                    self._build_job_form()
                self._build_tables()
        ui.timer(FRAME, self._draw)
        ui.timer(SLOWLY, self._refresh)

    def _build_header(self) -> None:
        node = self._node
        with ui.header().classes("items-center bg-slate-800 py-2 gap-y-1"):
            ui.label(node.mission.path.stem if node.mission.path else "").classes("text-lg")
            self._state = ui.badge("waiting").classes("text-sm")
            self._time = ui.label().classes("whitespace-nowrap")
            self._reason = ui.label().classes("flex-1 min-w-40 line-clamp-2")
            if not self._may_command:
                ui.label("View only: open the address that has the token to give commands")
                return
            again = ui.button("Begin again", on_click=lambda: self._ask(Request(begin_again=True)))
            again.bind_visibility_from(self._state, "text", value="broken")
            ui.button("Pause", color="red-8", on_click=lambda: self._tell(node.call(topics.PAUSE)))
            ui.button("Resume", on_click=lambda: self._tell(node.call(topics.RESUME)))

    def _build_floor(self) -> None:
        width, height = self._drawing.size
        floor = ui.interactive_image(
            size=(width, height), content=self._drawing.floor(), sanitize=False
        )
        floor.classes("floor self-center w-full").style(f"max-width: {60 * width / height:.0f}vh")
        self._fleet, self._marker = floor.add_layer(), floor.add_layer()
        if self._may_command:
            floor.on_mouse(self._pick)

    def _build_phase(self) -> None:
        with ui.row().classes("no-wrap"):
            self._window = ui.label().classes("whitespace-nowrap font-bold")
            self._formula = ui.label().classes("font-mono max-h-16 overflow-auto")
        axis = {"type": "value", "scale": True}
        self._chart = ui.echart(
            {
                "animation": False,
                "legend": {"top": 0},
                "grid": {"left": 40, "right": 30, "top": 30, "bottom": 20},
                "xAxis": axis | {"name": "s"},
                "yAxis": {"type": "value", "name": "m"},
                "series": [],
            }
        ).classes("h-40")
        names = list(self._node.curves)
        # Without rules `hold` is a flat line that squashes the others, and `margin` has it anyway.
        first = [name for name in names if name != "hold"][:FIRST_CURVES]
        self._curves = ui.select(
            names, label="Barriers", value=first, multiple=True, with_input=True
        ).props("dense use-chips")

    def _build_inputs(self) -> None:
        self._inputs = {}
        with ui.row().classes("items-center max-h-32 overflow-auto"):
            for name in self._node.mission.inputs:
                chip = self._inputs[name] = ui.chip(name, icon="toggle_off").props("outline")
                if self._may_command:
                    chip.on_click(lambda name=name: self._toggle(name))

    def _build_job_form(self) -> None:
        mission = self._node.mission
        takers = [ANY_ROBOT, *mission.groups, *(robot.name for robot in mission.robots)]
        with ui.row().classes("no-wrap items-end"):
            self._job = ui.input("Job: a formula, or click a place", on_change=self._mark)
            self._job.classes("grow").props("dense").on("keydown.enter", self._send)
            self._taker = ui.select(takers, label="For", value=ANY_ROBOT, with_input=True)
            self._taker.classes("w-32").props("dense")
            ui.button("Send", on_click=self._send)
        self._answer = ui.label().classes("answer whitespace-pre-wrap font-mono text-xs")

    def _build_tables(self) -> None:
        self._robots = _table("Robot", "State", "Job", "Reason").classes("robots")
        self._jobs = _table("Job", "Task", "State", "Robot", "Reason").classes("jobs")
        if not self._may_command:
            for table in (self._robots, self._jobs):
                table.columns = table.columns[:-1]
            return
        for table, handler in ((self._robots, self._swap_service), (self._jobs, self._cancel)):
            with table.add_slot("body-cell-action"), table.cell("action"):
                button = ui.button().props("flat dense no-caps size=sm")
                button.props(':label="props.value" :disable="!props.value"')
                button.on("click", handler, js_handler="() => emit(props.row.name, props.value)")

    def _draw(self) -> None:
        node, status = self._node, self._node.status
        state = str(status.get("state", "waiting"))
        if state != self._state.text:
            self._state.text = state
            self._state.props(f"color={TONES.get(state, 'red-8')}")
        self._reason.text = "; ".join(filter(None, [node.reason, *status.get("warnings", ())]))
        if (view := node.view) is not None and view is not self._drawn:
            self._drawn, self._fleet.content = view, self._drawing.fleet(view)
            self._time.text, self._formula.text = f"t = {view.time:.1f} s", view.formula
            begin, end = view.window
            self._window.text = f"ψ from {begin:.1f}" + (f" to {end:.1f} s" if end else " s on")
            for name, chip in self._inputs.items():
                value = name in view.inputs
                if self._asked.get(name) == value:
                    del self._asked[name]
                chip.icon = "toggle_on" if value else "toggle_off"
                chip.classes(replace="text-bold text-green-8" * value)
                chip.text = f"{name}: {str(value).lower()}" + ", to change" * (name in self._asked)

    def _refresh(self) -> None:
        node, self._beats = self._node, self._beats + 1
        self._doubt.text = node.doubt or CUT_OFF
        self._notice.classes(replace="stale" + f" put-off-{self._beats % 2}" * (not node.doubt))
        self._chart.options["series"] = [
            {"type": "line", "name": name, "showSymbol": False, "data": node.curve(name)}
            for name in self._curves.value
        ]
        if node.view and (rows := _robot_rows(node.view)) != self._robots.rows:
            self._robots.rows = rows
        if (board := node.jobs.board) and board is not self._listed:
            self._listed, self._jobs.rows = board, _job_rows(board)

    def _pick(self, click: MouseEventArguments) -> None:
        """A click alone sends nothing, as it is easily made by mistake."""
        self._job.value = _going_to(self._drawing.place(click.image_x, click.image_y))

    @property
    def _place(self) -> list[float]:
        found = PLACE.fullmatch(self._job.value or "")
        return list(map(float, found.groups())) if found else []

    def _mark(self) -> None:
        self._marker.content = self._drawing.marker(self._place) if self._place else ""

    async def _send(self) -> None:
        if not self._job.value:
            return
        job: dict[str, Any] = {"name": f"job{uuid.uuid4().hex[:6]}"}
        job |= {"pose": self._place} if self._place else {"formula": self._job.value}
        job |= {"robots": self._taker.value} if self._taker.value not in (ANY_ROBOT, None) else {}
        typed, self._job.value = self._job.value, ""  # so that a double click sends one
        if not await self._ask(Request(add=job)):
            self._job.value = typed

    async def _cancel(self, event: Any) -> None:
        await self._ask(Request(cancel=event.args[0]))

    async def _swap_service(self, event: Any) -> None:
        robot, action = event.args
        await self._ask(Request(in_service={robot: action != TAKE_OUT}))

    async def _toggle(self, name: str) -> None:
        if view := self._drawn:
            value = not self._asked.get(name, name in view.inputs)
            self._asked[name] = value
            if not await self._tell(self._node.set_input(name, value)):
                self._asked.pop(name, None)

    async def _ask(self, request: Request) -> bool:
        async def outcome() -> str:
            reply = await self._node.ask(request)
            if not reply.ok or (reply.job and reply.job.state == "refused"):
                raise LtlCbfError(reply.error or str(reply.job))
            return str(reply.job or "done")

        return await self._tell(outcome())

    async def _tell(self, command: Awaitable[str]) -> bool:
        self._answer.text = "…"
        try:
            self._answer.text, is_done = await command, True
        except LtlCbfError as error:
            self._answer.text, is_done = str(error), False
        self._answer.style(f"color: {GREEN if is_done else RED}")
        return is_done


def _going_to(pose: Sequence[float]) -> str:
    return f"go to ({pose[0]:.2f}, {pose[1]:.2f})"


def _table(name: str, *others: str) -> ui.table:
    fields = [("name", name), *((one.lower(), one) for one in others), ("action", "")]
    columns = [
        {"name": key, "field": key, "label": label, "align": "left", "sortable": bool(label)}
        | {"headerStyle": "white-space: nowrap"}
        for key, label in fields
    ]
    table = ui.table(columns=columns, rows=[], row_key="name").classes("max-h-[36vh]")

    return table.props("dense flat bordered wrap-cells virtual-scroll hide-bottom")


def _robot_rows(view: FleetView) -> list[dict[str, str]]:
    return [
        {
            **{key: getattr(robot, key) for key in ("name", "state", "job", "reason")},
            "action": "Bring back" if robot.state == "out of service" else TAKE_OUT,
        }
        for robot in view.robots
    ]


def _job_rows(board: Board) -> list[dict[str, str]]:
    """Those that run, those that wait, and then the last to end."""
    jobs = sorted(
        board.jobs,
        key=lambda one: (one.state not in OPEN, one.state != "running", -(one.ended or 0)),
    )
    return [
        {
            "name": one.name,
            "task": str(one.job.get("formula") or _going_to(one.job["pose"])),
            "state": one.state,
            "robot": one.robot or "",
            "reason": one.reason,
            "action": "Cancel" * (one.state in OPEN),
        }
        for one in jobs[:MOST_JOBS]
    ]
