import json
import os
import subprocess
import sys

import pytest
from rosbags.interfaces import QosDurability
from rosbags.rosbag2 import Reader

from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.records.bags.writer import BagWriter
from ltl_cbf_controller.wire import messages

# In a process of its own, because rclpy from PyPI restarts the interpreter that imports it.
DECODE_WITH_RCLPY = """
import importlib, json, sys
try:
    from rclpy.serialization import deserialize_message
except ImportError:
    sys.exit(77)
from rosbags.rosbag2 import Reader
last = {}
with Reader(sys.argv[1]) as reader:
    for link, _, data in reader.messages():
        package, _, name = link.msgtype.split("/")
        kind = getattr(importlib.import_module(package + ".msg"), name)
        last[link.topic] = deserialize_message(bytes(data), kind)
x, speed = last["/drone/pose"].pose.pose.position.x, last["/rover/cmd_vel"].twist.linear.x
print(json.dumps([x, speed, last["/ltl_cbf/barrier/margin"].data]))
"""


def test_topics_and_types_are_those_of_the_live_system(recorded):
    path, samples = recorded
    with Reader(path) as reader:
        links = {link.topic: link for link in reader.connections}
    assert {
        ("/drone/pose", "geometry_msgs/msg/PoseWithCovarianceStamped"),
        ("/drone/cmd_vel", "geometry_msgs/msg/Twist"),
        ("/tb/odom", "nav_msgs/msg/Odometry"),
        ("/rover/cmd_vel", "geometry_msgs/msg/TwistStamped"),
        ("/ltl_cbf/barrier/margin", "std_msgs/msg/Float64"),
        ("/ltl_cbf/status", "std_msgs/msg/String"),
    } <= {(topic, link.msgtype) for topic, link in links.items()}
    assert links["/ltl_cbf/step"].msgcount == len(samples) == 201
    (qos,) = links["/ltl_cbf/phase"].ext.offered_qos_profiles
    assert qos.durability == QosDurability.TRANSIENT_LOCAL


def test_odometry_starts_at_zero_in_its_own_frame(entries):
    pose = next(message for topic, _, message in entries if topic == "/tb/odom").pose.pose
    assert (pose.position.x, pose.position.y, pose.orientation.w) == pytest.approx((0, 0, 1))


def test_rclpy_reads_every_message(recorded, tmp_path):
    path, samples = recorded
    script = tmp_path / "decode.py"
    script.write_text(DECODE_WITH_RCLPY)
    local = os.environ | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": "101"}
    done = subprocess.run([sys.executable, script, path], capture_output=True, text=True, env=local)
    if done.returncode == 77:
        pytest.skip("rclpy is not installed")
    assert done.returncode == 0, done.stderr
    last = samples[-1]
    expected = [last.poses[0, 0], last.commands[1, 0], last.barriers["margin"]]
    assert json.loads(done.stdout) == expected


def test_a_bag_is_never_overwritten(recorded, team):
    with pytest.raises(RecordError, match="exists"):
        BagWriter(recorded[0], team(), [])


@pytest.mark.parametrize(
    ("distribution", "package"),
    [("humble", "turtlesim"), ("jazzy", "turtlesim"), ("kilted", "turtlesim_msgs")],
)
def test_turtles_have_the_type_name_of_the_distribution(monkeypatch, distribution, package):
    monkeypatch.setenv("ROS_DISTRO", distribution)
    assert messages.full_type("turtlesim") == f"{package}/msg/Pose"
