"""The nodes as child processes."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

from ltl_cbf_controller.signals import PARENT_VARIABLE

PAGE = "watch_node"
GRACE = 3.0  # seconds from SIGTERM to SIGKILL
FAILSAFE = 3.0  # seconds that the planner needs to stop the robots of a killed controller


def parameters(**values: int | str | Path | None) -> list[str]:
    """ROS reads them as YAML."""
    return [
        word
        for name, value in values.items()
        if value is not None
        for word in ("-p", f"{name}:={json.dumps(value, ensure_ascii=False, default=_resolved)}")
    ]


def _resolved(path: Path) -> str:
    return str(path.resolve())


class NodeProcesses:
    def __init__(self) -> None:
        self._children: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, module: str, ros_arguments: Sequence[str]) -> None:
        """In a session of its own, so that Ctrl-C reaches only the parent, which stops it."""
        self._children[name] = subprocess.Popen(
            [
                sys.executable,
                "-m",
                "ltl_cbf_controller.ros.base.start",
                module,
                "--ros-args",
                *ros_arguments,
            ],
            env={**os.environ, PARENT_VARIABLE: str(os.getpid())},
            stdin=subprocess.DEVNULL,
            start_new_session=True,
        )

    def casualty(self) -> str:
        """Which node has ended, and how; empty while all run. The robots need no page."""
        for name, child in self._children.items():
            if child.poll() is not None and name != PAGE:
                return f"{name} ended with status {child.returncode}"
        return ""

    def stop(self) -> None:
        controller = self._children.get("controller_node")
        if controller is not None and (controller.poll() or 0) < 0:
            time.sleep(FAILSAFE)
        simulator = self._children.pop("simulator_node", None)
        _end(self._children.values())
        _end([simulator] if simulator else [])  # last, or the others would miss their robots
        self._children.clear()


def _end(children: Collection[subprocess.Popen[bytes]]) -> None:
    for child in children:
        child.terminate()
    for child in children:
        with suppress(subprocess.TimeoutExpired):
            child.wait(GRACE)
        child.kill()
        child.wait()
