"""The node through which `ltl-cbf run` watches the others."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import rclpy
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import String

from ltl_cbf_controller.records.topics import STATUS, STEP
from ltl_cbf_controller.ros.handshake import STEP_QUEUE
from ltl_cbf_controller.ros.journal import Journal
from ltl_cbf_controller.ros.node import WATCH_PERIOD, latched


def listen(journal: Journal, ros_arguments: Sequence[str], until: Callable[[], bool]) -> None:
    context = Context()
    arguments = ["ltl-cbf", "--ros-args", *ros_arguments]
    rclpy.init(args=arguments, context=context, signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("ltl_cbf_run", context=context, start_parameter_services=False)
    try:
        # Stored steps make up for a late start.
        node.create_subscription(String, STEP, lambda m: journal.step(m.data), latched(STEP_QUEUE))
        node.create_subscription(String, STATUS, lambda m: journal.status(m.data), latched())
        executor = SingleThreadedExecutor(context=context)
        executor.add_node(node)
        while not until():
            executor.spin_once(timeout_sec=WATCH_PERIOD)
    finally:
        node.destroy_node()
        context.shutdown()
