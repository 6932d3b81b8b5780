"""Recordings that were split, packed, killed, moved or damaged."""

import bz2
import gc
import gzip
import lzma
import shutil
import sqlite3
import tempfile
from contextlib import closing

import numpy as np
import pytest
import yaml
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from ltl_cbf_controller import RecordError, replay, verify
from ltl_cbf_controller.mission.reading.reader import parse_mission
from ltl_cbf_controller.records.bags.reader import Bag
from ltl_cbf_controller.wire import messages

MISSION = parse_mission("""
robots: {r: {start: [0, 0], max_speed: 1}}
propositions: {away: r.x >= 0.01}
formula: F away
""")
MCAP, SQLITE = StoragePlugin.MCAP, StoragePlugin.SQLITE3
NONE, FILE = CompressionMode.NONE, CompressionMode.FILE
FORMS = [(kind, mode) for kind in (MCAP, SQLITE) for mode in (NONE, FILE, CompressionMode.MESSAGE)]
FORMS.append((MCAP, CompressionMode.STORAGE))
every_form = pytest.mark.parametrize(
    "form", FORMS, ids=lambda form: f"{form[0].name}-{form[1].name}"
)


def write(folder, ticks, form=(SQLITE, NONE)):
    """A pose each 20 ms, whose x counts the ticks in millimetres. Returns the data file."""
    writer, store = Writer(folder, version=8, storage_plugin=form[0]), messages.typestore()
    if form[1] != NONE:
        writer.set_compression(form[1], CompressionFormat.ZSTD)
    with writer:
        link = writer.add_connection("/r/pose", messages.POSE_STAMPED, typestore=store)
        for tick in ticks:
            stamp, pose = 10**18 + tick * 20_000_000, (tick / 1000, np.sin(tick) / 1000, 0)
            message = messages.pose_message(link.msgtype, stamp, "", pose, (0, 0, 0))
            writer.write(link, stamp, store.serialize_cdr(message, link.msgtype))
    return next(file for file in folder.iterdir() if file.name != "metadata.yaml")


def split(folder, forms, listed=0):
    """Ten ticks a piece. The metadata, if any, knows the first `listed` of them."""
    if listed:
        write(folder, range(10 * listed), forms[0]).unlink()
    folder.mkdir(exist_ok=True)
    pieces = []
    for n, form in enumerate(forms):
        file = write(folder.parent / f"piece{n}", range(10 * n, 10 * n + 10), form)
        pieces.append(file.rename(folder / f"run_{n}{''.join(file.suffixes)}"))
    if listed:
        edit_metadata(folder, relative_file_paths=[piece.name for piece in pieces[:listed]])
    return pieces


def edit_metadata(folder, **changes):
    fields = yaml.safe_load((folder / "metadata.yaml").read_text())
    fields["rosbag2_bagfile_information"] |= changes
    (folder / "metadata.yaml").write_text(yaml.safe_dump(fields))


def cut(file, kept):
    file.write_bytes(file.read_bytes()[:kept])


def judge(path):
    """The ticks that are read, how much of a success it is, and the warnings."""
    folder = path if path.is_dir() else path.parent

    def state():
        return folder.stat().st_mtime_ns, {file: file.read_bytes() for file in folder.iterdir()}

    before, bag = state(), Bag(path, MISSION)
    ticks = [round(message.pose.position.x * 1000) for *_, message in bag.read(["/r/pose"])]
    result = verify(MISSION, path)
    assert state() == before
    outcome = "qualified" if "as far as" in result.verdict.reason else result.verdict.outcome
    return ticks, outcome, "\n".join(result.warnings)


def whole(count):
    return list(range(count)), "met", ""


@pytest.fixture
def run(tmp_path):
    return tmp_path / "run"


@every_form
def test_every_form_is_read_with_or_without_metadata(tmp_path, form):
    run = tmp_path / "run"
    name = write(run, range(30), form).name
    run = run.rename(tmp_path / "take #2? 100%25")
    assert judge(run) == judge(run / name) == whole(30)
    edit_metadata(run, storage_identifier="", compression_mode="", version=10)
    assert judge(run) == whole(30)
    (run / "metadata.yaml").unlink()
    assert judge(run) == whole(30)


@pytest.mark.parametrize("kind", [MCAP, SQLITE])
def test_a_killed_split_recording_is_read_in_order(run, kind):
    split(run, [(kind, FILE)] * 11 + [(kind, NONE)])
    (run / "._run_0.db3").write_bytes(b"\0\5\x16\7")
    (run / "notes.txt").write_text("sunny")
    assert judge(run) == whole(120)


@every_form
def test_a_piece_that_the_metadata_does_not_list_is_read(run, form):
    last = split(run, [form] * 3, listed=2)[-1]
    assert judge(run) == (*whole(30)[:2], f"{last.name}: read, though not listed in metadata.yaml")


@pytest.mark.parametrize("name", ["tuesday.db3", "tuesday", "run_1.db3.bak"])
def test_a_renamed_piece_is_read(run, name):
    split(run, [(SQLITE, NONE)] * 3, listed=3)[1].rename(run / name)
    assert judge(run)[:2] == whole(30)[:2]


@pytest.mark.parametrize(("lost", "listed"), [(0, 0), (1, 0), (0, 3), (1, 3), (3, 4), (2, 3)])
def test_a_missing_piece_is_named(run, lost, listed):
    split(run, [(MCAP, NONE)] * 4, listed)[lost].unlink()
    ticks, outcome, warnings = judge(run)
    assert (ticks, outcome) == ([t for t in range(40) if t // 10 != lost], "unfinished")
    assert f"run_{lost}" in warnings
    assert "as far as recorded" in verify(MISSION, run, allow_gaps=True).verdict.reason


def test_one_piece_alone_names_the_others(run):
    pieces = split(run, [(MCAP, NONE)] * 3)
    ticks, outcome, warnings = judge(pieces[1])
    assert (ticks, outcome) == (list(range(10, 20)), "qualified")
    assert warnings.startswith("run_0.mcap, run_2.mcap: not read")


@pytest.mark.parametrize("halved", ["run.db3", "run.db3.zstd"])
def test_of_a_packed_and_an_unpacked_piece_the_whole_one_is_read(run, tmp_path, halved):
    write(run, range(300), (SQLITE, FILE))
    write(tmp_path / "plain", range(300)).rename(run / "run.db3")
    cut(run / halved, (run / halved).stat().st_size // 2)
    assert judge(run) == whole(300)


@pytest.mark.parametrize(("count", "outcome"), [(90, "qualified"), (80, "unfinished")])
def test_a_copy_or_another_take_is_not_mixed_in(run, tmp_path, count, outcome):
    write(run, range(90))
    write(tmp_path / "other", range(count), (MCAP, NONE)).rename(run / "other.mcap")
    assert judge(run)[:2] == (list(range(90)), outcome)
    assert "other.mcap is not read" in judge(run)[2]


def test_pieces_whose_clock_restarts_are_no_success(run, tmp_path):
    run.mkdir()
    for n in range(2):
        write(tmp_path / str(n), range(90)).rename(run / f"run_{n}.db3")
    ticks, outcome, warnings = judge(run)
    assert (len(ticks), outcome) == (180, "unfinished")
    assert "run_1.db3 begins before run_0.db3 ends" in warnings


@pytest.mark.parametrize("text", ["", "{", "rosbag2_bagfile_information: 3", "\0"])
def test_damaged_metadata_is_passed_over(run, text):
    write(run, range(30))
    (run / "metadata.yaml").write_text(text)
    assert judge(run) == (*whole(30)[:2], "metadata.yaml is damaged, and is passed over")


@every_form
def test_a_file_that_is_cut_short_is_read_up_to_the_cut(run, form):
    file = write(run, range(4000), form)
    (run / "metadata.yaml").unlink()
    cut(file, file.stat().st_size // 2 + 1)
    ticks, outcome, warnings = judge(run)
    assert 500 < len(ticks) < 4000
    assert (ticks, outcome) == (list(range(len(ticks))), "unfinished")
    assert warnings == f"{file.name} is cut short"


def test_a_cut_in_the_index_loses_no_pose(run):
    cut(write(run, range(30), (MCAP, NONE)), -100)
    assert judge(run) == (list(range(30)), "qualified", "run.mcap is cut short")


@every_form
@pytest.mark.parametrize("kept", [0, 3, 40])
def test_a_piece_of_which_nothing_is_left_is_named(run, form, kept):
    last = split(run, [form] * 3)[-1]
    cut(last, kept)
    ticks, outcome, warnings = judge(run)
    assert (ticks, outcome) == (list(range(20)), "unfinished")
    assert f"{last.name} is cut short" in warnings
    with pytest.raises(RecordError, match="cut short"):
        verify(MISSION, last)


def test_a_damaged_message_is_named_and_the_rest_is_read(run):
    with closing(sqlite3.connect(write(run, range(30)))) as database, database:
        database.execute("UPDATE messages SET data = x'000100' WHERE id = 5")
    ticks, outcome, warnings = judge(run)
    assert (len(ticks), outcome) == (29, "unfinished")
    assert warnings == "run.db3 has damaged messages on /r/pose"


@pytest.fixture
def killed(run, tmp_path):
    """The folder as a kill leaves it: 20 rows in the database, and 280 in its log."""
    with closing(sqlite3.connect(write(run, range(300)))) as database:
        rows = database.execute("SELECT * FROM messages WHERE id > 20").fetchall()
        database.executescript("DELETE FROM messages WHERE id > 20; PRAGMA journal_mode = WAL")
        for first in range(0, len(rows), 40):
            with database:
                database.executemany("INSERT INTO messages VALUES (?,?,?,?)", rows[first:][:40])
        return shutil.copytree(run, tmp_path / "killed")


def test_rows_in_the_log_are_read_from_a_read_only_folder(killed):
    for path in (*killed.iterdir(), killed):
        path.chmod(0o555)
    assert judge(killed) == judge(killed / "run.db3") == whole(300)


@pytest.mark.parametrize(
    ("mishap", "count", "warning"),
    [
        (lambda log: cut(log, -100), 260, "run.db3-wal is cut short"),
        (lambda log: log.write_bytes(b"?" * 99), 20, "run.db3-wal is cut short or damaged"),
        (lambda log: log.rename(log.with_name("old.db3-wal")), 20, "old.db3-wal is not read"),
        (lambda log: log.unlink(), 20, "counts 300 messages on /r/pose, and 20 are there"),
    ],
)
def test_a_log_that_is_not_read_whole_is_named(killed, mishap, count, warning):
    mishap(killed / "run.db3-wal")
    ticks, outcome, warnings = judge(killed)
    assert (ticks, outcome) == (list(range(count)), "unfinished")
    assert warning in warnings


def test_no_copy_is_left_behind(killed, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    bag = Bag(killed, MISSION)
    assert list(scratch.iterdir())
    del bag
    gc.collect()
    assert not list(scratch.iterdir())


def test_replay_reads_a_killed_recording_too(recorded, team, run):
    shutil.copytree(recorded[0], run, ignore=shutil.ignore_patterns("*.yaml"))
    cut(run / "bag.mcap", -100)
    result = replay(team(), run)
    assert (result.difference, result.steps) == (None, 201)
    assert result.warnings == ("bag.mcap is cut short",)


@pytest.mark.parametrize(
    ("name", "mode", "pack"),
    [
        ("run_1.mcap.zstd.bak", FILE, bytes),
        ("run_1.zst", FILE, bytes),
        ("run_1.mcap.gz", NONE, gzip.compress),
        ("later", NONE, bz2.compress),
        ("run_1.xz", NONE, lzma.compress),
        (".run_1.mcap.Xa12bc", NONE, bytes),
    ],
)
def test_a_packed_piece_is_read_whatever_its_name(run, name, mode, pack):
    _, piece = split(run, [(MCAP, NONE), (MCAP, mode)])
    (run / name).write_bytes(pack(piece.read_bytes()))
    piece.unlink()
    (run / "run.csv.gz").write_bytes(gzip.compress(b"t,r.x,r.y"))
    assert judge(run) == whole(20)


@pytest.mark.parametrize(
    ("name", "start"),
    [("run_1.mcap.zip", b"PK\x03\x04"), ("run_1.mcap.gz", b"\x1f\x8b"), ("more/run_1.mcap", b"")],
)
def test_a_piece_that_is_out_of_reach_is_named(run, name, start):
    write(run, range(30)).rename(run / "run_0.db3")
    (run / "metadata.yaml").unlink()
    (run / "more").mkdir()
    (run / name).write_bytes(start)
    result = verify(MISSION, run)
    assert (result.verdict.outcome, name in result.warnings[0]) == ("unfinished", True)
