from contextlib import closing

import pytest
from rosbags.rosbag2 import Reader, StoragePlugin, Writer

from ltl_cbf_controller.mission.reading.reader import parse_mission
from ltl_cbf_controller.records.bags.writer import BagWriter
from ltl_cbf_controller.running.loop import simulate
from ltl_cbf_controller.running.runner import MissionRunner
from ltl_cbf_controller.wire import messages

TEAM = """
robots:
  drone:
    start: [0, 0, 0.7]
    max_speed: 2
    radius: 0.1
    ros: {pose_type: PoseWithCovarianceStamped}
  rover:
    model: unicycle
    start: [0, 2, 0.3]
    max_speed: 2
    max_turn_rate: 4
    radius: 0.1
    ros: {pose_topic: /tb/odom, pose_type: Odometry, cmd_type: TwistStamped, origin: [0, 2, 0.3]}
regions:
  pad: {center: [2, 0], radius: 0.3}
  dock: {center: [2, 2], radius: 0.3}
  rock: {center: [1, 0.05], radius: 0.3}
obstacles: [rock]
formula: F drone.pad & F rover.dock
"""


@pytest.fixture(scope="session")
def team():
    """Loads a mission of mixed models and message types, with more YAML appended."""
    return lambda more="": parse_mission(TEAM + more)


@pytest.fixture(scope="session")
def recorded(team, tmp_path_factory):
    """The bag of a simulated run of `team()`, and its samples."""
    mission, path = team(), tmp_path_factory.mktemp("recorded") / "bag"
    runner = MissionRunner(mission)
    samples = list(simulate(mission, runner, 4, barriers=True))
    with closing(BagWriter(path, mission, runner.controller.barrier_names)) as writer:
        for sample in samples:
            writer.add(sample)
    return path, samples


@pytest.fixture
def write_bag(tmp_path):
    """Writes (topic, seconds, message) triples as another recorder would."""

    def write(entries, storage=StoragePlugin.MCAP):
        store, links = messages.typestore(), {}
        with Writer(tmp_path / "foreign", version=9, storage_plugin=storage) as writer:
            for topic, seconds, message in sorted(entries, key=lambda entry: entry[1]):
                kind = message.__msgtype__
                if topic not in links:
                    links[topic] = writer.add_connection(topic, kind, typestore=store)
                stamp = 1_700_000_000 * 10**9 + round(seconds * 1e9)
                writer.write(links[topic], stamp, store.serialize_cdr(message, kind))
        return writer.path

    return write


@pytest.fixture
def entries(recorded):
    """The recorded bag's messages, as `write_bag` takes them."""
    decode = messages.typestore().deserialize_cdr
    with Reader(recorded[0]) as reader:
        return [
            (link.topic, (stamp - reader.start_time) / 1e9, decode(data, link.msgtype))
            for link, stamp, data in reader.messages()
        ]
