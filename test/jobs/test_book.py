"""The list of jobs, its state file, and the requests."""

import json

import pytest

from ltl_cbf_controller import RecordError
from ltl_cbf_controller.jobs import requests
from ltl_cbf_controller.jobs.book import Book
from ltl_cbf_controller.mission import limits
from ltl_cbf_controller.mission.reading.jobs import parse_job


def add(book, name, **more):
    book.add(parse_job({"name": name, "formula": "F a", **more}, book.mission))


def desk_of(book):
    desk = requests.Desk(book, lambda: None, lambda: None)
    return lambda request: desk.answer(request if isinstance(request, str) else json.dumps(request))


def test_the_queue_and_the_list_are_bounded(site):
    book = Book(site())
    for number in range(limits.OPEN_JOBS + limits.ENDED_JOBS + 1):
        add(book, f"j{number}")
    assert len(book.open) == limits.OPEN_JOBS
    assert len(book.statuses) == limits.OPEN_JOBS + limits.ENDED_JOBS
    assert "the queue is full" in book.statuses[f"j{number}"].reason


def test_a_file_keeps_jobs_in_their_order_and_the_time_that_they_have_left(site, tmp_path):
    book = Book(site(), tmp_path / "jobs")
    book.begin_run("first", 0)
    book.t = 100
    for name in "cab":
        add(book, name, within=50)
    book.t = 120
    book.cancel("a")
    book.set_in_service({"r2": False})
    book.save()
    again = Book(site(), tmp_path / "jobs")
    again.begin_run("second", 0)
    assert (list(again.open), again.statuses["a"].state, again.out) == (
        ["c", "b"],
        "cancelled",
        {1},
    )
    assert -30 < again.entries["b"].listing.added <= -20


def test_a_job_that_a_changed_mission_cannot_read_ends_with_the_reason(site, tmp_path):
    book = Book(site(), tmp_path / "jobs")
    add(book, "j", formula="F alarm")
    book.close()
    assert "alarm" in Book(site(changes="inputs: {}"), tmp_path / "jobs").statuses["j"].reason


def test_a_file_of_something_else_is_left_alone(site, tmp_path):
    (path := tmp_path / "notes").write_text("not a database, and long enough to tell" * 9)
    with pytest.raises(RecordError, match="cannot keep the jobs"):
        Book(site(), path)
    assert path.read_text().startswith("not a database")


@pytest.mark.parametrize(
    ("request_", "error"),
    [
        ("go", "malformed request"),
        ({"id": "7"}, "has one of"),
        ({"id": "7", "add": {}, "cancel": "j"}, "has one of"),
        ({"id": "7", "stop": True}, "unknown field"),
        ({"id": "7", "add": {"formula": "F a"}}, "name is missing"),
        ({"id": "7", "cancel": "j"}, "there is no job"),
        ({"id": "7", "in_service": {"r1": False, "r9": False}}, "there is no robot"),
        ({"id": "7", "cancel": "j" * 20_000}, "is limited to"),
    ],
)
def test_a_bad_request_is_answered_and_changes_nothing(site, request_, error):
    reply = desk_of(book := Book(site()))(request_)
    assert (reply.ok, error in reply.error, book.serial) == (False, True, 0)
    assert reply.id == ("" if request_ == "go" else "7")


def test_a_request_that_comes_again_is_answered_again_and_not_carried_out(site):
    ask, out = desk_of(book := Book(site())), {"id": "1", "in_service": {"r1": False}}
    replies = [ask(out), ask({"id": "2", "in_service": {"r1": True}}), ask(out)]
    assert all(reply.ok for reply in replies)
    assert not book.out


def test_a_flood_is_told_to_wait(site):
    ask = desk_of(Book(site()))
    replies = [ask({"in_service": {}}) for _ in range(int(5 * requests.BURST))]
    assert replies[0].ok
    assert any(reply.is_busy for reply in replies)
