"""A process that tells the controller that the planner lives, while planning keeps it silent.

No thread could, as planning may hold the GIL. Nor can the middleware: rmw_zenoh never reports
liveliness, and the graph lists a lost node for many seconds.
"""

from __future__ import annotations

import os
import select
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import rclpy
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Empty

PERIOD = 0.1  # seconds
GRACE = 2.0  # seconds that the process has to end
QOS = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


def pulse_topic(reports_topic: str) -> str:
    """Built on the resolved name, so that it follows namespaces and remapping."""
    return f"{reports_topic}/_pulse"


class Pulse:
    """Beats until its pipe closes, which happens however this process ends."""

    def __init__(self, reports_topic: str) -> None:
        topic, parent = pulse_topic(reports_topic), str(os.getpid())
        self._process = subprocess.Popen(
            [sys.executable, "-m", __name__, topic, parent, *sys.argv[1:]],
            stdin=subprocess.PIPE,
            start_new_session=True,  # out of the reach of Ctrl-C
        )

    def close(self) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._process.communicate(timeout=GRACE)
        self._process.kill()


def _beat(topic: str, parent: str) -> None:
    """Of the planner's ROS arguments it takes the security enclave and the logging, no names."""
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node(
        "_planner_pulse",
        namespace=topic.rpartition("/")[0],
        use_global_arguments=False,
        enable_rosout=False,
        start_parameter_services=False,
    )
    output = node.create_publisher(Empty, topic, QOS)
    while not select.select([sys.stdin], [], [], PERIOD)[0]:
        if not _is_suspended(parent):
            output.publish(Empty())
    node.destroy_node()
    rclpy.shutdown()


def _is_suspended(pid: str) -> bool:
    try:
        state = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[0]
    except OSError:  # not Linux
        return False
    return state in (b"T", b"t")


if __name__ == "__main__":
    _beat(*sys.argv[1:3])
