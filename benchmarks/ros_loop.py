"""The control loop over ROS 2: achieved rate, regularity and pose-to-command delay.

    python -m benchmarks.ros_loop [--robots 2 100] [--seconds 30]

The three nodes run as separate processes in wall time, and the robots shuttle across an
open hall. A fourth process listens to the markers, the smallest margin and the steps. Periods are
taken between the controller's stamps on one robot's commands. The delay runs from the stamp of the
pose that a step used to the stamp of its command, so it includes the wait for the timer.
"""

from __future__ import annotations

import argparse
import json
import tempfile
import time
from bisect import bisect_left, bisect_right
from pathlib import Path

import numpy as np
import rclpy
from geometry_msgs.msg import PoseStamped, TwistStamped
from rclpy.node import Node
from std_msgs.msg import Float64, String
from visualization_msgs.msg import MarkerArray

from benchmarks.fleet import hall
from ltl_cbf_controller.mission.reading.reader import load_mission
from ltl_cbf_controller.ros.robots.messages import stamp_and_frame
from ltl_cbf_controller.ros.session.isolation import discovery_kept_local, private_names
from ltl_cbf_controller.ros.session.processes import NodeProcesses

ON_TIME = 25.0  # ms
STARTUP = 60.0  # seconds


def shuttle_mission(count: int) -> str:
    spec = hall(count)
    for i, robot in enumerate(spec["robots"].values()):
        robot["ros"] = {"cmd_type": "TwistStamped"}
        spec["regions"][f"home{i}"] = {"center": robot["start"], "radius": 0.35}
    bays = [f"G F r{i}.g{i} & G F r{i}.home{i}" for i in range(count)]
    return json.dumps(spec | {"formula": bays})


def listen(names: list[str], seconds: float, nodes: NodeProcesses) -> tuple[list, list, list]:
    """The poses and commands of r0, and the steps."""
    poses, commands, steps = [], [], []
    rclpy.init(args=["ros_loop", "--ros-args", *names])
    node = rclpy.create_node("ros_loop")
    node.create_subscription(PoseStamped, "r0/pose", poses.append, 1000)
    node.create_subscription(TwistStamped, "r0/cmd_vel", commands.append, 1000)
    node.create_subscription(String, "ltl_cbf/step", steps.append, 1000)
    node.create_subscription(MarkerArray, "ltl_cbf/markers", len, 1, raw=True)
    node.create_subscription(Float64, "ltl_cbf/barrier/margin", len, 1, raw=True)
    end = time.monotonic() + STARTUP
    while not steps and time.monotonic() < end:
        _collect(node)
    end = time.monotonic() + seconds
    while steps and time.monotonic() < end:
        _collect(node)
    rclpy.shutdown()
    if not steps or nodes.casualty():
        raise SystemExit(nodes.casualty() or "the mission did not start")
    return poses, commands, [json.loads(step.data) for step in steps]


def _collect(node: Node) -> None:
    """In batches: an executor would take a tenth of a core from the nodes that are measured."""
    time.sleep(0.1)
    for each in node.subscriptions:
        with each.handle:
            while taken := each.handle.take_message(each.msg_type, each.raw):
                each.callback(taken[0])


def figures(poses: list, commands: list, steps: list) -> list[float]:
    measured = [stamp_and_frame(pose)[0] for pose in poses]
    sent = [stamp_and_frame(command)[0] for command in commands]
    places = [[pose.pose.position.x, pose.pose.position.y] for pose in poses]
    answers, delays = [], []
    for step in steps:
        began = step["bookmark"]["clock"]["stamp"]
        if (answer := bisect_left(sent, began)) == len(sent):
            continue
        answers.append(sent[answer])
        earlier = reversed(range(bisect_right(measured, began)))
        used = next((i for i in earlier if places[i] == step["poses"][0][:2]), None)
        if used is not None:
            delays.append((sent[answer] - measured[used]) / 1e6)
    periods = np.diff(answers) / 1e6
    on_time = 100 * np.mean(periods <= ON_TIME)
    return [1000 / periods.mean(), on_time, periods.max(), *np.percentile(delays, [50, 99])]


def measure(count: int, seconds: float) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "shuttle.yaml")
        path.write_text(shuttle_mission(count))
        names, nodes = private_names(load_mission(path)), NodeProcesses()
        try:
            for name in ("planner_node", "controller_node", "simulator_node"):
                nodes.start(name, [*names, "-p", f"mission:={path}", "--log-level", "warn"])
            return figures(*listen(names, seconds, nodes))
        finally:
            nodes.stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--robots", type=int, nargs="+", default=[2, 20, 50, 100, 125, 150, 200])
    parser.add_argument("--seconds", type=float, default=30)
    args = parser.parse_args()
    print(
        f"| robots | rate, Hz | periods within {ON_TIME:g} ms, % | longest period, ms "
        "| median delay, ms | p99 delay, ms |\n" + "|---" * 6 + "|"
    )
    with discovery_kept_local():
        for count in args.robots:
            cells = [str(count), *(f"{value:.1f}" for value in measure(count, args.seconds))]
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
