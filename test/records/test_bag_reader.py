import sqlite3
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
