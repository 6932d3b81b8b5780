"""Tells RViz that the mission's frame exists, on a topic that no robot reads.

RViz knows a frame only from a transform that names it. It gets the real static links and one more,
from the mission's frame to a leaf. So no real frame gains a parent, even for RViz.
"""

from typing import Any

from geometry_msgs.msg import TransformStamped

from ltl_cbf_controller.ros.base.node import WATCH_PERIOD, MissionNode, latched, run_node
from ltl_cbf_controller.ros.launching.views import RVIZ_STATIC_TF
from ltl_cbf_controller.ros.robots.io import LINKS
from ltl_cbf_controller.ros.robots.messages import tf_class

LEAF = "ltl_cbf_origin"


class FrameNode(MissionNode):
    def __init__(self) -> None:
        super().__init__("rviz_frame")
        self._links: dict[str, TransformStamped] = {}
        self._output = self.publisher(tf_class(), RVIZ_STATIC_TF, latched())
        leaf = TransformStamped(child_frame_id=LEAF)
        leaf.header.frame_id = self.frame_id
        self._pass_on(tf_class()(transforms=[leaf]))
        self.subscribe(tf_class(), "/tf_static", self._pass_on, latched(LINKS.depth))
        self.wall_timer(WATCH_PERIOD, lambda: None)  # so that a signal is noticed

    def _pass_on(self, message: Any) -> None:
        self._links.update({link.child_frame_id: link for link in message.transforms})
        self._output.publish(tf_class()(transforms=list(self._links.values())))


def main() -> int:
    return run_node(FrameNode)
