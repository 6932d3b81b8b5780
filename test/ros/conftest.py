"""A lab for the real nodes: a private domain, their processes, and robots of the test's own."""

import fcntl
import json
import math
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest

from ltl_cbf_controller.mission.reading.reader import load_mission
from ltl_cbf_controller.ros.session.isolation import local_discovery

try:
    import rclpy
    from diagnostic_msgs.msg import DiagnosticArray
    from geometry_msgs import msg as geometry
    from nav_msgs.msg import Odometry
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
    from rclpy.signals import SignalHandlerOptions
    from rosgraph_msgs.msg import Clock
    from std_msgs.msg import String
    from std_srvs.srv import Trigger
except ImportError:
    rclpy = None

DOMAINS = range(60, 100)
PATIENCE = 60  # seconds; only a failing test waits this long
SECOND = 10**9


@contextmanager
def private_environment():
    """Holds a lock on a ROS domain, which parallel test runs respect."""
    if rclpy is None:
        pytest.skip("needs rclpy and the common message packages")
    for domain in random.SystemRandom().sample(DOMAINS, len(DOMAINS)):
        with Path(tempfile.gettempdir(), f"ltl_cbf_domain_{os.getuid()}_{domain}").open(
            "w"
        ) as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield {**local_discovery(os.environ), "ROS_DOMAIN_ID": str(domain)}
            return
    pytest.fail("every ROS domain for tests is taken")


@pytest.fixture
def ros_env():
    """The environment for ROS processes: local discovery, and a domain of their own."""
    with private_environment() as environment:
        yield environment


@pytest.fixture(scope="session")
def open_lab(tmp_path_factory):
    """`with open_lab(mission_text) as lab`, for fixtures that share processes between tests."""

    @contextmanager
    def opener(text, **options):
        with private_environment() as environment:
            lab = Lab(text, tmp_path_factory.mktemp("lab"), environment, **options)
            try:
                yield lab
            finally:
                lab.close()
            assert "Traceback" not in lab.log

    return opener


@pytest.fixture
def new_lab(open_lab):
    with ExitStack() as stack:
        yield lambda text, **options: stack.enter_context(open_lab(text, **options))


class Lab:
    """Robots that keep their last command for ever, and a record of what the nodes publish.

    With `sim_time` the lab owns the clock and waits for the controller, so that limits in
    seconds can be checked on a busy machine.
    """

    def __init__(self, text, folder, environment, sim_time=True, namespace="/lab"):
        self.folder, self.environment = folder, environment
        self.sim_time, self.namespace = sim_time, namespace
        self.path = folder / "mission.yaml"
        self.path.write_text(text)
        self.mission = load_mission(self.path)
        self.robots = self.mission.robots
        self.poses = self.mission.start_poses
        self.twists = np.zeros((len(self.robots), 3))
        self.period = round(SECOND / self.mission.settings.rate)
        self.now = 100 * SECOND
        self.trail = [self.poses.copy()]
        self.edit = lambda index, message: message  # may spoil a pose, or drop it with None
        self.processes, self.diagnostics = {}, {}
        self._connect()

    def _connect(self):
        self.context = rclpy.Context()
        with pytest.MonkeyPatch.context() as patch:
            for name in set(os.environ) - set(self.environment):
                patch.delenv(name)
            for name, value in self.environment.items():
                patch.setenv(name, value)
            rclpy.init(
                args=[], context=self.context, signal_handler_options=SignalHandlerOptions.NO
            )
            self.node = node = rclpy.create_node(
                "lab", namespace=self.namespace, context=self.context
            )
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(node)
        self.clock = node.create_publisher(Clock, "/clock", 1)
        self.statuses, self.phases = self.json("ltl_cbf/status"), self.json("ltl_cbf/phase")
        self.steps = self.json("ltl_cbf/step")
        node.create_subscription(DiagnosticArray, "/diagnostics", self._take_diagnostics, 100)
        self.commands, self.pose_outputs = defaultdict(list), []
        for index, robot in enumerate(self.robots):
            link = robot.ros
            kind = Odometry if link.pose_type == "Odometry" else getattr(geometry, link.pose_type)
            self.pose_outputs.append(
                node.create_publisher(kind, link.pose_topic, qos_profile_sensor_data)
            )
            node.create_subscription(
                getattr(geometry, link.cmd_type),
                link.cmd_topic,
                lambda message, index=index: self._take_command(index, message),
                100,
            )

    def record(self, kind, topic, convert=lambda message: message, latched=False):
        """A list that grows with each message on the topic."""
        found = []
        durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
        qos = QoSProfile(depth=1000, durability=durability)
        self.node.create_subscription(kind, topic, lambda m: found.append(convert(m)), qos)
        return found

    def json(self, topic):
        return self.record(String, topic, lambda message: _parsed(message.data), latched=True)

    def start(self, name, *arguments, mission=None, program=None):
        command = [sys.executable, *(program or ["-m", "ltl_cbf_controller.ros.base.start", name])]
        command += ["--ros-args", "-r", f"__ns:={self.namespace}", *arguments]
        command += [
            "-p",
            f"mission:={mission or self.path}",
            "-p",
            f"use_sim_time:={self.sim_time}",
        ]
        with (self.folder / "log").open("a") as log:
            process = subprocess.Popen(command, env=self.environment, stdout=log, stderr=log)
        self.processes[name] = process
        return process

    def start_both(self):
        self.start("planner_node")
        self.start("controller_node")
        return self

    def end(self, name, number):
        """Signals a node, and returns its exit status."""
        process = self.processes[name]
        process.send_signal(number)
        self.until(lambda: process.poll() is not None, step=self.spin)
        return process.returncode

    def call(self, service):
        client = self.node.create_client(Trigger, service)
        self.until(client.service_is_ready)
        future = client.call_async(Trigger.Request())
        self.until(future.done)
        return future.result()

    @property
    def status(self):
        return self.statuses[-1] if self.statuses else defaultdict(str)

    @property
    def moving(self):
        return bool(self.twists.any())

    @property
    def log(self):
        path = self.folder / "log"
        return path.read_text() if path.exists() else ""

    def spin(self, seconds=0.02, until=lambda: False):
        end = time.monotonic() + seconds
        while not until() and (left := end - time.monotonic()) > 0:
            # Given a new timeout, rclpy starts its round again and starves the later topics.
            self.executor.spin_once(timeout_sec=min(left, 0.005))

    def until(self, condition, step=None):
        """Lets the world run until the condition holds."""
        end = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < end, f"gave up in {self.status}\n{self.log}"
            (step or self.tick)()

    def until_status(self, step=None, **wanted):
        """Waits for a new status with these values, and returns it."""
        first = len(self.statuses)

        def matches():
            return [s for s in self.statuses[first:] if wanted.items() <= s.items()]

        self.until(matches, step)
        return matches()[0]

    def run(self, seconds):
        end = self.now + seconds * SECOND
        self.until(lambda: self.now >= end)

    def tick(self):
        """One period of the world."""
        for pose, (forward, left, turn) in zip(self.poses, self.twists, strict=True):
            seconds = self.period / SECOND
            velocity = complex(forward, left) * np.exp(1j * (pose[2] + turn * seconds / 2))
            pose += np.array([velocity.real, velocity.imag, turn]) * seconds
        self.trail.append(self.poses.copy())
        self.now += self.period
        self.publish()

    def publish(self):
        """Sends the poses and the time, and waits for the answer if the controller is driving."""
        stamp = (
            rclpy.time.Time(nanoseconds=self.now) if self.sim_time else self.node.get_clock().now()
        )
        for index, output in enumerate(self.pose_outputs):
            message = self.edit(index, self._pose_message(index, stamp.to_msg()))
            if message is not None:
                output.publish(message)
        if not self.sim_time:
            self.spin(self.period / SECOND)
            return
        self.spin(0.002)
        self.clock.publish(Clock(clock=stamp.to_msg()))
        controller = self.processes.get("controller_node")
        if self.steps and controller and controller.poll() is None:
            self.spin(0.2, until=lambda: self.steps[-1]["bookmark"]["clock"]["stamp"] == self.now)
        else:
            self.spin(self.period / SECOND)

    def _pose_message(self, index, stamp):
        message = self.pose_outputs[index].msg_type()
        message.header.stamp, message.header.frame_id = stamp, "map"
        (x, y, yaw), origin = self.poses[index].tolist(), self.robots[index].ros.origin
        local = complex(x - origin[0], y - origin[1]) * np.exp(-1j * origin[2])
        pose = getattr(message.pose, "pose", message.pose)
        pose.position.x, pose.position.y = float(local.real), float(local.imag)
        half = (yaw - origin[2]) / 2
        pose.orientation.z, pose.orientation.w = math.sin(half), math.cos(half)
        return message

    def _take_command(self, index, message):
        twist = getattr(message, "twist", message)
        self.twists[index] = twist.linear.x, twist.linear.y, twist.angular.z
        self.commands[index].append(message)

    def _take_diagnostics(self, message):
        self.diagnostics.update({status.name: status for status in message.status})

    def close(self):
        for process in self.processes.values():
            process.terminate()  # a killed one leaves its shared memory behind
        for process in self.processes.values():
            with suppress(subprocess.TimeoutExpired):
                process.wait(5)
            process.kill()
        self.node.destroy_node()
        self.context.shutdown()


def _parsed(text):
    try:
        return json.loads(text)
    except ValueError:
        return {}
