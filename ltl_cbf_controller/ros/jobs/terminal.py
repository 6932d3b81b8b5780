"""A `JobClient` for a command that waits for its answers."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import rclpy
from rclpy.exceptions import InvalidNamespaceException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from ltl_cbf_controller.errors import LtlCbfError, MissionError
from ltl_cbf_controller.ros.base.node import WATCH_PERIOD
from ltl_cbf_controller.ros.jobs.client import JobClient
from ltl_cbf_controller.signals import Interrupts
from ltl_cbf_controller.wire import topics
from ltl_cbf_controller.wire.jobs import OPEN, Board, Listing, Reply, Request


@contextmanager
def connected(namespace: str, timeout: float) -> Iterator[Terminal]:
    # rclpy turns an interrupt into an error of its own.
    with Interrupts() as interrupts, interrupts.held():
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        try:
            node = rclpy.create_node(
                "ltl_cbf_job", namespace=namespace, start_parameter_services=False
            )
            yield Terminal(node, timeout, interrupts)
        except InvalidNamespaceException as error:
            raise LtlCbfError(f"--namespace: {error}") from None
        finally:
            rclpy.shutdown()


class Terminal:
    """Raises LtlCbfError if no node answers within `timeout` seconds."""

    def __init__(self, node: Node, timeout: float, interrupts: Interrupts) -> None:
        self._node, self._timeout, self._interrupts = node, timeout, interrupts
        self._client, self._executor = JobClient(node), SingleThreadedExecutor()
        self._executor.add_node(node)

    def ask(self, request: Request) -> Reply:
        """Raises MissionError if it is turned down."""
        request_id = self._client.send(request)
        self._spin(lambda: request_id in self._client.replies, self._timeout)
        if not (reply := self._client.replies[request_id]).ok:
            raise MissionError(reply.error)
        return reply

    def board(self, *, until_idle: bool = False) -> Board:
        self._spin(lambda: self._client.board is not None, self._timeout)
        self._spin(lambda: not (until_idle and any(one.state in OPEN for one in self._jobs())))
        assert self._client.board is not None
        return self._client.board

    def wait_for(self, name: str) -> Listing:
        """Until that job has ended, through any restart of the nodes."""
        self._spin(lambda: any(one.name == name for one in self._jobs()), self._timeout)
        self._spin(lambda: not any(one.name == name and one.state in OPEN for one in self._jobs()))
        for job in (one for one in self._jobs() if one.name == name):
            return job
        raise LtlCbfError(
            f"the nodes have forgotten {name}: they were restarted with no state_file"
        )

    def _jobs(self) -> list[Listing]:
        return self._client.board.jobs if self._client.board else []

    def _spin(self, is_done: Callable[[], bool], timeout: float = float("inf")) -> None:
        end = time.monotonic() + timeout
        while not is_done():
            if self._interrupts.received:
                raise KeyboardInterrupt
            if time.monotonic() > end:
                raise LtlCbfError(self._explain_silence())
            self._client.repeat()
            self._executor.spin_once(timeout_sec=WATCH_PERIOD)

    def _explain_silence(self) -> str:
        own = self._node.resolve_topic_name(topics.JOBS)
        names = (name for name, _ in self._node.get_topic_names_and_types())
        found = [name for name in names if name.endswith(f"/{topics.JOBS}") and name != own]
        hints = [
            f"; try --namespace {name.removesuffix(topics.JOBS)[:-1] or '/'}" for name in found
        ]
        if self._node.count_publishers(own):
            hints = ["; it is busy, and may yet carry the request out"]
        return f"no planner_node or base_node answered within {self._timeout:g} s{''.join(hints)}"
