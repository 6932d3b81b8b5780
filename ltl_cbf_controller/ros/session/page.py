"""What can be checked of the page before anything moves. It imports neither ROS nor NiceGUI."""

from __future__ import annotations

import socket
from importlib.util import find_spec

from ltl_cbf_controller.errors import LtlCbfError

HOST, PORT = "127.0.0.1", 8080


def require_web() -> None:
    if find_spec("nicegui") is None:
        raise LtlCbfError("the page needs this package's extra `web`: pip install nicegui")


def listen(host: str | None, port: int | None) -> socket.socket:
    address = HOST if host is None else host, PORT if port is None else port
    try:
        return socket.create_server(address)
    except (OSError, OverflowError) as error:
        where = "{}, port {}".format(*address)
        raise LtlCbfError(f"the page cannot be on {where}: {error}. Choose another port") from None
