"""The planner's, or the base's, side of `ltl_cbf/request`, `reply` and `jobs`."""

from __future__ import annotations

import time
from collections.abc import Callable
from pathlib import Path

import msgspec
from std_msgs.msg import String

from ltl_cbf_controller.jobs.book import Book
from ltl_cbf_controller.jobs.requests import Desk
from ltl_cbf_controller.planning.planner import Planner
from ltl_cbf_controller.ros.base.node import MissionNode, latched, poll
from ltl_cbf_controller.ros.jobs.client import QUEUE
from ltl_cbf_controller.ros.jobs.goals import Goals
from ltl_cbf_controller.wire import topics
from ltl_cbf_controller.wire.jobs import Board, Reply, Request

LISTING = 0.2  # seconds between two lists, at least
TIME_FOR_REQUESTS = 0.05  # seconds in each round, so that a flood holds up no robot
UNKEPT = "the queued jobs will be lost if this node ends: name a state_file to keep them"


def state_file(node: MissionNode) -> Path | None:
    named: str = node.parameter("state_file", "", "An SQLite file that outlasts this node.")
    return Path(named).expanduser() if named else None


class JobTopics:
    """`planner` gives the present one, if there is any. `begin_again` raises if it cannot."""

    def __init__(
        self,
        node: MissionNode,
        book: Book,
        planner: Callable[[], Planner | None],
        begin_again: Callable[[], None],
    ) -> None:
        self._log, self._book, self._planner = node.get_logger(), book, planner
        self._desk = Desk(book, self._admit, begin_again)
        self._requests = node.subscribe(String, topics.REQUEST, self._hear, QUEUE, polled=True)
        self._replies = node.publisher(String, topics.REPLY, QUEUE)
        self._list = node.publisher(String, topics.JOBS, latched())
        self._goals = Goals(node, book, self._take, planner)
        self._heard, self._due = 0, 0.0
        self._states: dict[str, str] = {}
        self._shown: Board | None = book.board() or Board(0.0, [], [])
        self._show(self._shown)

    def serve(self) -> None:
        """In each round of housekeeping."""
        end, heard = time.monotonic() + TIME_FOR_REQUESTS, -1
        while heard < self._heard and time.monotonic() < end:
            heard = self._heard
            poll([self._requests])
        self._book.save()
        self._goals.serve()
        board = self._book.board()
        if board and board is not self._shown and time.monotonic() >= self._due:
            self._shown, self._due = board, time.monotonic() + LISTING
            self._show(board)
            self._tell(board)

    def _admit(self) -> None:
        if planner := self._planner():
            planner.admit_jobs()

    def _hear(self, message: String) -> None:
        self._heard += 1
        self._answer(self._desk.answer(message.data))

    def _take(self, request: Request) -> Reply:
        self._answer(reply := self._desk.take(request))
        return reply

    def _answer(self, reply: Reply) -> None:
        self._replies.publish(String(data=msgspec.json.encode(reply).decode()))
        if reply.error:
            self._log.warning(reply.error, throttle_duration_sec=1.0)

    def _show(self, board: Board) -> None:
        self._list.publish(String(data=msgspec.json.encode(board).decode()))

    def _tell(self, board: Board) -> None:
        for job in (one for one in board.jobs if one.state != self._states.get(one.name)):
            self._log.info(str(job))
        self._states = {job.name: job.state for job in board.jobs}
        if not self._book.is_kept and len(self._book.open) > 1:
            self._log.info(UNKEPT, once=True)
