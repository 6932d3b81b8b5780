import sqlite3
import struct
from contextlib import closing
from dataclasses import replace

import pytest
from rosbags.rosbag2 import StoragePlugin

from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.mission.reading.reader import parse_mission
from ltl_cbf_controller.records.bags.reader import Bag
from ltl_cbf_controller.wire import messages

TURTLE = parse_mission("""
robots: {turtle1: {start: [0, 0], max_speed: 1}}
propositions: {p: turtle1.x <= 6}
formula: G p
""")
HUMBLE_TABLES = """
CREATE TABLE schema(schema_version INTEGER PRIMARY KEY, ros_distro TEXT);
INSERT INTO schema VALUES (3, 'humble');
CREATE TABLE topics(id INTEGER PRIMARY KEY, name, type, serialization_format, offered_qos_profiles);
CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp, data);
"""


def walk(topic="/turtle1/pose", kind=messages.TURTLE, y=0.0):
    return [
        (topic, x / 10, messages.pose_message(kind, 0, "", (x, y, 0), (0, 0, 0))) for x in range(3)
    ]


def read(path, namespace=None):
    bag = Bag(path, TURTLE, namespace)
    return [(t, message.x, message.y) for _, t, message in bag.read(bag.pose_topics())]


WALKED = [(0, 0, 0), (0.1, 1, 0), (0.2, 2, 0)]


@pytest.mark.parametrize("storage", [StoragePlugin.MCAP, StoragePlugin.SQLITE3])
def test_folders_and_bare_files(write_bag, storage):
    folder = write_bag(walk(kind=messages.KILTED_TURTLE), storage)
    for path in (folder, *folder.iterdir()):
        assert read(path) == WALKED
    (folder / "metadata.yaml").unlink()
    assert read(folder) == WALKED


def test_a_humble_bag_has_no_type_definitions(tmp_path):
    with closing(sqlite3.connect(tmp_path / "old.db3")) as database, database:
        database.executescript(HUMBLE_TABLES)
        database.execute(
            "INSERT INTO topics VALUES (1, '/turtle1/pose', ?, 'cdr', '')", [messages.TURTLE]
        )
        for _, t, message in walk():
            data = bytes(messages.typestore().serialize_cdr(message, messages.TURTLE))
            database.execute("INSERT INTO messages VALUES (NULL, 1, ?, ?)", [round(t * 1e9), data])
    assert read(tmp_path / "old.db3") == WALKED


def test_the_only_namespace_is_found(write_bag):
    assert read(write_bag(walk("/lab/a/turtle1/pose") + walk("/myturtle1/pose", y=9))) == WALKED


def test_of_several_namespaces_the_user_chooses(write_bag):
    path = write_bag(walk("/a/turtle1/pose", y=9) + walk("/b/turtle1/pose"))
    with pytest.raises(RecordError, match=r"namespaces: a, b.*--namespace"):
        read(path)
    assert read(path, "/b") == WALKED


def test_an_absolute_topic_is_found_where_a_simulation_moved_it(write_bag, team):
    mission = team()
    robot = replace(mission.robots[0], ros=replace(mission.robots[0].ros, pose_topic="/tb/pose"))
    path = write_bag(walk("/ltl_cbf_sim/tb/pose") + walk("/tb/pose", y=9))
    bags = (Bag(path, replace(mission, robots=(robot,)), space) for space in ("ltl_cbf_sim", ""))
    assert [bag.pose_topics() for bag in bags] == [["/ltl_cbf_sim/tb/pose"], ["/tb/pose"]]


def test_a_missing_topic_lists_those_present(write_bag):
    with pytest.raises(RecordError, match=r"(?s)/turtle1/pose.*pose_topic.*/odom +nav_msgs"):
        read(write_bag(walk("/odom", messages.ODOMETRY)))


def test_a_topic_of_another_type_is_named(write_bag):
    with pytest.raises(RecordError, match="has std_msgs/msg/String on /turtle1/pose"):
        read(write_bag([("/turtle1/pose", 0, messages.build(messages.STRING, "here"))]))


@pytest.mark.parametrize("storage", [StoragePlugin.MCAP, StoragePlugin.SQLITE3])
@pytest.mark.parametrize("kept", [0, 20, 300])
def test_a_damaged_bag_is_our_error(write_bag, storage, kept):
    folder = write_bag(walk(), storage)
    file = next(folder.glob("foreign.*"))
    file.write_bytes(file.read_bytes()[:kept])
    with pytest.raises(RecordError, match="cannot read this bag"):
        read(folder)


def test_an_empty_folder_is_no_bag(tmp_path):
    with pytest.raises(RecordError, match=r"no metadata\.yaml"):
        read(tmp_path)


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE message_definitions SET encoding = '' WHERE topic_type LIKE '%String'",
        "UPDATE message_definitions SET encoding = 'unknown', encoded_message_definition = X'ff'",
        "UPDATE message_definitions SET encoded_message_definition = CAST(X'ff' AS TEXT)",
        "DROP TABLE message_definitions",
        "UPDATE topics SET offered_qos_profiles = '- {depth: [' WHERE name = '/other'",
        "UPDATE topics SET type = '', name = CAST(X'ff' AS TEXT) WHERE name = '/other'",
        "UPDATE messages SET data = X'ff' WHERE length(data) > 50",
    ],
)
def test_a_topic_that_is_not_needed_spoils_no_database(write_bag, damage):
    other = "/other", 0.1, messages.build(messages.STRING, "x" * 50)
    folder = write_bag([*walk(), other], StoragePlugin.SQLITE3)
    with closing(sqlite3.connect(next(folder.glob("*.db3")))) as database, database:
        assert database.execute(damage).rowcount
    assert read(folder) == WALKED
    assert not Bag(folder, TURTLE).flaws


def text(*fields):
    return b"".join(struct.pack("<I", len(field)) + field for field in fields)


def record(opcode, body):
    return struct.pack("<BQ", opcode, len(body)) + body


@pytest.mark.parametrize("layout", ["plain", "chunked", "summary"])
@pytest.mark.parametrize(
    ("encoding", "definition", "qos"),
    [
        (b"unknown", b"", b""),
        (b"protobuf", b"\x0a\xff\xfe", b""),
        (b"ros2msg", b"", b"- {depth: ["),
        (b"ros2msg", b"", b"- {history: 99}"),
    ],
)
def test_a_topic_that_is_not_needed_spoils_no_mcap(tmp_path, layout, encoding, definition, qos):
    topics = (
        record(3, b"\1\0" + text(messages.TURTLE.encode(), b"ros2msg", b""))
        + record(3, b"\2\0" + text(b"odd.Type", encoding, definition))
        + record(4, b"\1\0\1\0" + text(b"/turtle1/pose", b"cdr", b""))
        + record(4, b"\2\0\2\0" + text(b"/other", b"odd", text(b"offered_qos_profiles", qos)))
    )
    sent = [(2, 0, b"\xff"), *((1, round(t * 1e9), messages.encode(m)) for _, t, m in walk())]
    data = topics + b"".join(record(5, struct.pack("<HIQQ", c, 0, t, t) + m) for c, t, m in sent)
    if layout == "chunked":
        data = record(6, struct.pack("<QQQIIQ", 0, 10**9, len(data), 0, 0, len(data)) + data)
    magic = b"\x89MCAP0\r\n"
    data = magic + record(1, text(b"ros2", b"")) + data + record(0x0F, bytes(4))
    summary, start = (topics, len(data)) if layout == "summary" else (b"", 0)
    footer = record(2, struct.pack("<QQI", start, 0, 0))
    (tmp_path / "run.mcap").write_bytes(data + summary + footer + magic)
    assert read(tmp_path / "run.mcap") == WALKED
    assert not Bag(tmp_path / "run.mcap", TURTLE).flaws
