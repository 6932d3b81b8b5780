"""Serves the page. It moves real robots, so it trusts no other site, and nobody without a token."""

from __future__ import annotations

import asyncio
import ipaddress
import os
import secrets
import socket
import sys
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any
from urllib.parse import quote, urlsplit

import uvicorn
from fastapi import FastAPI, Request
from nicegui import ui
from rclpy.executors import SingleThreadedExecutor
from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ltl_cbf_controller.ros.base.node import run_node
from ltl_cbf_controller.ros.session.page import listen
from ltl_cbf_controller.ros.web.client import WatchNode
from ltl_cbf_controller.ros.web.drawing import Drawing
from ltl_cbf_controller.ros.web.page import Page

TOKEN_VARIABLE = "LTL_CBF_TOKEN"
ROUND = 0.02  # seconds between looks at ROS
BUSY_BROWSER = 15.0  # seconds of silence, after which a tab must load anew and loses what was typed
HEADERS = {"X-Frame-Options": "DENY", "Referrer-Policy": "no-referrer"}


class SameOrigin:
    """Turns away other sites' requests, and names that one of them may have pointed at us."""

    def __init__(self, app: ASGIApp, names: set[str]) -> None:
        self._app, self._names = app, names

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(HEADERS)
            await send(message)

        if scope["type"] == "lifespan" or self._is_ours(Headers(scope=scope)):
            await self._app(scope, receive, with_headers)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            refusal = "Open this page itself, by its address or by the name given as its host."
            await PlainTextResponse(refusal, 403)(scope, receive, send)

    def _is_ours(self, headers: Headers) -> bool:
        host = headers.get("host", "")
        try:
            if (name := urlsplit(f"//{host}").hostname or "") not in self._names:
                ipaddress.ip_address(name)
        except ValueError:
            return False
        return headers.get("origin") in (None, f"http://{host}", f"https://{host}")


class Server(uvicorn.Server):
    def capture_signals(self) -> Any:
        """They stay the node's. uvicorn would abort on the second Ctrl-C that launch sends."""
        return nullcontext()


def _serve(node: WatchNode, stop_requested: Callable[[], bool]) -> int:
    token, drawing = (
        os.environ.get(TOKEN_VARIABLE) or secrets.token_urlsafe(16),
        Drawing(node.mission),
    )

    def page(request: Request) -> None:
        given = request.query_params.get("token", "")
        Page(node, drawing, may_command=secrets.compare_digest(given.encode(), token.encode()))

    app = FastAPI(openapi_url=None)
    ui.page("/")(page)
    # No history: after a break, a browser loads the page anew rather than replays old pictures.
    ui.run_with(
        app,
        title="ltl-cbf",
        message_history_length=0,
        reconnect_timeout=BUSY_BROWSER,
        show_welcome_message=False,
    )
    own = socket.gethostname().lower()
    app.add_middleware(SameOrigin, names={"localhost", node.host.lower(), own, f"{own}.local"})
    listener = listen(node.host, node.port)
    host = own if node.host in ("", "0.0.0.0") else node.host
    address = f"http://{host}:{listener.getsockname()[1]}/?token={quote(token, safe='')}"
    print(f"The fleet is at {address}", file=sys.stderr, flush=True)
    server = Server(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=1))
    asyncio.run(_spin(node, server, listener, stop_requested))
    return 0


async def _spin(
    node: WatchNode, server: Server, listener: socket.socket, must_stop: Callable[[], bool]
) -> None:
    """ROS and the pages take turns in one thread, so neither needs a lock."""
    serving, executor = asyncio.create_task(server.serve([listener])), SingleThreadedExecutor()
    executor.add_node(node)
    while not serving.done():
        server.should_exit |= must_stop()
        executor.spin_once(timeout_sec=0)
        node.listen()
        await asyncio.sleep(ROUND)
    await serving


def main() -> int:
    return run_node(WatchNode, _serve)


if __name__ == "__main__":
    sys.exit(main())
