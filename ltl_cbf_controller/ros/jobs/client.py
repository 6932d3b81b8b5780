"""Sends requests until they are answered, and follows the list of jobs."""

from __future__ import annotations

import time
import uuid
from contextlib import suppress

import msgspec
from msgspec.structs import replace
from rclpy.node import Node
from std_msgs.msg import String

from ltl_cbf_controller.ros.base.node import latched
from ltl_cbf_controller.wire import topics
from ltl_cbf_controller.wire.jobs import Board, Reply, Request

REPEAT = 0.5  # seconds
QUEUE = 200


class JobClient:
    """`replies` has those to our own requests, by id, until someone takes them."""

    def __init__(self, node: Node, *, follows: bool = True) -> None:
        self._output = node.create_publisher(String, topics.REQUEST, QUEUE)
        node.create_subscription(String, topics.REPLY, self._take_reply, QUEUE)
        if follows:
            node.create_subscription(String, topics.JOBS, self._take_board, latched())
        self._unanswered: dict[str, tuple[Request, float]] = {}
        self.replies: dict[str, Reply] = {}
        self.board: Board | None = None

    def send(self, request: Request) -> str:
        """Returns its id."""
        request = replace(request, id=uuid.uuid4().hex[:16])
        self._unanswered[request.id] = request, 0.0
        self.repeat()
        return request.id

    def repeat(self) -> None:
        """Call it often. One is sent at a time, so that none overtakes another."""
        for request, due in list(self._unanswered.values())[:1]:
            if time.monotonic() >= due and self._output.get_subscription_count():
                self._output.publish(String(data=msgspec.json.encode(request).decode()))
                self._unanswered[request.id] = request, time.monotonic() + REPEAT

    def withdraw(self, request_id: str) -> None:
        self._unanswered.pop(request_id, None)

    def _take_reply(self, message: String) -> None:
        with suppress(msgspec.DecodeError):
            reply = msgspec.json.decode(message.data, type=Reply)
            if not reply.is_busy and reply.id in self._unanswered:
                del self._unanswered[reply.id]
                self.replies[reply.id] = reply
                self.repeat()

    def _take_board(self, message: String) -> None:
        with suppress(msgspec.DecodeError):
            self.board = msgspec.json.decode(message.data, type=Board)
