"""A window of rqt_plot's panels: the barriers, and the solve time.

The `rqt_plot` command drops the topics on its command line that it has not discovered by the time
it starts. This window adds each topic when it appears.
"""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable
from typing import Any

import rclpy
from python_qt_binding.QtCore import Qt, QTimer
from python_qt_binding.QtGui import QIcon
from python_qt_binding.QtWidgets import QApplication, QSplitter
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rqt_plot.data_plot import DataPlot
from rqt_plot.plot_widget import PlotWidget

from ltl_cbf_controller.ros.launching import views
from ltl_cbf_controller.signals import stop_requests

POLL_MILLISECONDS = 200


class Panel(PlotWidget):
    _redraw_interval = 250  # at rqt_plot's own 40 ms, matplotlib takes a whole core

    def __init__(self, node: Node, topics: list[str], start_time: float) -> None:
        super().__init__(node)
        self._start_time = start_time  # one time axis for all panels
        self.switch_data_plot_widget(DataPlot(self))
        self.missing = [node.resolve_topic_name(topic) for topic in topics]

    def add_published(self, node: Node) -> None:
        for topic in [topic for topic in self.missing if node.count_publishers(topic)]:
            self.add_topic(f"{topic}/data")
            self.missing.remove(topic)


def show(node: Node, stop_requested: Callable[[], bool]) -> int:
    application = QApplication(sys.argv[:1])
    if not QIcon.hasThemeIcon("list-add"):  # the buttons have icons and no text
        QIcon.setThemeName("Tango")
    barriers: Any = node.declare_parameter("barriers", [""]).value
    solve_times: Any = node.declare_parameter("solve_times", [""]).value
    start_time = time.time()
    panels = [Panel(node, topics, start_time) for topics in views.panels(barriers, solve_times)]
    window = QSplitter(Qt.Vertical)
    for panel in panels:
        window.addWidget(panel)
    window.setWindowTitle("Barriers and solve time - rqt_plot")
    window.resize(1200, 1000)
    window.setSizes([400] * (len(panels) - 1) + [250])
    window.show()

    def poll() -> None:
        if stop_requested():
            application.quit()
        elif any(panel.missing for panel in panels):
            for panel in panels:
                panel.add_published(node)
            if not any(panel.missing for panel in panels):
                print(views.PLOTS_READY, flush=True)

    timer = QTimer(timeout=poll)
    timer.start(POLL_MILLISECONDS)
    return application.exec_()


def main() -> int:
    with stop_requests() as stop_requested:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        node, executor = Node("barrier_plots"), SingleThreadedExecutor()
        executor.add_node(node)
        spinner = threading.Thread(target=executor.spin, daemon=True)
        spinner.start()
        try:
            return show(node, stop_requested)
        finally:
            executor.shutdown()
            spinner.join()
            rclpy.shutdown()
