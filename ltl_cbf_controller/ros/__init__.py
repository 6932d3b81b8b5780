"""The ROS 2 nodes. A `_core` module holds its node's logic, and needs no ROS."""
