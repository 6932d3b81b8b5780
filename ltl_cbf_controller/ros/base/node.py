"""What every node shares: parameters, publishers and `main`."""

from __future__ import annotations

import gc
import traceback
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.callback_groups import CallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import ParameterException
from rclpy.executors import SingleThreadedExecutor
from rclpy.logging import get_logger
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from rclpy.subscription import Subscription

from ltl_cbf_controller.errors import LtlCbfError, MissionError
from ltl_cbf_controller.mission.model import Mission
from ltl_cbf_controller.mission.reading.examples import find_mission
from ltl_cbf_controller.mission.reading.reader import load_mission
from ltl_cbf_controller.ros.base import faults
from ltl_cbf_controller.signals import stop_requests
from ltl_cbf_controller.status import Fault

try:
    from rclpy import event_handler as events
except ImportError:  # Humble
    from rclpy import qos_event as events  # type: ignore[no-redef, attr-defined, unused-ignore]

BEGINS_PAUSED = "The robots stand until ltl_cbf/resume is called."
WATCH_PERIOD = 0.1  # seconds of wall time between rounds of housekeeping


def latched(depth: int = 1, **policies: Any) -> QoSProfile:
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL, **policies)


class _Polled(CallbackGroup):
    """Kept from the executor, which looks at every subscription whenever one has a message.

    For a fleet that cost grows with the square of its size, and outweighs all else.
    """

    def can_execute(self, entity: Any) -> bool:
        return False

    def beginning_execution(self, entity: Any) -> bool:
        return False

    def ending_execution(self, entity: Any) -> None:
        pass


def poll(subscriptions: Iterable[Subscription]) -> None:
    """Calls back for the next message of each polled subscription that has one."""
    for subscription in subscriptions:
        if isinstance(subscription.callback_group, _Polled):
            with subscription.handle:
                taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
            if taken is not None:
                callback: Any = subscription.callback
                callback(taken[0])


class MissionNode(Node):
    """A node that holds a mission. `onboard` says which missions it is for, unless it is all."""

    def __init__(self, name: str, onboard: bool | None = None) -> None:
        super().__init__(name)
        self._polled = _Polled()
        source = self.parameter(
            "mission", "case_study", "Path of the mission file, or the name of an example."
        )
        self.frame_id: str = self.parameter(
            "frame_id", "map", "The mission's frame, for markers and simulated poses."
        )
        self.lockstep: bool = self.parameter(
            "lockstep",
            False,
            "With simulator_node only, and on all three nodes: simulated time waits for the "
            "controller, which takes its time from the stamps of the poses.",
        )
        mission = load_mission(find_mission(source))
        if onboard not in (None, mission.settings.onboard):
            nodes = "planner_node and controller_node" if onboard else "base_node and robot_node"
            key = f"controller.onboard is {str(not onboard).lower()}"
            raise MissionError(f"{name} is not for this mission: {key}, so start {nodes}")
        self.mission = _with_stamped_poses(mission) if self.lockstep else mission

    def parameter(self, name: str, default: Any, description: str) -> Any:
        """Declares a parameter that is read once, and returns its value."""
        descriptor = ParameterDescriptor(description=description, read_only=True)
        return self.declare_parameter(name, default, descriptor).value

    # Each default event handler would be one more thing for the executor to wait on, every time.
    def publisher(self, kind: Any, topic: str, qos: QoSProfile | int) -> Publisher:
        callbacks = events.PublisherEventCallbacks(use_default_callbacks=False)
        return self.create_publisher(kind, topic, qos, event_callbacks=callbacks)

    def subscribe(
        self,
        kind: Any,
        topic: str,
        callback: Any,
        qos: QoSProfile | int,
        *,
        polled: bool = False,
        raw: bool = False,
    ) -> Subscription:
        """The messages of a polled subscription wait for `poll`. Raw ones come as bytes."""
        callbacks = events.SubscriptionEventCallbacks(use_default_callbacks=False)
        group = self._polled if polled else None
        return self.create_subscription(
            kind, topic, callback, qos, callback_group=group, event_callbacks=callbacks, raw=raw
        )

    def wall_timer(self, period: float, callback: Callable[[], None]) -> None:
        """A timer that fires even when simulated time stands still."""
        self.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def close(self, why: Fault) -> None:
        """Called last, after a signal or an exception, while messages can still be sent."""


def run_node(make: Callable[[], MissionNode], spin: Callable[..., int] | None = None) -> int:
    """Spins a node until it is told to stop, and returns the exit status.

    The node needs a wall timer: a signal is noticed only after a callback.
    """
    with stop_requests() as stop_requested:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        try:
            return (spin or _spin)(make(), stop_requested)
        except (LtlCbfError, ParameterException) as error:
            get_logger("ltl_cbf").fatal(str(error))
            return getattr(error, "exit_status", LtlCbfError.exit_status)
        finally:
            rclpy.shutdown()


def _spin(node: MissionNode, stop_requested: Callable[[], bool]) -> int:
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    gc.freeze()  # a full collection would otherwise walk every imported module in mid-period
    why = faults.SHUTDOWN
    try:
        while not stop_requested():
            executor.spin_once()
        return 0
    except Exception as error:
        why = Fault("stopped", "exception", f"{node.get_name()} failed: {error!r}")
        node.get_logger().fatal(why.reason)
        node.get_logger().debug(traceback.format_exc())
        return 1
    finally:
        node.close(why)
        node.destroy_node()


def _with_stamped_poses(mission: Mission) -> Mission:
    """turtlesim's poses have no stamp to keep step by, and TF may not be installed."""
    robots = tuple(
        replace(robot, ros=replace(robot.ros, pose_type="PoseStamped"))
        if robot.ros.pose_type in ("turtlesim", "TF")
        else robot
        for robot in mission.robots
    )
    return replace(mission, robots=robots)
