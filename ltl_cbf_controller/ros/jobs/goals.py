"""Jobs that are poses: from RViz's 2D Goal Pose, and from Nav2's NavigateToPose.

As in Nav2, a robot's new goal replaces its last.
"""

from __future__ import annotations

import math
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped, Quaternion
from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.duration import Duration
from rclpy.task import Future

from ltl_cbf_controller.geometry.route import length
from ltl_cbf_controller.jobs.book import Book
from ltl_cbf_controller.planning.planner import Planner
from ltl_cbf_controller.ros.base.node import MissionNode, poll
from ltl_cbf_controller.wire.jobs import Reply, Request
from ltl_cbf_controller.wire.poses import quaternion, read_pose

try:
    from nav2_msgs.action import NavigateToPose
except ImportError:
    NavigateToPose = None

GOAL_POSE, NAVIGATE = "goal_pose", "navigate_to_pose"
ECHO_SECONDS = 2.0  # within which an equal goal is the same one, as from `ros2 topic pub`
FAILED = 1  # an error_code; Nav2's own name the failures of its planners and controllers


@dataclass
class _Navigation:
    handle: Any
    robot: int
    job: str
    ended: Future


class Goals:
    def __init__(
        self,
        node: MissionNode,
        book: Book,
        take: Callable[[Request], Reply],
        planner: Callable[[], Planner | None],
    ) -> None:
        self._node, self._book, self._take, self._planner = node, book, take, planner
        self._robots = robots = node.mission.robots
        self._latest: dict[int | None, str] = {}  # each robot's last goal, and the fleet's
        self._heard: dict[int | None, tuple[PoseStamped, float]] = {}
        self._navigations: list[_Navigation] = []
        takes_goals = node.parameter(
            "take_goals", True, "Take goal_pose and navigate_to_pose. Turn it off beside Nav2."
        )
        places: dict[int | None, str] = {None: ""} if takes_goals else {}
        places |= {i: f"{robot.name}/" for i, robot in enumerate(robots) if takes_goals}
        self._subscriptions = [
            node.subscribe(
                PoseStamped, place + GOAL_POSE, partial(self._hear, robot), 10, polled=True
            )
            for robot, place in places.items()
        ]
        self._servers = [
            ActionServer(
                node,
                NavigateToPose,
                place + NAVIGATE,
                partial(self._navigate, robot),
                callback_group=ReentrantCallbackGroup(),
                cancel_callback=lambda _: CancelResponse.ACCEPT,
            )
            for robot, place in places.items()
            if robot is not None and NavigateToPose
        ]

    def serve(self) -> None:
        poll(self._subscriptions)
        for one in self._navigations:
            if one.handle.is_cancel_requested and one.job in self._book.open:
                self._take(Request(cancel=one.job))
            if one.job in self._book.open:
                self._feed_back(one)
            else:
                one.ended.set_result(None)
        self._navigations = [one for one in self._navigations if not one.ended.done()]

    def _hear(self, robot: int | None, goal: PoseStamped) -> None:
        last, heard_at = self._heard.get(robot, (None, 0.0))
        self._heard[robot] = goal, time.monotonic()
        is_recent = time.monotonic() < heard_at + ECHO_SECONDS
        if not (goal == last and (is_recent or self._latest.get(robot) in self._book.open)):
            self._send(robot, goal)

    def _send(self, robot: int | None, goal: PoseStamped) -> Reply:
        takers = self._robots if robot is None else [self._robots[robot]]
        frames = {"", self._node.frame_id, *(one.ros.map_frame for one in takers)}
        pose, frame = read_pose(goal, (0.0, 0.0, 0.0)), goal.header.frame_id.lstrip("/")
        if frame not in frames or math.isnan(pose[0]):
            why = f"a goal needs a finite pose with a heading, in the frame {self._node.frame_id}"
            self._node.get_logger().warning(why)
            return Reply("", False, why)
        name, robots = f"goal_{uuid.uuid4().hex[:6]}", [one.name for one in takers]
        reply = self._take(Request(add={"name": name, "pose": list(pose), "robots": robots}))
        if name in self._book.open:
            key = 0 if len(self._robots) == 1 else robot
            if key is not None and (last := self._latest.get(key)) in self._book.open:
                self._take(Request(cancel=last))
            self._latest[key] = self._latest[robot] = name
        return reply

    async def _navigate(self, robot: int, handle: Any) -> Any:
        reply = self._send(robot, handle.request.pose)
        if reply.job:
            self._navigations.append(one := _Navigation(handle, robot, reply.job.name, Future()))
            await one.ended
        job = self._book.entries[reply.job.name].listing if reply.job else None
        result = NavigateToPose.Result()
        if job and job.state == "met":
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            if hasattr(result, "error_msg"):  # not on Humble
                result.error_code, result.error_msg = FAILED, str(job or reply.error)
            handle.abort()
        return result

    def _feed_back(self, navigation: _Navigation) -> None:
        if (planner := self._planner()) is None:
            return
        robot, job = navigation.robot, self._book.entries[navigation.job].listing
        feedback, (x, y, yaw) = (
            NavigateToPose.Feedback(),
            planner.monitor.gate.poses[robot].tolist(),
        )
        here = feedback.current_pose
        here.header.frame_id = self._node.frame_id
        here.header.stamp = self._node.get_clock().now().to_msg()
        here.pose.position.x, here.pose.position.y = x, y
        here.pose.orientation = Quaternion(**quaternion(yaw))
        metres = math.dist((x, y), job.job["pose"][:2])
        if job.state == "running" and (route := planner.phase.routes.get(robot)):
            metres = length(planner.fleet.ahead(robot)) + route.beyond
        seconds = metres / self._robots[robot].max_speed
        feedback.distance_remaining = float(metres)
        feedback.estimated_time_remaining = Duration(seconds=seconds).to_msg()
        feedback.navigation_time = Duration(seconds=max(self._book.t - job.added, 0)).to_msg()
        navigation.handle.publish_feedback(feedback)
