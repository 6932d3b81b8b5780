"""The node through which `ltl-cbf run` watches the others."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import msgspec
import rclpy
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import String

from ltl_cbf_controller.ros.base.node import WATCH_PERIOD, latched
from ltl_cbf_controller.ros.handshake.reports import STEP_QUEUE
from ltl_cbf_controller.ros.session.base_observer import BaseObserver
from ltl_cbf_controller.ros.session.observer import Observer
from ltl_cbf_controller.ros.session.pairing import Pairing
from ltl_cbf_controller.wire.jobs import Board
from ltl_cbf_controller.wire.topics import GROUND_TRUTH, JOBS, STATUS, STEP, of_robot


@contextmanager
def listening(
    observer: Observer | BaseObserver,
    ros_arguments: Sequence[str],
    pairing: Pairing | None = None,
    robots: Sequence[str] = (),
) -> Iterator[Callable[[], None]]:
    """Gives a function that passes one message to the observer, if any comes soon.

    `robots` are those whose own steps are on this computer.
    """

    def take_own(robot: str, message: String) -> None:
        assert isinstance(observer, BaseObserver)
        observer.own_step(robot, message.data)

    def take_jobs(message: String) -> None:
        board = msgspec.json.decode(message.data, type=Board)
        observer.jobs = board if board.jobs or board.out_of_service or observer.jobs else None

    context = Context()
    arguments = ["ltl-cbf", "--ros-args", *ros_arguments]
    rclpy.init(args=arguments, context=context, signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("ltl_cbf_run", context=context, start_parameter_services=False)
    try:
        # Stored steps make up for a late start.
        stored, steps = latched(STEP_QUEUE), pairing or observer
        node.create_subscription(String, STEP, lambda m: steps.step(m.data), stored)
        if pairing:
            node.create_subscription(String, GROUND_TRUTH, lambda m: pairing.truth(m.data), stored)
        node.create_subscription(String, STATUS, lambda m: observer.status(m.data), latched())
        node.create_subscription(String, JOBS, take_jobs, latched(10))
        for robot in robots:
            node.create_subscription(
                String, of_robot(STEP, robot), partial(take_own, robot), stored
            )
        executor = SingleThreadedExecutor(context=context)
        executor.add_node(node)
        yield partial(executor.spin_once, timeout_sec=WATCH_PERIOD)
    finally:
        node.destroy_node()
        context.shutdown()
