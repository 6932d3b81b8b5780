"""A process that stops the robot when its node dies or hangs.

Many bases keep their last command for ever, and no node elsewhere could count on the radio. Each
step writes to a pipe how long its command may last. The watchdog sends zeros once that has passed,
or the pipe has closed, which happens however the node ends.
"""

from __future__ import annotations

import os
import select
import struct
import subprocess
import sys
import time
from contextlib import suppress

import rclpy
from geometry_msgs import msg as geometry
from rclpy.signals import SignalHandlerOptions

from ltl_cbf_controller.errors import LtlCbfError

LEASE = struct.Struct("d")  # seconds
REPEAT = 0.05  # seconds between zeros
LAST_ZEROS = 10
NO_END = 3600.0
GRACE = 2.0  # seconds that the process has to end


class Watchdog:
    """`topic` is the resolved name of the robot's commands."""

    def __init__(self, topic: str, kind: str, name: str) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-m", __name__, topic, kind, name, *sys.argv[1:]],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,  # out of the reach of whatever ends the node's group
        )
        assert self._process.stdin and self._process.stdout
        self._leases, self._words = self._process.stdin.fileno(), self._process.stdout.fileno()
        os.set_blocking(self._leases, False)
        self._is_ready = False

    def is_ready(self) -> bool:
        """Whether it has found the base. Raises LtlCbfError if it has ended."""
        if (status := self._process.poll()) is not None:
            raise LtlCbfError(f"the watchdog has ended with status {status}")
        if not self._is_ready and select.select([self._words], [], [], 0)[0]:
            self._is_ready = bool(os.read(self._words, 1))
        return self._is_ready

    def feed(self, seconds: float) -> None:
        with suppress(BlockingIOError, BrokenPipeError):
            os.write(self._leases, LEASE.pack(min(seconds, NO_END)))

    def close(self) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._process.communicate(timeout=GRACE)
        self._process.kill()


def _guard(topic: str, kind: str, name: str) -> None:
    """Of the node's ROS arguments it takes the security enclave and the logging, no names."""
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node(
        f"_watchdog_{name}",
        use_global_arguments=False,
        enable_rosout=False,
        start_parameter_services=False,
    )
    zeros = getattr(geometry, kind)()  # a base takes a zero stamp for the present
    output = node.create_publisher(type(zeros), topic, 1)
    lease, is_ready, pipe = NO_END, False, sys.stdin.fileno()
    while True:
        if not is_ready and (is_ready := output.get_subscription_count() > 0):
            os.write(sys.stdout.fileno(), b".")
        if not select.select([pipe], [], [], lease if is_ready else REPEAT)[0]:
            output.publish(zeros)
            lease = REPEAT
        elif leases := os.read(pipe, 512 * LEASE.size):
            (lease,) = LEASE.unpack(leases[-LEASE.size :])
        else:
            break
    for _ in range(LAST_ZEROS):
        output.publish(zeros)
        time.sleep(REPEAT)
    node.destroy_node()
    rclpy.shutdown()


if __name__ == "__main__":
    _guard(*sys.argv[1:4])
