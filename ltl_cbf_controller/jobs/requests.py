"""Answers the requests on `ltl_cbf/request`, within limits on their size and rate."""

from __future__ import annotations

import time
from collections.abc import Callable

import msgspec

from ltl_cbf_controller.errors import LtlCbfError, MissionError, RecordError
from ltl_cbf_controller.jobs.book import Book
from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.reading.jobs import parse_job
from ltl_cbf_controller.wire.jobs import Reply, Request

RATE, BURST = 20.0, 200.0  # requests a second, and at once
REMEMBERED = 2000  # replies, for requests that come again
KEYS = "add, cancel, in_service or begin_again"


def carry_out(request: Request, book: Book) -> str:
    """Returns the name of the job that it is about. Raises MissionError or ValueError."""
    if request.add is not None:
        book.add(job := parse_job(request.add, book.mission))
        return job.name
    if request.cancel is not None:
        book.cancel(request.cancel)
    book.set_in_service(request.in_service or {})
    return request.cancel or ""


class Desk:
    """`admit` checks new jobs, if there is a planner yet. `begin_again` raises if it cannot."""

    def __init__(
        self, book: Book, admit: Callable[[], None], begin_again: Callable[[], None]
    ) -> None:
        self._book, self._admit, self._begin_again = book, admit, begin_again
        self._credit, self._credited_at = BURST, time.monotonic()
        self._replies: dict[str, Reply] = {}

    def answer(self, text: str) -> Reply:
        """What it reports is in the state file. Raises RecordError if it cannot be put there."""
        try:
            request = _decoded(text)
        except MissionError as error:
            return Reply(_id_in(text), False, str(error))
        return self.take(request)

    def take(self, request: Request) -> Reply:
        if known := self._replies.get(request.id):
            return known
        now = time.monotonic()
        self._credit = min(self._credit + RATE * (now - self._credited_at), BURST)
        self._credited_at = now
        if self._credit < 1:
            return Reply(request.id, False, f"over {RATE:g} requests a second", is_busy=True)
        self._credit -= 1
        reply = self._reply(request)
        self._book.save()
        if request.id:
            self._replies[request.id] = reply
        if len(self._replies) > REMEMBERED:
            del self._replies[next(iter(self._replies))]
        return reply

    def _reply(self, request: Request) -> Reply:
        try:
            if request.begin_again:
                self._begin_again()
            name = carry_out(request, self._book)
        except RecordError:
            raise
        except (LtlCbfError, ValueError) as error:
            return Reply(request.id, False, str(error))
        self._admit()
        entry = self._book.entries.get(name)
        return Reply(request.id, True, job=entry.listing if entry else None)


def _decoded(text: str) -> Request:
    if len(text) > limits.JOB_LENGTH:
        raise MissionError(f"a request is limited to {limits.JOB_LENGTH:,} characters")
    try:
        request = msgspec.json.decode(text, type=Request)
    except (msgspec.DecodeError, RecursionError) as error:
        raise MissionError(f"malformed request: {error}; it is JSON with {KEYS}") from None
    asked = request.add, request.cancel, request.in_service, request.begin_again or None
    if sum(one is not None for one in asked) != 1 or len(request.id) > limits.NAME_LENGTH:
        raise MissionError(f"a request has one of {KEYS}, and perhaps a short id")
    return request


def _id_in(text: str) -> str:
    """Of a malformed request, so that its sender still hears why."""
    try:
        return str(msgspec.json.decode(text)["id"])[: limits.NAME_LENGTH]
    except (msgspec.DecodeError, KeyError, RecursionError, TypeError):
        return ""
