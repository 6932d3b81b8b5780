"""The nodes' entry points: `python -m ltl_cbf_controller.ros.base.start MODULE [ROS arguments]`.

They load nothing heavy until a request to stop can be taken quietly.
"""

from __future__ import annotations

import os
import sys
from functools import partial
from importlib import import_module

from ltl_cbf_controller.errors import LtlCbfError
from ltl_cbf_controller.signals import stop_requests


def start(module: str) -> int:
    """Runs the `main` of a module under `ros`."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # more only add jitter
    with stop_requests() as stop_requested:
        try:
            main = import_module(f"ltl_cbf_controller.ros.{module}").main
        except LtlCbfError as error:
            print("error:", error, file=sys.stderr)
            return error.exit_status
        return 0 if stop_requested() else main()


planner_node, controller_node, simulator_node = (
    partial(start, f"{name}_node") for name in ("planner", "controller", "simulator")
)
base_node, robot_node = (partial(start, f"onboard.{name}_node") for name in ("base", "robot"))

if __name__ == "__main__":
    sys.exit(start(sys.argv.pop(1)))
